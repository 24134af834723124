"""The one quadrature rule of the macro problem: its points are where the cell problems sit."""

from functools import cached_property

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.geometry import ElementMap, gauss_rule


def quadrature_degree(degree: int) -> int:
    """Exact for the mass matrix: (p + 1)^d Gauss points on quadrilaterals and hexahedra."""
    return 2 * degree


class Quadrature:
    """Points and weights on this rank's own elements."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        self.degree = quadrature_degree(space.ufl_element().degree)
        reference, self.reference_weights = gauss_rule(space.mesh.topology.cell_name(), self.degree)
        self.map = ElementMap(space, reference)
        self.value_shape: tuple[int, ...] = tuple(space.value_shape)  # of u
        self.shape = (self.map.elements, len(reference))

    @cached_property
    def points(self) -> np.ndarray:
        """(element, point, axis)."""
        points = np.empty((*self.shape, self.map.dimension))
        for piece in self.map.pieces():
            points[piece] = self.map.points(piece)
        return points

    @cached_property
    def sizes(self) -> np.ndarray:
        """|det J| by element and point, with one point only on an affine mesh."""
        return _joined([np.abs(np.linalg.det(self.map.jacobians(piece))) for piece in self.map.pieces()], ())

    @property
    def weights(self) -> np.ndarray:
        """(element, point)."""
        return self.sizes * self.reference_weights

    def inverse_jacobians(self) -> np.ndarray:
        """(element, point, reference direction, axis), with points as in `sizes`."""
        d = self.map.dimension
        return _joined([np.linalg.inv(self.map.jacobians(piece)) for piece in self.map.pieces()], (d, d))


def _joined(pieces: list[np.ndarray], value_shape: tuple[int, ...]) -> np.ndarray:
    points = max((piece.shape[1] for piece in pieces), default=1)
    widened = (np.broadcast_to(piece, (len(piece), points, *value_shape)) for piece in pieces)
    return np.concatenate([np.empty((0, points, *value_shape)), *widened])
