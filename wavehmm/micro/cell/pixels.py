"""Products for a periodic grid with one multilinear element a pixel.

A stored stencil would take 243 numbers for each voxel of an elastic cell. This takes the voxel's label.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.locking import isotropic_units
from wavehmm.physics import Physics
from wavehmm.runtime.compiling import Kernels, aligned_zeros, packaged_kernels

_LANES = 8


def are_pixels(grid: Grid, degree: int, piecewise_constant: bool) -> bool:
    return piecewise_constant and degree == 1 and grid.cell_type.name in ("quadrilateral", "hexahedron")


@dataclass(frozen=True)
class PixelMatrix:
    """Two kernels, with the grid and the material filled in."""

    apply: Callable[..., None]
    energy: Callable[..., None]


class Pixels:
    """Fields are those of `Stencil`."""

    def __init__(self, grid: Grid, physics: Physics) -> None:
        self._physics, self._pixels, d = physics, grid.boxes, grid.dimension
        counts, scales = np.array((1, *grid.elements)[-3:], dtype=np.intc), 2 / (2**d * grid.spacing)
        mean_squares = 3.0 ** -np.bitwise_count(np.arange(2**d)).astype(int)
        self._geometry = counts, scales, mean_squares / grid.boxes
        lines = max(physics.strains, 3) * physics.components * 2 ** (d - 1)
        self._work = aligned_zeros(lines * (grid.elements[-1] + 2 * _LANES))
        self._no_strain = np.zeros((1, physics.strains))

    def matrix(self, a: Coefficient) -> PixelMatrix:
        units, factors = a.plain.units, a.plain.factors
        # Axes along the grid's leave the zeros of an isotropic phase. Other patterns share one kernel.
        others = _pattern(self._physics, False) & ~_pattern(self._physics, True)
        is_sparse = not factors[:, units[:, others].any(axis=1)].any()
        entries = units[:, _pattern(self._physics, is_sparse)]
        table = np.zeros((len(factors), entries.shape[1] + 1))
        table[:, :-1], table[:, -1] = factors @ entries, 0 if a.excess is None else a.excess
        labels = np.arange(self._pixels, dtype=np.intc) if a.rows.labels is None else a.rows.labels
        kernels, given = _kernels(self._physics, is_sparse), (*self._geometry, table, labels, self._work)
        return PixelMatrix(kernels.bind("apply", *given), kernels.bind("energy", *given))

    def apply(self, matrix: PixelMatrix, fields: np.ndarray) -> np.ndarray:
        result, fields = np.empty(fields.shape), np.ascontiguousarray(fields)
        for field, forces in zip(fields, result, strict=True):
            matrix.apply(*Kernels.pointers(self._no_strain, field, forces))
        return result

    def loads(self, a: Coefficient) -> np.ndarray:
        matrix, field = self.matrix(a), np.zeros(self._physics.components * self._pixels)
        result = np.empty((self._physics.strains, len(field)))
        for strain, forces in zip(np.eye(len(result)), result, strict=True):
            matrix.apply(*Kernels.pointers(strain, field, forces))
        return result

    def energy(self, a: Coefficient, correctors: np.ndarray) -> np.ndarray:
        tensor = np.empty((self._physics.strains,) * 2)
        self.matrix(a).energy(*Kernels.pointers(np.ascontiguousarray(correctors), tensor))
        return tensor


@functools.cache
def _pattern(physics: Physics, is_sparse: bool) -> np.ndarray:
    return np.tril(isotropic_units(physics).any(axis=0) | (not is_sparse))


@functools.cache
def _kernels(physics: Physics, is_sparse: bool) -> Kernels:
    pattern, strains = _pattern(physics, is_sparse), physics.operator.argmax(axis=0).ravel()
    return packaged_kernels(
        "micro/cell/pixels.c",
        D=physics.dimension,
        C=physics.components,
        S=physics.strains,
        STRAINS=sum(int(strain) << 3 * place for place, strain in enumerate(strains)),
        PATTERN=sum(1 << int(place) for place in np.flatnonzero(pattern)),
        WIDTH=pattern.sum() + 1,
    )
