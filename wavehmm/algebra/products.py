"""Products with a system's matrices, whether these are stored or not."""

from collections.abc import Callable, Sequence
from typing import Protocol

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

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


def laid_out(
    matrix: PETSc.Mat, comm: MPI.Comm, *, symmetric: bool, slack: np.ndarray | float = 0.0
) -> Stencils:
    """Stored coefficients may change by their rows' `slack`. Collective."""
    return Stencils(matrix, comm, symmetric=symmetric, slack=slack)


def combination(terms: Sequence[tuple[float, PETSc.Mat]]) -> PETSc.Mat:
    """A new matrix Σ factor matrix. Collective."""
    total = terms[0][1].copy()
    total.scale(terms[0][0])
    for factor, matrix in terms[1:]:
        total.axpy(factor, matrix, PETSc.Mat.Structure.UNKNOWN)
    return total
