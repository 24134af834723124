"""Guessing a solve's answer from the answers of earlier steps."""

from petsc4py import PETSc

import numpy as np

_DEPTH = 5
_SAMPLES = 256
_REFIT_EVERY = 5


class Predictor:
    """Extrapolates with the weights that would best have predicted the latest answer from those before it.

    A polynomial of fixed degree is either too crude or amplifies the solver's own error. Fitted weights
    follow growth, oscillation and the sign changes of stiff modes alike. Each rank fits its own.
    """

    def __init__(self, like: PETSc.Vec, fixed: np.ndarray) -> None:
        self._fixed = fixed
        size = like.getLocalSize()
        self._history = np.zeros((_DEPTH, size))
        self._sampled = np.unique(np.random.default_rng(0).integers(max(size, 1), size=min(size, _SAMPLES)))
        self._weights = np.zeros(_DEPTH)  # newest first
        self._count = 0

    def guess(self, out: PETSc.Vec, at_fixed: np.ndarray | float) -> None:
        """Fixed unknowns are never extrapolated: no solve would correct them."""
        weights = np.empty(_DEPTH)
        weights[self._newest_first()] = self._weights
        np.dot(weights, self._history, out=out.array)[self._fixed] = at_fixed

    def record(self, answer: PETSc.Vec, noise: float) -> None:
        """Remember an answer whose relative error is at most `noise`."""
        values = answer.array_r
        if self._count <= _DEPTH or self._count % _REFIT_EVERY == 0:
            self._fit(values[self._sampled], noise)
        self._history[self._count % _DEPTH] = values
        self._count += 1

    def _newest_first(self) -> np.ndarray:
        return (self._count - 1 - np.arange(_DEPTH)) % _DEPTH

    def _fit(self, target: np.ndarray, noise: float) -> None:
        earlier = self._history[:, self._sampled][self._newest_first()].T
        size = np.abs(earlier).max(initial=0.0)
        self._weights = np.eye(_DEPTH)[0]
        if size == 0 or np.abs(target).max() > 1e6 * size:
            return
        earlier, target = earlier / size, target / size
        # The penalty is what the weights would make of the noise, which is mostly well below its bound.
        penalty = 0.1 * noise * np.linalg.norm(target) * np.eye(_DEPTH)
        change = np.concatenate([target - earlier[:, 0], np.zeros(_DEPTH)])
        self._weights += np.linalg.lstsq(np.vstack([earlier, penalty]), change, rcond=1e-14)[0]
