"""Elements or facets as images of a unit cube, which is easy to cut and to sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np

from wavehmm.resolution.bases import basis

_PATCHES_AT_ONCE = 2**15


@dataclass(frozen=True)
class Patches:
    """Of one `shape`, with geometry of `order` 1 or 2. A simplex is a cube with some corners merged.

    With `times`, each patch is drawn out between these two, and time is its last axis and coordinate.
    `instants` limits how many different times are sampled.
    """

    nodes: np.ndarray  # (node, coordinate)
    vertices: np.ndarray  # (patch, its nodes in Basix's order)
    shape: basix.CellType
    order: int = 1
    times: tuple[float, float] | None = None
    instants: int | None = None

    @cached_property
    def dimension(self) -> int:
        return len(basix.topology(self.shape)) - 1

    @property
    def axes(self) -> int:
        return self.dimension + (self.times is not None)

    @property
    def _is_simplex(self) -> bool:
        return self.shape.name not in ("quadrilateral", "hexahedron")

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
        points = self.images(patches, self.reference(unit))
        return points if self.times is None else at_time(points, np.interp(unit[..., -1], (0, 1), self.times))

    def images(self, patches: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The same in space alone, for places (n or 1, k, axis) in the reference element."""
        if self.dimension and self.order > 1:
            shapes = basis(self.shape, self.order, reference)[..., 1:]
        elif self._is_simplex:  # these two are several times faster than Basix
            shapes = reference
        else:
            shapes = np.ones((*reference.shape[:2], 1))
            for along in np.moveaxis(reference[..., None], 2, 0):
                shapes = np.concatenate([shapes * (1 - along), shapes * along], axis=2)
            shapes = shapes[..., 1:]
        nodes = self.nodes[self.vertices[patches]]
        # From the first node, so that a flat side keeps its coordinate to the last bit.
        return nodes[:, :1] + shapes @ (nodes[:, 1:] - nodes[:, :1])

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
