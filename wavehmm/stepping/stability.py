"""The largest step at which the explicit midpoint rule is stable."""

from petsc4py import PETSc

import numpy as np
import scipy.linalg

from wavehmm.stepping.system import System

_ITERATIONS = 200
_ALLOWED_GROWTH = 2.0


def explicit_limit(system: System, duration: float) -> float:
    """The largest τ that at most doubles the stiffest and the most damped mode over `duration`. Collective.

    Where damping dominates this is 2/λmax(M⁻¹B). Without damping every τ amplifies, hence the duration.
    """
    matrices = [matrix for matrix in (system.stiffness, system.damping) if matrix is not None]
    rates: list[complex] = []
    for matrix in matrices:
        mode = _top_mode(system, matrix)
        mass, stiffness, *damping = (
            system.comm.allreduce(mode @ _product(system, each, mode)) for each in (system.mass, *matrices)
        )
        if mass > 0:
            rates.extend(np.roots([mass, sum(damping), stiffness]))
    fastest = np.abs(rates).max(initial=0.0)
    if fastest == 0:
        return np.inf
    stable, unstable = 0.0, 4 / fastest
    for _ in range(50):
        tau = (stable + unstable) / 2
        z = tau * np.array(rates)
        grows = np.log(np.abs(1 + z + z**2 / 2).max()) * duration / tau > np.log(_ALLOWED_GROWTH)
        stable, unstable = (stable, tau) if grows else (tau, unstable)
    return float(stable)


def _top_mode(system: System, matrix: PETSc.Mat) -> np.ndarray:
    """The vector that maximizes xᵀ matrix x / xᵀ M x, by LOBPCG, which needs no mass solve."""
    diagonal = system.mass.getDiagonal().array.copy()
    start = np.random.default_rng(system.comm.rank).standard_normal(len(diagonal)) / np.sqrt(diagonal)
    start[system.fixed] = 0.0

    def with_products(x: np.ndarray) -> np.ndarray:
        return np.stack([x, _product(system, matrix, x), _product(system, system.mass, x)])

    basis = with_products(start)[None]
    best = basis[0]
    for _ in range(_ITERATIONS):
        top, mass = system.comm.allreduce(np.stack([basis[:, 0] @ basis[:, k].T for k in (1, 2)]))
        lengths = np.sqrt(np.abs(np.diag(mass)))
        if lengths.min() == 0 or np.linalg.eigvalsh(mass / np.outer(lengths, lengths))[0] < 1e-10:
            break
        values, vectors = scipy.linalg.eigh(top, mass)
        best = np.tensordot(vectors[:, -1], basis, 1)
        residual = (best[1] - values[-1] * best[2]) / diagonal
        heading = [np.tensordot(vectors[1:, -1], basis[1:], 1)] if len(basis) > 1 else []
        basis = np.stack([best, with_products(residual), *heading])
    mode: np.ndarray = best[0]
    return mode


def _product(system: System, matrix: PETSc.Mat, values: np.ndarray) -> np.ndarray:
    """The symmetric part of the matrix times the values, on the free unknowns."""
    x, y = matrix.createVecs()
    x.array[:] = values
    matrix.mult(x, y)
    if not system.symmetric:
        matrix.multTransposeAdd(x, y, y)
        y.scale(0.5)
    product: np.ndarray = y.array.copy()
    product[system.fixed] = 0.0
    x.destroy()
    y.destroy()
    return product
