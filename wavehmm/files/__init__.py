"""Readers of meshes and images. They return plain arrays and know nothing of the equation."""
