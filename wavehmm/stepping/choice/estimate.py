"""The time error at any number of steps, from the differences between trial runs."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from wavehmm.stepping.choice.trials import EnergyNorm, Trial

# A solution that has fallen below this share of its largest norm is measured against that share.
FAINT = 0.03
_LOWEST_ORDER = 1


class Estimate:
    """Richardson's estimate from two or three trials, the finest last. Collective.

    At each time the last difference has a `regular` part, which is the one before it shrunk by some order,
    and an irregular `rest`. That holds the waves which no trial follows, and so need not fall with the step,
    unless it `is_falling`: it has shrunk by the scheme's order since the `earlier` estimate.
    Trials that stop early are extrapolated to the end.
    """

    def __init__(
        self,
        trials: Sequence[Trial],
        order: int,
        norm: EnergyNorm,
        first_norm: float,
        earlier: "Estimate | None",
    ) -> None:
        self.counts, self._order = [float(each.steps) for each in trials], order
        shares = sorted(set.intersection(*(set(each.samples) for each in trials)))
        self.shares, self._norms = np.array(shares, float), np.array([trials[-1].norms[s] for s in shares])
        self.peak = max(first_norm, *trials[-1].norms.values())
        parts = np.array([self._split(trials, share, norm) for share in shares])
        self._differences, self._orders, rests = parts.T
        self.rest = self._measure(rests)
        self.is_falling = (
            earlier is not None
            and len(earlier.counts) == 3
            and self.rest < earlier.rest * (earlier.counts[-2] / self.counts[-2]) ** order
        )
        coarse, fine = (each.samples[shares[-1]] for each in trials[-2:])
        # The rate by which the equation damps the error faster than the solution.
        self.fading = norm.rates(fine - coarse)[1] - norm.rates(fine)[1] if shares[-1] < 1 else 0.0

    @property
    def scale(self) -> float:
        """What the error at the last sample is measured against."""
        return max(float(self._norms[-1]), FAINT * self.peak)

    @property
    def difference(self) -> float:
        """Between the last two trials."""
        return self._measure(self._differences)

    def regular(self, steps: float) -> float:
        *_, coarse, fine = self.counts
        of_the_finest = self._differences / ((fine / coarse) ** self._orders - 1)
        return self._measure(
            of_the_finest * (fine / steps) ** (self._orders if steps > fine else self._order)
        )

    def irregular(self, steps: float) -> float:
        growth = max(self.counts[-2] / steps, min(self.counts[-1] / steps, 1.0) if self.is_falling else 1.0)
        return self.rest * growth**self._order

    def __call__(self, steps: float) -> float:
        return max(self.regular(steps), self.irregular(steps))

    def _split(
        self, trials: Sequence[Trial], share: Fraction, norm: EnergyNorm
    ) -> tuple[float, float, float]:
        """The size of the last difference, its order, and the size of what that order does not explain."""
        states = [each.samples[share] for each in trials]
        unit, products = norm.products([b - a for a, b in pairwise(states)])
        last = math.sqrt(abs(products[-1, -1]))
        if len(trials) < 3 or not products[0, 0] > 0:
            return unit * last, self._order, unit * last

        def shrinking(order: float) -> float:
            a, b, c = (np.array(self.counts) / self.counts[0]) ** -order
            return float((b - c) / (a - b))

        least, most = shrinking(self._order), shrinking(_LOWEST_ORDER)
        factor = min(max(products[0, 1] / products[0, 0], least), most)
        order = brentq(lambda each: shrinking(each) - factor, _LOWEST_ORDER, self._order)
        rest = products[1, 1] - 2 * factor * products[0, 1] + factor**2 * products[0, 0]
        return unit * last, order, unit * math.sqrt(abs(rest))

    def _measure(self, errors: np.ndarray) -> float:
        """The relative error at the end, or that at an earlier time against the peak if it is larger."""
        if self.peak == 0:
            return 0.0
        return max(float(errors.max()) / self.peak, self._at_the_end(errors))

    def _at_the_end(self, errors: np.ndarray) -> float:
        relative, last = errors / np.maximum(self._norms, self.scale), self.shares[-1]
        if last == 1:
            return float(relative[-1])
        earlier = np.flatnonzero(self.shares <= 0.76 * last)[-1]
        then, before, now = self.shares[earlier], relative[earlier], relative[earlier:].max()
        # Phase errors grow in proportion to the time. They add to what has stopped growing either directly,
        # or in their squares if the two lie in different waves.
        directly = now + (now - before) * (1 - last) / (last - then)
        in_squares = now**2 + (now**2 - before**2) * (1 - last**2) / (last**2 - then**2)
        return float(max(directly, math.sqrt(in_squares)))
