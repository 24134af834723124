"""The finite element operators of a periodic grid, as sums over neighbouring boxes."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from wavehmm.micro.cell.element import lagrange, quadrature
from wavehmm.micro.cell.grid import Grid
from wavehmm.runtime.compiling import Kernels, packaged_kernels

_CHUNK = 16


@functools.cache
def _kernels() -> Kernels:
    return packaged_kernels("micro/cell/lattice.c", W=_CHUNK)


@dataclass(frozen=True)
class _Gather:
    """Rows of terms, each a factor times the padded input at an offset."""

    starts: np.ndarray
    offsets: np.ndarray
    factors: np.ndarray


@dataclass(frozen=True)
class StencilMatrix:
    chunks: np.ndarray  # (lines, chunks in a line, entries, boxes in a chunk)
    sources: np.ndarray  # for each chunk, one with the same numbers


class Stencil:
    """Each box owns degree^d nodes, one of each class. A field is an array [class, y1, y2, y3], flattened.

    A matrix has one number in each box for each of the `entries`: a row class, a column class and the shift
    from the row's box to the column's. All integrals are means over the unit cell.
    """

    def __init__(self, grid: Grid, degree: int, piecewise_constant: bool) -> None:
        self.grid, d = grid, grid.dimension
        self.classes = degree**d
        counts, halo = (1,) * (3 - d) + tuple(grid.elements), (int(d > 2), int(d > 1))
        self._sizes = np.array(counts + halo, dtype=np.intc)
        self._length = math.ceil(counts[2] / _CHUNK) * _CHUNK
        self._padded_shape = (counts[0] + 2 * halo[0], counts[1] + 2 * halo[1], self._length + 2)

        element = lagrange(grid.cell_type, degree).basix_element
        points, weights = quadrature(grid.cell_type, degree)
        jacobians = grid.jacobians()
        # By element of the box and node: the box that owns the node, and its class there.
        self._shifts, within = np.divmod(np.rint(degree * element.points @ jacobians.mT).astype(int), degree)
        self._classes = within @ degree ** np.arange(d)
        inverses = np.linalg.inv(grid.spacing[:, None] * jacobians)
        self._gradients = np.einsum("eki,kqn->eqin", inverses, element.tabulate(1, points)[1:, ..., 0])
        self._weights = np.tile(weights / (weights.sum() * len(jacobians) * grid.boxes), (len(jacobians), 1))
        self._slots = np.arange(self._weights.size, dtype=np.intc).reshape(self._weights.shape)
        self._slots *= not piecewise_constant

        row, column = np.broadcast_arrays(self._classes[:, :, None], self._classes[:, None, :])
        shift = self._shifts[:, None, :] - self._shifts[:, :, None]
        keys = np.concatenate([row[..., None], column[..., None], shift], axis=-1)
        self.entries, entry_of = np.unique(keys.reshape(-1, d + 2), axis=0, return_inverse=True)
        self._entry_of = entry_of.reshape(row.shape)
        self._row_starts = np.searchsorted(self.entries[:, 0], np.arange(self.classes + 1)).astype(np.intc)
        self._column_offsets = self._offset(self.entries[:, 1], self.entries[:, 2:]).astype(np.intc)
        rows = np.arange(self._weights.size * d).reshape(*self._weights.shape, d, 1)
        nodes = self._offset(self._classes, self._shifts)[:, None, None, :]
        self._derivatives = _collect(rows, nodes, self._gradients, rows.size)
        self._assemblers: dict[bool, tuple[_Gather, _Gather]] = {}

    def matrix(self, values: np.ndarray) -> StencilMatrix:
        chunks = self._gather(self._assembler(values)[0], values)
        sources = np.empty(chunks.shape[:2], dtype=np.intc)
        _kernels()("find_repeats", sources.size, sources.shape[1], chunks[0, 0].size, chunks, sources)
        return StencilMatrix(chunks, sources)

    def loads(self, values: np.ndarray) -> np.ndarray:
        """mean a e_j · ∇z, one row for each j."""
        return self._by_row(self._gather(self._assembler(values)[1], values)).reshape(self.grid.dimension, -1)

    def apply(self, matrix: StencilMatrix, fields: np.ndarray) -> np.ndarray:
        result = np.empty(fields.shape)
        terms = self.classes, self._row_starts, self._column_offsets, matrix.chunks, matrix.sources
        _kernels()("apply", self._sizes, *terms, len(fields), self._pad(fields), result)
        return result

    def energy(self, values: np.ndarray, correctors: np.ndarray) -> np.ndarray:
        """mean (e_i + ∇χ_i) · a (e_j + ∇χ_j), as a sum of squares: a stiff phase cancels nothing."""
        d, terms = self.grid.dimension, self._derivatives
        tensor = np.empty((d, d))
        points = self._weights.size, terms.starts, terms.offsets, terms.factors, self._weights, self._slots
        coefficient = values[0].size, self._by_component(values)
        _kernels()(
            "energy", self._sizes, d, self.classes, *points, *coefficient, self._pad(correctors), tensor
        )
        return tensor

    def uniform_entries(self, tensor: np.ndarray) -> np.ndarray:
        """The matrix of a constant coefficient: one number for each entry."""
        local = np.einsum("eq,eqim,eqin->emn", self._weights, self._gradients, tensor @ self._gradients)
        return np.bincount(self._entry_of.ravel(), local.ravel())

    def to_csr(self, matrix: StencilMatrix) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((self._by_row(matrix.chunks).ravel(), self._rows_and_columns))

    @functools.cached_property
    def _rows_and_columns(self) -> tuple[np.ndarray, np.ndarray]:
        rows = self._nodes(self.entries[:, 0], np.zeros_like(self.entries[:, 2:]))
        return rows.ravel(), self._nodes(self.entries[:, 1], self.entries[:, 2:]).ravel()

    def element_nodes(self) -> np.ndarray:
        """The nodes (elements, nodes of one) of the grid's elements, with the box number running fastest."""
        nodes = self._nodes(self._classes.ravel(), self._shifts.reshape(-1, self.grid.dimension))
        return nodes.reshape(*self._classes.shape, -1).mT.reshape(-1, self._classes.shape[1])

    def _nodes(self, classes: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        boxes = np.arange(self.grid.boxes, dtype=np.int32).reshape(self.grid.elements)
        moved = [np.roll(boxes, -shift, range(boxes.ndim)).ravel() for shift in shifts]
        return np.array(moved) + (classes[:, None] * boxes.size).astype(np.int32)

    def _assembler(self, values: np.ndarray) -> tuple[_Gather, _Gather]:
        """The gathers that turn a coefficient into its matrix and its loads."""
        is_scalar = values.ndim == 1
        if is_scalar not in self._assemblers:
            d, gradients = self.grid.dimension, self._gradients
            units = np.eye(d)[None] if is_scalar else np.eye(d * d).reshape(-1, d, d)
            fluxes = np.einsum("eq,cij,eqim->eqcmj", self._weights, units, gradients)
            fields = self._slots[..., None] * len(units) + np.arange(len(units))
            sources = self._offset(fields[..., None], -self._shifts[:, None, None])[..., None]
            products = fluxes @ gradients[:, :, None]
            load_rows = np.arange(d) * self.classes + self._classes[:, None, None, :, None]
            self._assemblers[is_scalar] = (
                _collect(self._entry_of[:, None, None], sources, products, len(self.entries)),
                _collect(load_rows, sources, fluxes, d * self.classes),
            )
        return self._assemblers[is_scalar]

    def _offset(self, field: np.ndarray, shift: np.ndarray) -> np.ndarray:
        size, *strides = reversed(
            list(itertools.accumulate(self._padded_shape[::-1], np.multiply, initial=1))
        )
        return field.astype(np.int64) * size + shift @ np.array(strides[-self.grid.dimension :])

    def _by_component(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values.reshape(-1, self.grid.boxes, values[0].size).mT)

    def _pad(self, fields: np.ndarray) -> np.ndarray:
        padded = np.empty((fields.size // self.grid.boxes, *self._padded_shape))
        _kernels()("pad", self._sizes, len(padded), np.ascontiguousarray(fields), padded)
        return padded

    def _gather(self, terms: _Gather, values: np.ndarray) -> np.ndarray:
        rows, lines = len(terms.starts) - 1, self.grid.boxes // self.grid.elements[-1]
        # Aligned to a cache line, or each vector load would touch two.
        size = lines * self._length * rows
        buffer = np.empty(size + 8)
        result = buffer[-buffer.ctypes.data % 64 // 8 :][:size].reshape(lines, -1, rows, _CHUNK)
        padded = self._pad(self._by_component(values))
        _kernels()("gather", self._sizes, rows, terms.starts, terms.offsets, terms.factors, padded, result)
        return result

    def _by_row(self, chunks: np.ndarray) -> np.ndarray:
        lines = chunks.transpose(2, 0, 1, 3).reshape(chunks.shape[2], -1, self._length)
        return lines[..., : self.grid.elements[-1]]


def _collect(rows: np.ndarray, offsets: np.ndarray, factors: np.ndarray, count: int) -> _Gather:
    """Sort terms by row, add those of one offset, and drop the zeros."""
    if offsets.max() >= 2**31:
        raise MemoryError
    rows, offsets, factors = (array.ravel() for array in np.broadcast_arrays(rows, offsets, factors))
    lowest = offsets.min()
    terms = scipy.sparse.csr_array((factors, (rows, offsets - lowest)), (count, offsets.max() - lowest + 1))
    terms.data[abs(terms.data) < 1e-14 * abs(terms.data).max()] = 0
    terms.eliminate_zeros()
    return _Gather(terms.indptr.astype(np.intc), (terms.indices + lowest).astype(np.intc), terms.data)
