"""Is an image large enough? Periodic cells on its halves, quarters, and so on, extrapolated to the whole.

Once windows are larger than the features, their scatter falls like 1/√volume. Their mean drifts like 1/side,
since each window's faces make a seam that the material does not have. The whole image has both errors too.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from wavehmm.micro.report import pixels
from wavehmm.micro.report.variants import Variants, percent, size, tamed

_MOST_WINDOWS, _NARROWEST = 64, 2
# Standard deviations: the error stays below this many in 19 images of 20.
_CONFIDENCE = 2
_HOPELESS = 0.5


@dataclass(frozen=True, kw_only=True)
class Windows:
    """The windows of one size. Their `scatter`, and the `drift` of their mean, are fractions of the whole."""

    parts: int  # along each axis that is cut
    count: int
    scatter: float
    drift: float


@dataclass(frozen=True, kw_only=True)
class SizeStudy:
    """`error` is that of the whole image as a sample of a random material: `drift` and twice `scatter`.

    `is_enough` is None where the image cannot tell. `extrapolated` is the tensor without the drift.
    """

    is_enough: bool | None
    verdict: str
    joins_up: bool
    windows: list[Windows]
    scatter: float | None = None
    drift: float | None = None
    error: float | None = None
    extrapolated: np.ndarray | None = None
    pixels_needed: list[int] | None = None


def study_size(variants: Variants, labels: np.ndarray, whole: np.ndarray, accuracy: float) -> SizeStudy:
    """`whole` is the periodic result with one element a pixel, as the windows have."""
    periods, joins_up = np.array(pixels.periods(labels)), pixels.joins_up(labels)
    varies = periods > 1
    if (periods < labels.shape)[varies].all():
        return SizeStudy(
            is_enough=True,
            verdict=f"Large enough. The image repeats exactly every {_sides(periods)} pixels, so the "
            "material is periodic, and that much of it would give the same tensor.",
            joins_up=True,
            windows=[],
        )
    is_cut = varies & (np.array(labels.shape) >= 4 * _NARROWEST)
    if not is_cut.any():
        return SizeStudy(
            is_enough=None,
            verdict="Cannot tell: the image has too few pixels to be cut into windows. It is exact as the "
            "unit cell of a periodic material, and far too small as a sample of a random one.",
            joins_up=joins_up,
            windows=[],
        )
    levels, drifts, d = [], [], int(is_cut.sum())
    for parts in (2**k for k in itertools.count(1)):
        if parts**d > _MOST_WINDOWS or parts * _NARROWEST > np.array(labels.shape)[is_cut].min():
            break
        windows = [labels]
        for axis in np.flatnonzero(is_cut):
            windows = [part for window in windows for part in np.array_split(window, parts, axis)]
        results = tamed(np.array([variants.of_pixels(window, 1) for window in windows]) - whole, whole)
        mean, count = np.average(results, axis=0, weights=[w.size for w in windows]), len(windows)
        scatter = size(results - mean, whole) * math.sqrt(count / (count - 1))
        levels.append(Windows(parts=parts, count=count, scatter=scatter, drift=size(mean, whole)))
        drifts.append(mean / (parts - 1))
    # Windows smaller than the features understate both, so the worst size counts.
    scatter = max(level.scatter / math.sqrt(level.count) for level in levels)
    bias = 0 * whole if joins_up else max(drifts, key=lambda each: size(each, whole))
    drift = size(bias, whole)
    error = drift + _CONFIDENCE * scatter
    needed = None
    if error > accuracy:
        shrinking = scipy.optimize.brentq(
            lambda s: drift * s + _CONFIDENCE * scatter * s ** (d / 2) - accuracy, 0, 1
        )
        needed = [
            _rounded_up(n / shrinking) if cut else n for n, cut in zip(labels.shape, is_cut, strict=True)
        ]
    return SizeStudy(
        is_enough=True if needed is None else None if joins_up else False,
        verdict=_verdict(error, joins_up, needed),
        joins_up=joins_up,
        windows=levels,
        scatter=scatter,
        drift=drift,
        error=error,
        extrapolated=_without(whole, bias),
        pixels_needed=needed,
    )


def _without(whole: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """A drift as large as the tensor must not make it indefinite."""
    sizes, axes = np.linalg.eigh((whole - bias)[:-1, :-1])
    return (axes * sizes.clip(0)) @ axes.T


def _verdict(error: float, joins_up: bool, needed: list[int] | None) -> str:
    if needed is None:
        return (
            f"Large enough. A far larger sample should give the same within {percent(error)}, provided that "
            "the material has no structure larger than the image."
        )
    amount = percent(error) if error < _HOPELESS else f"more than {percent(_HOPELESS)}"
    remedy = f"Take about {_sides(needed)} pixels at the same magnification"
    if joins_up:
        return (
            "Cannot tell from the image alone, as it joins up across its faces. If the material is periodic "
            "and this is its unit cell, the tensor is exact, however the windows scatter. If it is a sample "
            f"of a random material, it is too small and may be off by {amount}. {remedy} in that "
            "case."
        )
    return (
        f"Too small. As a sample of a random material it may be off by {amount}. {remedy}. If it is "
        "meant as one period of a periodic material, check the crop: its opposite faces do not join up."
    )


def _rounded_up(count: float) -> int:
    """To two digits, as it is no more exact."""
    unit = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return math.ceil(count / unit) * unit


def _sides(counts: np.ndarray | list[int]) -> str:
    return " × ".join(f"{count:,}" for count in counts)
