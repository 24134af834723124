"""A preconditioner for matrices in which the mass dominates."""

import math

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.stencils import Stencils
from wavehmm.algebra.sweeps import SLACK, GaussSeidelSweeps, JacobiSweeps, Sweeps

# Single precision gives no more than this times the condition number in one go.
_ROUNDING = 6e-8
# Solving beyond the need leaves less noise to extrapolate, and so spares later solves.
MARGIN = 0.1
# A polynomial that leaves out the coupling of the components gains little beyond this reduction.
_UNCOUPLED_REDUCTION = 0.05
# So its coefficients may be rounded to this share of the least eigenvalue, which makes them repeat.
_UNCOUPLED_GRAIN = 0.025


def sweeps_needed(spectrum: tuple[float, float], reduction: float) -> float:
    """Infinite where single precision is too coarse for the spectrum."""
    least, greatest = spectrum
    if not least > 100 * _ROUNDING * greatest:
        return math.inf
    return math.acosh(1 / reduction) / math.acosh((greatest + least) / (greatest - least))


def scale_to_unit_diagonal(matrix: PETSc.Mat) -> np.ndarray:
    """In place and from both sides. Returns the scales."""
    scales = matrix.getDiagonal()
    scales.array[:] **= -0.5
    matrix.diagonalScale(scales, scales)
    return np.array(scales.array_r)


class Chebyshev:
    """Chebyshev iteration on the diagonally scaled matrix, in single precision, as a PETSc PC. Collective.

    A correction to a good guess needs only a few digits. A sweep is one pass over a matrix of half the size,
    with no reduction.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        scales: np.ndarray,
        spectrum: tuple[float, float],
        comm: MPI.Comm,
        components: int = 1,
    ) -> None:
        """`matrix` has been scaled by `scales`, and `spectrum` bounds its eigenvalues.

        With `components`, each of them is swept by itself. That is cheaper, and leaves their coupling to CG.
        """
        self._is_uncoupled = components > 1
        grain = _UNCOUPLED_GRAIN * spectrum[0] if self._is_uncoupled else 0.0
        stencils = Stencils(
            matrix, comm, symmetric=True, slack=SLACK, dtype=np.float32, stride=components, grain=grain
        )
        self.matrix: Sweeps
        if stencils.is_ragged:
            del stencils
            self.matrix = GaussSeidelSweeps(matrix, scales, comm, components)
            spectrum = self.matrix.spectrum()
        else:
            self.matrix = JacobiSweeps(stencils, scales)
        self.sweeps = 0
        self._centre, self._radius = (spectrum[1] + spectrum[0]) / 2, (spectrum[1] - spectrum[0]) / 2
        self.sweeps_each, self._size = 0, 1.0

    def aim(self, reduction: float, size: float) -> None:
        """Choose the degree for a residual of this size, which is to fall by `reduction`."""
        best = _ROUNDING * (self._centre + self._radius) / (self._centre - self._radius)
        passes = math.ceil(math.log(reduction) / math.log(best))
        target = max((MARGIN * reduction) ** (1 / passes), best, _UNCOUPLED_REDUCTION * self._is_uncoupled)
        self.sweeps_each = math.ceil(math.acosh(1 / target) / math.acosh(self._centre / self._radius)) - 1
        self._size = size

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self.matrix.enter(residual.array_r, self._size, 1 / self._centre)
        ratio, newest = self._radius / self._centre, 0
        for _sweep in range(self.sweeps_each):
            previous, ratio = ratio, 1 / (2 * self._centre / self._radius - ratio)
            self.matrix.sweep(newest, ratio * previous, 2 * ratio / self._radius)
            newest = 1 - newest
        self.matrix.leave(newest, correction.array, self._size)
        self.sweeps += self.sweeps_each
