"""A term laid out for kernel.c."""

from collections.abc import Callable

import numpy as np

from wavehmm.algebra.spectral.elements import NOISE, GridElements, without_noise
from wavehmm.algebra.terms import Term
from wavehmm.runtime.compiling import aligned_zeros, packaged_kernels

LANES = 8
_NO_STRAIN = 15


class Kernel:
    """`add(u, out)` adds the term's product, for pointers to own and ghost values. Not collective."""

    def __init__(self, grid: GridElements, term: Term) -> None:
        _, components, d = term.operator.shape
        batches, is_real = _batches(grid.nodes, term.elements)
        # One tensor for a scalar has fewer entries than a tensor and a map.
        is_folded = components == 1
        operator = np.eye(d)[:, None] if is_folded else term.operator
        upper, tensors, maps = np.triu_indices(len(operator)), _Pool(), _Pool()
        for piece, real in zip(grid.pieces(batches), grid.pieces(is_real), strict=True):
            elements = piece.ravel()
            values = term.on_slopes(elements) if is_folded else term.tensors(elements)
            tensors.append(without_noise(values)[..., *upper] * real.reshape(-1, 1, 1))
            values = np.zeros((len(elements), 1, 0, 0)) if is_folded else term.maps(elements)
            values = np.where(
                np.abs(values) <= NOISE * np.abs(values).sum(axis=2, keepdims=True), 0.0, values
            )
            maps.append(values.reshape(*values.shape[:2], -1))

        (tensor_bits, tensor_places, tensor_pool), (map_bits, map_places, map_pool) = (
            each.finished() for each in (tensors, maps)
        )
        slopes = operator.reshape(len(operator), -1)
        strain_of = np.where(slopes.any(axis=0), slopes.argmax(axis=0), _NO_STRAIN)
        kernels = packaged_kernels(
            "algebra/spectral/kernel.c",
            LINE=len(grid.line_slopes),
            DIM=d,
            COMPONENTS=components,
            STRAINS=len(operator),
            LANES=LANES,
            STRAIN_DIGITS=sum(int(strain) << 4 * slope for slope, strain in enumerate(strain_of)),
            TENSOR_BITS=tensor_bits,
            MAP_BITS=map_bits,
        )
        layout = (*_runs(grid.nodes[batches]), np.hstack([tensor_places, map_places]), tensor_pool, map_pool)
        self.nbytes = sum(array.nbytes for array in layout)
        lines = np.array([_folded(grid.line_slopes), _folded(grid.line_slopes.T)])
        work = aligned_zeros(2 * components * len(grid.weights) * LANES)
        self.add: Callable[..., None] = kernels.bind(
            "add_product", len(batches), *layout, lines, grid.weights, work
        )


class _Pool:
    """Numbers at points, batch after batch. A batch in whose elements they do not vary stores one point."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._counts: list[np.ndarray] = []

    def append(self, values: np.ndarray) -> None:
        """(element, point, entry), for whole batches."""
        values = np.moveaxis(values.reshape(len(values) // LANES, LANES, *values.shape[1:]), 1, -1)
        varies = (values != values[:, :1]).any(axis=(1, 2, 3))
        is_kept = varies[:, None] | (np.arange(values.shape[1]) == 0)
        self._parts.append(values[is_kept])
        self._counts.append(is_kept.sum(axis=1))

    def finished(self) -> tuple[int, np.ndarray, np.ndarray]:
        """The bits, the places and the numbers, as kernel.c takes them. Entries that are all 0 go."""
        used = np.flatnonzero(np.any([part.any(axis=(0, 2)) for part in self._parts], axis=0))
        counts = np.concatenate(self._counts)
        places = len(used) * np.column_stack([counts.cumsum() - counts, counts > 1])
        pool, first = aligned_zeros(counts.sum() * len(used) * LANES), 0
        while self._parts:  # one by one, so that they are not all held twice
            part = self._parts.pop(0)[:, used].ravel()
            pool[first : first + len(part)] = part
            first += len(part)
        return sum(1 << int(entry) for entry in used), places.astype(np.int32), pool


def _batches(nodes: np.ndarray, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(batch, lane) of the elements, and of marks on those that are more than filling.

    Elements whose nodes follow one another, as along a box, stay together: they are read by vector loads.
    """
    elements = elements[np.argsort(nodes[elements, -1], kind="stable")]
    follows = (np.diff(nodes[elements], axis=0) == 1).mean(axis=1) > 0.5
    chain = np.concatenate([[0], np.cumsum(~follows)])
    lengths = np.bincount(chain)
    in_line = (
        np.arange(len(elements)) - (lengths.cumsum() - lengths)[chain] < (lengths // LANES * LANES)[chain]
    )
    order = np.concatenate([np.flatnonzero(in_line), np.flatnonzero(~in_line)])
    places = np.arange(len(order) + -len(order) % LANES).reshape(-1, LANES)
    batches = order[np.minimum(places, len(order) - 1)]
    # In the order of their nodes, so that a product walks through the vectors once.
    walk = np.argsort(batches[:, -1], kind="stable")
    return elements[batches[walk]], places[walk] < len(order)


def _runs(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`starts` and `scattered` of kernel.c, from nodes (batch, lane, point)."""
    nodes = nodes.swapaxes(1, 2).astype(np.int32, copy=False)
    is_scattered = (np.diff(nodes, axis=2) != 1).any(axis=2)
    starts = nodes[..., 0].copy()
    starts[is_scattered] = ~np.arange(is_scattered.sum())
    return starts, np.ascontiguousarray(nodes[is_scattered])


def _folded(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the first half of its rows do to the even part of a line, and to the odd part."""
    half = (len(matrix) + 1) // 2
    near, far = matrix[:half, :half], matrix[:half, ::-1][:, :half]
    return (near + far) / 2, (near - far) / 2
