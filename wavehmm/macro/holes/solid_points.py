"""Which elements are solid, and where their solid lies."""

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.geometry import ElementMap, gauss_rule
from wavehmm.micro import Medium
from wavehmm.runtime.parallel import together

_DEGREE = 5  # three points along an axis, so that a straight wall gives no tie
_ROUNDING = 1e-9
_POINTS_AT_ONCE = 1 << 17


def voting_rule(shape: str) -> tuple[np.ndarray, np.ndarray]:
    """The reference points that decide whether an element is a pore, with weights that add up to 1."""
    reference, weights = gauss_rule(shape, _DEGREE)
    return reference, weights / weights.sum()


def is_mostly(marks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For marks (..., voting point)."""
    return marks @ weights > 0.5 + _ROUNDING


class SolidPoints:
    """For elements of one medium, on the mesh of `space`. Not collective."""

    def __init__(self, medium: Medium, space: fem.FunctionSpace) -> None:
        self._medium = medium
        reference, self._weights = voting_rule(space.mesh.topology.cell_name())
        self._map = ElementMap(space, reference)

    def are_pores(self, elements: np.ndarray) -> np.ndarray:
        """Whether each is mostly pore."""
        pores = np.empty(len(elements), dtype=bool)
        for rows in _pieces(len(elements), len(self._weights)):
            pores[rows] = is_mostly(self._holes(self._map.points(elements[rows])), self._weights)
        return pores

    def moved_into_the_solid(self, elements: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Points (element, k, axis), with each in a pore replaced by its element's nearest solid point."""
        moved = points.copy()
        for rows in _pieces(len(elements), points.shape[1]):
            which, place = np.nonzero(self._holes(points[rows]))
            cut, which_cut = np.unique(which, return_inverse=True)
            voters = self._map.points(elements[rows][cut])
            distances = np.square(voters[which_cut] - points[rows][which, place, None]).sum(axis=2)
            distances[self._holes(voters)[which_cut]] = np.inf
            moved[rows][which, place] = voters[which_cut, distances.argmin(axis=1)]
        return moved

    def _holes(self, points: np.ndarray) -> np.ndarray:
        if not len(points):
            return np.zeros(points.shape[:2], dtype=bool)
        return self._medium.holes.at(points.reshape(-1, points.shape[2])).reshape(points.shape[:2])


def in_the_solid(
    medium: Medium, space: fem.FunctionSpace, elements: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Where to sample the medium for points (element, k, axis) of these elements, as (n, axis). Collective.

    An element that stays in the mesh is solid throughout.
    """
    if medium.holes.exist:
        with together(medium.comm):
            points = SolidPoints(medium, space).moved_into_the_solid(elements, points)
    return points.reshape(-1, points.shape[2])


def _pieces(elements: int, points_of_each: int) -> list[slice]:
    length = max(_POINTS_AT_ONCE // points_of_each, 1)
    return [slice(first, first + length) for first in range(0, elements, length)]
