"""The stress a D u + β D u_t between the quadrature points, where alone a and β are known."""

import basix
import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.geometry import ElementMap
from wavehmm.macro.meshes.point_values import gradients_at
from wavehmm.physics import Physics

# Just under a half, so that rounding does not decide in an element that is half pore.
_LEAST_SOLID = 0.49


def strain_of(physics: Physics, gradient: np.ndarray) -> np.ndarray:
    """D u (..., strains), from the gradient (..., components, d)."""
    return np.tensordot(gradient, physics.operator, ((-2, -1), (1, 2)))


class StressFit:
    """Fits the stress at an element's quadrature points by a polynomial of one degree less than `space`.

    The coefficient at the point itself would give false peaks: next to an interface within an element, it may
    be that of the stiff phase where the strain is that of the soft one. Not collective.
    """

    def __init__(
        self, space: fem.FunctionSpace, physics: Physics, rule: tuple[np.ndarray, np.ndarray]
    ) -> None:
        self._physics, self._mapping = physics, ElementMap(space, rule[0])
        self._element = space.element.basix_element
        self._at_rule, self._weights = self._polynomials(rule[0]), rule[1]
        self.numbers_a_point = len(rule[1]) * max(physics.strains**2, len(rule[1]))

    def strains(self, elements: np.ndarray, nodal: np.ndarray) -> np.ndarray:
        """D u (elements, quadrature points, strains), from u (elements, nodes, components)."""
        return strain_of(self._physics, gradients_at(self._mapping, elements, nodal))

    def at(
        self, elements: np.ndarray, reference: np.ndarray, stress: np.ndarray, solid: np.ndarray
    ) -> np.ndarray:
        """The fit at one point of each element, and NaN in pores. `solid` marks quadrature points."""
        distinct, which = np.unique(elements, return_inverse=True)
        weighted = self._weighted(distinct)
        projections = np.linalg.solve(weighted @ self._at_rule.T, weighted)
        shares = np.einsum("kp,pkq->pq", self._polynomials(reference), projections[which])
        return _in_the_solid(np.einsum("pq,pqs->ps", shares, stress), np.vecdot(shares, solid))

    def series(self, elements: np.ndarray, stress: np.ndarray, solid: np.ndarray) -> np.ndarray:
        """The fit in each element (elements, polynomials, strains + 1), for any number of points in it."""
        weighted = self._weighted(elements)
        return np.linalg.solve(weighted @ self._at_rule.T, weighted @ np.dstack([stress, solid]))

    def of_series(self, series: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """As `at`, with one of `series` for each point."""
        fitted = np.einsum("kp,pks->ps", self._polynomials(reference), series)
        return _in_the_solid(fitted[:, :-1], fitted[:, -1])

    def _weighted(self, elements: np.ndarray) -> np.ndarray:
        """The polynomials times the volumes of the quadrature points, (elements, polynomials, points)."""
        volumes = np.abs(np.linalg.det(self._mapping.jacobians(elements))) * self._weights
        return self._at_rule * volumes[:, None]

    def _polynomials(self, points: np.ndarray) -> np.ndarray:
        """An orthonormal basis, (polynomials, points)."""
        shape, degree = self._element.cell_type, self._element.degree - 1
        return basix.tabulate_polynomials(basix.PolynomialType.legendre, shape, degree, points)


def _in_the_solid(stress: np.ndarray, solid_shares: np.ndarray) -> np.ndarray:
    return np.where(solid_shares[:, None] < _LEAST_SOLID, np.nan, stress)
