"""A function's samples, kept to be held against other boxes than the one that they were drawn on."""

import math

import numpy as np

from wavehmm.resolution.bases import line_basis
from wavehmm.resolution.misfit import Comparison
from wavehmm.runtime.errors import InputError

_MOST_SAMPLES = 2048


class Profile:
    """It holds nothing of the mesh's size."""

    def __init__(self, comparison: Comparison, is_coefficient: bool) -> None:
        few = comparison.thinned(_MOST_SAMPLES)
        self.is_coefficient, self._field, self._comm = is_coefficient, few.field, few.comm
        self._samples, self._values, self._size = few.samples, few.values, few.size

    def misfit(self, axis: int, ends: np.ndarray, count: int, places: np.ndarray) -> float:
        """∫ |f − seen| against ∫ |f|, if `count` elements between the ends each read f at these places in
        [0, 1], and nothing is missed along the other axes. Collective.
        """
        along = (self._samples.points[:, axis] - ends[0]) / (ends[1] - ends[0])
        rows = np.flatnonzero((along > 0) & (along < 1))  # data on a side do not vary across it
        elements, within = np.divmod(along[rows] * count, 1)
        points = self._samples.points[rows, None].repeat(len(places), axis=1)
        points[..., axis] = np.interp(elements[:, None] + places, (0, count), ends)
        weights = line_basis(places, within)
        try:
            with np.errstate(all="ignore"):
                seen = np.vecdot(self._field.at(points, self._samples.patches[rows]), weights)
                errors = np.nan_to_num(np.abs(self._values[rows] - seen), posinf=0)
            missed = errors @ self._samples.weights[rows]
        except InputError:  # a user's function that is not defined there
            missed = math.inf
        return float(self._comm.allreduce(missed) / (self._size or 1.0))
