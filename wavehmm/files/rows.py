"""Matching elements and facets by their vertices."""

import numpy as np


def vertex_set_numbers(rows: np.ndarray) -> np.ndarray:
    """A number for each row, from 0 without gaps, that is equal where rows hold the same vertices."""
    rows = np.sort(rows, axis=1).astype(np.int64, copy=False)
    base = rows.max(initial=0) + 1
    # Two vertices a key: much faster than `np.unique` along an axis.
    keys = [rows[:, k] * base + rows[:, min(k + 1, rows.shape[1] - 1)] for k in range(0, rows.shape[1], 2)]
    order = np.lexsort(keys[::-1])
    changes = np.any([np.diff(key[order], prepend=-1) != 0 for key in keys], axis=0)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(changes) - 1
    return numbers


def find_vertex_sets(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each wanted row, a row of `among` with the same vertices, or −1."""
    near = np.flatnonzero(np.isin(among, wanted).all(axis=1))
    numbers = vertex_set_numbers(np.concatenate([among[near], wanted]))
    places = np.full(len(numbers), -1)
    places[numbers[: len(near)]] = near
    return places[numbers[len(near) :]]
