"""Solving Q x = b + n(x) for the implicit schemes."""

import math
import sys
from collections.abc import Callable

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.linear_solver import LinearSolver
from wavehmm.algebra.residuals import largest
from wavehmm.runtime.errors import RunError
from wavehmm.stepping.motion import Motion

type Load = Callable[[PETSc.Vec, PETSc.Vec], None]

_WANTED_CONTRACTION = 0.25
_NEWTON_ITERATIONS = 200
_HALVINGS = 40
_DIFFERENCE_STEP = 1e-8
_LOAD_ROUNDING = 8 * sys.float_info.epsilon


class NonlinearSolver:
    """Fixed-point iteration while it contracts fast, as it does for small steps; then Newton's method.

    Both work on the change from a first linear solve, which keeps the rounding of Q x out of the residual.
    PETSc's matrix-free SNES is not used: its difference step suits only values near 1, and its line search
    a norm in which the smallest elements do not count.

    The aim is the tolerance times the answer. As a motion comes to rest that falls below the rounding of n,
    so an iteration that stalls is also accepted within the tolerance times the motion's `reach`.
    """

    def __init__(self, motion: Motion) -> None:
        self._motion, self._linear = motion, motion.step_solver
        self._first, self._first_load, self._change, self._load_at_x, self._residual, self._step = (
            motion.vectors(6)
        )
        self._masses = motion.system.mass.getDiagonal().array
        self._unit_norm = math.sqrt(motion.system.comm.allreduce(self._masses.sum()))

    def solve(self, rhs: PETSc.Vec, load: Load, x: PETSc.Vec) -> None:
        """`x` is the guess and receives the answer. Collective."""
        linear, step, reach = self._linear, self._step, self._motion.reach()
        load(x, self._first_load)
        x.copy(self._first)
        self._residual.waxpy(1.0, rhs, self._first_load)
        allowed = linear.tolerance * linear.solve(self._residual, self._first)
        allowed += _LOAD_ROUNDING * linear.norm(self._first_load.array_r) + linear.least_defect

        self._change.set(0.0)
        step.waxpy(-1.0, self._first, x)  # the way back to the guess
        defect, previous = self._defect(load, x), math.inf
        while allowed < defect < _WANTED_CONTRACTION * previous:
            self._invert(self._residual, x, max(0.3 * allowed / defect, 1e-3))
            self._change.axpy(-1.0, x)
            defect, previous = self._defect(load, x), defect
        if not defect <= allowed:
            if not defect < previous:
                # The iteration ran away, and the first solve may have too.
                step.copy(self._change)
            self._newton(load, x, allowed, reach)

    def _invert(self, residual: PETSc.Vec, correction: PETSc.Vec, reduction: float) -> None:
        self._linear.solves += 1
        self._linear.invert(residual, correction, self._linear.norm(residual.array_r), reduction)

    def _defect(self, load: Load, x: PETSc.Vec) -> float:
        """Set x = first + change, compute Q change − (n(x) − first load), and return its norm."""
        x.waxpy(1.0, self._first, self._change)
        load(x, self._load_at_x)
        self._linear.operator.mult(self._change, self._residual)
        self._residual.maxpy([1.0, -1.0], [self._first_load, self._load_at_x])
        self._residual.array[self._linear.fixed] = 0.0
        return self._linear.norm(self._residual.array_r, self._change.array_r)

    def _newton(self, load: Load, x: PETSc.Vec, allowed: float, reach: float) -> None:
        jacobian = _Jacobian(self._linear, self._invert, load, x, self._load_at_x)
        negligible = self._linear.tolerance * reach * self._unit_norm
        defect = self._defect(load, x)
        for _ in range(_NEWTON_ITERATIONS):
            if defect <= allowed:
                return
            if not math.isfinite(defect):
                break
            jacobian.solve(self._residual, self._step, self._difference_step(x, reach))
            self._change.axpy(-1.0, self._step)
            previous, defect = defect, self._defect(load, x)
            if previous <= negligible and not defect < previous / 2:
                if not defect < previous:
                    self._change.axpy(1.0, self._step)
                    x.waxpy(1.0, self._first, self._change)
                return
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

    def _difference_step(self, x: PETSc.Vec, reach: float) -> float:
        """Small beside x, on whose scale n may bend, and large beside the rounding of u + τ x."""
        comm = self._motion.system.comm
        size = largest(comm, x.array_r) or largest(comm, self._residual.array_r / self._masses)
        return min(_DIFFERENCE_STEP * math.sqrt(size) * math.sqrt(max(size, reach)), 1e-2 * size)


class _Jacobian:
    """Q − n′(x) by a difference quotient, solved by flexible GMRES with Q as the preconditioner."""

    def __init__(
        self,
        linear: LinearSolver,
        invert: Callable[[PETSc.Vec, PETSc.Vec, float], None],
        load: Load,
        x: PETSc.Vec,
        load_at_x: PETSc.Vec,
    ) -> None:
        self._linear, self._invert, self._load, self._x, self._load_at_x = linear, invert, load, x, load_at_x
        self._shifted, self._work = x.duplicate(), x.duplicate()
        self._difference = 0.0

    def solve(self, residual: PETSc.Vec, step: PETSc.Vec, difference: float) -> None:
        """Roughly: the line search and the next residual judge the step. `residual` is overwritten."""
        self._difference = difference
        size = residual.norm(PETSc.NormType.INFINITY)
        np.divide(residual.array_r, size, out=residual.array)  # or PETSc's norms may underflow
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
        step.scale(size)

    def mult(self, _: PETSc.Mat, direction: PETSc.Vec, product: PETSc.Vec) -> None:
        self._linear.operator.mult(direction, product)
        length = direction.norm(PETSc.NormType.INFINITY)
        if length and self._difference:
            self._shifted.array[:] = self._x.array_r + direction.array_r / length * self._difference
            self._load(self._shifted, self._work)
            product.array[:] -= (self._work.array_r - self._load_at_x.array_r) / self._difference * length
        product.array[self._linear.fixed] = 0.0

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._invert(residual, correction, 1e-2)
