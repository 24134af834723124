"""Receivers: where they lie, what their traces show, and their files."""
