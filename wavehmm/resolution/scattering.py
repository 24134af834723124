"""Points at which to try a function."""

import numpy as np


def scattered(count: int, axes: int) -> np.ndarray:
    """Points (count, axes) that fill the unit box evenly and lie on no lattice."""
    return np.outer(np.arange(1, count + 1), np.sqrt([2, 3, 5, 7, 11, 13][:axes])) % 1
