"""Saving a run, and going on from it on any number of ranks."""
