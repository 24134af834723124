"""What one trace shows: its envelope with the distinct peaks, and its spectrum.

docs/receivers.md defines them for users. The components of a vector count together, by the root of the sum of
their squares, so that nothing depends on how the axes are turned.
"""

import math
from dataclasses import dataclass

import numpy as np

# A peak is listed from this share of the envelope's largest value, and from that of its largest nearby.
_LOWEST_PEAK, _LOWEST_NEARBY = 0.01, 0.1
_NEARBY_PERIODS = 4
# Its time is the middle of what lies above this share of its height.
_CAP = 0.75
# The standard deviation of the Gaussian means that make the baseline.
_BASELINE_PERIODS = 2.0
_GAUSSIAN_REACH = 7
# Changes below this share of a trace's size are the errors of the linear solvers.
_NOISE = 1e-9
_SPECTRUM_PADDING = 8


@dataclass(frozen=True)
class Peak:
    time: float
    height: float


@dataclass(frozen=True, kw_only=True)
class Echoes:
    """`values` and `baseline` are (times, components). Peaks below `floor` are not listed.

    A trace that never changes has no `peak_frequency`.
    """

    times: np.ndarray
    values: np.ndarray
    baseline: np.ndarray
    envelope: np.ndarray
    floor: np.ndarray
    peaks: list[Peak]
    frequencies: np.ndarray
    spectrum: np.ndarray
    peak_frequency: float | None


def find_echoes(times: np.ndarray, values: np.ndarray) -> Echoes:
    """For `values` (times, components) at two or more increasing times."""
    from scipy import fft

    times, values = _evenly_spaced(times, values)
    step, size = (times[-1] - times[0]) / (len(times) - 1), np.abs(values).max() or 1.0
    scaled = values / size  # squares of the values themselves may underflow
    length = fft.next_fast_len(_SPECTRUM_PADDING * len(times), real=True)
    spectrum = np.linalg.norm(fft.rfft(scaled - scaled.mean(axis=0), length, axis=0), axis=1)
    envelope = floor = np.zeros(len(times))
    baseline, peaks, peak_frequency = scaled, [], None
    if np.ptp(scaled, axis=0).max() > _NOISE:
        period = _typical_period(scaled)
        baseline, envelope = _baseline_and_envelope(scaled, period)
        floor = _floor(envelope, period)
        peaks = [
            Peak(float(times[0] + step * _middle(envelope, index)), float(size * _top(envelope, index)[1]))
            for index in _distinct_peaks(envelope, floor, period)
        ]
        peak_frequency = float(_top(spectrum, int(spectrum.argmax()))[0] / (length * step))
    return Echoes(
        times=times,
        values=values,
        baseline=size * baseline,
        envelope=size * envelope,
        floor=size * floor,
        peaks=peaks,
        frequencies=fft.rfftfreq(length, step),
        spectrum=size * step * spectrum,
        peak_frequency=peak_frequency,
    )


def _evenly_spaced(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A resumed run shortens its steps anew to meet its end, so they may differ."""
    even = np.linspace(times[0], times[-1], len(times))
    if np.abs(times - even).max() <= 1e-6 * (even[1] - even[0]):
        return times, values
    from scipy.interpolate import CubicSpline

    return even, CubicSpline(times, values)(even)


def _typical_period(values: np.ndarray) -> float:
    """In samples, from the mean frequency of the power of the changes. An offset does not count in those."""
    length = 2 * len(values)
    power = (np.abs(np.fft.rfft(np.diff(values, axis=0), length, axis=0)) ** 2).sum(axis=1)
    return float(power.sum() / (power @ np.fft.rfftfreq(length)))


def _baseline_and_envelope(values: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The slow part of the values, and the size of the analytic signal of the rest. `period` is in samples.

    With an offset or a drift left in, the envelope would ripple at the wave's frequency. Even the small net
    area of a strong pulse would do that to the weak echoes after it.
    """
    from scipy import fft, signal

    count, width = len(values), min(_BASELINE_PERIODS * period, len(values))
    reach = math.ceil(_GAUSSIAN_REACH * width)
    once, twice = (signal.windows.gaussian(2 * reach + 1, each) for each in (width, math.sqrt(2) * width))
    level = np.average(values[::-1][: reach + 1], axis=0, weights=once[reach : reach + count])
    # A jump to that level would make the envelope zigzag from sample to sample.
    fading = np.exp(-((np.arange(1, 2 * reach + 1) / (period / 4)) ** 2))
    longer = np.vstack(
        [np.tile(values[0], (2 * reach, 1)), values, level + np.outer(fading, values[-1] - level)]
    )
    # A Gaussian mean, plus that of what it leaves.
    kernel = 2 * once / once.sum() - twice / twice.sum()
    baseline = signal.fftconvolve(longer, kernel[:, None], mode="valid", axes=0)
    rest = longer[reach:-reach] - baseline
    analytic = signal.hilbert(rest, fft.next_fast_len(len(rest) + count), axis=0)
    return baseline[reach : reach + count], np.linalg.norm(analytic[reach : reach + count], axis=1)


def _floor(envelope: np.ndarray, period: float) -> np.ndarray:
    """The envelope of a pulse has skirts, and where they cancel its foot they leave a false peak."""
    from scipy import ndimage

    nearby = ndimage.maximum_filter1d(envelope, 2 * math.ceil(_NEARBY_PERIODS * period) + 1)
    return np.maximum(_LOWEST_NEARBY * nearby, max(_LOWEST_PEAK * envelope.max(), _NOISE))


def _distinct_peaks(envelope: np.ndarray, floor: np.ndarray, period: float) -> np.ndarray:
    """Those from which the envelope falls to half on both sides before it rises any higher."""
    from scipy import signal

    # The end bends the envelope down, which would make a peak of an echo that it cuts off.
    trusted = slice(-math.ceil(period / 2))
    peaks, found = signal.find_peaks(envelope[trusted], height=floor[trusted], prominence=0)
    return peaks[found["prominences"] >= found["peak_heights"] / 2]


def _middle(envelope: np.ndarray, index: int) -> float:
    """The centre of a distinct peak's cap. The maximum itself is flat, and the least ripple would move it."""
    excess = envelope / envelope[index] - _CAP
    cap = np.arange(index + 1 - np.argmax(excess[index::-1] < 0), index + np.argmax(excess[index:] < 0))
    return float(np.average(cap, weights=excess[cap] ** 2))


def _top(curve: np.ndarray, index: int) -> tuple[float, float]:
    """The place and height of the parabola through a largest sample and its neighbours."""
    if not 0 < index < len(curve) - 1:
        return index, curve[index]
    before, here, after = curve[index - 1 : index + 2]
    bend = 2 * here - before - after
    shift = (after - before) / (2 * bend) if bend else 0.0
    return index + shift, here + shift * (after - before) / 4
