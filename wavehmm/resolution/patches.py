"""Elements or facets as images of a unit cube, which is easy to cut and to sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_PATCHES_AT_ONCE = 2**15


@dataclass(frozen=True)
class Patches:
    """Straight-sided, with their vertices in Basix's order. A simplex is a cube with some corners merged.

    With `times`, each patch is drawn out between these two, and time is its last axis and coordinate.
    `instants` limits how many different times are sampled.
    """

    nodes: np.ndarray  # (node, coordinate)
    vertices: np.ndarray  # (patch, vertex), the nodes
    dimension: int
    times: tuple[float, float] | None = None
    instants: int | None = None

    @property
    def axes(self) -> int:
        return self.dimension + (self.times is not None)

    @property
    def _is_simplex(self) -> bool:
        return self.vertices.shape[1] == self.dimension + 1

    @cached_property
    def volumes(self) -> np.ndarray:
        """Up to a common factor, and as if each patch were affine."""
        edges = (self.edges(rows) for rows in pieces(len(self.vertices)))
        return np.concatenate([np.empty(0), *(np.sqrt(np.abs(np.linalg.det(e @ e.mT))) for e in edges)])

    def edges(self, patches: np.ndarray | slice) -> np.ndarray:
        """(patch, axis, coordinate), from the first vertex."""
        ends = np.arange(self.dimension) + 1 if self._is_simplex else 2 ** np.arange(self.dimension)
        vertices = self.vertices[patches]
        return self.nodes[vertices[:, ends]] - self.nodes[vertices[:, :1]]

    def extents(self, patches: slice) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper corners (patch, coordinate) of the boxes round them."""
        vertices = self.nodes[self.vertices[patches].T]
        lower, upper = vertices.min(axis=0), vertices.max(axis=0)
        return (
            (lower, upper)
            if self.times is None
            else (at_time(lower, self.times[0]), at_time(upper, self.times[1]))
        )

    def reference(self, unit: np.ndarray) -> np.ndarray:
        """Places (..., axis) of the unit cube, in the reference element."""
        reference = unit[..., : self.dimension].copy()
        if self._is_simplex:
            reference[..., 1:] *= np.cumprod(1 - reference, axis=-1)[..., :-1]
        return reference

    def points(self, patches: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """The images (n, k, coordinate) of places (n, k, axis) in the unit cube."""
        shapes = reference = self.reference(unit)
        if not self._is_simplex:
            shapes = np.ones((*unit.shape[:2], 1))
            for along in np.moveaxis(reference[..., None], 2, 0):
                shapes = np.concatenate([shapes * (1 - along), shapes * along], axis=2)
            shapes = shapes[..., 1:]
        vertices = self.nodes[self.vertices[patches]]
        # From the first vertex, so that a flat side keeps its coordinate to the last bit.
        points = vertices[:, :1] + shapes @ (vertices[:, 1:] - vertices[:, :1])
        return points if self.times is None else at_time(points, np.interp(unit[..., -1], (0, 1), self.times))

    def density(self, unit: np.ndarray) -> np.ndarray:
        """The patch's volume near these places (n, axis), against its mean."""
        if not self._is_simplex:
            return np.ones(len(unit))
        powers = np.arange(self.dimension)[::-1]
        return math.factorial(self.dimension) * np.prod((1 - unit[:, : self.dimension]) ** powers, axis=1)


def at_time(points: np.ndarray, times: np.ndarray | float) -> np.ndarray:
    """Points (..., coordinate) with time as one more coordinate."""
    return np.concatenate([points, np.broadcast_to(times, points.shape[:-1])[..., None]], axis=-1)


def pieces(count: int) -> Iterator[slice]:
    return (slice(first, first + _PATCHES_AT_ONCE) for first in range(0, count, _PATCHES_AT_ONCE))
