"""What the labels of an image show without a solve: repeats, seams and the size of features."""

import math

import numpy as np

_MOST_PHASES = 16
# A phase with a smaller share is specks, and does not set the size of the features.
_LEAST_SHARE = 0.005
# Fewer edges than this lie on a coarser grid by chance or by design.
_MANY_EDGES = 5


def periods(labels: np.ndarray) -> list[int]:
    """After how many pixels the image repeats along each axis: 1 where it does not change."""

    def period(layers: np.ndarray) -> int:
        count = len(layers)
        divisors = (n for n in range(1, count + 1) if count % n == 0)
        return next(
            n
            for n in divisors
            if (layers[n % count] == layers[0]).all() and (layers[n:] == layers[:-n]).all()
        )

    return [period(np.moveaxis(labels, axis, 0)) for axis in range(labels.ndim)]


def joins_up(labels: np.ndarray) -> bool:
    """Whether the image goes on across each pair of opposite faces as it does inside."""
    threshold = labels.std() / 2
    return all(_joins(np.moveaxis(labels, axis, 0), threshold) for axis in range(labels.ndim))


def _joins(layers: np.ndarray, threshold: float) -> bool:
    """The faces meet in an interface that occurs inside too, or are clearly more alike than by chance."""
    seam, inside = np.abs(layers[0] - layers[-1]), np.abs(np.diff(layers, axis=0))
    across = tuple(range(1, layers.ndim))
    if not seam.any() or ((inside > threshold) == (seam > threshold)).all(axis=across).any():
        return True
    unrelated = np.abs(layers - np.roll(layers, len(layers) // 2, axis=0)).mean()
    return bool(seam.mean() <= min(inside.mean(axis=across).max(), unrelated / 2))


def enlargement(labels: np.ndarray) -> int:
    """The side of the equal blocks that the image consists of, as after it was enlarged."""
    sides = []
    for axis in range(labels.ndim):
        layers = np.moveaxis(labels, axis, 0)
        changes = (layers[1:] != layers[:-1]).any(axis=tuple(range(1, labels.ndim)))
        sides += (1 + np.flatnonzero(changes)).tolist()
    return math.gcd(*sides) if len(set(sides)) >= _MANY_EDGES else 1


def phases_of(labels: np.ndarray) -> np.ndarray:
    """The labels themselves; of many grey levels, the lower and the upper half."""
    return labels if labels.max() < _MOST_PHASES else (labels > labels.mean()).astype(np.int8)


def feature_size(labels: np.ndarray) -> float:
    """The mean length in pixels of a straight run through a phase, for the thinnest phase and axis."""
    phases = phases_of(labels)
    counts = np.bincount(phases.ravel())
    runs = np.max(
        [
            np.bincount(phases[phases != np.roll(phases, 1, axis)], minlength=len(counts))
            for axis in range(phases.ndim)
        ],
        axis=0,
    )
    counted = (counts >= _LEAST_SHARE * phases.size) & (runs > 0)
    return float((counts[counted] / runs[counted]).min(initial=max(labels.shape)))


def interface_density(phases: np.ndarray) -> float:
    """The faces between unlike pixels, for each pixel."""
    return sum(np.count_nonzero(np.diff(phases, axis=axis)) for axis in range(phases.ndim)) / phases.size


def coarsened(labels: np.ndarray, factor: int, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """The image as a scanner with larger pixels would see it, and how much larger they are along each axis.

    Each takes the label at `shift`, from 0 to 1, of its diagonal. A majority vote would eat thin phases.
    """
    counts = [max(round(count / factor), 1) for count in labels.shape]
    scale = np.array(labels.shape) / counts
    picks = [
        ((np.arange(count) + shift) * each).astype(int) for count, each in zip(counts, scale, strict=True)
    ]
    return labels[np.ix_(*picks)], scale
