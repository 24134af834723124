"""One error norm for all contenders: each gives its solution on the same grid, between its own nodes."""

from collections.abc import Sequence

import numpy as np

# Primes, so that the samples fall all over the elements of any mesh.
_SAMPLES = {2: 251, 3: 53}


def sample_axis(dimension: int) -> np.ndarray:
    return (np.arange(_SAMPLES[dimension]) + 0.5) / _SAMPLES[dimension]


def grid(axes: Sequence[np.ndarray]) -> np.ndarray:
    """The coordinates of all points, by direction."""
    return np.array(np.meshgrid(*axes, indexing="ij"))


def relative_error(samples: object, exact: np.ndarray) -> float:
    """In L2, by the midpoint rule."""
    return float(np.linalg.norm(np.reshape(samples, exact.shape) - exact) / np.linalg.norm(exact))


def interpolated(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """`values` with one matrix applied along each of its last axes."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, axes=(-len(matrices), 1))
    return values


def by_elements(nodes: np.ndarray, degree: int, points: np.ndarray) -> np.ndarray:
    """The matrix from values at the sorted `nodes` of a line of elements to their polynomials at `points`."""
    first = degree * (np.searchsorted(nodes[::degree], points) - 1)
    matrix = np.zeros((len(points), len(nodes)))
    for i in range(degree + 1):
        others = nodes[first[:, None] + np.delete(np.arange(degree + 1), i)]
        factors = (points[:, None] - others) / (nodes[first + i, None] - others)
        matrix[np.arange(len(points)), first + i] = factors.prod(axis=1)
    return matrix


def by_waves(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The matrix from values at evenly spaced `nodes` to their trigonometric interpolant of period 1."""
    numbers = np.fft.fftfreq(len(nodes), 1 / len(nodes))
    return np.cos(2 * np.pi * (points[:, None] - nodes)[..., None] * numbers).mean(axis=-1)
