"""The largest eigenvalue of a sum of matrices against the mass, by LOBPCG, which needs no mass solve."""

from collections.abc import Sequence

from petsc4py import PETSc

import numpy as np
import scipy.linalg

from wavehmm.algebra.system import System

_ITERATIONS = 200
_SETTLED = 1e-7

type Terms = Sequence[tuple[complex, PETSc.Mat]]


class Pencils:
    """Rayleigh quotients over the mass, on a system's free unknowns. Collective."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._x, self._y = system.mass.createVecs()
        self._diagonal = system.mass.getDiagonal().array

    def quotient(self, matrices: Sequence[PETSc.Mat], shape: np.ndarray) -> float:
        """Of the sum of the matrices."""
        top, mass = (
            self._system.comm.allreduce(shape @ self._product([(1.0, matrix) for matrix in each], shape))
            for each in (matrices, [self._system.mass])
        )
        return float(top / mass) if mass else 0.0

    def top(self, terms: Terms, unit: float = 0.0) -> tuple[float, np.ndarray]:
        """The largest real part of the quotient of Σ factor matrix, rounded up, and a shape that has it.

        It is found relative to its own size or to `unit`, whichever is larger.
        """
        comm, diagonal = self._system.comm, self._diagonal
        start = np.random.default_rng(comm.rank).standard_normal(len(diagonal)) / np.sqrt(diagonal)
        start[self._system.fixed] = 0.0
        if not terms:
            return 0.0, start

        def with_products(x: np.ndarray) -> np.ndarray:
            return np.stack([x, self._product(terms, x), self._product([(1.0, self._system.mass)], x)])

        basis = with_products(start)[None]
        best, history = basis[0], [0.0]
        for _ in range(_ITERATIONS):
            top, mass = comm.allreduce(np.stack([basis[:, 0].conj() @ basis[:, k].T for k in (1, 2)]))
            lengths = np.sqrt(np.abs(np.diag(mass)))
            if lengths.min() == 0 or (
                len(basis) > 1 and lengths[1] <= _SETTLED * max(abs(history[-1]), unit)
            ):
                return history[-1], best[0]
            top, mass = (each / np.outer(lengths, lengths) for each in (top, mass))
            # In a small space the last direction may depend on the others.
            count = len(basis)
            while np.linalg.eigvalsh(mass[:count, :count])[0] < 1e-10:
                count -= 1
            values, vectors = scipy.linalg.eigh(top[:count, :count], mass[:count, :count])
            weights, basis = vectors[:, -1] / lengths[:count], basis[:count]
            best = np.tensordot(weights, basis, 1)
            history.append(float(values[-1]))
            residual = (best[1] - values[-1] * best[2]) / diagonal
            heading = [np.tensordot(weights[1:], basis[1:], 1)] if count > 1 else []
            basis = np.stack([best, with_products(residual), *heading])
        # The error falls at least like 1/iterations, so the second half's gain bounds what is left.
        return 2 * history[-1] - history[len(history) // 2], best[0]

    def _product(self, terms: Terms, values: np.ndarray) -> np.ndarray:
        """The Hermitian part of the sum times the values, on the free unknowns."""
        if np.iscomplexobj(values):
            return self._product(terms, values.real) + 1j * self._product(terms, values.imag)
        self._x.array[:] = values
        product = np.zeros(len(values))
        for factor, matrix in terms:
            matrix.mult(self._x, self._y)
            term = factor * self._y.array_r
            if not self._system.symmetric:
                matrix.multTranspose(self._x, self._y)
                term = (term + factor.conjugate() * self._y.array_r) / 2
            product = product + term
        product[self._system.fixed] = 0.0
        return product
