"""Labels of pixels in few bytes, and work on them that makes no wider copy of the whole."""

from collections.abc import Iterator

import numpy as np

_PIXELS_AT_ONCE = 2**18


def label_type(count: int) -> type[np.signedinteger]:
    """The narrowest that holds the labels below `count`, their differences, and `count` itself."""
    return np.int8 if count < 2**7 else np.int16 if count < 2**15 else np.int32


def label_counts(labels: np.ndarray, count: int = 0) -> np.ndarray:
    """How often each label occurs, for at least `count` of them."""
    flat = labels.reshape(-1)
    if flat.size <= _PIXELS_AT_ONCE:
        return np.bincount(flat, minlength=count)
    count = max(count, int(flat.max()) + 1)
    pieces = _pieces(flat.size, max(_PIXELS_AT_ONCE, count))
    return sum((np.bincount(flat[piece], minlength=count) for piece in pieces), np.zeros(count, int))


def relabelled(labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """With `numbers[label]` for each label."""
    return numbers.astype(label_type(int(numbers.max()) + 1))[labels]


def distinct_values(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values in order, and for each pixel the label of its own."""
    flat = array.ravel("K")
    if array.dtype.kind in "biu" and array.itemsize <= 2:  # so few values that a table beats sorting
        code = np.dtype(f"u{array.itemsize}")
        codes = np.flatnonzero(label_counts(flat.view(code))).astype(code)
        values, table = np.unique(codes.view(array.dtype), return_inverse=True)
        numbers = np.zeros(2 ** (8 * array.itemsize), label_type(len(values)))
        numbers[codes] = table
        return values, np.ascontiguousarray(numbers[array.view(code)])
    pieces = _pieces(flat.size, _PIXELS_AT_ONCE)
    values = np.unique(np.concatenate([np.unique(flat[piece]) for piece in pieces]))
    labels = np.empty(array.shape, label_type(len(values)))
    for piece in _pieces(len(array), max(_PIXELS_AT_ONCE // array[0].size, 8)):
        labels[piece] = np.searchsorted(values, array[piece])
    return values, labels


def _pieces(count: int, step: int) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, count, step))
