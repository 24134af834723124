"""How far the staircase of removed elements lies from the pores."""

import itertools
from dataclasses import dataclass

import numpy as np

from wavehmm.macro.holes.solid_points import is_mostly, voting_rule
from wavehmm.micro import Medium
from wavehmm.micro.materials.layouts import ImageLayout
from wavehmm.problem import Box
from wavehmm.resolution import Comparison, Field, View
from wavehmm.runtime.parallel import together

# Of the pores or of the solid, whichever is less: what may be misplaced, and by how much the sum may be off.
_NOTABLE_SHAPE, _NOTABLE_TOTAL = 0.2, 0.1
_NOTABLE_MASS = 0.03  # of the solid
_NOTABLE_LOSS = 0.05  # of the elements in which something is misplaced
_MARGIN = 4
_MOST_TRACED = 512


@dataclass(frozen=True)
class _Misplaced:
    """Volumes, and the number of elements that lose a feature: none beside them shows it either."""

    volume: float
    excess: float  # of the pores in the mesh
    elements: int
    losing: int
    place: np.ndarray


class Staircase:
    """For a comparison whose function is 1 in pores and 0 in the solid. All methods are collective."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison, shape = comparison, comparison.patches.shape
        self._reference, self._weights = voting_rule(shape.name)
        self._view = View(shape, 1, (self._reference, self._weights))
        self._in_pores, weights = comparison.values > 0, comparison.samples.weights
        sums = np.array([weights[self._in_pores].sum(), weights[~self._in_pores].sum()])
        self._pores, self._solid = comparison.comm.allreduce(sums)
        self._own = self._misplaced(1)
        self.place = self._own.place

    def finding(self) -> str | None:
        """What is worth a notice, if anything."""
        own, less = self._own, min(self._pores, self._solid)
        if own.losing > _NOTABLE_LOSS * own.elements:
            return "pores, or bridges between them, are narrower than an element and get lost"
        if own.volume > _NOTABLE_SHAPE * less > 0:
            what = "pores" if self._pores < self._solid else "solid"
            return f"it misplaces about {min(own.volume / less, 1):.0%} of the {what}"
        if abs(own.excess) > min(_NOTABLE_TOTAL * less, _NOTABLE_MASS * self._solid):
            more = "more" if own.excess > 0 else "less"
            return f"the pores take about {abs(own.excess) / self._pores:.0%} {more} room than they should"
        return None

    def is_enough(self, factor: int) -> bool:
        """Whether elements that many times smaller would do, wherever they lie."""
        finer = self._misplaced(factor)
        allowed = min(_NOTABLE_SHAPE / _MARGIN * min(self._pores, self._solid), _NOTABLE_MASS * self._solid)
        return bool(finer.volume <= allowed and finer.losing <= _NOTABLE_LOSS / _MARGIN * self._own.elements)

    def _misplaced(self, parts: int) -> _Misplaced:
        comparison = self._comparison
        samples, patches, comm = comparison.samples, comparison.patches, comparison.comm
        with together(comm):
            voters = comparison.on_elements(self._view, parts).points
            errors = self._are_pores(voters, samples.patches).astype(int) - self._in_pores
            wrong = np.flatnonzero(errors)
            rows = wrong[:: len(wrong) // _MOST_TRACED + 1]
            steps = np.array(list(itertools.product((-1, 0, 1), repeat=patches.dimension)))
            beside = voters[rows, None] + (steps @ patches.edges(samples.patches[rows]))[:, :, None] / parts
            shown = self._are_pores(beside, samples.patches[rows]) == self._in_pores[rows, None]
            lost = rows[~shown.any(axis=1)]
        volume, excess = comm.allreduce(np.array([np.abs(errors), errors]) @ samples.weights)
        counts = comm.allreduce(np.array([len(np.unique(samples.patches[each])) for each in (rows, lost)]))
        scores = np.abs(errors)
        scores[lost] = 2
        return _Misplaced(volume, excess, counts[0], counts[1], comparison.worst(scores)[1])

    def _are_pores(self, voters: np.ndarray, patches: np.ndarray) -> np.ndarray:
        """For elements with the voting points (sample, ..., point, axis)."""
        points = voters.reshape(len(voters), int(np.prod(voters.shape[1:-1])), voters.shape[-1])
        marks = self._comparison.field.at(points, patches).reshape(voters.shape[:-1]) > 0
        return is_mostly(marks, self._weights)


def along_the_pixels(medium: Medium, box: Box | None) -> list[int] | None:
    """The next counts of elements that each lie within one pixel, if the box ends where pixels do."""
    layout = medium.layout
    if not (box and isinstance(layout, ImageLayout) and medium.holes.are_fine and medium.epsilon):
        return None
    ends = np.array([box.lower, box.upper]) / (medium.epsilon * layout.period) * layout.labels.shape
    pixels = np.ptp(ends.round(), axis=0).astype(int)
    if not (pixels.all() and np.allclose(ends, ends.round(), rtol=0, atol=1e-6)):
        return None
    counts: list[int] = (-(-np.array(box.elements) // pixels) * pixels).tolist()
    return None if counts == list(box.elements) else counts


def in_the_solid_alone(field: Field, holes: list[Field]) -> Field:
    """The field without a value in pores, where a property may be anything."""

    def values(points: np.ndarray, patches: np.ndarray) -> np.ndarray:
        in_pores = np.any([hole.values(points, patches) for hole in holes], axis=0)
        return np.where(in_pores, np.nan, field.values(points, patches))

    return Field(values, field.bounds)
