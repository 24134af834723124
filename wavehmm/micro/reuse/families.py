"""The cell problems of a material as a family, with a few coordinates that tell its members apart."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavehmm.formulas import Formula
from wavehmm.micro.cell import CellSolver, Grid
from wavehmm.micro.distinct_rows import rounded
from wavehmm.micro.materials.constituents import Constituents
from wavehmm.micro.materials.layouts import Layout
from wavehmm.micro.materials.slow_quantities import SlowQuantities
from wavehmm.micro.materials.values import CellInput, Places, Values

type Sites = np.ndarray | slice

ALL = slice(None)
VALUES_AT_ONCE = 2**17
# Coordinates that agree to this many binary digits differ by rounding alone.
_BITS = 48


@dataclass(frozen=True, kw_only=True)
class Family:
    """Frozen cell problems, with the components of x that matter as coordinates.

    A *site* is a place in the unit cell with a value of its own: a point of the solver, or a whole phase.
    Members are given as rows (members, ≥ `size`) that start with their coordinates.
    """

    constituents: Constituents
    layout: Layout
    solver: CellSolver

    @property
    def slow(self) -> SlowQuantities:
        return self.constituents.slow

    @cached_property
    def _quantities(self) -> list[Formula]:
        return [Formula.from_expression("slow quantity", quantity) for quantity in self.slow.expressions]

    def calls_function_of(self, group: str) -> bool:
        return any(f.function is not None and group in f.variables for f in self.constituents.formulas())

    @cached_property
    def _axes(self) -> list[int]:
        return list(range(self.constituents.dimension)) if self.calls_function_of("x") else self.slow.axes

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return len(self._axes)

    @property
    def may_repeat(self) -> bool:
        """Whether members with different coordinates are likely to be the same problem."""
        return True

    @cached_property
    def _labels(self) -> np.ndarray | None:
        return self.layout.labels_of(self.solver)

    @cached_property
    def sites(self) -> int:
        return self.solver.points.shape[1] if self._labels is None else int(self._labels.max()) + 1

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """(points, size), for points (points, d)."""
        return rounded(points[:, self._axes], _BITS)

    def exactly_at(self, point: np.ndarray) -> np.ndarray:
        """The member (1, size) at one point, with x not rounded. Only where x is among the coordinates."""
        member = self.coordinates(point[None])
        member[0, : len(self._axes)] = point[self._axes]
        return member

    def quantities(self, members: np.ndarray) -> np.ndarray:
        """The slow quantities that are not coordinates, (members, quantities)."""
        return columns(self._quantities, self._x(members))

    def values(self, members: np.ndarray, sites: Sites = ALL) -> Values:
        """(members, sites)."""
        return self._frozen_values(self.constituents, self._x(members), sites)

    def require_valid(self, members: np.ndarray, values: Values, sites: Sites = ALL) -> None:
        """Refuse bad values. These members' rows end with their x."""
        if not values.valid.all():
            self.constituents.require_valid(values, self._places(members, sites))

    def for_solver(self, values: Values, member: int) -> CellInput:
        """The two coefficients of one member; the second as a number if it is the same throughout."""
        first, second = (values[member].coefficient(name) for name in self.constituents.quantities)
        is_number = second.ndim == 1 and second.min() == second.max()
        return CellInput(first, float(second[0]) if is_number else second, self._labels)

    def _frozen_values(self, constituents: Constituents, x: np.ndarray, sites: Sites) -> Values:
        if sites is not ALL or self._labels is not None:
            return constituents.at(self._at_sites(x, sites))
        # On a grid each y_i varies along one axis only, and so does much of a formula.
        assert isinstance(self.solver.geometry, Grid)
        d = self.solver.dimension
        lattice = self.solver.points.reshape(d, 1, -1, *self.solver.geometry.elements)
        y = tuple(lattice[i][..., *(ALL if axis == i else slice(1) for axis in range(d))] for i in range(d))
        values = constituents.at(Places(x=x[..., *[None] * (d + 1)], y=y))
        return values.reshaped((x.shape[1], self.sites))

    def _x(self, members: np.ndarray) -> np.ndarray:
        x = np.zeros((self.constituents.dimension, len(members)))
        x[self._axes] = members[:, : len(self._axes)].T
        return x

    def _places(self, members: np.ndarray, sites: Sites) -> Places:
        return self._at_sites(self._x(members), sites)

    def _at_sites(self, x: np.ndarray, sites: Sites) -> Places:
        if self._labels is None:
            return Places(x=x[..., None], y=self.solver.points[:, None, sites])
        return Places(x=x[..., None], labels=np.arange(self.sites)[None, sites])


