"""What the course of the sources and boundary data in time asks of trial runs."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from wavehmm.stepping.scheme import Scheme

_ROUNDING = 1e-10
# Steps are blind to what exceeds their own second differences by this factor.
_HIDDEN = 4
_MOST_MISFIT = 0.3
# At a jump or a kink the second difference is this many times those a few instants away.
_ABRUPT = 10
_FINEST_DIFFERENCES, _FAINT = 2048, 0.01
# Beside the error that grows, there is one like that which grows in this many radians.
_BOUNDED = 3


@dataclass(frozen=True)
class Course:
    """Some measure of a drive, at 2^k + 1 equal instants from a run's start to its end.

    With `must_vanish` the waves are free only once it is 0, and not once it is constant: so for loads.
    """

    values: np.ndarray
    must_vanish: bool = False

    def fewest_steps(self, tolerance: float) -> int:
        """With fewer, trial runs could agree because all of them miss a burst or a ripple."""
        cells = len(self.values) - 1
        size = np.abs(self.values).max()
        if np.ptp(self.values) <= _ROUNDING * size:
            return 1
        values, stride = self.values / size, 2
        while stride <= cells // 4 and all(
            _is_followed(values, stride, offset, tolerance) for offset in {0, stride // 3, stride // 2}
        ):
            stride *= 2
        return 2 * cells // stride

    def last_change(self, tolerance: float) -> float:
        """The share of the run after which it leaves the waves free."""
        changes = np.abs(self.values - (0.0 if self.must_vanish else self.values[-1]))
        least = max(tolerance * changes.max(), _ROUNDING * np.abs(self.values).max())
        return float(np.flatnonzero(changes > least).max(initial=0) / (len(changes) - 1))

    def foreseen_error(self, scheme: type[Scheme], steps: int, from_rest: bool) -> float:
        """A generous estimate of the error of the waves that it sends out, if they last to the end.

        They have the spectrum of its rate at most, and its differences over a step weigh that as the
        scheme's error does. With `from_rest`, being switched on at the start counts too.
        """
        cells, order = len(self.values) - 1, scheme.order
        lag, size = max(cells // steps, 1), np.abs(self.values).max() or 1.0
        # Rounding must not pass for a wave.
        lag = max(lag, cells // _FINEST_DIFFERENCES)
        before = np.full((order + 2) * lag, 0.0 if self.must_vanish else self.values[0])
        values = np.concatenate([before[: len(before) * from_rest], self.values]) / size
        differences = [values]
        for _ in range(order + 2):
            differences.append(differences[-1][lag:] - differences[-1][:-lag])
        if not np.abs(differences[1]).max(initial=0.0) > _ROUNDING:
            return 0.0
        rate, bounded, local = (float(np.linalg.norm(differences[k])) for k in (1, order + 1, order + 2))
        first = np.argmax(np.abs(differences[1]) > _FAINT * np.abs(differences[1]).max())
        growing = local * cells / lag * (1 - first / len(values))
        return error_constant(scheme) * float(
            (growing + _BOUNDED * bounded) / rate * (cells / lag / steps) ** order
        )

    def breaks(self) -> np.ndarray:
        """The shares of the run at which it jumps or has a kink, to within two instants."""
        bends = np.pad(np.abs(np.diff(self.values, 2)), 1)
        around = np.pad(bends, 3)
        is_abrupt = (
            bends > _ABRUPT * np.maximum(around[:-6], around[6:]) + _ROUNDING * np.abs(self.values).max()
        )
        return np.flatnonzero(np.diff(is_abrupt.astype(int), prepend=0) > 0) / (len(bends) - 1)

    def first_fast_change(self, steps: int) -> float:
        """The share of the run at which it first changes half as much in a step as it ever does."""
        cells = len(self.values) - 1
        lag = max(cells // steps, 1)
        changes = np.abs(self.values[lag:] - self.values[:-lag])
        return float((np.argmax(changes >= changes.max() / 2) + lag) / cells)


def error_constant(scheme: type[Scheme]) -> float:
    """A step errs by this times (ωτ)^(p + 1)."""
    angle = 0.1
    return abs(float(scheme.frequency_error(np.array(angle)))) / angle**scheme.order


def _is_followed(values: np.ndarray, stride: int, offset: int, tolerance: float) -> bool:
    """Whether every `stride`th value shows the gist, and by its differences where it is wrong."""
    seen = values[offset::stride]
    within = values[offset : offset + stride * (len(seen) - 1)].reshape(-1, stride)
    misfits = np.abs(within - seen[:-1, None] - np.diff(seen)[:, None] * np.arange(stride) / stride)
    bends = maximum_filter1d(np.pad(np.abs(np.diff(seen, 2)), 1), 3)
    is_hidden = misfits.max(axis=1) > _HIDDEN * np.maximum(bends[:-1], bends[1:]) + _ROUNDING
    whole = np.abs(values).sum()
    return bool(misfits[is_hidden].sum() <= tolerance / 10 * whole and misfits.sum() <= _MOST_MISFIT * whole)
