"""A coefficient at a cell solver's points, with the bounds that the solvers need."""

import numpy as np

from wavehmm.micro.cell.points import Sampling
from wavehmm.runtime.errors import InputError


class Coefficient:
    """Positive numbers (n,) or symmetric positive definite matrices (n, d, d)."""

    def __init__(self, values: np.ndarray, sampling: Sampling, dimension: int) -> None:
        values = np.ascontiguousarray(values, dtype=float)
        if values.shape not in ((sampling.size,), (sampling.size, dimension, dimension)):
            raise InputError(
                f"The cell coefficient has the shape {values.shape}. "
                f"Give a number or a {dimension}×{dimension} matrix at each of the {sampling.size} points."
            )
        self.values = values.reshape(-1) if dimension == 1 else values
        self.sampling, self.dimension = sampling, dimension
        if self.values.ndim == 1:
            self._extremes = self.values.min(), self.values.max()
            if not 0 < self._extremes[0] <= self._extremes[1] < np.inf:
                self._refuse((self.values > 0) & np.isfinite(self.values))
            self.is_uniform = bool(self._extremes[0] == self._extremes[1])
            self.arithmetic = np.eye(dimension) * sampling.mean(self.values)
            self.harmonic = np.eye(dimension) / sampling.mean(1 / self.values)
        else:
            self._inverse, definite = _invert(values)
            if not definite.all():
                self._refuse(definite)
            self.is_uniform = bool((values == values[0]).all())
            self.arithmetic = sampling.mean(values)
            self.harmonic = np.linalg.inv(sampling.mean(self._inverse))
        if self.is_uniform:
            self.arithmetic = self.harmonic = np.dot(self.values[0], np.eye(dimension))
        # No effective tensor is smaller than this in any direction, so it turns errors into relative ones.
        self.floor = float(np.linalg.eigvalsh(self.harmonic)[0])

    def bounds(self, reference: np.ndarray) -> tuple[float, float]:
        """Numbers with lower · reference ≤ this ≤ upper · reference at every point."""
        if self.values.ndim == 1:
            spectrum = np.linalg.eigvalsh(reference)
            return self._extremes[0] / spectrum[-1], self._extremes[1] / spectrum[0]
        rows = (len(self.values), -1)
        lower = 1 / (self._inverse.reshape(rows) @ reference.ravel()).max()
        return lower, (self.values.reshape(rows) @ np.linalg.inv(reference).ravel()).max()

    def plus(self, scalar: np.ndarray) -> "Coefficient":
        """This coefficient with `scalar` (n,) added in every direction."""
        addend = scalar if self.values.ndim == 1 else scalar[:, None, None] * np.eye(self.dimension)
        return Coefficient(self.values + addend, self.sampling, self.dimension)

    def _refuse(self, good: np.ndarray) -> None:
        point = np.argmin(good)
        raise InputError(
            f"The cell coefficient is {self.values[point].tolist()} at y = "
            f"{self.sampling.points[:, point].tolist()}. It must be finite and positive definite."
        )


def _invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses, and which matrices are positive definite. Far faster than LAPACK on many tiny matrices."""
    work = np.moveaxis(matrices, 0, -1).copy()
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
    return np.ascontiguousarray(np.moveaxis(work, -1, 0)), definite