@dataclass(frozen=True, kw_only=True)
class QuantityFamily(Family):
    """Frozen cell problems with the slow quantities as coordinates. No roughness in x hides in those."""

    @property
    def size(self) -> int:
        return len(self._quantities)

    @property
    def may_repeat(self) -> bool:
        return False

    @cached_property
    def _in_quantities(self) -> Constituents:
        def rewrite(formula: Formula) -> Formula:
            if formula.expression is None:
                return formula
            return Formula.from_expression(formula.key, self.slow.in_terms_of_them(formula.expression))

        return self.constituents.mapped(rewrite)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return rounded(columns(self._quantities, points.T), _BITS)

    def quantities(self, members: np.ndarray) -> np.ndarray:
        return np.empty((len(members), 0))

    def values(self, members: np.ndarray, sites: Sites = ALL) -> Values:
        return self._frozen_values(self._in_quantities, members[:, : self.size].T, sites)

    def _x(self, members: np.ndarray) -> np.ndarray:
        return members[:, self.size :].T


@dataclass(frozen=True, kw_only=True)
class UnfrozenFamily(Family):
    """The actual a(x, x/ε) on the cell centred at x. After x, the coordinates are the y of the cell's corner.

    Keeping that y apart from x loses no digits within the cell, however small ε is. `reach` bounds |x|.
    """

    epsilon: float
    reach: float

    @cached_property
    def _fast_axes(self) -> list[int]:
        if self._has_labels or self.calls_function_of("y"):
            return list(range(self.constituents.dimension))
        return self.slow.fast_axes

    @cached_property
    def _has_labels(self) -> bool:
        return self.layout.labels_at(np.zeros((self.constituents.dimension, 1))) is not None

    @property
    def size(self) -> int:
        return len(self._axes) + len(self._fast_axes)

    @cached_property
    def _labels(self) -> None:
        """Every point is a site of its own, since the phases move."""
        return None

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        period = self.layout.period
        corner = points % (self.epsilon * period) / self.epsilon - self.solver.extent / 2
        if self._has_labels:
            assert isinstance(self.solver.geometry, Grid)
            step = self.solver.geometry.spacing  # An image moves by whole elements.
        else:
            uncertainty = max(self.reach / self.epsilon, 16) * 2.0**-_BITS
            step = np.array(2.0 ** min(math.ceil(math.log2(uncertainty)), 0))
        # Not quite a half, so that rounding errors decide no ties.
        corner = np.floor(corner / step + 0.499) % np.rint(period / step) * step
        return np.hstack([rounded(points[:, self._axes], _BITS), corner[:, self._fast_axes]])

    def values(self, members: np.ndarray, sites: Sites = ALL) -> Values:
        return self.constituents.at(self._places(members, sites))

    def _places(self, members: np.ndarray, sites: Sites) -> Places:
        inside = self.solver.points[:, None, sites]
        corner = np.zeros((len(inside), len(members), 1))
        corner[self._fast_axes, :, 0] = members[:, len(self._axes) : self.size].T
        x = self._x(members)[..., None] + self.epsilon * (inside - self.solver.extent[:, None, None] / 2)
        y = corner + inside
        return Places(x=x, y=y, labels=self.layout.labels_at(y))


def frozen_families(constituents: Constituents, layout: Layout, solver: CellSolver) -> list[Family]:
    """The ways to tell frozen cell problems apart, the best first. The last one holds at any point."""
    in_x = Family(constituents=constituents, layout=layout, solver=solver)
    if in_x.calls_function_of("x") or len(in_x.slow.expressions) > in_x.size:
        return [in_x]
    return [QuantityFamily(constituents=constituents, layout=layout, solver=solver), in_x]


def columns(formulas: list[Formula], x: np.ndarray) -> np.ndarray:
    """The values (points, formulas) at x (d, points)."""
    return np.array([formula(x=x) for formula in formulas]).reshape(len(formulas), x.shape[1]).T
