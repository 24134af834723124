"""Solving Q x = b + n(x) for the implicit schemes."""

import math
from collections.abc import Callable

from petsc4py import PETSc

from wavehmm.errors import RunError
from wavehmm.stepping.linear_solver import LinearSolver

type Load = Callable[[PETSc.Vec, PETSc.Vec], None]

_WANTED_CONTRACTION = 0.25
_NEWTON_ITERATIONS = 100


class NonlinearSolver:
    """Fixed-point iteration while it contracts fast, as it does for small steps; then Newton's method.

    Newton's is PETSc's, with a line search and without a Jacobian matrix: Q is its preconditioner.
    Both work on the change from a first linear solve, which keeps the rounding of Q x out of the residual.
    """

    def __init__(self, linear: LinearSolver, like: PETSc.Vec) -> None:
        self._linear = linear
        self._first, self._first_load, self._change, self._residual, self._work, self._trial = (
            like.duplicate() for _ in range(6)
        )

    def solve(self, rhs: PETSc.Vec, load: Load, x: PETSc.Vec) -> None:
        """`x` is the guess and receives the answer. Collective."""
        linear, change, residual, work = self._linear, self._change, self._residual, self._work
        load(x, self._first_load)
        x.copy(self._first)
        work.waxpy(1.0, rhs, self._first_load)
        allowed = linear.tolerance * linear.solve(work, self._first)

        change.set(0.0)
        defect, previous = self._defect(load, None, residual), math.inf
        while allowed < defect < _WANTED_CONTRACTION * previous:
            linear.solves += 1
            linear.invert(residual, work, defect, max(0.3 * allowed / defect, 1e-3))
            change.axpy(-1.0, work)
            defect, previous = self._defect(load, change, residual), defect
        if not defect <= allowed:
            if not defect < previous < math.inf:
                # The iteration ran away, and the first solve may have too: go back to the guess.
                change.waxpy(-1.0, self._first, x)
            self._newton(load, allowed)
        x.waxpy(1.0, self._first, change)

    def _defect(self, load: Load, change: PETSc.Vec | None, residual: PETSc.Vec) -> float:
        """Compute Q change − (n(first + change) − first load), and return its norm."""
        if change is None:
            load(self._first, residual)
            residual.aypx(-1.0, self._first_load)
        else:
            self._trial.waxpy(1.0, self._first, change)
            load(self._trial, self._work)
            self._linear.operator.mult(change, residual)
            residual.maxpy([1.0, -1.0], [self._first_load, self._work])
        residual.array[self._linear.fixed] = 0.0
        return self._linear.norm(residual)

    def _newton(self, load: Load, allowed: float) -> None:
        start = self._defect(load, self._change, self._residual)
        failures: list[Exception] = []
        snes = PETSc.SNES().create(self._change.comm)
        snes.setFunction(lambda _, change, residual: self._defect(load, change, residual), self._residual)
        snes.setUseMF(True)
        snes.setUseEW(True)
        snes.setTolerances(
            rtol=min(allowed / start, 0.5) if start > 0 else 0.5, stol=0, max_it=_NEWTON_ITERATIONS
        )
        snes.setMaxLinearSolveFailures(_NEWTON_ITERATIONS)
        snes.setMaxFunctionEvaluations(10**6)
        snes.ksp.setType("fgmres")
        snes.ksp.setTolerances(max_it=90)
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(_Preconditioner(self._linear, failures))
        snes.solve(None, self._change)
        reason, iterations = snes.reason, snes.its
        snes.destroy()
        if failures:
            raise failures[0]
        if reason < 0:
            raise RunError(
                f"Newton's method did not converge in {iterations} iterations. Take a smaller time.step, "
                "and check that the nonlinearity is continuous and finite."
            )


class _Preconditioner:
    def __init__(self, linear: LinearSolver, failures: list[Exception]) -> None:
        self._linear, self._failures = linear, failures

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._linear.solves += 1
        try:
            self._linear.invert(residual, correction, self._linear.norm(residual), 1e-2)
        except RunError as error:
            # An exception must not pass through PETSc; NaN makes it give up instead.
            self._failures.append(error)
            correction.set(math.nan)
