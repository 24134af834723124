"""The periodic cell problem on a grid: CG, preconditioned by FFT."""

import numpy as np
import scipy.linalg
from scipy.linalg.blas import daxpy

from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.fourier import FourierInverse
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.sparse import ACCURACY, SparseSolver
from wavehmm.micro.cell.stencil import Stencil, StencilMatrix

# Iterations that cost about as much as the sparse solver. By dimension.
_ITERATION_LIMIT = {2: 150, 3: 300}
# Unknowns up to which a factorization costs less than the calls of the iterations.
_SMALL = 300
# Contrast times condition number up to which single precision in the FFT costs no iterations.
_SINGLE_PRECISION_LIMIT = 1e9


class LatticeCell(Stencil):
    """The same operations as `AssembledCell`, without a mesh."""

    def __init__(self, grid: Grid, degree: int, piecewise_constant: bool, sparse: SparseSolver) -> None:
        super().__init__(grid, degree, piecewise_constant)
        self.unknowns = self.classes * grid.boxes
        self._sparse = sparse
        self._condition = (degree * max(grid.extent) / grid.spacing.min()) ** 2
        self._inverse: FourierInverse | None = None
        self._hopeless_contrast = np.inf

    def solve(self, a: Coefficient, loads: np.ndarray, accuracy: float) -> np.ndarray:
        """Solutions whose errors have an energy below `accuracy` times the effective tensor."""
        if self.unknowns == 1:
            return np.zeros_like(loads)
        matrix, chosen = self.matrix(a.values), self._sparse.chosen
        if not chosen and self.unknowns > _SMALL and self.grid.dimension > 1:
            inverse = self._inverse_near(a.arithmetic)
            lower, upper = a.bounds(inverse.tensor)
            if upper / lower < self._hopeless_contrast:
                solutions = self._iterate(matrix, loads, inverse, lower, upper, a.floor, accuracy)
                if solutions is not None:
                    return solutions
                self._hopeless_contrast = upper / lower / 2

        def by_fft(residuals: np.ndarray) -> np.ndarray:
            return self._inverse_near(a.arithmetic)(residuals / np.trace(a.arithmetic))

        # Options for the iteration alone keep the FFT.
        keeps_fft = chosen and all(name.startswith("ksp_") for name in chosen)
        preconditioner = by_fft if keeps_fft else None
        return self._sparse.solve(
            self.to_csr(matrix), loads, accuracy * a.floor, singular=True, preconditioner=preconditioner
        )

    def at_nodes(self, fields: np.ndarray, mesh: CellMesh) -> np.ndarray:
        unknown_of = np.empty(mesh.nodes, dtype=np.intp)
        unknown_of[mesh.dofs] = self.element_nodes()[mesh.rows]
        return fields[:, unknown_of]

    def _inverse_near(self, tensor: np.ndarray) -> FourierInverse:
        """The last inverse serves until the anisotropy has changed much."""
        tensor = tensor / np.trace(tensor)
        if self._inverse is not None:
            ratios = scipy.linalg.eigvalsh(tensor, self._inverse.tensor)
            if ratios[-1] < 1.5 * ratios[0]:
                return self._inverse
        self._inverse = FourierInverse(self, tensor)
        return self._inverse

    def _iterate(
        self,
        matrix: StencilMatrix,
        loads: np.ndarray,
        inverse: FourierInverse,
        lower: float,
        upper: float,
        floor: float,
        accuracy: float,
    ) -> np.ndarray | None:
        """CG for all loads side by side, or None if it is too slow.

        The error's energy is at most r · inverse(r) / lower, so the stopping rule is a guarantee.
        """
        single = upper / lower * self._condition < _SINGLE_PRECISION_LIMIT

        def precondition(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            scaled = np.empty(residuals.shape, np.float32 if single else float)
            np.multiply(residuals, 1 / lower, out=scaled, casting="same_kind")
            corrections = np.ascontiguousarray(inverse(scaled), dtype=float)
            return corrections, np.vecdot(residuals, corrections)

        # daxpy works in place on contiguous rows only.
        solutions, residuals = np.zeros(loads.shape), loads.copy(order="C")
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
