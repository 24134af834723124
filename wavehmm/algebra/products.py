"""Products with a system's matrices, whether these are stored or not."""

from collections.abc import Callable, Sequence
from typing import Protocol

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.spectral.matrix import MatrixFree
from wavehmm.algebra.stencils import Stencils


class Product(Protocol):
    """A matrix in the form that multiplies fastest. Collective.

    `rows` counts this rank's, and a product costs about as much as one with `row_length` entries in each.
    """

    rows: int
    row_length: float

    def mult(self, x: PETSc.Vec, product: PETSc.Vec) -> None: ...

    def bound(self, x: PETSc.Vec, product: PETSc.Vec) -> Callable[[], None]:
        """`mult` for these two vectors with room for ghosts, at the least cost a call."""


def matrix_free(matrix: PETSc.Mat) -> MatrixFree | None:
    """What stands behind a matrix whose entries are not stored."""
    return matrix.getPythonContext() if matrix.getType() == "python" else None


def laid_out(
    matrix: PETSc.Mat, comm: MPI.Comm, *, symmetric: bool, slack: np.ndarray | float = 0.0
) -> Product:
    """Stored coefficients may change by their rows' `slack`. Collective."""
    return matrix_free(matrix) or Stencils(matrix, comm, symmetric=symmetric, slack=slack)


def combination(terms: Sequence[tuple[float, PETSc.Mat]]) -> PETSc.Mat:
    """A new matrix Σ factor matrix. Those beside a matrix-free one are that too, or diagonal. Collective."""
    if parts := [(factor, part) for factor, matrix in terms if (part := matrix_free(matrix))]:
        diagonals = (factor * each.getDiagonal().array for factor, each in terms if not matrix_free(each))
        return MatrixFree.sum_of(parts, sum(diagonals, np.zeros(parts[0][1].rows))).as_petsc()
    total = terms[0][1].copy()
    total.scale(terms[0][0])
    for factor, matrix in terms[1:]:
        total.axpy(factor, matrix, PETSc.Mat.Structure.UNKNOWN)
    return total
