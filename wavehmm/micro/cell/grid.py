"""Structured unit cells: equal boxes, each one element or a few simplices."""

import itertools
import math
from dataclasses import dataclass

import basix
import numpy as np

from wavehmm.problem import Shape
from wavehmm.runtime.errors import InputError

_SHAPES = {1: ("interval",), 2: ("quadrilateral", "triangle"), 3: ("hexahedron", "tetrahedron")}


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The box from 0 to `extent`, in periods, cut into `elements` equal boxes in each direction.

    Boxes are numbered like the entries of an array [y1, y2, y3]. Without `shape` each box is one element.
    """

    extent: tuple[float, ...]
    elements: tuple[int, ...]
    shape: Shape | None = None

    def __post_init__(self) -> None:
        shapes = _SHAPES[self.dimension]
        if self.shape not in (None, *shapes):
            raise InputError(
                f"unit_cell.shape = '{self.shape}' does not fit a unit cell in {self.dimension}D. "
                f"Use {' or '.join(shapes)}."
            )

    @property
    def dimension(self) -> int:
        return len(self.elements)

    @property
    def boxes(self) -> int:
        return math.prod(self.elements)

    @property
    def spacing(self) -> np.ndarray:
        return np.array(self.extent, dtype=float) / self.elements

    @property
    def cell_type(self) -> basix.CellType:
        return basix.CellType[self.shape or _SHAPES[self.dimension][0]]

    def pieces(self) -> np.ndarray:
        """The vertices (elements, vertices, d) of the elements in the box [0, 1]^d."""
        d = self.dimension
        if self.cell_type.name == _SHAPES[d][0]:
            return basix.geometry(self.cell_type).astype(int)[None]
        # One simplex for each path along the edges from corner to corner, so that opposite faces match.
        steps = np.eye(d, dtype=int)[list(itertools.permutations(range(d)))]
        return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))

    def jacobians(self) -> np.ndarray:
        """The linear maps (elements, d, d) from the reference element to `pieces`."""
        reference = basix.geometry(self.cell_type)
        return np.array([np.linalg.lstsq(reference, piece)[0].T.round() for piece in self.pieces()])

    def in_every_box(self, local: np.ndarray) -> np.ndarray:
        """The points (d, k·boxes) that lie at `local` (k, d) in each box; the box number runs fastest."""
        points = np.empty((self.dimension, len(local), *self.elements))
        for axis, corner in enumerate(np.indices(self.elements, sparse=True)):
            points[axis] = np.add.outer(local[:, axis], corner) * self.spacing[axis]
        return points.reshape(self.dimension, -1)
