"""Features that are narrower than an element. They can matter however little they add to an integral."""

from functools import cache

import numpy as np

from wavehmm.resolution.misfit import Comparison, View
from wavehmm.resolution.patches import at_time
from wavehmm.runtime.parallel import together

_DIRECTIONS, _PLACES = 48, 8
_ROUNDING = 1e-9
# Beside a jump, and even in the corner of a cube, more of the lines end on the sample's side at just one end.
_ONE_SIDED = 1 / 8
_MISSED = 0.75  # of its height. An element misses about half of a smooth crest.


def spikes(comparison: Comparison, view: View, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """For each sample: by how much it stands out from its surroundings, or 0, and their value. Collective.

    A sample is in a spike if the function is back at another level at both ends of most lines through it,
    and if its element does not follow that. `radius` is the lines' half-length, in widths of the element.
    """
    samples, values = comparison.samples, comparison.values
    heights, levels = np.zeros(len(values)), values.copy()
    with together(comparison.comm), np.errstate(all="ignore"):
        seen = comparison.field.at(comparison.on_elements(view, 1).points, samples.patches)
        misses = _worst_misses(comparison, view, seen)
        rows = np.flatnonzero(misses > np.ptp(seen, axis=1) / 4 + _ROUNDING * np.abs(values))
        ends = _ends_of_lines(comparison, rows, radius)
        level = np.median(np.hstack(tuple(ends)), axis=1)
        height = values[rows] - level
        is_back = (values[rows, None] - ends) / height[:, None] > 0.5
        is_narrow = (is_back[0] != is_back[1]).mean(axis=1) <= _ONE_SIDED
        is_spike = is_narrow & (misses[rows] > _MISSED * np.abs(height))
        heights[rows[is_spike]], levels[rows[is_spike]] = height[is_spike], level[is_spike]
    return heights, levels


def _worst_misses(comparison: Comparison, view: View, seen: np.ndarray) -> np.ndarray:
    """The largest error of each sample's element, at that sample's time. Sought beside `view`'s points."""
    patches, samples = comparison.patches, comparison.samples
    scattered = patches.reference(np.random.default_rng(0).random((_PLACES, patches.dimension)))
    places = np.vstack([0.9 * view.points + 0.1 * view.points.mean(axis=0), scattered])
    points = patches.images(samples.patches, places[None])
    points = points if patches.times is None else at_time(points, samples.points[:, -1:])
    elsewhere = comparison.field.at(points, samples.patches) - seen @ view.weights(places).T
    here = comparison.values - np.vecdot(seen, view.weights(patches.reference(samples.unit)))
    return np.nan_to_num(np.abs(np.column_stack([here, elsewhere])), posinf=0).max(axis=1)


def _ends_of_lines(comparison: Comparison, rows: np.ndarray, radius: float) -> np.ndarray:
    """The values (end, sample, line). The lines fill an ellipsoid with the element's proportions."""
    points, patches = comparison.samples.points[rows, None], comparison.samples.patches[rows]
    frames, triangles = np.linalg.qr(comparison.patches.edges(patches).mT)
    steps = radius * frames.mT * np.diagonal(triangles, axis1=1, axis2=2)[..., None]
    lines = _directions(steps.shape[1]) @ steps
    lines = lines if comparison.patches.times is None else at_time(lines, 0.0)
    return np.stack([comparison.field.at(points + way * lines, patches) for way in (1, -1)])


@cache
def _directions(dimension: int) -> np.ndarray:
    """Spread evenly over half a sphere."""
    fractions = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    if dimension == 1:
        return np.ones((1, 1))
    if dimension == 2:
        return np.column_stack([np.cos(np.pi * fractions), np.sin(np.pi * fractions)])
    angles, radii = np.pi * (1 + np.sqrt(5)) * np.arange(_DIRECTIONS), np.sqrt(1 - fractions**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), fractions])
