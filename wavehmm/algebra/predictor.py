"""Guessing a solve's answer from the answers of earlier steps."""

import math

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.products import Product

_LEAST_DEPTH, _MOST_DEPTH = 5, 16
# A fit takes this many samples times the depth squared, and must stay cheap beside the solves.
_SAMPLES, _ROWS_A_SAMPLE = 10, 50
_REFIT_EVERY = 5


class Predictor:
    """Extrapolates with the weights that would best have predicted the latest answer from those before it.

    A polynomial of fixed degree is either too crude or amplifies the solver's own error. Fitted weights
    follow growth, oscillation and the sign changes of stiff modes alike. Each rank fits its own.
    """

    def __init__(self, matrix: Product, fixed: np.ndarray, stages: int = 1) -> None:
        """For solves with `matrix`. The longer its rows, the more earlier answers are worth their reading.

        The `stages` of a step share their answers, and each has weights of its own.
        """
        self._fixed, size = fixed, matrix.rows
        affordable = math.sqrt(size / _ROWS_A_SAMPLE / _SAMPLES)
        depth = max(round(min(matrix.row_length / 2, affordable, _MOST_DEPTH)), _LEAST_DEPTH)
        self._depth = depth = max(depth, 2 * stages + 1)
        self._history = np.zeros((depth, size))
        samples = min(size, _SAMPLES * depth**2)
        self._sampled = np.unique(np.random.default_rng(0).integers(max(size, 1), size=samples))
        self._weights = np.tile(np.eye(depth)[0], (stages, 1))  # newest first
        self._count, self._counts = 0, [0] * stages

    def guess(self, out: PETSc.Vec, at_fixed: np.ndarray | float, stage: int = 0) -> None:
        """Fixed unknowns are never extrapolated: no solve would correct them."""
        weights = np.empty(self._depth)
        weights[self._newest_first()] = self._weights[stage]
        np.dot(weights, self._history, out=out.array)[self._fixed] = at_fixed

    def record(self, answer: PETSc.Vec, noise: float, stage: int = 0) -> None:
        """Remember an answer whose relative error is at most `noise`."""
        values = answer.array_r
        is_filling = self._count < self._depth + len(self._counts)
        if is_filling or self._counts[stage] % _REFIT_EVERY == 0:
            self._weights[stage] = self._fitted(values[self._sampled], noise)
        self._history[self._count % self._depth] = values
        self._count += 1
        self._counts[stage] += 1

    def _newest_first(self) -> np.ndarray:
        return (self._count - 1 - np.arange(self._depth)) % self._depth

    def _fitted(self, target: np.ndarray, noise: float) -> np.ndarray:
        earlier = self._history[:, self._sampled][self._newest_first()].T
        size = np.abs(earlier).max(initial=0.0)
        weights: np.ndarray = np.eye(self._depth)[0]
        if size == 0 or np.abs(target).max() > 1e6 * size:
            return weights
        earlier, target = earlier / size, target / size
        # The penalty is what the weights would make of the noise, which is mostly well below its bound.
        penalty = 0.1 * noise * np.linalg.norm(target) * np.eye(self._depth)
        change = np.concatenate([target - earlier[:, 0], np.zeros(self._depth)])
        weights += np.linalg.lstsq(np.vstack([earlier, penalty]), change, rcond=1e-14)[0]
        return weights
