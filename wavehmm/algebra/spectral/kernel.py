"""A term laid out for kernel.c."""

from collections.abc import Callable

import numpy as np

from wavehmm.algebra.spectral.elements import NOISE, GridElements, without_noise
from wavehmm.algebra.terms import Term
from wavehmm.runtime.compiling import aligned_zeros, packaged_kernels

LANES = 8
_CACHED_VALUES = 50_000


class Kernel:
    """`add(u, out)` adds the term's product, for pointers to own and ghost values. Not collective."""

    def __init__(self, grid: GridElements, term: Term) -> None:
        _, components, d = term.operator.shape
        batches, is_real = _batches(grid.nodes, term.elements)
        # One tensor for a scalar has fewer entries than a tensor and a map.
        is_folded = components == 1
        operator = np.eye(d)[:, None] if is_folded else term.operator
        tensors, maps = _Pool(), _Pool()
        for piece, real in zip(grid.pieces(batches), grid.pieces(is_real), strict=True):
            elements = piece.ravel()
            values = term.on_slopes(elements) if is_folded else term.tensors(elements)
            tensors.append(without_noise(values) * real.reshape(-1, 1, 1, 1))
            values = np.tile(np.eye(d), (len(elements), 1, 1, 1)) if is_folded else term.maps(elements)
            maps.append(np.where(abs(values) <= NOISE * abs(values).sum(axis=2, keepdims=True), 0.0, values))

        (in_tensor, tensor_places, tensor_pool), (in_map, map_places, map_pool) = (
            each.finished() for each in (tensors, maps)
        )
        kernels = packaged_kernels(
            "algebra/spectral/kernel.c",
            LINE=len(grid.line_slopes),
            DIM=d,
            COMPONENTS=components,
            STRAINS=len(operator),
            LANES=LANES,
            STRAIN_OF=np.where(operator.any(axis=0), operator.argmax(axis=0), -1).tolist(),
            TENSOR_PLACES=in_tensor.tolist(),
            MAP_PLACES=in_map.tolist(),
            HAS_MAP=not is_folded,
            TENSOR_SIZE=in_tensor.max() + 1,
            MAP_SIZE=in_map.max() + 1,
            IS_LARGE=components * batches.size * len(grid.weights) > _CACHED_VALUES,
        )
        layout = (*_runs(grid.nodes[batches]), np.hstack([tensor_places, map_places]), tensor_pool, map_pool)
        self.nbytes = sum(array.nbytes for array in layout)
        lines = np.array([_folded(grid.line_slopes), _folded(grid.line_slopes.T)])
        work = aligned_zeros(2 * components * len(grid.weights) * LANES)
        self.add: Callable[..., None] = kernels.bind(
            "add_product", len(batches), *layout, lines, grid.weights, work
        )


class _Pool:
    """Matrices at points, batch after batch, with nothing stored twice.

    A batch in whose elements they do not vary keeps one point. Entries that are equal throughout, as in a
    symmetric or an isotropic tensor, are kept once, and those that are 0 throughout not at all.
    """

    def __init__(self) -> None:
        # The distinct entries (point, entry, lane) of some batches, and which of them each entry is.
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self._counts: list[np.ndarray] = []

    def append(self, values: np.ndarray) -> None:
        """(element, point, row, column), for whole batches."""
        self._shape = values.shape[2:]
        values = values.reshape(len(values) // LANES, LANES, values.shape[1], -1).transpose(3, 0, 2, 1)
        varies = (values != values[:, :, :1]).any(axis=(0, 2, 3))
        is_kept = varies[:, None] | (np.arange(values.shape[2]) == 0)
        entries = np.ascontiguousarray(values[:, is_kept])
        distinct, places = [np.zeros_like(entries[0])], []
        for entry in entries:
            alike = (
                k for k, known in enumerate(distinct) if _agree(entry[0], known[0]) and _agree(entry, known)
            )
            places.append(next(alike, len(distinct)))
            distinct += [entry] * (places[-1] == len(distinct))
        self._parts.append((np.stack(distinct, axis=1), np.array(places)))
        self._counts.append(is_kept.sum(axis=1))

    def finished(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The entries' places, the batches' places and the numbers, as kernel.c takes them."""
        kinds = list(zip(*(places.tolist() for _, places in self._parts), strict=True))
        stored = [kind for kind in dict.fromkeys(kinds) if any(kind)]
        of_entries = np.reshape([stored.index(kind) if any(kind) else -1 for kind in kinds], self._shape)
        counts, used = np.concatenate(self._counts), [kinds.index(kind) for kind in stored]
        of_batches = len(used) * np.column_stack([counts.cumsum() - counts, counts > 1])
        pool, first = aligned_zeros(counts.sum() * len(used) * LANES), 0
        while self._parts:  # one by one, so that they are not all held twice
            distinct, places = self._parts.pop(0)
            part = distinct[:, places[used]].ravel()
            pool[first : first + len(part)] = part
            first += len(part)
        return of_entries, of_batches.astype(np.int32), pool


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    return bool((np.abs(one - other) <= NOISE * np.abs(one)).all())


def _batches(nodes: np.ndarray, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(batch, lane) of the elements, and of marks on those that are more than filling.

    Elements whose nodes follow one another, as along a box, stay together: they are read by vector loads.
    """
    elements = elements[np.argsort(nodes[elements, -1], kind="stable")]
    follows = (np.diff(nodes[elements], axis=0) == 1).mean(axis=1) > 0.5
    chain = np.concatenate([[0], np.cumsum(~follows)])
    lengths = np.bincount(chain)
    places, ends = np.arange(len(elements)), lengths.cumsum()
    is_in_line = places < (ends - lengths % LANES)[chain]
    # Reading a chain's last elements with some that are done is faster than gathering half a batch.
    overlaps = (lengths > LANES) & (lengths % LANES >= LANES // 2)
    loose = places[~is_in_line & ~overlaps[chain]]
    filled = np.arange(len(loose) + -len(loose) % LANES).reshape(-1, LANES)
    whole, last = places[is_in_line].reshape(-1, LANES), ends[overlaps, None] + np.arange(-LANES, 0)
    batches = np.concatenate([whole, last, loose[np.minimum(filled, len(loose) - 1)]])
    is_real = np.concatenate([is_in_line[whole], ~is_in_line[last], filled < len(loose)])
    # In the order of their nodes, so that a product walks through the vectors once.
    walk = np.argsort(batches[:, -1], kind="stable")
    return elements[batches[walk]], is_real[walk]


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
