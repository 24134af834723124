"""The one quadrature rule of the macro problem: its points are where the cell problems sit."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.geometry import ElementMap, gauss_rule
from wavehmm.problem import QuadratureName

# Data on an element's side are read this share of the way to its middle, so that a jump gives its own value.
INSET = 1e-9


def quadrature_degree(degree: int) -> int:
    """Exact for the mass matrix: (p + 1)^d Gauss points on quadrilaterals and hexahedra."""
    return 2 * degree


def lobatto_line(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The degree + 1 Gauss–Lobatto points of [0, 1] in rising order, and their weights."""
    points, weights = basix.make_quadrature(basix.CellType.interval, 2 * degree - 1, basix.QuadratureType.gll)
    order = np.argsort(points[:, 0])
    return points[order, 0], weights[order]


@dataclass(frozen=True)
class Rule:
    """Points and weights on the reference element of that `shape`, for Lagrange elements of `degree`.

    Lobatto's points are the element's nodes, in the order of a C array with one axis for each direction.
    """

    shape: str
    degree: int
    name: QuadratureName = "gauss"

    @property
    def is_lobatto(self) -> bool:
        return self.name == "lobatto"

    @property
    def points(self) -> np.ndarray:
        return self._table[0]

    @property
    def weights(self) -> np.ndarray:
        return self._table[1]

    @property
    def inner_points(self) -> np.ndarray:
        """Where data are read."""
        return self.points + INSET * (0.5 - self.points) if self.is_lobatto else self.points

    @cached_property
    def line_slopes(self) -> np.ndarray:
        """Of Lobatto's rule: the derivative at each point of an edge (row) of each basis function."""
        line = lobatto_line(self.degree)[0]
        gaps = line[:, None] - line + np.eye(len(line))
        products = gaps.prod(axis=1)
        slopes = products[:, None] / products / gaps
        return slopes - np.diag(slopes.sum(axis=1))

    @property
    def metadata(self) -> dict[str, Any]:
        """For a UFL measure."""
        if not self.is_lobatto:
            return {"quadrature_degree": quadrature_degree(self.degree)}
        return {
            "quadrature_rule": "custom",
            "quadrature_points": self.points,
            "quadrature_weights": self.weights,
        }

    def element(self, value_shape: tuple[int, ...]) -> Any:
        """The UFL element that has a value at each point."""
        if not self.is_lobatto:
            return basix.ufl.quadrature_element(
                self.shape, value_shape, degree=quadrature_degree(self.degree)
            )
        return basix.ufl.quadrature_element(self.shape, value_shape, points=self.points, weights=self.weights)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_lobatto or self.shape == "point":
            return gauss_rule(self.shape, quadrature_degree(self.degree))
        dimension = basix.geometry(basix.CellType[self.shape]).shape[1]
        points, weights = (
            np.array(list(itertools.product(each, repeat=dimension))) for each in lobatto_line(self.degree)
        )
        return points, weights.prod(axis=1)


class Quadrature:
    """Points and weights on this rank's own elements."""

    def __init__(self, space: fem.FunctionSpace, rule: Rule) -> None:
        self.rule, reference = rule, rule.points
        self.reference_weights, self.map = rule.weights, ElementMap(space, reference)
        self._inside = ElementMap(space, rule.inner_points) if rule.is_lobatto else self.map
        self.value_shape: tuple[int, ...] = tuple(space.value_shape)  # of u
        self.shape = (self.map.elements, len(reference))

    @cached_property
    def points(self) -> np.ndarray:
        """(element, point, axis) of the rule's `inner_points`."""
        points = np.empty((*self.shape, self.map.dimension))
        for piece in self.map.pieces():
            points[piece] = self._inside.points(piece)
        return points

    @cached_property
    def nodes(self) -> np.ndarray:
        """(element, node). Under Lobatto's rule they are in the order of the points at which they lie."""
        return (
            self.map.dofs.take(self.map.basis.argmax(axis=1), axis=1)
            if self.rule.is_lobatto
            else self.map.dofs
        )

    def maps(self, elements: np.ndarray) -> np.ndarray:
        """√|det J| J⁻¹ (element, point, reference direction, axis), with one point only where affine."""
        jacobians = self.map.jacobians(elements)
        return np.sqrt(np.abs(np.linalg.det(jacobians)))[..., None, None] * np.linalg.inv(jacobians)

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
