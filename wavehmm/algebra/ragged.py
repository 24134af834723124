"""The layouts that ragged.c describes, for matrices that have no diagonals worth storing. Not collective."""

from enum import IntEnum

import numpy as np

from wavehmm.algebra.local_rows import LANES
from wavehmm.runtime.compiling import Kernels, aligned_zeros, packaged_kernels

# Rows are sorted within windows: enough to find equally long ones, few enough that their columns stay cached.
_WINDOW = 512
_SHORT_REACH = np.iinfo(np.uint16).max

type Part = tuple[np.ndarray, np.ndarray, np.ndarray]


class Columns(IntEnum):
    OWN = 0
    GHOSTS = 1
    BEFORE = 2
    AFTER = 3


class RaggedRows:
    """Lays out the rows that `local_rows` gives, without what lies within the `slacks` of each LANES rows."""

    def __init__(self, csr: tuple[np.ndarray, ...], slacks: np.ndarray, dtype: type[np.floating]) -> None:
        self._rows, self._dtype = len(csr[0]) - 1, dtype
        self._csr, self._setup = (self._rows, *csr), self._kernels(2)
        self._setup("prune", *self._csr, slacks)
        self._numbers = np.arange(self._rows, dtype=np.int32)
        self._lengths = self._survey(self._numbers, Columns.OWN)[0][:-1]

    def for_products(self) -> tuple[Kernels, tuple[np.ndarray, ...]]:
        """The kernels, and the arrays that `multiply` takes."""
        order = np.pad(self._longest_first(_WINDOW), (0, -self._rows % LANES), constant_values=-1)
        kernels, (own, ghosts) = self.parts(self._numbers, {Columns.OWN: order, Columns.GHOSTS: order})
        return kernels, (order, *own, *ghosts)

    def independent_slices(self) -> tuple[np.ndarray, np.ndarray]:
        """An order in which no two rows of a slice are coupled, and the place of each row in it."""
        # Each colour is sorted by itself, and longer rows take more colours.
        window = _WINDOW * max(int(self._lengths.sum()) // max(self._rows, 1), 1)
        colours, seen = (np.full(size, -1, np.int32) for size in (self._rows, window))
        turns = self._longest_first(window)
        self._setup("colour", *self._csr, turns, window, seen, colours)
        groups = self._numbers // window * window + colours
        _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        padding = -sizes % LANES
        starts = (np.cumsum(sizes + padding) - sizes - padding).astype(np.int32)
        before, after = (
            self._survey(starts[groups], kind)[0][:-1] for kind in (Columns.BEFORE, Columns.AFTER)
        )
        # To and fro, so that the second length does not jump where the first one changes.
        sequence = np.lexsort([np.where(before % 2, after, -after), before, groups])
        places = np.empty(self._rows, np.int32)
        places[sequence] = self._numbers + (np.cumsum(padding) - padding)[groups[sequence]]
        order = np.full(self._rows + padding.sum(), -1, np.int32)
        order[places] = self._numbers
        return order, places

    def parts(self, places: np.ndarray, orders: dict[Columns, np.ndarray]) -> tuple[Kernels, list[Part]]:
        """The kernels, and a part for each kind of columns with its rows in the given order."""
        all_heads, reach = [], 0
        for kind, order in orders.items():
            lengths, least, most = (each[order].reshape(-1, LANES) for each in self._survey(places, kind))
            heads = np.zeros((len(lengths) + 1, 2), np.int32)
            heads[1:, 0] = np.cumsum(lengths.max(axis=1))
            heads[:-1, 1] = np.minimum(least.min(axis=1), most.max(axis=1))
            reach = max(reach, (most.max(axis=1) - heads[:-1, 1]).max(initial=0))
            all_heads.append(heads)
        index_bytes = 2 if reach <= _SHORT_REACH else 4
        kernels, parts = self._kernels(index_bytes), []
        for (kind, order), heads in zip(orders.items(), all_heads, strict=True):
            size = int(heads[-1, 0]) * LANES
            part = heads, np.zeros(size * index_bytes // 4, np.int32), aligned_zeros(size, self._dtype)
            kernels("fill", *self._csr, places, kind, len(heads) - 1, order, *part)
            parts.append(part)
        return kernels, parts

    def _longest_first(self, window: int) -> np.ndarray:
        return np.lexsort([-self._lengths, self._numbers // window]).astype(np.int32)

    def _survey(self, places: np.ndarray, kind: Columns) -> list[np.ndarray]:
        """Each row's length, least and greatest column, and then those of a row that is not there."""
        found = [np.full(self._rows + 1, start, np.int32) for start in (0, np.iinfo(np.int32).max, 0)]
        self._setup("survey", *self._csr, places, kind, *found)
        return found

    def _kernels(self, index_bytes: int) -> Kernels:
        size = np.dtype(self._dtype).itemsize
        return packaged_kernels("algebra/ragged.c", LANES=LANES, BYTES=size, INDEX_BYTES=index_bytes)
