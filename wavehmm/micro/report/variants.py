"""A material's cell problem on other pixels or elements, and how far apart the results lie.

A result is one matrix with a and ρ on its diagonal, so that every comparison covers both.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.linalg

from wavehmm.algebra import tensors
from wavehmm.micro.cell import CellSolver
from wavehmm.micro.materials.layouts import ImageLayout
from wavehmm.micro.with_cells import Homogenized
from wavehmm.problem import PetscOptions, UnitCell
from wavehmm.runtime.errors import InputError

# An effort. Such a solve takes seconds, and a study makes no larger one, unless the cell itself is.
_AFFORDABLE = 2**30


@dataclass(frozen=True)
class Variants:
    cells: Homogenized
    point: np.ndarray
    unit_cell: UnitCell
    options: PetscOptions

    @property
    def most_effort(self) -> int:
        return max(_AFFORDABLE, self.cells.solver.effort)

    def solver(self, **settings: Any) -> CellSolver:
        """With these keys of the unit cell changed."""
        unit_cell = replace(self.unit_cell, **settings)
        return self.cells.layout.solver(self.cells.constituents.physics, unit_cell, self.options, [])

    def solved(self, **settings: Any) -> np.ndarray:
        physics = self.cells.constituents.physics
        with self.solver(**settings) as solver:
            cells = replace(self.cells, solver=solver)
            a, _, labels = cells.coefficients_at(self.point)
            try:
                return joined(solver.solve(a, labels=labels).tensor, cells.means_at(self.point)[0])
            except InputError:
                if not cells.has_pores:
                    raise
                return np.zeros((physics.strains + 1,) * 2)  # nothing in it bears load

    def of_pixels(self, labels: np.ndarray, per_pixel: int, scale: np.ndarray | float = 1.0) -> np.ndarray:
        """The result for one period of another image, whose pixels are longer by `scale` along each axis."""
        return self.with_pixels(labels, scale).solved(resolution=per_pixel * len(labels))

    def with_pixels(self, labels: np.ndarray, scale: np.ndarray | float = 1.0) -> Self:
        layout = self.cells.layout
        assert isinstance(layout, ImageLayout)
        spacing = layout.spacing * scale
        layout = replace(layout, labels=labels, spacing=spacing / spacing[0])
        return replace(
            self,
            cells=replace(self.cells, layout=layout, unfrozen_epsilon=None),
            unit_cell=replace(self.unit_cell, coupling="periodic", size=1.0, freeze=None),
        )


def joined(tensor: np.ndarray, inertia: float) -> np.ndarray:
    return scipy.linalg.block_diag(tensor, inertia)


def tamed(differences: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Differences from `reference` as 2(x − 1)/(x + 1) of the ratio x: like its logarithm, but finite at 0.

    So a window that lies within a stiff phase does not outweigh all others.
    """
    whitening, root = _root(reference, -1), _root(reference, 1)
    sizes, axes = np.linalg.eigh(whitening @ differences @ whitening)
    return root @ (axes * (2 * sizes / (2 + sizes))[..., None, :]) @ axes.mT @ root


def _root(result: np.ndarray, power: int) -> np.ndarray:
    """The square root, or its inverse. Where a is singular, its trace stands in."""
    a, inertia = result[:-1, :-1], result[-1, -1]
    sizes, axes = np.linalg.eigh(a + tensors.filler(a))
    return joined((axes * sizes ** (power / 2)) @ axes.T, inertia ** (power / 2))


def size(differences: np.ndarray, reference: np.ndarray) -> float:
    """The root mean square of the differences (..., n, n), as a fraction, under the worst strain."""
    whitening = _root(reference, -1)
    each = (whitening @ differences @ whitening).reshape(-1, *reference.shape)
    return math.sqrt(np.linalg.eigvalsh((each @ each).mean(axis=0))[-1])


def percent(fraction: float) -> str:
    """To two digits. What the cell solver cannot tell from 0 is 0."""
    return f"{float(f'{100 * round(fraction, 7):.2g}'):g} %"
