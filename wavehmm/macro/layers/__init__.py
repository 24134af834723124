"""Absorbing layers: where they lie, and what they do to the equation there."""
