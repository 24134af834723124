"""Where the absorbing layers lie."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from wavehmm.macro.layers.planes import Plane

# Of the thickness: what rounding may put into a layer is not in it.
EDGE = 1e-9


@dataclass(frozen=True)
class Footprint:
    """Tells a layer from other parts of the domain that lie as near to its plane, by the nearest element."""

    middles: KDTree
    are_in_layer: np.ndarray

    def holds(self, points: np.ndarray) -> np.ndarray:
        return self.are_in_layer[self.middles.query(points)[1]]


@dataclass(frozen=True, kw_only=True)
class Layer:
    """The slab along one flat side. `elements` marks those of this rank's own that reach into it."""

    key: str
    plane: Plane
    thickness: float
    elements: np.ndarray
    footprint: Footprint | None

    def depth_in(self, elements: slice | np.ndarray, points: np.ndarray) -> np.ndarray:
        """As `depth`, for points (element, k, axis) of these own elements."""
        return self._depth_in_slab(points) * self.elements[elements, None]

    def depth(self, points: np.ndarray) -> np.ndarray:
        """For points (..., axis): 0 outside the layer, rising to 1 at its side."""
        depth = np.where(self.plane.distance(points) >= -self.plane.slack, self._depth_in_slab(points), 0.0)
        if self.footprint:
            inside = depth > 0
            depth[inside] *= self.footprint.holds(points[inside])
        return depth

    def _depth_in_slab(self, points: np.ndarray) -> np.ndarray:
        depth = 1 - self.plane.distance(points) / self.thickness
        return np.where(depth > EDGE, np.minimum(depth, 1.0), 0.0)


class Layers:
    """All of a problem's layers, in the same order on every rank. False if there are none."""

    def __init__(self, layers: Sequence[Layer] = ()) -> None:
        self._layers = layers

    def __len__(self) -> int:
        return len(self._layers)

    def __iter__(self) -> Iterator[Layer]:
        return iter(self._layers)

    def depth(self, points: np.ndarray) -> np.ndarray:
        """For any points (..., axis): 0 outside the layers, rising to 1 at their sides. Not collective."""
        points = np.asarray(points, dtype=float)
        depth = np.zeros(points.shape[:-1])
        for layer in self:
            depth = np.maximum(depth, layer.depth(points))
        return depth
