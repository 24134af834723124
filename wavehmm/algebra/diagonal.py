"""Multiplying and solving with a diagonal matrix."""

import sys
from collections.abc import Callable
from functools import partial

from petsc4py import PETSc

from wavehmm.algebra.linear_solver import require_finite
from wavehmm.algebra.residuals import root_of_dot
from wavehmm.algebra.system import System


class DiagonalProduct:
    """The `Product` of a diagonal matrix."""

    row_length = 1.0

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._diagonal = matrix.getDiagonal()
        self.rows: int = self._diagonal.getLocalSize()

    def mult(self, x: PETSc.Vec, product: PETSc.Vec) -> None:
        product.pointwiseMult(self._diagonal, x)

    def bound(self, x: PETSc.Vec, product: PETSc.Vec) -> Callable[[], None]:
        return partial(self.mult, x, product)


class DiagonalSolver:
    """Stands in for the `LinearSolver` of a diagonal mass. A division is not counted as a solve."""

    solves = iterations = 0
    tolerance = sys.float_info.epsilon

    def __init__(self, system: System) -> None:
        self._comm, self._fixed = system.comm, system.fixed
        self._masses = system.mass.getDiagonal().array

    def solve(self, rhs: PETSc.Vec, x: PETSc.Vec, scale: float = 0.0) -> float:
        """As `LinearSolver.solve`. Collective."""
        values = x.array
        held = values[self._fixed]
        values[:] = rhs.array_r / self._masses
        values[self._fixed] = held
        size = root_of_dot(self._comm, self._masses * values, values)
        require_finite(size)
        return max(size, scale)

    def end_step(self) -> None:
        """There is no other method to change to."""
