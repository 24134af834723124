"""The cell problem of one material, set up once and solved for many coefficients."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.files.data.sharing import shared_within_nodes
from wavehmm.files.meshes import MeshData
from wavehmm.micro.cell.assembled import AssembledCell
from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.doubts import locking_doubts, porous_doubts
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.lattice import LatticeCell
from wavehmm.micro.cell.laws import ElementLaws
from wavehmm.micro.cell.locking import excess_share
from wavehmm.micro.cell.needs import bytes_by_label, bytes_by_point
from wavehmm.micro.cell.pixels import are_pixels
from wavehmm.micro.cell.points import Rows, Sampling
from wavehmm.micro.cell.porosity import Porosity
from wavehmm.micro.cell.solution import CellSolution, solved
from wavehmm.micro.cell.sparse import SparseSolver
from wavehmm.physics import Physics, Scalar
from wavehmm.problem import Assembly, Coupling, PetscOptions
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import on_root

# Unknowns from which ranks that share a cell gain more than their messages cost.
_LARGE = 2**17


class CellSolver:
    """The cell problem on a grid, or on a mesh that is moved to 0 and scaled to width 1.

    Coefficients are arrays of values at `points`. With `piecewise_constant` there is one point for each
    box of a grid or element of a mesh, in their own order; otherwise these are the quadrature points.
    `repeats` tiles a mesh that many times in each direction. `key` names the mesh in messages.
    `by_label` promises that coefficients come as short tables with labels, which saves most of the memory.

    Not collective, except for `solve` within `shared_by`.
    """

    def __init__(
        self,
        geometry: Grid | MeshData,
        *,
        physics: Physics | None = None,
        coupling: Coupling = "periodic",
        degree: int = 1,
        assembly: Assembly = "auto",
        piecewise_constant: bool = False,
        by_label: bool = False,
        repeats: int = 1,
        options: PetscOptions | None = None,
        key: str = "material.mesh",
    ) -> None:
        self.geometry, self.coupling, self.degree = geometry, coupling, degree
        self._on_lattice = isinstance(geometry, Grid) and coupling == "periodic" and assembly == "auto"
        self._piecewise_constant, self._repeats, self._key = piecewise_constant, repeats, key
        self.dimension = geometry.dimension if isinstance(geometry, Grid) else geometry.points.shape[1]
        self.physics = physics or Scalar(self.dimension)
        if isinstance(geometry, Grid):
            self._sampling = Sampling.of_grid(geometry, degree, piecewise_constant)
            self.extent = np.array(geometry.extent, dtype=float)
        else:
            self._sampling = self._mesh.sampling()
            self.extent = self._mesh.extent
        self._options = options or {}
        self._sparse = SparseSolver(self.dimension, self._options)
        self._slices: dict[Grid, CellSolver] = {}
        self._last_porosity: Porosity | None = None
        self._by_label = by_label
        self._comm: MPI.Comm = MPI.COMM_SELF

    @property
    def points(self) -> np.ndarray:
        """The y (d, n) at which `solve` wants its coefficients."""
        return self._sampling.points

    @property
    def owners(self) -> np.ndarray:
        """For each point, the box of the grid or the row of `MeshData.elements` that it lies in."""
        return self._sampling.owners

    @property
    def has_holes(self) -> bool:
        """Whether a cell mesh leaves some of its box empty."""
        return self._sampling.has_holes

    @property
    def unknowns(self) -> int:
        """The number of nodes times components, with periodic copies left out on a grid. Cheap."""
        if not isinstance(self.geometry, Grid):
            return self._mesh.nodes * self.physics.components
        counts = self.degree * np.array(self.geometry.elements) + (self.coupling != "periodic")
        return int(np.prod(counts)) * self.physics.components

    @property
    def is_for_sharing(self) -> bool:
        """Whether this is a large cell of a kind that several ranks can solve together."""
        return self._has_labelled_pixels and self.unknowns >= _LARGE and not self._sparse.chosen

    @property
    def bytes_needed(self) -> int:
        """A rough estimate of the memory of one solve on one rank. Cheap."""
        return self.bytes_on(0, 1)

    def bytes_on(self, rank: int, ranks: int, with_modes: bool = False, on_the_node: int = 1) -> int:
        """The same for one of the ranks that share a cell, with so many on its node."""
        if isinstance(self.geometry, Grid) and self._has_labelled_pixels:
            return bytes_by_label(self.geometry, self.physics, rank, ranks, with_modes, on_the_node)
        return self.effort

    @property
    def effort(self) -> int:
        """A measure of a solve's time as well as its memory: the bytes that it would need without labels."""
        grid = self.geometry if isinstance(self.geometry, Grid) and self._on_lattice else None
        sizes = self.unknowns, self._sampling.size, self.degree, self._piecewise_constant
        return bytes_by_point(grid, self.physics, *sizes)

    @contextmanager
    def shared_by(self, comm: MPI.Comm) -> Iterator[None]:
        """Meanwhile all these ranks call `solve` with the same arguments, and all get its solution.

        They share the work if the cell `is_for_sharing` and no correctors are wanted. Else rank 0 does it.
        """
        self._comm = comm.Dup()  # The caller may have messages of their own under way.
        try:
            yield
        finally:
            self._comm.Free()
            self._comm = MPI.COMM_SELF

    @property
    def space(self) -> fem.FunctionSpace:
        """The DOLFINx space of the correctors, on COMM_SELF. Built on first use."""
        return self._mesh.space

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over the unit cell of `values` (n, ...) at the points. Holes count as 0."""
        return self._sampling.mean(values)

    def bearing(self, solid: np.ndarray) -> np.ndarray:
        """Which of the points (n,) that are `solid` bear load. Refuses the pores that `solve` refuses."""
        porosity = self._porosity(solid)
        return solid if porosity is None else porosity.bearing

    def bearing_mean(self, values: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
        """The mean of `values` (rows, k) where load is borne. Pores are where their first column is 0."""
        rows, used = Rows.of(self._sampling, labels, len(values))
        values = values[used]
        if porosity := self._porosity(rows.at_points(values[:, 0] > 0)):
            rows, sources = rows.kept_at(porosity.bearing, len(values))
            values = _taken(values, sources)
        return rows.mean(values)

    def doubts(self, a: np.ndarray, labels: np.ndarray | None = None) -> list[str]:
        """What may make a result mislead, as sentences that can follow "In the unit cell of material, "."""
        stiffness, _, porosity = self._coefficients(self._table(a, labels), None, labels)
        doubts = porous_doubts(porosity) if porosity else []
        return doubts + ([] if self._treats_locking else locking_doubts(stiffness, self.degree))

    def laws(self, a: np.ndarray, beta: np.ndarray | float, labels: np.ndarray | None) -> ElementLaws:
        """The stress in the elements of `space`, for the arguments of `solve`."""
        return ElementLaws(self._mesh, *self._coefficients(*self._tables(a, beta, labels), labels)[:2])

    def function(self, values: np.ndarray) -> fem.Function:
        """One corrector or shape as a DOLFINx Function."""
        function = fem.Function(self.space)
        function.x.array[:] = values
        return function

    def solve(
        self,
        a: np.ndarray,
        beta: np.ndarray | float = 0.0,
        *,
        labels: np.ndarray | None = None,
        correctors: bool = False,
        mode_tolerance: float | None = None,
    ) -> CellSolution:
        """Solve for `a`, (n,) or (n, s, s), and the semi-definite `beta`, a number or of either shape.

        A point at which all of `a` is 0 lies in a pore, where `beta` counts as 0.
        With `labels` (n,), the arrays have one row for each label in place of one for each point.
        With `mode_tolerance` the solution has memory modes, and with `correctors` too, their shapes.
        Tolerances below 1e-9 count as 1e-9.
        """
        a, viscosity = self._tables(a, beta, labels)
        solver = self
        if not correctors and (thinner := self._thinner([a, viscosity] if labels is None else [labels])):
            solver, arrays = thinner
            if labels is None:
                a, viscosity = arrays
            else:
                (labels,) = arrays
        tolerance = None if mode_tolerance is None else min(max(mode_tolerance, 1e-9), 0.1)
        comm, given = self._comm, (a, viscosity, labels)

        def alone() -> CellSolution:
            stiffness, damping, porosity = solver._coefficients(*given)
            nodal = functools.partial(solver._nodal, porosity) if correctors else None
            return solved(solver._cell, stiffness, damping, tolerance, nodal)

        if comm.size == 1:
            return alone()
        if correctors or not solver.is_for_sharing:
            return on_root(comm, alone)
        # Finding loose islands takes several bytes a pixel, which the other ranks are spared.
        stiffness, damping = shared_within_nodes(comm, lambda: solver._coefficients(*given)[:2])
        assert isinstance(solver.geometry, Grid)
        cell = LatticeCell(solver.geometry, self.physics, self.degree, True, solver._sparse, comm)
        solution = solved(cell, stiffness, damping, tolerance)
        return cell.agreed(lambda: solution)

    def close(self) -> None:
        """Free the PETSc objects. A later solve makes new ones."""
        self._sparse.close()
        for solver in self._slices.values():
            solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @functools.cached_property
    def _mesh(self) -> CellMesh:
        settings = self.coupling, self.degree, self._piecewise_constant, self._repeats, self._key
        return CellMesh(self.geometry, self.physics, *settings)

    @functools.cached_property
    def _cell(self) -> AssembledCell | LatticeCell:
        if isinstance(self.geometry, Grid) and self._on_lattice:
            return LatticeCell(
                self.geometry, self.physics, self.degree, self._piecewise_constant, self._sparse
            )
        return AssembledCell(self._mesh, self._sparse)

    @property
    def _has_labelled_pixels(self) -> bool:
        grid = self.geometry
        is_periodic = isinstance(grid, Grid) and self._on_lattice and self._by_label
        return is_periodic and are_pixels(grid, self.degree, self._piecewise_constant)  # type: ignore[arg-type]

    @property
    def _treats_locking(self) -> bool:
        """A simplex's dilatation has one degree less anyway, so smoothing it changes nothing."""
        shape = self.geometry.cell_type.name if isinstance(self.geometry, Grid) else self.geometry.shape
        return shape in ("quadrilateral", "hexahedron")

    def _tables(
        self, a: np.ndarray, beta: np.ndarray | float, labels: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        a = self._table(a, labels)
        if not np.any(beta):
            return a, None
        return a, self._table(beta if np.ndim(beta) else np.full(len(a), beta), labels)

    def _table(self, values: np.ndarray | float, labels: np.ndarray | None) -> np.ndarray:
        table, s, size = np.ascontiguousarray(values, dtype=float), self.physics.strains, self._sampling.size
        if table.shape[1:] not in ((), (s, s)) or len(table if labels is None else labels) != size:
            raise InputError(
                f"The cell coefficient has the shape {table.shape}. "
                f"Give a number or a {s}×{s} matrix at each of the {size} points."
            )
        return table.reshape(-1) if s == 1 else table

    def _porosity(self, solid: np.ndarray) -> Porosity | None:
        if solid.all() and not self.has_holes:
            return None
        if self._last_porosity is None or not np.array_equal(solid, self._last_porosity.solid):
            geometry = self.geometry if isinstance(self.geometry, Grid) else self._mesh
            self._last_porosity = Porosity(geometry, self.coupling, solid.copy())
        return self._last_porosity

    def _coefficients(
        self, a: np.ndarray, beta: np.ndarray | None, labels: np.ndarray | None
    ) -> tuple[Coefficient, Coefficient | None, Porosity | None]:
        """Checked, with loose islands made pores, and ready for elements that would lock."""
        physics, porosity = self.physics, None
        rows, used = Rows.of(self._sampling, labels, len(a))
        stiffness, beta = Coefficient(a[used], rows, physics), None if beta is None else beta[used]
        stiffness.require_definite()
        if stiffness.is_porous and (porosity := self._porosity(rows.at_points(stiffness.solid))):
            rows, sources = rows.kept_at(porosity.bearing, len(stiffness.values))
            a, beta = _taken(stiffness.values, sources), None if beta is None else _taken(beta, sources)
            if labels is None and not self._piecewise_constant and isinstance(self.geometry, Grid):
                a, beta = (
                    porosity.spread(a, self._sampling),
                    None if beta is None else porosity.spread(beta, self._sampling),
                )
            stiffness = Coefficient(a, rows, physics)
        damping = Coefficient(beta, rows, physics) if beta is not None and beta.any() else None
        if damping:
            damping.require_semidefinite()
        if physics.value_shape and self._treats_locking and stiffness.values.ndim > 1:
            shares = excess_share(stiffness.values, physics)
            # β gives up the same share as a, so that β = θ a holds for the elements too.
            if shares.any():
                stiffness, damping = stiffness.relieved(shares), damping and damping.relieved(shares)
        return stiffness, damping, porosity

    def _thinner(self, arrays: list[Any]) -> tuple["CellSolver", list[Any]] | None:
        """The same problem on one layer of boxes, if all given `arrays` repeat from layer to layer.

        The periodic solution then repeats too, so nothing is approximated.
        """
        grid = self.geometry
        if not (isinstance(grid, Grid) and self._on_lattice):
            return None
        arrays = [None if c is None else c.reshape(-1, *grid.elements, *c.shape[1:]) for c in arrays]
        counts = tuple(
            1 if all(c is None or _repeats(c, 1 + axis) for c in arrays) else count
            for axis, count in enumerate(grid.elements)
        )
        if counts == tuple(grid.elements):
            return None
        thin = replace(grid, elements=counts, extent=tuple((grid.spacing * counts).tolist()))
        if thin not in self._slices:
            self._slices[thin] = CellSolver(
                thin,
                physics=self.physics,
                degree=self.degree,
                piecewise_constant=self._piecewise_constant,
                by_label=self._by_label,
                options=self._options,
            )
        layer = (slice(None), *map(slice, counts))
        return self._slices[thin], [
            None if c is None else np.ascontiguousarray(c[layer]).reshape(-1, *c.shape[len(layer) :])
            for c in arrays
        ]

    def _nodal(self, porosity: Porosity | None, fields: np.ndarray, correctors: bool) -> np.ndarray:
        mesh = self._mesh
        values = self._cell.at_nodes(fields, mesh)
        if porosity:
            values = porosity.settled(values, mesh, self.physics, correctors)
        elif self.coupling != "dirichlet":
            values = values - (mesh.node_volumes() @ values)[:, None]
        return values.reshape(len(fields), mesh.nodes * self.physics.components)


def _taken(values: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """These rows, and zeros for the source −1."""
    taken = values[sources]
    taken[sources < 0] = 0
    return taken


def _repeats(values: np.ndarray, axis: int) -> bool:
    layers = np.moveaxis(values, axis, 0)
    return bool((layers[len(layers) // 3] == layers[0]).all() and (layers == layers[0]).all())
