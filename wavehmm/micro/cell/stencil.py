"""The finite element operators of a periodic grid, as sums over neighbouring boxes."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from wavehmm.micro.cell.coefficient import Coefficient, unit_strains
from wavehmm.micro.cell.element import lagrange, quadrature
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.locking import dilatation, smoothing
from wavehmm.physics import Physics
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
    multiply: Callable[..., None]


class Stencil:
    """Each box owns degree^d nodes, and so one unknown of each class: a component at one of these nodes.

    A field is an array [component, node of the box, y1, y2, y3], flattened.

    A matrix has one number in each box for each of the `entries`: a row class, a column class and the shift
    from the row's box to the column's. All integrals are means over the unit cell.
    """

    def __init__(self, grid: Grid, physics: Physics, degree: int, piecewise_constant: bool) -> None:
        self.grid, self.physics, d, components = grid, physics, grid.dimension, physics.components
        self.degree, self.classes, self._piecewise_constant = (
            degree,
            components * degree**d,
            piecewise_constant,
        )
        counts, halo = (1,) * (3 - d) + tuple(grid.elements), (int(d > 2), int(d > 1))
        self._sizes = np.array(counts + halo, dtype=np.intc)
        self._length = math.ceil(counts[2] / _CHUNK) * _CHUNK
        self._padded_shape = (counts[0] + 2 * halo[0], counts[1] + 2 * halo[1], self._length + 2)

        element = lagrange(grid.cell_type, degree).basix_element
        points, weights = quadrature(grid.cell_type, degree)
        jacobians = grid.jacobians()
        # By element of the box and unknown: the box that owns the unknown, and its class there.
        shifts, within = np.divmod(np.rint(degree * element.points @ jacobians.mT).astype(int), degree)
        self._shifts = np.tile(shifts, (1, components, 1))
        self._classes = np.hstack(
            [within @ degree ** np.arange(d) + c * degree**d for c in range(components)]
        )
        inverses = np.linalg.inv(grid.spacing[:, None] * jacobians)
        gradients = np.einsum("eki,kqn->eqin", inverses, element.tabulate(1, points)[1:, ..., 0])
        strains = np.einsum("sci,eqin->eqscn", physics.operator, gradients)
        self._strains = strains.reshape(*strains.shape[:3], -1)
        if (trace := dilatation(physics)) is not None:
            smoothed = smoothing(points, weights, degree) @ (trace @ self._strains)
            self._strains = np.concatenate([self._strains, smoothed[:, :, None]], axis=2)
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
        self._made: dict[tuple[Callable[..., Any], bytes], Any] = {}

    def matrix(self, a: Coefficient) -> StencilMatrix:
        chunks = self._gather(self._for_units(Stencil._matrix_terms, a), a)
        sources = np.empty(chunks.shape[:2], dtype=np.intc)
        _kernels()("find_repeats", sources.size, sources.shape[1], chunks[0, 0].size, chunks, sources)
        terms = self.classes, self._row_starts, self._column_offsets, chunks, sources
        return StencilMatrix(chunks, _kernels().bind("apply", self._sizes, *terms))

    def loads(self, a: Coefficient) -> np.ndarray:
        """mean a e_j · D z, one row for each j."""
        return self._by_row(self._gather(self._for_units(Stencil._load_terms, a), a)).reshape(
            self.physics.strains, -1
        )

    def product(
        self, matrix: StencilMatrix, fields: np.ndarray, images: np.ndarray, energies: np.ndarray
    ) -> Callable[[], None]:
        """A call that fills in matrix · fields and fields · images, for what `fields` then holds."""
        padded = np.empty((len(fields) * self.classes, *self._padded_shape))
        pad = _kernels().bind("pad", self._sizes, len(padded), fields, padded)
        multiply = functools.partial(matrix.multiply, len(fields), *Kernels.pointers(padded, images))

        def call() -> None:
            pad()
            multiply()
            np.vecdot(fields, images, out=energies)

        return call

    def energy(self, a: Coefficient, correctors: np.ndarray) -> np.ndarray:
        """mean (e_i + Dχ_i) · a (e_j + Dχ_j), as a sum of squares: a stiff phase cancels nothing."""
        tensor, factors = np.empty((self.physics.strains,) * 2), np.ascontiguousarray(a.terms[1])
        labels = None if a.rows.labels is None else np.ascontiguousarray(a.rows.labels, dtype=np.intc)
        given = Kernels.pointers(factors.shape[1], factors, labels, self._pad(correctors), tensor)
        self._for_units(Stencil._energy_kernel, a)(*given)
        return tensor

    def uniform_entries(self, tensor: np.ndarray) -> np.ndarray:
        """The matrix of a constant coefficient: one number for each entry."""
        strains = self._strains[:, :, : len(tensor)]
        weighted = self._weights[..., None, None] * strains
        rows = (len(strains), -1, strains.shape[-1])
        local = weighted.reshape(rows).mT @ (tensor @ strains).reshape(rows)
        return np.bincount(self._entry_of.ravel(), local.ravel())

    def to_csr(self, matrix: StencilMatrix) -> scipy.sparse.csr_array:
        """With the components of a node side by side, as multigrid needs them."""
        return scipy.sparse.csr_array((self._by_row(matrix.chunks).ravel(), self._rows_and_columns))

    @functools.cached_property
    def _rows_and_columns(self) -> tuple[np.ndarray, ...]:
        components, nodes = np.divmod(self.entries[:, :2].T, self.degree**self.grid.dimension)
        shifts = np.zeros_like(self.entries[:, 2:]), self.entries[:, 2:]
        return tuple(
            (self.physics.components * self._nodes(node, shift) + component[:, None].astype(np.int32)).ravel()
            for component, node, shift in zip(components, nodes, shifts, strict=True)
        )

    def element_nodes(self) -> np.ndarray:
        """The nodes (elements, nodes of one) of the grid's elements, with the box number running fastest."""
        count = self._classes.shape[1] // self.physics.components
        classes, shifts = self._classes[:, :count], self._shifts[:, :count]
        nodes = self._nodes(classes.ravel(), shifts.reshape(-1, self.grid.dimension))
        return nodes.reshape(*classes.shape, -1).mT.reshape(-1, count)

    def places(self) -> np.ndarray:
        """The y (nodes, d) of the nodes."""
        d = self.grid.dimension
        return self.grid.in_every_box(np.indices((self.degree,) * d).reshape(d, -1)[::-1].T / self.degree).T

    def _nodes(self, classes: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        boxes = np.arange(self.grid.boxes, dtype=np.int32).reshape(self.grid.elements)
        moved = [np.roll(boxes, -shift, range(boxes.ndim)).ravel() for shift in shifts]
        return np.array(moved) + (classes[:, None] * boxes.size).astype(np.int32)

    def _for_units[T](self, make: Callable[["Stencil", np.ndarray], T], a: Coefficient) -> T:
        """What `make` builds from the units of a coefficient, of which there are few sets."""
        units = a.terms[0]
        if (key := (make, units.tobytes())) not in self._made:
            self._made[key] = make(self, units)
        return self._made[key]

    def _matrix_terms(self, units: np.ndarray) -> _Gather:
        return self._assembler(
            units, self._strains[:, :, : units.shape[1]], self._entry_of, len(self.entries)
        )

    def _load_terms(self, units: np.ndarray) -> _Gather:
        s = self.physics.strains
        rows = np.arange(s) * self.classes + self._classes[:, :, None]
        return self._assembler(units, unit_strains(self.physics, units.shape[1]), rows, s * self.classes)

    def _energy_kernel(self, units: np.ndarray) -> Callable[..., None]:
        size = units.shape[1]
        rows = np.arange(self._weights.size * size).reshape(*self._weights.shape, size, 1)
        nodes = self._offset(self._classes, self._shifts)[:, None, None, :]
        strains = _collect(rows, nodes, self._strains[:, :, :size], rows.size)
        sizes = self._sizes, self.physics.strains, size, self.classes, self._weights.size
        points = strains.starts, strains.offsets, strains.factors, self._weights, self._slots
        rows, numbers, columns = np.nonzero(units.swapaxes(0, 1))
        terms = (
            len(rows),
            np.column_stack([numbers, rows, columns]).astype(np.intc),
            units[numbers, rows, columns],
        )
        return _kernels().bind("energy", *sizes, *points, unit_strains(self.physics, size), *terms)

    def _assembler(self, units: np.ndarray, columns: np.ndarray, rows: np.ndarray, count: int) -> _Gather:
        """From the factors of `units` to the integrals of D z · unit · `columns`, summed in `rows`."""
        strains, parts = self._strains[:, :, : units.shape[1]], []
        for number, unit in enumerate(units):
            products = (self._weights[..., None, None] * strains).mT @ unit @ columns
            slots = self._slots
            if self._piecewise_constant:
                products, slots = products.sum(axis=1, keepdims=True), slots[:, :1]
            sources = self._offset(slots[..., None] * len(units) + number, -self._shifts[:, None])[..., None]
            terms = np.broadcast_arrays(rows[:, None], sources, products)
            parts.append([each[products != 0] for each in terms])
        rows, sources, products = map(np.concatenate, zip(*parts, strict=True))
        return _collect(rows, sources, products, count)

    def _offset(self, field: np.ndarray, shift: np.ndarray) -> np.ndarray:
        size, *strides = reversed(
            list(itertools.accumulate(self._padded_shape[::-1], np.multiply, initial=1))
        )
        return field.astype(np.int64) * size + shift @ np.array(strides[-self.grid.dimension :])

    def _pad(self, fields: np.ndarray) -> np.ndarray:
        padded = np.empty((fields.size // self.grid.boxes, *self._padded_shape))
        _kernels()("pad", self._sizes, len(padded), np.ascontiguousarray(fields), padded)
        return padded

    def _gather(self, terms: _Gather, a: Coefficient) -> np.ndarray:
        rows, lines = len(terms.starts) - 1, self.grid.boxes // self.grid.elements[-1]
        # Aligned to a cache line, or each vector load would touch two.
        size = lines * self._length * rows
        buffer = np.empty(size + 8)
        result = buffer[-buffer.ctypes.data % 64 // 8 :][:size].reshape(lines, -1, rows, _CHUNK)
        factors = a.rows.at_points(a.terms[1])
        padded = self._pad(factors.reshape(-1, self.grid.boxes, factors.shape[1]).mT)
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
