"""Where a function jumps inside elements that are images of a cube."""

from dataclasses import dataclass

import numpy as np

from wavehmm.resolution.misfit import Comparison
from wavehmm.runtime.parallel import together

_HALVINGS = 44
_SLIGHT = 0.01  # a contrast
# A jump keeps this share of its height, however closely it is bracketed.
_KEPT = 0.5
_OTHER_PLACES = 8


@dataclass(frozen=True)
class Jumps:
    """Of all ranks, one on each line that met any. A line runs through an element along one of its axes."""

    points: np.ndarray  # (jump, coordinate)
    faces: np.ndarray  # where the line leaves the element at its nearer end
    gaps: np.ndarray  # from there, as a share of the line
    lines: np.ndarray  # (jump, coordinate), from end to end
    contrasts: np.ndarray  # the difference of the two values over their sum

    def __getitem__(self, rows: np.ndarray) -> "Jumps":
        return Jumps(*(column[rows] for column in vars(self).values()))


def jumps(comparison: Comparison, places: np.ndarray) -> Jumps:
    """Between these rising places of [0, 1], on the lines through the samples. Collective."""
    with together(comparison.comm), np.errstate(all="ignore"):
        own = [_along(comparison, axis, places) for axis in range(comparison.patches.dimension)]
    everyone = [each for part in comparison.comm.allgather(own) for each in part]
    return Jumps(*map(np.concatenate, zip(*everyone, strict=True)))


def _along(comparison: Comparison, axis: int, places: np.ndarray) -> tuple[np.ndarray, ...]:
    samples, field = comparison.samples, comparison.field
    rows = np.arange(len(samples.patches))

    def points(at: np.ndarray) -> np.ndarray:
        unit = samples.unit[rows, None].repeat(at.shape[1], axis=1)
        unit[..., axis] = at
        return comparison.patches.points(samples.patches[rows], unit)

    seen = field.at(points(places[None]), samples.patches)
    pairs = np.nan_to_num(_contrast(seen[:, :-1], seen[:, 1:])).argmax(axis=1)[:, None] + [0, 1]
    ends, values = places[pairs], np.take_along_axis(seen, pairs, axis=1)
    least = np.maximum(_KEPT * _contrast(*values.T), _SLIGHT)
    for _ in range(_HALVINGS):
        kept = _contrast(*values.T) >= least
        rows, ends, values, least = rows[kept], ends[kept], values[kept], least[kept]
        if not len(rows):
            nowhere = np.empty((0, samples.points.shape[1]))
            return nowhere, nowhere, least, nowhere, least
        middles = ends.mean(axis=1, keepdims=True)
        between = field.at(points(middles), samples.patches[rows])
        moved = np.arange(len(rows)), np.abs(values - between).argmin(axis=1)
        ends[moved], values[moved] = middles[:, 0], between[:, 0]
    # A material with a unit cell is read at another place of that for each patch. An edge in the cell that
    # moves with x is a jump at one such place alone, and none of the material.
    sides = points(ends)
    elsewhere = [field.at(sides, samples.patches[rows] + 1 + shift).T for shift in range(_OTHER_PLACES)]
    contrasts = np.mean([np.nan_to_num(_contrast(*each)) for each in elsewhere], axis=0)
    first, last = points(np.array([[0.0, 1.0]])).swapaxes(0, 1)
    faces, gaps = np.where(ends[:, :1] < 0.5, first, last), np.minimum(ends[:, 0], 1 - ends[:, 0])
    return tuple(each[contrasts >= _SLIGHT] for each in (sides[:, 0], faces, gaps, last - first, contrasts))


def _contrast(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second) / (np.abs(first) + np.abs(second))
