"""Has an image enough pixels for its features? Its tensor with pixels twice and four times as large.

The error of a staircase is in proportion to its steps, so doubling the pixels' size adds about as much
error as the image already has.
"""

import math
from dataclasses import dataclass

import numpy as np

from wavehmm.micro.report import pixels
from wavehmm.micro.report.variants import Variants, percent, size

_FACTORS = (2, 4)
# Thinner features are noise already, and look the same when they are coarsened.
_THINNEST = 3


@dataclass(frozen=True, kw_only=True)
class PixelStudy:
    """`changes` are those of the result with pixels that are larger by `factors`.

    `error` is the estimated distance from an infinitely sharp image, and `magnification` would do.
    """

    is_enough: bool | None
    verdict: str
    feature_size: float  # in pixels
    factors: list[int]
    changes: list[float]
    error: float | None = None
    magnification: int | None = None


def study_features(
    variants: Variants, labels: np.ndarray, per_pixel: int, whole: np.ndarray, accuracy: float
) -> PixelStudy:
    """`whole` is the periodic result with `per_pixel` elements along the side of a pixel."""
    feature, block = pixels.feature_size(labels), pixels.enlargement(labels)
    if block > 1:
        return PixelStudy(
            is_enough=None,
            verdict=f"Cannot tell: the image consists of blocks {block} pixels wide. If these are the exact "
            "shape, as in a drawing, that does no harm. If it was enlarged, study the original.",
            feature_size=feature,
            factors=[],
            changes=[],
        )
    if feature < _THINNEST:
        return PixelStudy(
            is_enough=None,
            verdict=f"Cannot tell: the thinnest phase is only {feature:.2g} pixels thick on average. If the "
            "pixels are the exact shape, as in a drawing, that does no harm. A scan like this is too coarse "
            f"or too noisy: smooth it, or take it at {math.ceil(2 * _THINNEST / feature)} times the "
            "magnification.",
            feature_size=feature,
            factors=[],
            changes=[],
        )
    factors, changes = [factor for factor in _FACTORS if factor <= feature], []
    for factor in factors:
        copies = (pixels.coarsened(labels, factor, (k + 0.5) / factor) for k in range(factor))
        results = np.array([variants.of_pixels(copy, per_pixel, scale) for copy, scale in copies])
        changes.append(size(results - whole, whole))
    error = max(change / (factor - 1) for factor, change in zip(factors, changes, strict=True))
    magnification = math.ceil(error / accuracy)
    found = f"A sharper image of the same material would change the result by about {percent(error)}."
    if magnification > 1:
        verdict = (
            f"Too coarse, unless the pixels are the exact shape. {found} Take or draw it with "
            f"{magnification} times as many pixels along each side; enlarging this image adds nothing."
        )
    else:
        verdict = f"Fine enough. {found} What is thinner than a pixel, the study cannot see."
    return PixelStudy(
        is_enough=magnification <= 1,
        verdict=verdict,
        feature_size=feature,
        factors=factors,
        changes=changes,
        error=error,
        magnification=magnification if magnification > 1 else None,
    )
