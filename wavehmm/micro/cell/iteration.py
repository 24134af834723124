"""CG with the inverse of a constant coefficient's matrix, stopped by the energy of its error."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from wavehmm.micro.cell.fourier import FourierInverse, Waves
from wavehmm.micro.cell.sparse import ACCURACY
from wavehmm.runtime.compiling import Kernels, packaged_kernels

# Loads are solved side by side up to this size: that saves calls, until the cache overflows.
_NUMBERS_IN_A_GROUP = 2**16
# The least eigenvalue may lie this far below the least that CG has met.
_MARGIN = 10

# For fields, their images and their energies: a call that fills in the last two.
type Product = Callable[[np.ndarray, np.ndarray, np.ndarray], Callable[[], None]]
# For some of the loads and their solutions so far, which may be known to be 0: fills in the residuals.
type Residuals = Callable[[slice, np.ndarray, bool, np.ndarray], None]


@functools.cache
def _kernels(single: bool) -> Kernels:
    return packaged_kernels("micro/cell/iteration.c", SINGLE=single)


@dataclass(kw_only=True)
class Iteration:
    """The error's energy is at most r · inverse(r) / λ, with the least eigenvalue λ of inverse · matrix.

    If `is_bound`, λ is at least `lower`, and the stopping rule is a guarantee. Pores leave no such bound:
    their matrix is singular, which CG does not mind, and its least other eigenvalue depends on their shape.
    So that is estimated from CG's own coefficients.

    Collective: fields are the slabs of `inverse`, and every decision rests on sums over all ranks.
    """

    product: Product
    inverse: FourierInverse
    single: bool  # the precision of `inverse`
    lower: float
    is_bound: bool
    limit: int  # of iterations
    _least: float = 1.0  # λ / lower

    def solve(
        self, count: int, residuals: Residuals, guess: np.ndarray | None, accuracy: float, floor: float
    ) -> np.ndarray | None:
        """For `count` loads, solutions with errors of the energy `accuracy` · `floor`. Overwrites `guess`.

        None if that takes too long.
        """
        inverse, slabs = self.inverse, self.inverse.slabs
        size = inverse.classes * slabs.boxes
        width = max(_NUMBERS_IN_A_GROUP // size, 1) if slabs.is_whole else 1
        common = inverse.common_memory(self.single)
        with slabs.together():
            solutions = np.zeros((count, size)) if guess is None else guess
        for first in range(0, count, width):
            group = slice(first, min(first + width, count))
            with slabs.together():
                # A failure must leave the guess sound, for the next solver.
                solution = solutions[group] if guess is None else guess[group].copy()
                state = _State(self, solution, common)
            residuals(group, solution, guess is None, state.residuals)
            if not self._iterate(state, accuracy * floor):
                return None
            # The recursion can drift from the true residual.
            residuals(group, solution, False, state.residuals)
            if not state.restart().max() / self._least <= 2 * max(accuracy, ACCURACY) * floor:
                return None
            solutions[group] = solution
            del state, solution  # before the next ones are made
        return solutions

    def _iterate(self, state: "_State", target: float) -> bool:
        history: list[list[tuple[float, float]]] = [[] for _ in state.rows]
        for _ in range(self.limit):
            state.advance()
            if not math.isfinite(sum(products := state.products.tolist())):
                return False
            if min(products) <= target * self._least:
                if not self.is_bound:
                    self._least = min(self._least, *(_least_eigenvalue(each) / _MARGIN for each in history))
                if not (going := state.products > target * self._least).any():
                    return True
                if not going.all():
                    state.keep(going)
            state.turn()
            if not self.is_bound:
                if not (state.curvatures > 0).all():
                    return False
                for row, product, curvature in zip(state.rows, state.products, state.curvatures, strict=True):
                    history[row].append((product / curvature, product))
        return False


class _State:
    """CG on the `rows` of the solutions that are not done. Its sums go with the FFT, part by part."""

    def __init__(self, iteration: Iteration, solutions: np.ndarray, common: np.ndarray | None) -> None:
        self._common = common
        self._iteration, self._solutions, count = iteration, solutions, len(solutions)
        self._fields, self._numbers = np.zeros((3, *solutions.shape)), np.full((3, count), np.inf)
        self.residuals, self._numbers[0] = self._fields[0], 1
        self._bind(np.arange(count, dtype=np.intc))

    def advance(self) -> None:
        """Take the step, which at first has the length 0, and precondition the new residuals."""
        for part in self._waves.parts:
            self._advance(part.start, part.stop)
            self._waves.take(part, self._scaled[: self._lines * (part.stop - part.start)])
        self._earlier[:] = self.products
        self._waves.divide(self.products)
        self.products *= self._iteration.lower

    def turn(self) -> None:
        for part in self._waves.parts:
            self._turn(*Kernels.pointers(self._waves.give(part)), part.start, part.stop)
        self._multiply()

    def restart(self) -> np.ndarray:
        """r · z of residuals that were filled in anew."""
        if len(self.rows) < len(self._solutions):
            self._bind(np.arange(len(self._solutions), dtype=np.intc))
        self.products[:], self.curvatures[:] = 1, np.inf
        self.advance()
        return self.products

    def keep(self, going: np.ndarray) -> None:
        """Go on with these of the rows alone, after `advance`."""
        kept, waves = np.flatnonzero(going), self._waves.columns
        for place, row in enumerate(kept):
            self._fields[:2, place], self._numbers[:, place] = self._fields[:2, row], self._numbers[:, row]
        self._bind(self.rows[kept])
        self._waves.columns[:] = waves[:, kept]

    def _bind(self, rows: np.ndarray) -> None:
        iteration, count, self.rows = self._iteration, len(rows), rows
        inverse, kernels = iteration.inverse, _kernels(iteration.single)
        _, directions, images = fields = self._fields[:, :count]
        # r · z, its value in the iteration before, and the energies of the directions
        self.products, self._earlier, self.curvatures = self._numbers[:, :count]
        self._waves = Waves(inverse, count, iteration.single, self._common)
        self._lines = count * inverse.classes
        longest = max((part.stop - part.start for part in self._waves.parts), default=0)
        self._scaled = np.empty(self._lines * longest, np.float32 if iteration.single else float)
        sizes = count, inverse.classes, inverse.slabs.boxes
        others = self.products, self.curvatures, rows, self._solutions, 1 / iteration.lower, self._scaled
        self._advance = kernels.bind("advance", *sizes, *fields, *others)
        self._turn = kernels.bind("turn", *sizes, directions, self.products, self._earlier)
        self._multiply = iteration.product(directions, images, self.curvatures)


def _least_eigenvalue(history: list[tuple[float, float]]) -> float:
    """Of the Lanczos matrix, from CG's steps and its products r · z."""
    if not history:
        return 1.0
    steps, products = np.transpose(history)
    ratios = products[1:] / products[:-1]
    diagonal, beside = 1 / steps + np.append(0, ratios / steps[:-1]), np.sqrt(ratios) / steps[:-1]
    return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])
