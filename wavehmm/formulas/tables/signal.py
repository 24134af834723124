"""Samples at rising times, joined by cubics."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wavehmm.formulas.tables.samples import Extremes, Limits, Orders, fingerprint

_ROUNDING = 1e-12  # of the duration
_UNEVEN = 2.0  # the ratio of neighbouring intervals
_NOTABLE_SWING = 0.1  # of the samples' range
_NOTABLE_JUMP = 1e-6  # of the peak
_LOUDEST_NOISE = 0.15  # of the peak


class Signal:
    """A cubic spline through the samples, and 0 before the first and after the last.

    Across a gap between uneven samples a spline can swing far out. Then the cubics are those that stay
    between their samples, and `swings_at` is the time at which that gap starts.
    """

    arity = 1

    def __init__(self, name: str, times: np.ndarray, values: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        self.name, self.times, values = name, np.array(times, dtype=float), np.array(values, dtype=float)
        self.fingerprint = fingerprint(name, self.times, values)
        curve = CubicSpline(self.times, values)
        self.swings_at = _first_swing(curve, self.times, values)
        if self.swings_at is not None:
            with np.errstate(all="ignore"):
                curve = PchipInterpolator(self.times, values)
        # (piece, power), of the time since the piece's start.
        self.cubics = np.ascontiguousarray(curve.c[::-1].T)
        start, end = self.times[[0, -1]]
        slack = _ROUNDING * (end - start) + 4 * np.spacing(max(-start, end))
        self.span = np.array([start - slack, end + slack])
        even, step = np.linspace(start, end, len(values), retstep=True)
        self.is_even = bool(np.abs(self.times - even).max() < step / 2)
        self.baseline, self.noise = _baseline_and_noise(values)
        self._extremes: dict[Orders, Extremes] = {}
        self._extremes_of((0,))  # now, so that the ranks of a node can share them

    def vanishes(self, orders: Orders) -> bool:
        return orders[0] > 3

    def jumps(self, orders: Orders) -> bool:
        sizes = np.abs(self.values(orders, self.times))
        is_smooth = orders[0] <= (2 if self.swings_at is None else 1)
        return not is_smooth or sizes[[0, -1]].max() > _NOTABLE_JUMP * sizes.max()

    def values(self, orders: Orders, time: Any) -> np.ndarray:
        inside = self._within(orders[0], self._pieces(time), time)
        return np.where((time < self.span[0]) | (time > self.span[1]), 0.0, inside)

    def bounds(self, orders: Orders, lower: Sequence[np.ndarray], upper: Sequence[np.ndarray]) -> Limits:
        """Between times (n,). Within one piece they close in on the values."""
        start, end = (np.clip(each[0], self.times[0], self.times[-1]) for each in (lower, upper))
        first, last = self._pieces(start), self._pieces(end)
        low, high = self._extremes_of(orders).between([first], [last])
        rows = first == last
        low[rows], high[rows] = self._hull(orders[0], first[rows], start[rows], end[rows])
        meets = (upper[0] >= self.span[0]) & (lower[0] <= self.span[1])
        leaves = (lower[0] < self.span[0]) | (upper[0] > self.span[1])
        return (
            np.where(leaves, meets * np.minimum(low, 0), low),
            np.where(leaves, meets * np.maximum(high, 0), high),
        )

    def _pieces(self, time: Any) -> np.ndarray:
        return np.searchsorted(self.times[1:-1], time, side="right")

    def _within(self, order: int, pieces: np.ndarray | slice, time: Any) -> np.ndarray:
        since, cubics = time - self.times[pieces], self.cubics[pieces]
        total = 0 * since  # NaN for NaN
        for power in range(3, order - 1, -1):
            total = total * since + math.perm(power, order) * cubics[..., power]
        return total

    def _hull(self, order: int, pieces: np.ndarray | slice, start: np.ndarray, end: np.ndarray) -> Limits:
        """A cubic lies between its Bézier points."""
        points = []
        for here, there in (start, end), (end, start):
            value = self._within(order, pieces, here)
            points += [value, value + (there - here) / 3 * self._within(order + 1, pieces, here)]
        return np.min(points, axis=0), np.max(points, axis=0)

    def _extremes_of(self, orders: Orders) -> Extremes:
        if orders not in self._extremes:
            every = slice(len(self.cubics))
            self._extremes[orders] = Extremes(*self._hull(orders[0], every, self.times[:-1], self.times[1:]))
        return self._extremes[orders]


def _first_swing(curve: Any, times: np.ndarray, values: np.ndarray) -> float | None:
    steps = np.diff(times)
    if steps.max() <= _UNEVEN * steps.min():
        return None
    middles = curve(times[:-1] + steps / 2)
    swings = np.abs(middles - (values[:-1] + values[1:]) / 2) - np.abs(np.diff(values)) / 2
    # Between close samples a crest may well stand out.
    is_gap = steps > _UNEVEN * steps.min()
    found = np.flatnonzero(is_gap & (swings > _NOTABLE_SWING * np.ptp(values)))
    return float(times[found[0]]) if len(found) else None


def _baseline_and_noise(values: np.ndarray) -> tuple[float, float]:
    """The level at which a recording rests, and the reach of its noise; 0 if it hardly rests."""
    baseline = float(np.median(values))
    sizes = np.abs(values - baseline)
    # For Gaussian noise both are about four standard deviations. Coarse digits can make the first 0.
    reaches = np.quantile(sizes, [0.5, 0.75]) * [6, 3.5]
    return baseline, float(reaches.max(initial=0.0, where=reaches <= _LOUDEST_NOISE * sizes.max()))
