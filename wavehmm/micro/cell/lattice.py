"""The periodic cell problem on a grid: CG, preconditioned by FFT."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.linalg

from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.fourier import FourierInverse
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.iteration import Iteration, Residuals
from wavehmm.micro.cell.locking import bulk_modulus, excess_share, isotropic_units
from wavehmm.micro.cell.pixels import Pixels, are_pixels
from wavehmm.micro.cell.slabs import Slabs
from wavehmm.micro.cell.sparse import BYTES_AN_ENTRY, Aim, Motions, SparseSolver
from wavehmm.micro.cell.stencil import Stencil
from wavehmm.physics import Physics
from wavehmm.runtime.errors import RunError
from wavehmm.runtime.machine import memory_limits

# Iterations for each component that cost about as much as the sparse solver. By dimension.
_ITERATION_LIMIT = {2: 150, 3: 300}
# How many times as many are tried where the sparse solver would not fit in memory.
_PATIENCE = 50
_SURELY_FREE_BYTES = 1e8
# Unknowns up to which a factorization costs less than the calls of the iterations.
_SMALL = 300
# Contrast times condition number up to which single precision in the FFT costs no iterations.
_SINGLE_PRECISION_LIMIT = 1e9


class LatticeCell:
    """The same operations as `AssembledCell`, without a mesh.

    Pixels may be shared by the ranks of `comm`. Then all is collective, and a field is this rank's slab, with
    `unknowns` numbers.
    """

    def __init__(
        self,
        grid: Grid,
        physics: Physics,
        degree: int,
        piecewise_constant: bool,
        sparse: SparseSolver,
        comm: MPI.Comm = MPI.COMM_SELF,
    ) -> None:
        self.slabs = Slabs(grid, comm)
        self.stencil = Stencil(grid, physics, degree, piecewise_constant)
        self.unknowns = self.stencil.classes * self.slabs.boxes
        self._grid, self._physics, self._sparse = grid, physics, sparse
        has_pixels = are_pixels(grid, degree, piecewise_constant)
        assert has_pixels or self.slabs.is_whole
        self._operators = Pixels(grid, physics, self.slabs) if has_pixels else self.stencil
        self._condition = (degree * max(grid.extent) / grid.spacing.min()) ** 2
        self._last: tuple[np.ndarray, bool, FourierInverse] | None = None
        self._hopeless_contrast = {False: np.inf, True: np.inf}  # without and with pores

    def matrix(self, a: Coefficient) -> Any:
        return self._operators.matrix(a)

    def apply(self, matrix: Any, fields: np.ndarray) -> np.ndarray:
        with self.slabs.together():
            fields, images = np.ascontiguousarray(fields), np.empty(fields.shape)
        self._operators.product(matrix, fields, images, np.empty(len(fields)))()
        return images

    def loads(self, a: Coefficient) -> np.ndarray:
        return self._operators.loads(a)

    def energy(self, a: Coefficient, correctors: np.ndarray) -> np.ndarray:
        return self._operators.energy(a, correctors)

    def summed(self, products: np.ndarray) -> np.ndarray:
        """Products of fields, from those of this rank's slabs."""
        return self.slabs.summed(products)

    def agreed[T](self, work: Callable[[], T]) -> T:
        """The same on all ranks, where unlike processors might round to another choice."""
        return self.slabs.on_root(work)

    def solve(self, a: Coefficient, loads: np.ndarray | None, aim: Aim) -> np.ndarray:
        """Without `loads`, the correctors."""
        count = self._physics.strains if loads is None else len(loads)
        unknowns = self.stencil.classes * self._grid.boxes
        if unknowns == self._physics.components:
            return np.zeros((count, self.unknowns))
        suits_fft = not self._sparse.chosen and unknowns > _SMALL and self._grid.dimension > 1
        if suits_fft and (solutions := self._iterate(a, count, loads, aim)) is not None:
            return solutions

        def directly(rows: np.ndarray) -> np.ndarray:
            guess = None if aim.guess is None else self._by_node(rows[count:])
            return self._solve_sparse(a, rows[:count], replace(aim, guess=guess))

        loads = -self.loads(a) if loads is None else loads
        rows = loads if aim.guess is None else np.concatenate([loads, aim.guess])
        return self.slabs.on_whole_fields(directly, rows, self.stencil.classes)

    def constrained(self, fields: np.ndarray) -> np.ndarray:
        """Every field on the lattice is periodic."""
        return fields

    def at_nodes(self, fields: np.ndarray, mesh: CellMesh) -> np.ndarray:
        """(fields, nodes of the mesh, components)."""
        unknown_of = np.empty(mesh.nodes, dtype=np.intp)
        unknown_of[mesh.dofs] = self.stencil.element_nodes()[mesh.rows]
        components = self._physics.components
        return fields.reshape(len(fields), components, self.unknowns // components).mT[:, unknown_of]

    def _solve_sparse(self, a: Coefficient, loads: np.ndarray, aim: Aim) -> np.ndarray:
        """For whole fields. Not collective."""

        def by_fft(residuals: np.ndarray) -> np.ndarray:
            inverse = self._inverse_near(a)[1]
            return self._by_node(inverse(self._by_component(residuals) / np.trace(a.arithmetic)))

        # Options for the iteration alone keep the FFT.
        chosen = self._sparse.chosen
        keeps_fft = chosen and all(name.startswith("ksp_") for name in chosen) and self.slabs.is_whole
        matrix = self.stencil.to_csr(self.stencil.matrix(a))
        return self._by_component(
            self._sparse.solve(
                matrix, self._by_node(loads), a, aim, self._motions, by_fft if keeps_fft else None
            )
        )

    def _residuals(self, a: Coefficient, matrix: Any, loads: np.ndarray | None) -> Residuals:
        """Pixels give the correctors' residuals at once, so that their loads take no memory."""
        operators = self._operators
        if loads is None and not isinstance(operators, Pixels):
            loads = -self.loads(a)

        def fill_in(group: slice, fields: np.ndarray, are_zero: bool, residuals: np.ndarray) -> None:
            energies = np.empty(len(fields))
            if loads is None:
                assert isinstance(operators, Pixels)
                operators.product(matrix, fields, residuals, energies, np.eye(self._physics.strains)[group])()
                np.negative(residuals, out=residuals)
            elif are_zero:
                residuals[:] = loads[group]
            else:
                operators.product(matrix, fields, residuals, energies)()
                np.subtract(loads[group], residuals, out=residuals)

        return fill_in

    def _iterate(self, a: Coefficient, count: int, loads: np.ndarray | None, aim: Aim) -> np.ndarray | None:
        """None if the sparse solver is likely to be faster."""
        whitening, inverse = self._inverse_near(a)
        lower, upper = a.bounds(whitening)
        if upper / lower >= self._hopeless_contrast[a.is_porous]:
            return None
        limit = _ITERATION_LIMIT[self._grid.dimension] * self._physics.components
        matrix = self.matrix(a)
        iteration = Iteration(
            product=functools.partial(self._operators.product, matrix),
            inverse=inverse,
            single=upper / lower * self._condition < _SINGLE_PRECISION_LIMIT,
            lower=lower,
            is_bound=not a.is_porous and a.excess is None,
            limit=limit if self._sparse_fits else _PATIENCE * limit,
        )
        residuals = self._residuals(a, matrix, loads)
        if (solutions := iteration.solve(count, residuals, aim.guess, aim.accuracy, a.floor)) is not None:
            return solutions
        if not self._sparse_fits:
            raise RunError(
                f"A cell problem was not solved within {iteration.limit:,} iterations, and the other solvers "
                "would not fit in memory. Make a very soft phase void, or give the cell fewer elements."
            )
        self._hopeless_contrast[a.is_porous] = upper / lower / 2
        return None

    @functools.cached_property
    def _sparse_fits(self) -> bool:
        needed = BYTES_AN_ENTRY * len(self.stencil.entries) * self._grid.boxes
        return needed < _SURELY_FREE_BYTES or self.agreed(
            lambda: needed < min(limit.size for limit in memory_limits())
        )

    @functools.cached_property
    def _motions(self) -> Motions:
        return Motions(self._physics.free_motions(self.stencil.places()), self._physics.components)

    def _by_node(self, fields: np.ndarray) -> np.ndarray:
        return fields.reshape(len(fields), self._physics.components, -1).mT.reshape(fields.shape)

    def _by_component(self, fields: np.ndarray) -> np.ndarray:
        return fields.reshape(len(fields), -1, self._physics.components).mT.reshape(fields.shape)

    def _inverse_near(self, a: Coefficient) -> tuple[np.ndarray, FourierInverse]:
        """For a constant coefficient, which serves until the anisotropy changes much: its whitening too."""
        tensor, has_excess = a.arithmetic / np.trace(a.arithmetic), a.excess is not None
        if self._last is not None and self._last[1] == has_excess:
            ratios = np.linalg.eigvalsh(self._last[0] @ tensor @ self._last[0].T)
            if ratios[-1] < 1.5 * ratios[0]:
                return self._last[0], self._last[2]
        split = tensor
        if has_excess:
            excess = excess_share(tensor[None], self._physics) * bulk_modulus(tensor[None], self._physics)
            split = scipy.linalg.block_diag(tensor - excess * isotropic_units(self._physics)[0], excess)
        with self.slabs.together():
            inverse = FourierInverse(self.stencil, split, self.slabs)
        self._last = np.linalg.inv(np.linalg.cholesky(tensor)), has_excess, inverse
        return self._last[0], inverse
