"""A coefficient at a cell solver's points, with the bounds that the solvers need."""

import functools
from functools import cached_property
from typing import NoReturn

import numpy as np
import scipy.linalg

from wavehmm.micro.cell.locking import bulk_modulus, dilatation, isotropic_units
from wavehmm.micro.cell.points import Rows
from wavehmm.physics import Physics
from wavehmm.runtime.errors import InputError

_ROUNDING = 1e-14
_ZERO_EIGENVALUE = 1e-12
# A first guess of how much softer than their mean pores make a cell. `CellSolver` checks it.
_POROUS_SOFTENING = 0.1


class Coefficient:
    """Numbers (rows,) for multiples of the identity, or symmetric matrices (rows, s, s). Zero is a pore.

    `excess` (rows,) is the part of the bulk modulus that acts on the smoothed dilatation.
    """

    def __init__(
        self, values: np.ndarray, rows: Rows, physics: Physics, excess: np.ndarray | None = None
    ) -> None:
        self.values, self.rows, self.physics, self.excess = values, rows, physics, excess
        # values = Σ factors · units. Moduli are factors that act on separate parts of the strain.
        self.units, self.factors, self._has_moduli = _spanned(values, physics)

    @cached_property
    def solid(self) -> np.ndarray:
        """Which rows of a definite coefficient are no pores."""
        return (self.values if self.values.ndim == 1 else self.values[:, 0, 0]) != 0

    @cached_property
    def is_porous(self) -> bool:
        return self.rows.sampling.has_holes or not self.solid.all()

    @cached_property
    def is_uniform(self) -> bool:
        first = self.values[0]
        alike = (self.values[len(self.values) // 3] == first).all() and (self.values == first).all()
        return bool(alike) and not self.rows.sampling.has_holes

    @cached_property
    def arithmetic(self) -> np.ndarray:
        mean = self.values[0] if self.is_uniform else self.rows.mean(self.values)
        return np.dot(mean, np.eye(self.physics.strains))

    @property
    def harmonic(self) -> np.ndarray:
        return np.zeros_like(self.arithmetic) if self.is_porous else self._harmonic_of_solid

    @cached_property
    def floor(self) -> float:
        """Without pores, no effective tensor is smaller in any direction. It makes errors relative."""
        harmonic = self._harmonic_of_solid
        least = float(harmonic[0, 0] if self.values.ndim == 1 else np.linalg.eigvalsh(harmonic)[0])
        if not self.is_porous:
            return least
        return _POROUS_SOFTENING * least * float(self.rows.mean(1.0 * self.solid)) ** 2

    @cached_property
    def plain(self) -> "Coefficient":
        """The part that acts at each point."""
        if self.excess is None:
            return self
        values = self.values - self.excess[:, None, None] * isotropic_units(self.physics)[0]
        return Coefficient(values, self.rows, self.physics)

    @cached_property
    def terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Units and factors. With an excess, the strain has the smoothed dilatation as one more component."""
        if self.excess is None:
            return self.units, self.factors
        units = np.pad(self.plain.units, (0, 1))
        units[-1, -1, -1] = 1
        return units, np.column_stack([self.plain.factors, self.excess])

    def bounds(self, whitening: np.ndarray) -> tuple[float, float]:
        """Of the eigenvalues of whitening · this · whiteningᵀ, at every point of the solid."""
        if self._has_moduli:
            spectra = np.linalg.eigvalsh(whitening @ self._combined(self._extreme_moduli) @ whitening.T)
            return spectra[0, 0], spectra[1, -1]
        rows, metric = (len(self.values), -1), whitening.T @ whitening
        lower = 1 / (self._inversion[0].reshape(rows) @ np.linalg.inv(metric).ravel()).max()
        return lower, (self.values.reshape(rows) @ metric.ravel()).max()

    def eigenvalues(self) -> np.ndarray:
        """(rows, distinct ones), up to a factor near 1. Those that are only rounding are 0."""
        if self._has_moduli:
            return self.factors
        values = np.linalg.eigvalsh(self.values)
        return values * (values > _ZERO_EIGENVALUE * values[:, -1:])

    def matrices(self) -> np.ndarray:
        return self.values if self.values.ndim > 1 else self._combined(self.factors)

    def plus(self, weight: float, other: "Coefficient") -> "Coefficient":
        """This coefficient with a multiple of another on the same rows."""
        alike = self.values.ndim == other.values.ndim
        ours, theirs = (self.values, other.values) if alike else (self.matrices(), other.matrices())
        parts = [w * each.excess for w, each in ((1, self), (weight, other)) if each.excess is not None]
        excess = np.sum(parts, axis=0) if parts else None
        return Coefficient(ours + weight * theirs, self.rows, self.physics, excess)

    def relieved(self, shares: np.ndarray) -> "Coefficient":
        """With these shares (rows,) of the bulk modulus as the excess."""
        matrices, some, excess = self.matrices(), shares > 0, np.zeros_like(shares)
        excess[some] = shares[some] * bulk_modulus(matrices[some], self.physics)
        return Coefficient(matrices, self.rows, self.physics, excess) if excess.any() else self

    def ratio_to(self, other: "Coefficient") -> float | None:
        """The θ for which this is θ times the definite `other`, if there is one."""
        if self.units is not other.units or self.is_uniform != other.is_uniform:
            return None
        ratio = self.arithmetic[0, 0] / other.arithmetic[0, 0]
        for part in slice(None, None, 1 + len(self.values) // 16), slice(None):
            ours, theirs = self.factors[part], ratio * other.factors[part]
            if (abs(ours - theirs) > 100 * _ROUNDING * abs(theirs).max(axis=1, keepdims=True)).any():
                return None
        return float(ratio)

    def require_definite(self) -> None:
        """Or else zero as a whole."""
        if self._has_moduli:
            if self.factors.min() > 0 and self.factors.max() < np.inf:
                return
            good = ((self.factors > 0) & (self.factors < np.inf)).all(axis=1)
        else:
            good = self._inversion[1].copy()
        others = np.flatnonzero(~good)
        good[others] = ~self.factors[others].any(axis=1)
        if not good.all():
            self._refuse(good, "coefficient", "positive definite, or 0 in a pore")

    def require_semidefinite(self) -> None:
        if self._has_moduli:
            if self.factors.min() >= 0 and self.factors.max() < np.inf:
                return
            good = ((self.factors >= 0) & (self.factors < np.inf)).all(axis=1)
        else:
            margin = 100 * _ZERO_EIGENVALUE * np.trace(self.values, axis1=1, axis2=2)
            lifted = self.values + margin[:, None, None] * np.eye(self.physics.strains)
            good = _invert(lifted)[1] | ~self.factors.any(axis=1)
        if not good.all():
            self._refuse(good, "damping", "positive semi-definite")

    @cached_property
    def _extreme_moduli(self) -> np.ndarray:
        moduli = self.factors[self.solid] if self.is_porous else self.factors
        return np.array([[each.min(), each.max()] for each in moduli.T]).T

    @cached_property
    def _inversion(self) -> tuple[np.ndarray, np.ndarray]:
        inverses, definite = _invert(self.values)
        inverses[~definite] = 0
        return inverses, definite

    @cached_property
    def _harmonic_of_solid(self) -> np.ndarray:
        """The inverse of the mean of the inverse, to which pores add nothing."""
        if self.is_uniform:
            return self.arithmetic
        if not self._has_moduli:
            return np.linalg.inv(self.rows.mean(self._inversion[0]))
        moduli = np.where(self.solid[:, None], self.factors, np.inf) if self.is_porous else self.factors
        return self._combined(1 / self.rows.mean(1 / moduli))

    def _combined(self, factors: np.ndarray) -> np.ndarray:
        flat = factors @ self.units.reshape(len(self.units), -1)
        return flat.reshape(*factors.shape[:-1], *self.units.shape[1:])

    def _refuse(self, good: np.ndarray, name: str, demand: str) -> NoReturn:
        row = int(np.argmin(good))
        raise InputError(
            f"The cell {name} is {self.values[row].tolist()} at y = {self.rows.place(row).tolist()}. "
            f"It must be finite and {demand}."
        )


def unit_strains(physics: Physics, size: int) -> np.ndarray:
    """The uniform unit strains as columns, for terms whose units have this size."""
    units, trace = np.eye(physics.strains), dilatation(physics)
    return units if trace is None or size == physics.strains else np.vstack([units, trace])


def _spanned(values: np.ndarray, physics: Physics) -> tuple[np.ndarray, np.ndarray, bool]:
    """The fewest units (k, s, s) of the three sets, their factors (rows, k), and whether these are moduli."""
    identity, isotropic, measures, general = _unit_sets(physics)
    if values.ndim == 1:
        return identity, values[:, None], True
    flat = values.reshape(len(values), -1)
    with np.errstate(invalid="ignore"):
        # A few rows first, since they settle most anisotropic coefficients.
        for part in flat[:: 1 + len(flat) // 16], flat:
            moduli = part @ measures
            rounding = _ROUNDING * abs(part[:, :1])
            if not (abs(part - moduli @ isotropic.reshape(len(isotropic), -1)) <= rounding).all():
                rows, columns = np.triu_indices(physics.strains)
                return general, np.ascontiguousarray(values[:, rows, columns]), False
    return isotropic, moduli * (abs(moduli) > rounding), True


@functools.cache
def _unit_sets(physics: Physics) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The identity; the isotropic units, and what reads their factors off a matrix; all symmetric units."""
    s, isotropic = physics.strains, isotropic_units(physics)
    rows, columns = np.triu_indices(s)
    general = np.zeros((len(rows), s, s))
    general[range(len(rows)), rows, columns] = general[range(len(rows)), columns, rows] = 1
    identity = isotropic if len(isotropic) == 1 else np.eye(s)[None]
    return identity, isotropic, scipy.linalg.pinv(isotropic.reshape(len(isotropic), -1)), general


def _invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    work = np.moveaxis(matrices, 0, -1).copy()
    definite = invert_in_place(work)
    return np.ascontiguousarray(np.moveaxis(work, -1, 0)), definite


def invert_in_place(work: np.ndarray) -> np.ndarray:
    """For matrices (s, s, ...). Returns which were positive definite. Far faster than LAPACK on tiny ones."""
    definite = np.isfinite(work).all(axis=(0, 1))
    with np.errstate(all="ignore"):
        for k in range(len(work)):
            pivot = work[k, k].copy()
            definite &= pivot > 0
            work[k, k] = 1
            work[k] /= pivot
            for i in set(range(len(work))) - {k}:
                factor = work[i, k].copy()
                work[i, k] = 0
                work[i] -= factor * work[k]
    return definite
