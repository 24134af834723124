"""The periodic cell problem on a grid: CG, preconditioned by FFT."""

import functools

import numpy as np
import scipy.linalg
from scipy.linalg.blas import daxpy

from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.fourier import FourierInverse
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.locking import bulk_modulus, excess_share, isotropic_units
from wavehmm.micro.cell.sparse import ACCURACY, Motions, SparseSolver
from wavehmm.micro.cell.stencil import Stencil, StencilMatrix
from wavehmm.physics import Physics

# Iterations that cost about as much as the sparse solver. By dimension.
_ITERATION_LIMIT = {2: 150, 3: 300}
# Unknowns up to which a factorization costs less than the calls of the iterations.
_SMALL = 300
# Contrast times condition number up to which single precision in the FFT costs no iterations.
_SINGLE_PRECISION_LIMIT = 1e9


class LatticeCell(Stencil):
    """The same operations as `AssembledCell`, without a mesh."""

    def __init__(
        self, grid: Grid, physics: Physics, degree: int, piecewise_constant: bool, sparse: SparseSolver
    ) -> None:
        super().__init__(grid, physics, degree, piecewise_constant)
        self.unknowns = self.classes * grid.boxes
        self._sparse = sparse
        self._condition = (degree * max(grid.extent) / grid.spacing.min()) ** 2
        self._last: tuple[np.ndarray, bool, FourierInverse] | None = None
        self._hopeless_contrast = np.inf

    def solve(
        self, a: Coefficient, loads: np.ndarray, accuracy: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """Solutions whose errors have an energy below `accuracy` times the coefficient's floor."""
        if self.unknowns == self.physics.components:
            return np.zeros_like(loads)
        matrix, chosen = self.matrix(a), self._sparse.chosen
        if not chosen and self.unknowns > _SMALL and self.grid.dimension > 1:
            reference, inverse = self._inverse_near(a)
            lower, upper = a.bounds(reference)
            if upper / lower < self._hopeless_contrast:
                solutions = self._iterate(a, matrix, loads, guess, inverse, lower, upper, accuracy)
                if solutions is not None:
                    return solutions
                self._hopeless_contrast = upper / lower / 2

        def by_fft(residuals: np.ndarray) -> np.ndarray:
            inverse = self._inverse_near(a)[1]
            return self._by_node(inverse(self._by_component(residuals) / np.trace(a.arithmetic)))

        # Options for the iteration alone keep the FFT.
        keeps_fft = chosen and all(name.startswith("ksp_") for name in chosen)
        solutions = self._sparse.solve(
            self.to_csr(matrix),
            self._by_node(loads),
            a,
            accuracy,
            self._motions,
            guess=None if guess is None else self._by_node(guess),
            preconditioner=by_fft if keeps_fft else None,
        )
        return self._by_component(solutions)

    def at_nodes(self, fields: np.ndarray, mesh: CellMesh) -> np.ndarray:
        """(fields, nodes of the mesh, components)."""
        unknown_of = np.empty(mesh.nodes, dtype=np.intp)
        unknown_of[mesh.dofs] = self.element_nodes()[mesh.rows]
        components = self.physics.components
        return fields.reshape(len(fields), components, self.unknowns // components).mT[:, unknown_of]

    @functools.cached_property
    def _motions(self) -> Motions:
        return Motions(self.physics.free_motions(self.places()), self.physics.components)

    def _by_node(self, fields: np.ndarray) -> np.ndarray:
        return fields.reshape(len(fields), self.physics.components, -1).mT.reshape(fields.shape)

    def _by_component(self, fields: np.ndarray) -> np.ndarray:
        return fields.reshape(len(fields), -1, self.physics.components).mT.reshape(fields.shape)

    def _inverse_near(self, a: Coefficient) -> tuple[np.ndarray, FourierInverse]:
        """A constant coefficient and its inverse. The last one serves until the anisotropy changes much."""
        tensor, has_excess = a.arithmetic / np.trace(a.arithmetic), a.excess is not None
        if self._last is not None and self._last[1] == has_excess:
            ratios = scipy.linalg.eigvalsh(tensor, self._last[0])
            if ratios[-1] < 1.5 * ratios[0]:
                return self._last[0], self._last[2]
        split = tensor
        if has_excess:
            excess = excess_share(tensor[None], self.physics) * bulk_modulus(tensor[None], self.physics)
            split = scipy.linalg.block_diag(tensor - excess * isotropic_units(self.physics)[0], excess)
        self._last = tensor, has_excess, FourierInverse(self, split)
        return tensor, self._last[2]

    def _iterate(
        self,
        a: Coefficient,
        matrix: StencilMatrix,
        loads: np.ndarray,
        guess: np.ndarray | None,
        inverse: FourierInverse,
        lower: float,
        upper: float,
        accuracy: float,
    ) -> np.ndarray | None:
        """CG for all loads side by side, or None if it is too slow.

        The error's energy is at most r · inverse(r) / lower, so the stopping rule is a guarantee.
        """
        floor = a.floor * (1e-3 if a.is_porous or a.excess is not None else 1)
        single = upper / lower * self._condition < _SINGLE_PRECISION_LIMIT

        def precondition(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            scaled = np.empty(residuals.shape, np.float32 if single else float)
            np.multiply(residuals, 1 / lower, out=scaled, casting="same_kind")
            corrections = np.ascontiguousarray(inverse(scaled), dtype=float)
            return corrections, np.vecdot(residuals, corrections)

        # daxpy works in place on contiguous rows only.
        solutions, residuals = np.zeros(loads.shape), loads.copy(order="C")
        if guess is not None:
            solutions += guess
            residuals -= self.apply(matrix, guess)
        directions, errors = precondition(residuals)
        active = np.arange(len(loads))
        for _ in range(_ITERATION_LIMIT[self.grid.dimension]):
            going = ~(errors <= accuracy * floor)
            if not going.all():
                active, residuals, directions, errors = (
                    x[going] for x in (active, residuals, directions, errors)
                )
            if not active.size:
                # The recursion can drift from the true residual.
                _, errors = precondition(loads - self.apply(matrix, solutions))
                return solutions if errors.max() <= 2 * max(accuracy, ACCURACY) * floor else None
            images = self.apply(matrix, directions)
            for i, step in enumerate(errors / np.vecdot(directions, images)):
                daxpy(directions[i], solutions[active[i]], a=step)
                daxpy(images[i], residuals[i], a=-step)
            corrections, new_errors = precondition(residuals)
            for i, ratio in enumerate(new_errors / errors):
                daxpy(directions[i], corrections[i], a=ratio)
            directions, errors = corrections, new_errors
        return None
