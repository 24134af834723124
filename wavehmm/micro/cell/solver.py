"""The cell problem of one material, set up once and solved for many coefficients."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from dolfinx import fem

from wavehmm.files.meshes import MeshData
from wavehmm.micro.cell.assembled import AssembledCell
from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.krylov import rich_modes
from wavehmm.micro.cell.lattice import LatticeCell
from wavehmm.micro.cell.modes import Modes, compress
from wavehmm.micro.cell.points import Sampling
from wavehmm.micro.cell.sparse import ACCURACY, SparseSolver
from wavehmm.physics import Physics, Scalar
from wavehmm.problem import Assembly, Coupling, PetscOptions

# The tensor's error is the square of the correctors', so whatever is linear in them needs a closer solve.
_CORRECTOR_ERROR = 1e-9


@dataclass(frozen=True, kw_only=True)
class CellSolution:
    """What one cell problem gives. Fields are nodal values for `CellSolver.function`.

    The corrector is Σ_j correctors_j ∂_j u. With memory it is that minus Σ_k shapes_k q_k, where q_k belongs
    to mode k of `uncompressed`.
    """

    tensor: np.ndarray  # (d, d), to a relative 1e-10
    harmonic: np.ndarray  # (d, d)
    arithmetic: np.ndarray  # (d, d)
    mean_beta: float
    # mean (I + ∇χ)ᵀ β (I + ∇χ), (d, d): to about 1e-6, and to 1e-9 with correctors
    low_frequency_damping: np.ndarray
    modes: Modes | None = None  # as few as the tolerance allows
    uncompressed: Modes | None = None  # a few dozen, well within the tolerance
    correctors: np.ndarray | None = None  # (d, nodes)
    shapes: np.ndarray | None = None  # (uncompressed modes, nodes)


class CellSolver:
    """The cell problem on a grid, or on a mesh that is moved to 0 and scaled to width 1. Not collective.

    Coefficients are arrays of values at `points`. With `piecewise_constant` there is one point for each
    box of a grid or element of a mesh, in their own order; otherwise these are the quadrature points.
    `repeats` tiles a mesh that many times in each direction. `key` names the mesh in messages.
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
        repeats: int = 1,
        options: PetscOptions | None = None,
        key: str = "material.mesh",
    ) -> None:
        self.geometry, self.coupling, self.degree = geometry, coupling, degree
        self._on_lattice = isinstance(geometry, Grid) and coupling == "periodic" and assembly == "auto"
        self._piecewise_constant, self._repeats, self._key = piecewise_constant, repeats, key
        if isinstance(geometry, Grid):
            self._sampling = Sampling.of_grid(geometry, degree, piecewise_constant)
            self.extent = np.array(geometry.extent, dtype=float)
        else:
            self._sampling = self._mesh.sampling()
            self.extent = self._mesh.extent
        self.dimension = len(self.extent)
        self.physics = physics or Scalar(self.dimension)
        self._options = options or {}
        self._sparse = SparseSolver(self.dimension, self._options)
        self._slices: dict[Grid, CellSolver] = {}

    @property
    def points(self) -> np.ndarray:
        """The y (d, n) at which `solve` wants its coefficients."""
        return self._sampling.points

    @property
    def owners(self) -> np.ndarray:
        """For each point, the box of the grid or the row of `MeshData.elements` that it lies in."""
        return self._sampling.owners

    @property
    def unknowns(self) -> int:
        """The number of nodes, with periodic copies left out on a grid. Cheap."""
        if not isinstance(self.geometry, Grid):
            return self._mesh.nodes
        return int(np.prod(self.degree * np.array(self.geometry.elements) + (self.coupling != "periodic")))

    @property
    def bytes_needed(self) -> int:
        """A rough estimate of the memory of one solve. Cheap."""
        d = self.dimension
        entries = self.unknowns * (self.degree + 2) ** d
        data = 8 * self._sampling.size * (2 * d + 3) + 80 * d * self.unknowns
        return data + entries * (8 if self._on_lattice else 120)

    @property
    def space(self) -> fem.FunctionSpace:
        """The DOLFINx space of the correctors, on COMM_SELF. Built on first use."""
        return self._mesh.space

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over the unit cell of `values` (n, ...) at the points."""
        return self._sampling.mean(values)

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
        """Solve for `a`, (n,) or (n, d, d), and `beta`, a number or (n,).

        With `labels` (n,), the arrays have one row for each label in place of one for each point.
        With `mode_tolerance` the solution has memory modes, and with `correctors` too, their shapes.
        Tolerances below 1e-9 count as 1e-9.
        """
        if labels is not None:
            a, beta = a[labels], beta[labels] if isinstance(beta, np.ndarray) else beta
        if not correctors and (thinner := self._thinner(a, beta)):
            solver, a, beta = thinner
            return solver.solve(a, beta, mode_tolerance=mode_tolerance)
        cell = self._cell
        tolerance = None if mode_tolerance is None else min(max(mode_tolerance, 1e-9), 0.1)
        stiffness = Coefficient(a, self._sampling, self.dimension)
        damping = np.broadcast_to(np.asarray(beta, dtype=float), self._sampling.size)
        if stiffness.is_uniform:
            chi, tensor = np.zeros((self.dimension, cell.unknowns)), stiffness.arithmetic
        else:
            accuracy = _CORRECTOR_ERROR**2 if correctors else ACCURACY
            if tolerance:
                accuracy = min(accuracy, (tolerance / 100) ** 2)
            chi = cell.solve(stiffness, -cell.loads(stiffness.values), accuracy)
            tensor = cell.energy(stiffness.values, chi)
        low_frequency = cell.energy(damping, chi) if np.any(beta) else np.zeros_like(tensor)
        modes = uncompressed = shapes = None
        if tolerance:
            uncompressed, shapes = rich_modes(
                cell, stiffness, damping, chi, tensor, low_frequency, tolerance / 10
            )
            modes = compress(uncompressed, 0.9 * tolerance)
        return CellSolution(
            tensor=tensor,
            harmonic=stiffness.harmonic,
            arithmetic=stiffness.arithmetic,
            mean_beta=float(beta if np.ndim(beta) == 0 else self._sampling.mean(damping)),
            low_frequency_damping=low_frequency,
            modes=modes,
            uncompressed=uncompressed,
            correctors=self._nodal(chi) if correctors else None,
            shapes=self._nodal(shapes) if correctors and shapes is not None else None,
        )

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
        return CellMesh(
            self.geometry, self.coupling, self.degree, self._piecewise_constant, self._repeats, self._key
        )

    @functools.cached_property
    def _cell(self) -> AssembledCell | LatticeCell:
        if isinstance(self.geometry, Grid) and self._on_lattice:
            return LatticeCell(self.geometry, self.degree, self._piecewise_constant, self._sparse)
        return AssembledCell(self._mesh, self._sparse)

    def _thinner(
        self, a: np.ndarray, beta: np.ndarray | float
    ) -> tuple["CellSolver", np.ndarray, np.ndarray | float] | None:
        """The same problem on one layer of boxes, if the coefficients repeat from layer to layer.

        The periodic solution then repeats too, so nothing is approximated.
        """
        grid = self.geometry
        if not (isinstance(grid, Grid) and self._on_lattice and len(a) == self._sampling.size):
            return None
        a, *betas = (np.reshape(c, (-1, *grid.elements, *np.shape(c)[1:])) for c in (a, beta) if np.ndim(c))
        counts = tuple(
            1 if all(_repeats(c, 1 + axis) for c in (a, *betas)) else count
            for axis, count in enumerate(grid.elements)
        )
        if counts == tuple(grid.elements):
            return None
        thin = replace(grid, elements=counts, extent=tuple((grid.spacing * counts).tolist()))
        if thin not in self._slices:
            self._slices[thin] = CellSolver(
                thin, degree=self.degree, piecewise_constant=self._piecewise_constant, options=self._options
            )
        a, *betas = (c[:, *map(slice, counts)].reshape(-1, *c.shape[1 + len(counts) :]) for c in (a, *betas))
        return self._slices[thin], a, betas[0] if betas else beta

    def _nodal(self, fields: np.ndarray) -> np.ndarray:
        values = self._cell.at_nodes(fields, self._mesh)
        return values if self.coupling == "dirichlet" else values - self._mesh.mean(values)[:, None]


def _repeats(values: np.ndarray, axis: int) -> bool:
    layers = np.moveaxis(values, axis, 0)
    return bool((layers[len(layers) // 3] == layers[0]).all() and (layers == layers[0]).all())
