"""The frequencies or wavenumbers of a signal, from its second differences."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import numpy as np

from wavehmm.runtime.parallel import summed

# Differences are taken over about a radian of the wave. Shorter ones would measure its kinks and ripples.
SHORTEST_LAG, LONGEST_LAG = 0.7, 1.7
# The spread of a Gaussian, which is the broadest of smooth pulses.
BROADEST = math.sqrt(2)
# A larger spread means that the differences see a kink or ripples on something slower.
_RAGGED = 2.5
# Five equally likely values with mean 0 and variance 1.
_DEVIATIONS = np.array([-1.45, -0.63, 0.0, 0.63, 1.45])
# Values of a normal variable from which those of a band with its tail follow, and their chances.
_SCORES = np.arange(-2.0, 6.6, 0.25)
CHANCES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
IN_THE_TAIL = _DEVIATIONS[-1] < _SCORES


@dataclass(frozen=True)
class Sums:
    """Σ w², −Σ w δ²w and Σ (δ²w)², for a signal w and its second differences over one lag."""

    signal: float
    mixed: float
    bend: float

    @classmethod
    def of(cls, signal: np.ndarray, bend: np.ndarray) -> Self:
        return cls(float(np.vdot(signal, signal)), -float(np.vdot(signal, bend)), float(np.vdot(bend, bend)))

    def of_all_ranks(self, comm: MPI.Comm) -> "Sums":
        return Sums(*summed(comm, self.signal, self.mixed, self.bend))

    @property
    def angle(self) -> float:
        """The radians in a lag: exact for a pure tone, however little of it was sampled."""
        if not 0 < self.signal < math.inf or not math.isfinite(self.bend):
            return 0.0
        return angle_of(math.sqrt(self.bend / self.signal))

    @property
    def is_ragged(self) -> bool:
        return self.mixed > 0 and self.bend / self.mixed * self.signal / self.mixed > 1 + _RAGGED**2

    @property
    def is_clean(self) -> bool:
        """Whether the lag suits one band that holds most of the signal."""
        return self.mixed > 0 and self.angle <= LONGEST_LAG and not self.is_ragged

    def band(self, lag: float, is_corrected: bool = False) -> "Band | None":
        """None for what does not oscillate, like growth, decay and drift.

        The differences fall short of derivatives, unless they are corrected for that already.
        """
        if not (self.angle > 0 and self.mixed > 0):
            return None
        mean, square = self.mixed / self.signal, math.sqrt(self.bend / self.signal)
        spread = min(math.sqrt(max((square / mean) ** 2 - 1, 0.0)), BROADEST)
        centre = square / math.hypot(1, spread)
        return Band((math.sqrt(centre) if is_corrected else angle_of(centre)) / lag, spread)


@dataclass(frozen=True)
class Band:
    """The square of ω or k has the mean `centre`², and `spread` times that as its standard deviation."""

    centre: float
    spread: float

    @property
    def squares(self) -> np.ndarray:
        """Equally likely values of the square, over its mean."""
        return np.maximum(1 + self.spread * _DEVIATIONS, 0.0)

    @property
    def squares_with_tail(self) -> np.ndarray:
        """The same with `CHANCES`, for errors that rise so steeply that the rare high frequencies count.

        They follow a gamma distribution (after Wilson and Hilferty), as for Gaussians and their derivatives.
        """
        return np.maximum(1 - self.spread**2 / 9 + self.spread / 3 * _SCORES, 0.0) ** 3

    def scaled(self, factor: float) -> "Band":
        return Band(float(self.centre * factor), self.spread)

    def widened(self, lag: float) -> "Band":
        """Differences over that lag make a band look narrower than it is. This undoes most of it."""
        share = min(self.centre * lag, LONGEST_LAG) ** 2 / 12
        spread = min(self.spread * (1 + share * (1 + self.spread**2)), BROADEST)
        return Band(self.centre * math.sqrt(1 + share * self.spread**2), spread)

    def tilted(self, power: float) -> "Band":
        """With the energy multiplied by that power of ω. Exact for Gaussians and their derivatives."""
        gain = max(1 + power / 2 * self.spread**2, 0.5)
        return Band(self.centre * math.sqrt(gain), min(self.spread / math.sqrt(gain), BROADEST))


def suited[T](tries: Iterable[tuple[Sums, T]]) -> tuple[Sums, T]:
    """Of ever longer lags, the first that is long enough, unless a later one sees past its kinks."""
    first = None
    for tried in tries:
        if (sums := tried[0]).angle >= SHORTEST_LAG:
            if sums.is_clean or not (first or sums.is_ragged):
                return tried
            first = first or tried
    return first or tried


def angle_of(quotient: float) -> float:
    """θ, from the quotient −δ²w/w = 4 sin²(θ/2) of a tone."""
    return 2 * math.asin(min(math.sqrt(max(quotient, 0.0)) / 2, 1.0))
