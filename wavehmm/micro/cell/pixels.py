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
from wavehmm.micro.cell.slabs import Slabs
from wavehmm.physics import Physics
from wavehmm.runtime.compiling import Kernels, aligned_zeros, packaged_kernels

_LANES = 8


def are_pixels(grid: Grid, degree: int, piecewise_constant: bool) -> bool:
    return piecewise_constant and degree == 1 and grid.cell_type.name in ("quadrilateral", "hexahedron")


@dataclass(frozen=True)
class PixelMatrix:
    """Two kernels, with the grid and the material filled in."""

    apply: Callable[..., float]
    energy: Callable[..., None]


class Pixels:
    """Fields are those of `Stencil`, on this rank's slab. Collective."""

    def __init__(self, grid: Grid, physics: Physics, slabs: Slabs) -> None:
        self._physics, self._slabs, d = physics, slabs, grid.dimension
        counts = np.array((1, slabs.planes, *grid.elements[1:])[-3:], dtype=np.intc)
        scales = 2 / (2**d * grid.spacing)
        mean_squares = 3.0 ** -np.bitwise_count(np.arange(2**d)).astype(int)
        self._geometry = counts, scales, mean_squares / grid.boxes
        lines = max(physics.strains, 3) * physics.components * 2 ** (d - 1)
        self._work = aligned_zeros(lines * (grid.elements[-1] + 2 * _LANES))

    def matrix(self, a: Coefficient) -> PixelMatrix:
        units, factors = a.plain.units, a.plain.factors
        # Axes along the grid's leave the zeros of an isotropic phase. Other patterns share one kernel.
        others = _pattern(self._physics, False) & ~_pattern(self._physics, True)
        is_sparse = not factors[:, units[:, others].any(axis=1)].any()
        entries = units[:, _pattern(self._physics, is_sparse)]
        table = np.zeros((len(factors), entries.shape[1] + 1))
        table[:, :-1], table[:, -1] = factors @ entries, 0 if a.excess is None else a.excess
        own, labels = self._slabs.own, a.rows.labels
        with self._slabs.together():
            labels = np.arange(own.start, own.stop) if labels is None else labels[own]
            given = *self._geometry, table, np.ascontiguousarray(labels, dtype=np.intc), self._work
            kernels = _kernels(self._physics, is_sparse)
        return PixelMatrix(kernels.bind("apply", *given), kernels.bind("energy", *given))

    def product(
        self,
        matrix: PixelMatrix,
        fields: np.ndarray,
        images: np.ndarray,
        energies: np.ndarray,
        strains: np.ndarray | None = None,
    ) -> Callable[[], None]:
        """As `Stencil.product`. With `strains`, each field's image gains the load of a uniform strain."""
        slabs, components = self._slabs, self._physics.components
        strains = np.zeros((len(fields), self._physics.strains)) if strains is None else strains
        calls = [
            functools.partial(matrix.apply, *Kernels.pointers(*row))
            for row in zip(strains, fields, images, strict=True)
        ]
        nothing = Kernels.pointers(None, None)

        def on_one_rank() -> None:
            energies[:] = [call(*nothing) for call in calls]

        def on_slabs() -> None:
            spill = np.empty((components, slabs.plane))
            for row, call in enumerate(calls):
                energies[row] = call(*Kernels.pointers(slabs.next_plane(fields[row], components), spill))
                slabs.add_to_next_plane(images[row], spill)
            slabs.summed(energies)

        return on_one_rank if slabs.is_whole else on_slabs

    def loads(self, a: Coefficient) -> np.ndarray:
        s, size = self._physics.strains, self._physics.components * self._slabs.boxes
        with self._slabs.together():
            zeros, loads = np.broadcast_to(np.zeros(size), (s, size)), np.empty((s, size))
        self.product(self.matrix(a), zeros, loads, np.empty(s), np.eye(s))()
        return loads

    def energy(self, a: Coefficient, correctors: np.ndarray) -> np.ndarray:
        slabs, s, correctors = self._slabs, self._physics.strains, np.ascontiguousarray(correctors)
        following = None if slabs.is_whole else slabs.next_plane(correctors, s * self._physics.components)
        tensor = np.empty((s, s))
        self.matrix(a).energy(*Kernels.pointers(correctors, following, tensor))
        return slabs.summed(tensor)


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
