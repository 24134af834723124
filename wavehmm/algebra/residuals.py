"""Judging a solve by its true residual, whatever PETSc says of it."""

import math

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.runtime.petsc_options import converged_reason

# Sums of squares below this have lost terms to underflow.
UNDERFLOW = 1e-250
# A product with a matrix is rounded by up to this share of the diagonal times the largest value.
_ROUNDING = 2e-14
# PETSc measures in other norms, so it may miss the aim in ours by this factor.
_SLACK = 10
_PASSES = 6


def root_of_dot(comm: MPI.Comm, first: np.ndarray, second: np.ndarray) -> float:
    """√|first · second|, also where the product underflows. Collective."""
    with np.errstate(all="ignore"):
        product = abs(reduced(comm, first @ second, MPI.SUM))
        if not product < UNDERFLOW:
            return math.sqrt(product)
        sizes = [largest(comm, each) for each in (first, second)]
        if not all(sizes):
            return 0.0
        product = abs(reduced(comm, (first / sizes[0]) @ (second / sizes[1]), MPI.SUM))
        return math.sqrt(product) * math.sqrt(sizes[0]) * math.sqrt(sizes[1])


def largest(comm: MPI.Comm, values: np.ndarray) -> float:
    """The largest magnitude on any rank. Collective."""
    return reduced(comm, max(values.max(initial=0.0), -values.min(initial=0.0)), MPI.MAX)


def reduced(comm: MPI.Comm, value: float, operation: MPI.Op) -> float:
    """Over all ranks, in fewer messages than a pickled `allreduce` takes."""
    buffer = np.array([value], float)
    comm.Allreduce(MPI.IN_PLACE, buffer, operation)
    return float(buffer[0])


def beyond_rounding(
    comm: MPI.Comm, residual: np.ndarray, diagonal: np.ndarray, solution: np.ndarray
) -> np.ndarray:
    """What the rounding of matrix times solution does not explain, row by row. Collective."""
    with np.errstate(all="ignore"):
        return np.maximum(np.abs(residual) - _ROUNDING * largest(comm, solution) * np.abs(diagonal), 0.0)


class CheckedSolver:
    """A KSP whose answers count only once their residual has been computed. Collective.

    PETSc calls one application of any preconditioner converged, and so any number of iterations without a
    test. Its preconditioned norm hides the motion of a stiff inclusion as a whole.
    """

    def __init__(self, ksp: PETSc.KSP, comm: MPI.Comm, weights: np.ndarray | float = 1.0) -> None:
        """Residuals are measured as √Σ weights r²."""
        self.iterations = 0
        self._ksp, self._comm, self._weights = ksp, comm, weights
        self._operator, matrix = ksp.getOperators()
        self._residual, self._step = matrix.createVecs()
        matrix.getDiagonal(self._step)
        self._diagonal = self._step.array_r.copy()
        self._strictness = 1.0

    def solve(self, rhs: PETSc.Vec, x: PETSc.Vec, reduction: float) -> str | None:
        """Solve from zero, until the residual has fallen by `reduction`. Returns why it failed, if it did."""
        ksp, residual = self._ksp, self._residual
        initial = size = self._norm(rhs.array_r)
        aim, self.iterations = reduction * initial, 0
        x.set(0.0)
        rhs.copy(residual)
        if initial == 0:
            return None
        for done in range(_PASSES):
            ksp.setTolerances(rtol=min(max(self._strictness * aim / size, 1e-16), 0.99))
            self._step.set(0.0)
            ksp.solve(residual, self._step)
            self.iterations += ksp.its
            if ksp.reason < 0:
                return verdict(ksp)
            x.axpy(1.0, self._step)
            self._operator.mult(x, residual)
            residual.aypx(-1.0, rhs)
            size = self._norm(residual.array_r)
            if size <= _SLACK * aim:
                return None
            excess = self._norm(beyond_rounding(self._comm, residual.array_r, self._diagonal, x.array_r))
            if excess <= _SLACK * aim:
                return None
            # A second pass mends the rounding of a factorization; an untested iteration gets no more.
            if not math.isfinite(size) or (done and ksp.reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS):
                break
            self._strictness *= max(aim / excess, 1e-3)
        return f"{_method(ksp)} left a relative residual of {size / initial:.1e} for {reduction:.1e}"

    def destroy(self) -> None:
        for each in self._residual, self._step, self._operator, self._ksp:
            each.destroy()

    def _norm(self, values: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return root_of_dot(self._comm, self._weights * values, values)


def verdict(ksp: PETSc.KSP) -> str:
    """How PETSc says that the last solve ended."""
    return f"{_method(ksp)} ended with {converged_reason(ksp.reason)} after {ksp.its} iterations"


def _method(ksp: PETSc.KSP) -> str:
    return f"{ksp.getType()} with {ksp.pc.getType()}"
