"""Derivatives of callables, by one-sided differences whose steps shrink until they agree."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_RATIO = 3.1416  # of one step to the next; not whole, lest a period fit into several of them
_SECANTS = 5
_ACCURACY = 1e-8
_FAIR = 0.01
_ROUNDING = 16 * np.finfo(float).eps

# From a step and some of the points, to the step as it was rounded and the values there; NaN if undefined.
type Shifted = Callable[[float, np.ndarray], tuple[np.ndarray | float, np.ndarray]]


@dataclass(frozen=True)
class Slopes:
    """A derivative at each point, with an estimate of its error. It is 0 where no step gave a fair one."""

    values: np.ndarray
    errors: np.ndarray
    change: float = 0.0  # the most by which the function changed over a step

    @property
    def doubtful(self) -> np.ndarray:
        return np.flatnonzero(self.errors > _FAIR * np.abs(self.values))


def slopes(here: np.ndarray, shifted: Shifted, ahead: float, behind: float, shortest: float) -> Slopes:
    """From steps of at most `ahead`, or where the function jumps or ends there, of at most `behind`."""
    found = _from_one_side(here, shifted, ahead, shortest)
    if behind > 0 and len(rows := found.doubtful):
        other = _from_one_side(here[rows], lambda step, some: shifted(step, rows[some]), -behind, -shortest)
        better = other.errors < found.errors[rows]
        found.values[rows[better]], found.errors[rows[better]] = other.values[better], other.errors[better]
    return found


def _from_one_side(here: np.ndarray, shifted: Shifted, longest: float, shortest: float) -> Slopes:
    """Secants from the values `here`, extrapolated to the step 0.

    Each point has a step of its own, so a result does not depend on which points a rank has.
    """
    values, errors = np.zeros(len(here)), np.full(len(here), np.inf)
    active, step, change = np.arange(len(here)), longest, 0.0
    is_level = shifted(shortest, active)[1] == here
    window: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_SECANTS)
    with np.errstate(all="ignore"):
        while len(active) and abs(step) >= abs(shortest):
            taken, there = shifted(step, active)
            rise = there - here[active]
            change = np.abs(rise).max(initial=change, where=np.isfinite(rise))
            window.append((np.broadcast_to(taken, rise.shape), rise / taken))
            step /= _RATIO
            if len(window) < _SECANTS:
                continue
            steps, secants = map(np.array, zip(*window, strict=True))
            coarse, fine = _extrapolated(steps, secants)
            misfit, noise = np.abs(fine - coarse), _ROUNDING * np.abs(here[active] / taken)
            # Values that no longer change may be rounded, as in single precision, and prove nothing.
            moves = secants[-1] != 0
            better = moves & (misfit + noise < errors[active])
            values[active[better]], errors[active[better]] = fine[better], (misfit + noise)[better]
            agree = misfit <= _ACCURACY * np.abs(secants).max(axis=0) + noise
            going = ~(agree & (moves | is_level[active]))
            if not going.all():
                active = active[going]
                window = deque(((h[going], secant[going]) for h, secant in window), maxlen=_SECANTS)
    poor = Slopes(values, errors).doubtful
    errors[poor] = np.where(is_level[poor], 0.0, np.maximum(errors[poor], np.abs(values[poor])))
    values[poor] = 0.0
    return Slopes(values, errors, change)


def _extrapolated(steps: np.ndarray, secants: np.ndarray) -> list[np.ndarray]:
    """Neville's scheme, without the shortest step and without the longest."""
    for order in range(1, len(steps) - 1):
        secants = secants[1:] + np.diff(secants, axis=0) * (steps[order:] / (steps[:-order] - steps[order:]))
    return list(secants)
