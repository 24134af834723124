"""The macro scale: from a problem to a semi-discrete system."""
