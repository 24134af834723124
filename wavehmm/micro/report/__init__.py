"""What can be said of a material without a domain."""
