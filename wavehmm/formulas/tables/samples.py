"""What signals and grids share: a name for their contents, and the extremes of any block of them."""

import hashlib
from collections.abc import Sequence

import numpy as np

type Orders = tuple[int, ...]  # of the derivative along each axis
type Limits = tuple[np.ndarray, np.ndarray]


def fingerprint(name: str, *arrays: np.ndarray) -> str:
    """Equal for equal contents under one name. The arrays are contiguous."""
    hashed = hashlib.sha256(repr([name, *((each.dtype.str, each.shape) for each in arrays)]).encode())
    for array in arrays:
        hashed.update(array.data)
    return hashed.hexdigest()


class Extremes:
    """The least of `low` and the greatest of `high` in blocks of 1, 2, 4, … entries along every axis."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self._levels = [(low, high)]
        while low.size > 1:
            low, high = _halved(low, np.minimum), _halved(high, np.maximum)
            self._levels.append((low, high))

    def between(self, first: Sequence[np.ndarray], last: Sequence[np.ndarray]) -> Limits:
        """Bounds (n,) on the entries from the indices `first` to `last`, which are (n,) for each axis."""
        spans = np.max(np.subtract(last, first), axis=0)
        # At its level, a range meets at most three blocks along an axis.
        levels = np.ceil(np.log2(np.maximum(spans, 2))).astype(int) - 1
        least, most, axes = np.empty(len(spans)), np.empty(len(spans)), tuple(range(len(first)))
        for level in np.unique(levels):
            rows = levels == level
            blocks = tuple(
                np.minimum((start[rows] >> level) + steps[..., None], end[rows] >> level)
                for start, end, steps in zip(
                    first, last, np.indices((3,) * len(axes), sparse=True), strict=True
                )
            )
            low, high = self._levels[level]
            least[rows], most[rows] = low[blocks].min(axis=axes), high[blocks].max(axis=axes)
        return least, most


def _halved(array: np.ndarray, either: np.ufunc) -> np.ndarray:
    for axis in range(array.ndim):
        before = (slice(None),) * axis
        even, odd = array[*before, ::2].copy(), array[*before, 1::2]
        paired = even[*before, : odd.shape[axis]]
        either(paired, odd, out=paired)
        array = even
    return array
