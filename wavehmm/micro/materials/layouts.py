"""Where the phases lie in a unit cell. Each kind of material has one layout."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from dolfinx import geometry
from scipy.spatial import KDTree

from wavehmm.files.meshes import MeshData
from wavehmm.micro.cell import CellSolver, Grid
from wavehmm.micro.distinct_rows import rounded, tabulate
from wavehmm.physics import Physics
from wavehmm.problem import PetscOptions, UnitCell
from wavehmm.runtime.errors import InputError

DEFAULT_RESOLUTION = 32
_MOST_ELEMENTS = 2**31


class Layout(Protocol):
    @property
    def period(self) -> np.ndarray:
        """The period along each axis, in units of ε."""

    @property
    def content(self) -> list[Any]:
        """The arrays and numbers that define it."""

    def solver(
        self, physics: Physics, unit_cell: UnitCell, options: PetscOptions, notices: list[str]
    ) -> CellSolver: ...

    def labels_at(self, y: np.ndarray) -> np.ndarray | None:
        """The label at any y (d, ...); None if there are no labels."""

    def labels_of(self, solver: CellSolver) -> np.ndarray | None:
        """The labels at the solver's points."""


@dataclass(frozen=True)
class FormulaLayout:
    dimension: int

    @property
    def period(self) -> np.ndarray:
        return np.ones(self.dimension)

    @property
    def content(self) -> list[Any]:
        return [self.dimension]

    def solver(
        self, physics: Physics, unit_cell: UnitCell, options: PetscOptions, notices: list[str]
    ) -> CellSolver:
        elements = round(unit_cell.size * (unit_cell.resolution or DEFAULT_RESOLUTION))
        if elements * unit_cell.degree == 1:
            notices.append(
                "unit_cell.resolution = 1 leaves the correctors no freedom, so the tensor is a plain "
                "mean of a. Raise the resolution."
            )
        d = self.dimension
        return _grid_solver(
            physics, (unit_cell.size,) * d, (elements,) * d, unit_cell, options, by_pixel=False
        )

    def labels_at(self, y: np.ndarray) -> None:
        return None

    def labels_of(self, solver: CellSolver) -> None:
        return None


@dataclass(frozen=True)
class ImageLayout:
    labels: np.ndarray
    spacing: np.ndarray  # a pixel's sides, over the first
    key: str

    @property
    def period(self) -> np.ndarray:
        return self.spacing * self.labels.shape / len(self.labels)

    @property
    def content(self) -> list[Any]:
        return [self.labels, self.spacing]

    @property
    def cubes_across(self) -> int:
        """How many equal cubes across the width fill each pixel evenly, or else resolve its shortest side."""
        least = math.ceil(1 / self.spacing.min() * (1 - 1e-9))
        fitting = (n for n in range(least, 4 * least + 1) if _are_whole(n * self.spacing))
        return len(self.labels) * next(fitting, least)

    def solver(
        self, physics: Physics, unit_cell: UnitCell, options: PetscOptions, notices: list[str]
    ) -> CellSolver:
        """Every element lies within one pixel."""
        width = len(self.labels)
        per_pixel = math.ceil((unit_cell.resolution or width) / width)
        resolution = per_pixel * width
        if unit_cell.resolution not in (None, resolution):
            notices.append(
                f"unit_cell.resolution = {unit_cell.resolution} would smear the pixels of {self.key}, "
                f"which is {width} wide. Using {resolution}, the next multiple. For fewer elements, shrink "
                "the image."
            )
        wanted = unit_cell.size * per_pixel * np.array(self.labels.shape)
        elements = tuple(round(count) for count in wanted.tolist())
        if not _are_whole(wanted):
            notices.append(
                f"unit_cell.size = {unit_cell.size:g} would cut through pixels of {self.key}. "
                f"Using {' × '.join(map(str, elements))} whole elements."
            )
        extent = tuple((self.spacing * elements / resolution).tolist())
        return _grid_solver(physics, extent, elements, unit_cell, options, by_pixel=True)

    def labels_at(self, y: np.ndarray) -> np.ndarray:
        return self.labels[tuple(self._pixels_at(y))]

    def labels_of(self, solver: CellSolver) -> np.ndarray:
        """Axis by axis, since the points would take many times the memory of the labels."""
        grid, labels = solver.geometry, self.labels
        assert isinstance(grid, Grid)
        centres = [(np.arange(n) + 0.5) * step for n, step in zip(grid.elements, grid.spacing, strict=True)]
        for axis, pixels in enumerate(self._pixels_at(centres)):
            if not np.array_equal(pixels, np.arange(labels.shape[axis])):
                labels = labels.take(pixels, axis)
        return labels.ravel()

    def _pixels_at(self, y: Iterable[np.ndarray]) -> list[np.ndarray]:
        axes = zip(y, len(self.labels) / self.spacing, self.labels.shape, strict=True)
        return [np.floor(part * density).astype(np.int64) % count for part, density, count in axes]


