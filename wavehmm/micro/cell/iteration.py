"""CG with the inverse of a constant coefficient's matrix, stopped by the energy of its error."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from wavehmm.micro.cell.sparse import ACCURACY
from wavehmm.runtime.compiling import Kernels, packaged_kernels

# Loads are solved side by side up to this size: that saves calls, until the cache overflows.
_NUMBERS_IN_A_GROUP = 2**16
# The least eigenvalue may lie this far below the least that CG has met.
_MARGIN = 10


@functools.cache
def _kernels(single: bool) -> Kernels:
    return packaged_kernels("micro/cell/iteration.c", SINGLE=single)


@dataclass(kw_only=True)
class Iteration:
    """The error's energy is at most r · inverse(r) / λ, with the least eigenvalue λ of inverse · matrix.

    If `is_bound`, λ is at least `lower`, and the stopping rule is a guarantee. Pores leave no such bound:
    their matrix is singular, which CG does not mind, and its least other eigenvalue depends on their shape.
    So that is estimated from CG's own coefficients.
    """

    apply: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    single: bool  # the precision of `inverse`
    lower: float
    is_bound: bool
    limit: int  # of iterations
    _least: float = 1.0  # λ / lower

    def solve(
        self, loads: np.ndarray, guess: np.ndarray | None, accuracy: float, floor: float
    ) -> np.ndarray | None:
        """Solutions with errors of the energy `accuracy` · `floor`, or None if that takes too long."""
        solutions = np.zeros(loads.shape) if guess is None else guess.copy()
        count = max(_NUMBERS_IN_A_GROUP // loads.shape[1], 1)
        for group in (slice(first, first + count) for first in range(0, len(loads), count)):
            load, solution = loads[group], solutions[group]
            residuals = load.copy() if guess is None else load - self.apply(solution)
            if not self._iterate(residuals, solution, accuracy * floor):
                return None
            # The recursion can drift from the true residual.
            residuals = load - self.apply(solution)
            errors = np.vecdot(residuals, self.inverse(self._scaled(residuals))) / self._least
            if not errors.max() <= 2 * max(accuracy, ACCURACY) * floor:
                return None
        return solutions

    def _scaled(self, residuals: np.ndarray) -> np.ndarray:
        scaled = np.empty(residuals.shape, np.float32 if self.single else float)
        return np.multiply(residuals, 1 / self.lower, out=scaled, casting="same_kind")

    def _iterate(self, residuals: np.ndarray, solutions: np.ndarray, target: float) -> bool:
        kernels, (count, size) = _kernels(self.single), residuals.shape
        rows, scaled = np.arange(count, dtype=np.intc), self._scaled(residuals)
        directions, products, steps = np.zeros(residuals.shape), np.full(count, np.inf), np.empty(count)
        history: list[list[tuple[float, float]]] = [[] for _ in rows]

        def bound() -> tuple[Callable[..., None], Callable[..., None]]:
            state = len(rows), size, residuals, directions, products
            others = rows, solutions, 1 / self.lower, scaled, steps
            return kernels.bind("turn", *state), kernels.bind("advance", *state, *others)

        turn, advance = bound()
        for _ in range(self.limit):
            turn(*Kernels.pointers(np.ascontiguousarray(self.inverse(scaled))))
            if min(products.tolist()) <= target * self._least:
                if not self.is_bound:
                    self._least = min(self._least, *(_least_eigenvalue(each) / _MARGIN for each in history))
                if not (going := ~(products <= target * self._least)).any():
                    return True
                if not going.all():
                    rows, products, steps = rows[going], products[going], steps[going]
                    residuals, scaled, directions = residuals[going], scaled[going], directions[going]
                    turn, advance = bound()
            advance(*Kernels.pointers(self.apply(directions)))
            if not self.is_bound:
                if not (steps > 0).all():
                    return False
                for row, step, product in zip(rows, steps, products, strict=True):
                    history[row].append((step, product))
        return False


def _least_eigenvalue(history: list[tuple[float, float]]) -> float:
    """Of the Lanczos matrix, from CG's steps and its products r · z."""
    if not history:
        return 1.0
    steps, products = np.transpose(history)
    ratios = products[1:] / products[:-1]
    diagonal, beside = 1 / steps + np.append(0, ratios / steps[:-1]), np.sqrt(ratios) / steps[:-1]
    return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])
