"""The voxel cell that wavehmm and its peers solve. It needs NumPy alone."""

import numpy as np

# The matrix, and the ball.
ELASTIC_BALL = ({"young": 1.0, "poisson": 0.3}, {"young": 10.0, "poisson": 0.3})


def ball(resolution: int, dimension: int, radius: float) -> np.ndarray:
    """1 where a voxel's centre lies within `radius` of the cell's, and else 0."""
    axes = np.indices((resolution,) * dimension, sparse=True)
    return (sum(((axis + 0.5) / resolution - 0.5) ** 2 for axis in axes) < radius**2).astype(np.uint8)
