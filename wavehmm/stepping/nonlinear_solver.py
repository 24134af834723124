"""Solving Q x = b + n(x) for the implicit schemes."""

import math
from collections.abc import Callable

from petsc4py import PETSc

from wavehmm.errors import RunError
from wavehmm.stepping.linear_solver import LinearSolver

type Load = Callable[[PETSc.Vec, PETSc.Vec], None]

_WANTED_CONTRACTION = 0.25
_NEWTON_ITERATIONS = 200
_HALVINGS = 40
_DIFFERENCE_STEP = 1e-8


class NonlinearSolver:
    """Fixed-point iteration while it contracts fast, as it does for small steps; then Newton's method.

    Both work on the change from a first linear solve, which keeps the rounding of Q x out of the residual.
    PETSc's matrix-free SNES is not used: its difference step suits only values near 1, and its line search
    a norm in which the smallest elements do not count.
    """

    def __init__(self, linear: LinearSolver, like: PETSc.Vec) -> None:
        self._linear = linear
        self._first, self._first_load, self._change, self._load_at_x, self._residual, self._step = (
            like.duplicate() for _ in range(6)
        )

    def solve(self, rhs: PETSc.Vec, load: Load, x: PETSc.Vec) -> None:
        """`x` is the guess and receives the answer. Collective."""
        linear, step = self._linear, self._step
        load(x, self._first_load)
        x.copy(self._first)
        self._residual.waxpy(1.0, rhs, self._first_load)
        allowed = linear.tolerance * linear.solve(self._residual, self._first)

        self._change.set(0.0)
        step.waxpy(-1.0, self._first, x)  # the way back to the guess
        defect, previous = self._defect(load, x), math.inf
        while allowed < defect < _WANTED_CONTRACTION * previous:
            linear.solves += 1
            linear.invert(self._residual, x, defect, max(0.3 * allowed / defect, 1e-3))
            self._change.axpy(-1.0, x)
            defect, previous = self._defect(load, x), defect
        if not defect <= allowed:
            if not defect < previous:
                # The iteration ran away, and the first solve may have too.
                step.copy(self._change)
            self._newton(load, x, allowed)

    def _defect(self, load: Load, x: PETSc.Vec) -> float:
        """Set x = first + change, compute Q change − (n(x) − first load), and return its norm."""
        x.waxpy(1.0, self._first, self._change)
        load(x, self._load_at_x)
        self._linear.operator.mult(self._change, self._residual)
        self._residual.maxpy([1.0, -1.0], [self._first_load, self._load_at_x])
        self._residual.array[self._linear.fixed] = 0.0
        return self._linear.norm(self._residual)

    def _newton(self, load: Load, x: PETSc.Vec, allowed: float) -> None:
        jacobian = _Jacobian(self._linear, load, x, self._load_at_x)
        defect = self._defect(load, x)
        for _ in range(_NEWTON_ITERATIONS):
            if defect <= allowed:
                return
            if not math.isfinite(defect):
                break
            jacobian.solve(self._residual, self._step)
            self._change.axpy(-1.0, self._step)
            previous, defect = defect, self._defect(load, x)
            for halvings in range(1, _HALVINGS):
                if defect < (1 - 0.1 * 0.5**halvings) * previous:
                    break
                self._change.axpy(0.5**halvings, self._step)
                defect = self._defect(load, x)
            else:
                break
        raise RunError(
            "Newton's method did not converge. Take a smaller time.step, and check that the nonlinearity "
            "is continuous and finite."
        )


class _Jacobian:
    """Q − n′(x) by a difference quotient, solved by flexible GMRES with Q as the preconditioner."""

    def __init__(self, linear: LinearSolver, load: Load, x: PETSc.Vec, load_at_x: PETSc.Vec) -> None:
        self._linear, self._load, self._x, self._load_at_x = linear, load, x, load_at_x
        self._shifted, self._work = x.duplicate(), x.duplicate()

    def solve(self, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """Roughly: the line search and the next residual judge the step."""
        matrix = PETSc.Mat().createPython((residual.sizes, residual.sizes), self, comm=residual.comm).setUp()
        ksp = PETSc.KSP().create(residual.comm)
        ksp.setOperators(matrix)
        ksp.setType("fgmres")
        ksp.setTolerances(rtol=1e-2, atol=0.0, max_it=90)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(self)
        try:
            ksp.solve(residual, step)
        finally:
            ksp.destroy()
            matrix.destroy()

    def mult(self, _: PETSc.Mat, direction: PETSc.Vec, product: PETSc.Vec) -> None:
        size, length = (vector.norm(PETSc.NormType.INFINITY) for vector in (self._x, direction))
        shift = _DIFFERENCE_STEP * (size / length if size and length else 1.0)
        self._shifted.waxpy(shift, direction, self._x)
        self._load(self._shifted, self._work)
        self._work.axpy(-1.0, self._load_at_x)
        self._linear.operator.mult(direction, product)
        product.axpy(-1 / shift, self._work)
        product.array[self._linear.fixed] = 0.0

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._linear.solves += 1
        self._linear.invert(residual, correction, self._linear.norm(residual), 1e-2)
