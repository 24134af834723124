"""Nearly incompressible phases: the excess of the bulk modulus, which acts on a smoothed dilatation.

Elements cannot bend and keep their volume at every point. Beyond ν = 0.45 they keep it only roughly:
the dilatation is projected on the polynomials of one degree less, which at degree 1 is the element's mean.
The excess is continuous in ν, and proportional to the coefficient.
"""

import functools
import itertools

import numpy as np
import scipy.linalg

from wavehmm.physics import Physics

PLAIN_POISSON = 0.45
_ROUNDING = 1e-12


@functools.cache
def dilatation(physics: Physics) -> np.ndarray | None:
    """The row that turns D u into div u. None for a scalar field, which cannot lock."""
    return np.trace(physics.operator, axis1=1, axis2=2) if physics.value_shape else None


@functools.cache
def isotropic_units(physics: Physics) -> np.ndarray:
    """The matrices that the moduli of an isotropic phase multiply: bulk and shear, or the identity alone."""
    if (trace := dilatation(physics)) is None:
        return np.eye(physics.strains)[None]
    bulk, squares = np.outer(trace, trace), np.einsum("sci,tci->st", *[physics.unit_gradients] * 2)
    return np.array([bulk, 2 * (squares - bulk / physics.dimension)])


def excess_share(matrices: np.ndarray, physics: Physics, poisson: float = PLAIN_POISSON) -> np.ndarray:
    """For each of `matrices` (n, s, s), the share of its bulk modulus that is excess: 0 up to `poisson`.

    What is left falls from the bulk modulus of that Poisson's ratio towards that of ν = 0.
    """
    share, trace = np.zeros(len(matrices)), dilatation(physics)
    if trace is None:
        return share
    d, rows = physics.dimension, matrices.reshape(len(matrices), -1)
    shear = rows @ np.linalg.pinv(isotropic_units(physics).reshape(2, -1))[:, 1]
    least, allowed = 2 / d * shear, (2 * poisson / (1 - 2 * poisson) + 2 / d) * shear
    # The modulus under a uniform dilatation is cheap, and never smaller than the true one.
    suspects = np.flatnonzero(rows @ np.outer(trace, trace).ravel() > (1 + _ROUNDING) * d**2 * allowed)
    least, allowed = least[suspects], allowed[suspects]
    bulk = np.maximum(bulk_modulus(matrices[suspects], physics), allowed)
    left = least + (allowed - least) * (allowed / bulk) ** 2
    share[suspects] = (1 - left / bulk) * (bulk > allowed)
    return share


def smoothing(points: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """The projections (..., q, q) of a dilatation at the reference `points`, with `weights` (..., q)."""
    powers = [each for each in itertools.product(range(degree), repeat=points.shape[1]) if sum(each) < degree]
    basis = np.prod((points[:, None] - 0.5) ** np.array(powers), axis=2)
    weighted = basis.T * weights[..., None, :]
    return basis @ np.linalg.solve(weighted @ basis, weighted)


def bulk_modulus(matrices: np.ndarray, physics: Physics) -> np.ndarray:
    """The least energy of a strain with unit dilatation, for semi-definite `matrices` (n, s, s)."""
    trace = dilatation(physics)
    assert trace is not None
    basis = np.column_stack([scipy.linalg.null_space(trace[None]), trace / (trace @ trace)])
    work = np.moveaxis(basis.T @ matrices @ basis, 0, -1).copy()
    negligible = 1e-14 * np.trace(work)
    while len(work) > 1:
        pivot = np.where(work[0, 0] > negligible, work[0, 0], np.inf)
        work = work[1:, 1:] - work[1:, :1] * (work[:1, 1:] / pivot)
    return work[0, 0].clip(0)