@dataclass(frozen=True)
class MeshLayout:
    mesh: MeshData
    labels: np.ndarray  # one for each element
    key: str
    hole_label: int

    @property
    def has_holes(self) -> bool:
        return self._scaled.has_holes

    @property
    def period(self) -> np.ndarray:
        extent = np.ptp(self.mesh.points, axis=0)
        return extent / extent[0]

    @property
    def content(self) -> list[Any]:
        return [self.mesh.shape, self.mesh.points, self.mesh.elements, self.labels]

    def solver(
        self, physics: Physics, unit_cell: UnitCell, options: PetscOptions, notices: list[str]
    ) -> CellSolver:
        if unit_cell.size % 1:
            raise InputError(
                f"unit_cell.size = {unit_cell.size:g} would cut through the elements of {self.key}. "
                "Use a whole number, or give the unit cell as an image."
            )
        if unit_cell.freeze is False:
            raise InputError(
                f"unit_cell.freeze = false would shift the unit cell across the elements of {self.key}. "
                "Leave `freeze` out, or give the unit cell as an image."
            )
        notices += [
            f"unit_cell.{name} has no effect on {self.key}, which brings its own elements."
            for name in ("resolution", "shape")
            if getattr(unit_cell, name) is not None
        ]
        return CellSolver(
            self.mesh,
            physics=physics,
            coupling=unit_cell.coupling,
            degree=unit_cell.degree,
            piecewise_constant=True,
            repeats=round(unit_cell.size),
            options=options,
            key=self.key,
        )

    def labels_at(self, y: np.ndarray) -> np.ndarray:
        wrapped = y.reshape(len(y), -1).T % self.period
        points, _, index = tabulate(wrapped, lambda piece: rounded(piece + 1, 40) - 1)
        points = np.pad(points, ((0, 0), (0, 3 - len(y))))
        mesh = self._scaled.space.mesh
        tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=1e-9)
        found = geometry.compute_colliding_cells(
            mesh, geometry.compute_collisions_points(tree, points), points
        )
        inside = np.diff(found.offsets) > 0
        elements = np.zeros(len(points), dtype=np.int64)
        elements[inside] = np.asarray(mesh.topology.original_cell_index)[
            found.array[found.offsets[:-1][inside]]
        ]
        if self.has_holes:
            return np.where(inside, self.labels[elements], self.hole_label)[index].reshape(y.shape[1:])
        # The mesh fills its box, so only rounding in the file leaves a point outside all elements.
        elements[~inside] = KDTree(self._scaled.points.T).query(points[~inside, : len(y)])[1]
        return self.labels[elements][index].reshape(y.shape[1:])

    @cached_property
    def _scaled(self) -> CellSolver:
        """For its DOLFINx mesh, moved to 0 and scaled to width 1."""
        return CellSolver(self.mesh, coupling="dirichlet", piecewise_constant=True, key=self.key)

    def labels_of(self, solver: CellSolver) -> np.ndarray:
        return self.labels[solver.owners]


def least_bytes(pixels: tuple[int, ...]) -> int:
    """The memory of the cheapest cell problem on an image."""
    grid = Grid(extent=(1.0,) * len(pixels), elements=pixels)
    return CellSolver(grid, piecewise_constant=True, by_label=True).bytes_needed


def _are_whole(counts: np.ndarray) -> bool:
    return np.allclose(counts, counts.round(), rtol=0, atol=1e-6)


def _grid_solver(
    physics: Physics,
    extent: tuple[float, ...],
    elements: tuple[int, ...],
    unit_cell: UnitCell,
    options: PetscOptions,
    by_pixel: bool,
) -> CellSolver:
    if math.prod(elements) * unit_cell.degree ** len(elements) >= _MOST_ELEMENTS:
        counts = " × ".join(f"{count:.9g}" for count in elements)
        raise InputError(
            f"unit_cell.resolution and unit_cell.size ask for {counts} elements in a unit cell, "
            "which is too large for memory. Lower them."
        )
    return CellSolver(
        Grid(extent=extent, elements=elements, shape=unit_cell.shape),
        physics=physics,
        coupling=unit_cell.coupling,
        degree=unit_cell.degree,
        piecewise_constant=by_pixel,
        by_label=by_pixel and unit_cell.freeze is not False,
        assembly=unit_cell.assembly,
        options=options,
    )
