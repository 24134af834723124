"""The largest eigenvalue of a sum of matrices against the mass, without a mass solve.

That takes LOBPCG. For a diagonal mass Lanczos's method does it in fewer and cheaper iterations.
"""

import math
from collections.abc import Iterator, Sequence

from petsc4py import PETSc

import numpy as np
import scipy.linalg

from wavehmm.algebra.system import System

_ITERATIONS = 200
_SETTLED = 1e-7
# Lanczos's method ends once the second half of its iterations has gained less than this share.
_LAST_GAIN = 2e-3
_LOOK_EVERY, _FEWEST_ITERATIONS, _ROUGH_ITERATIONS = 10, 40, 20
# At most this share of all random starts make a rough bound too low.
_RISK = 1e-4

type Terms = Sequence[tuple[complex, PETSc.Mat]]


class Pencils:
    """Rayleigh quotients over the mass, on a system's free unknowns. Collective."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._x, self._y = system.mass.createVecs()
        self._diagonal = system.mass.getDiagonal().array
        noise = np.random.default_rng(system.comm.rank).standard_normal(len(self._diagonal))
        self._start = noise / np.sqrt(self._diagonal)
        self._start[system.fixed] = 0.0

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
        if not terms:
            return 0.0, self._start
        if not self._system.mass_is_diagonal:
            return self._by_lobpcg(terms, unit)
        bound, weights = self._by_lanczos(terms, unit)
        shape = np.zeros(len(self._diagonal))
        for weight, (vector, _, _) in zip(weights, self._lanczos(terms), strict=False):
            shape += weight * vector.array_r
        return bound, shape

    def bound(self, terms: Terms, enough: float = -math.inf) -> float:
        """As `top`, without the cost of a shape. For semidefinite terms any bound below `enough` will do."""
        if terms and self._system.mass_is_diagonal:
            return self._by_lanczos(terms, 0.0, enough)[0]
        return self.top(terms)[0]

    def rough_bound(self, terms: Terms) -> float:
        """About a sixth above `bound`, for semidefinite terms and a diagonal mass."""
        return self.bound(terms, enough=math.inf)

    def _by_lanczos(self, terms: Terms, unit: float, enough: float = -math.inf) -> tuple[float, np.ndarray]:
        """The bound, and the weights of the Lanczos vectors in its shape."""
        entries = []
        for count, (_, along, across) in enumerate(self._lanczos(terms), 1):
            entries.append((along, across))
            if count < _ROUGH_ITERATIONS or count % _LOOK_EVERY:
                continue
            value, weights = _ritz(entries)
            # Kuczyński and Woźniakowski's margin for a random start, whatever the spectrum.
            margin = (math.log(1.648 * math.sqrt(self._x.getSize()) / _RISK) / (2 * count - 1)) ** 2
            if value / (1 - margin) < enough:
                return value / (1 - margin), weights
            gain = value - _ritz(entries[: count // 2])[0]
            is_settled = count >= _FEWEST_ITERATIONS and gain <= _LAST_GAIN * max(abs(value), unit)
            if is_settled or count >= _ITERATIONS:
                return value + gain, weights
        return _ritz(entries)

    def _lanczos(self, terms: Terms) -> Iterator[tuple[PETSc.Vec, float, float]]:
        """Each vector, with its entries of the tridiagonal matrix. They end if the space is exhausted."""
        vector, earlier, product = (self._x.duplicate() for _ in range(3))
        masses, inverses = self._system.mass.getDiagonal(), self._system.mass.getDiagonal()
        inverses.reciprocal()
        inverses.array[self._system.fixed] = 0.0

        def length_of(x: PETSc.Vec) -> float:
            product.pointwiseMult(masses, x)
            return math.sqrt(product.dot(x))

        vector.array[:] = self._start
        earlier.set(0.0)
        across, size = length_of(vector), 0.0
        while across > _SETTLED * size:
            vector.scale(1 / across)
            along, keep = 0.0, -across
            for factor, matrix in terms:
                matrix.mult(vector, product)
                along += factor.real * product.dot(vector)
                product.pointwiseMult(inverses, product)
                earlier.axpby(factor.real, keep, product)
                keep = 1.0
            earlier.axpy(-along, vector)
            across, size = length_of(earlier), max(size, abs(along))
            yield vector, along, across
            vector, earlier = earlier, vector

    def _by_lobpcg(self, terms: Terms, unit: float) -> tuple[float, np.ndarray]:
        comm, diagonal = self._system.comm, self._diagonal

        def with_products(x: np.ndarray) -> np.ndarray:
            return np.stack([x, self._product(terms, x), self._product([(1.0, self._system.mass)], x)])

        basis = with_products(self._start)[None]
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


def _ritz(entries: Sequence[tuple[float, float]]) -> tuple[float, np.ndarray]:
    """The top eigenpair of the tridiagonal matrix with these entries on and beside its diagonal."""
    if not entries:
        return 0.0, np.zeros(0)
    along, across = np.transpose(entries)
    size = np.abs(along).max() or 1.0
    values, vectors = scipy.linalg.eigh_tridiagonal(along / size, across[:-1] / size)
    return float(values[-1] * size), vectors[:, -1]
