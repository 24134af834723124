"""The course in time of a problem's sources and boundary data, from their formulas."""

from collections.abc import Iterator

import numpy as np
import sympy

from wavehmm.formulas import Formula, intervals, symbols
from wavehmm.formulas.separation import extract, separate_time
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.meshes.point_values import bounding_box
from wavehmm.resolution import scattered
from wavehmm.stepping.choice.drives import Course

_CELLS = (2**13, 2**17, 2**20)
_FUNCTION_CELLS = 2**12
_PLACES = 4
# The samples miss something if the bounds between them reach beyond their range by this share of it.
_MISSED = 0.5


def courses_of(checked: CheckedProblem, start: float, end: float) -> tuple[list[Course], bool]:
    """With whether they tell of every drive: a Python function of x has no bounds. Collective."""
    equation, boundaries = checked.equation, checked.boundaries
    loads = [equation.source, *(flux.formula for flux in boundaries.fluxes)]
    held = [each for each, _ in boundaries.held] if boundaries.dirichlet.moves else []
    drives = [
        *((formula, True) for vector in loads for formula in vector.components),
        *((formula, True) for formula in checked.point_loads.signals),
        *((formula, False) for vector in held for formula in vector.components),
    ]
    sampler = _Sampler(bounding_box(checked.mesh), start, end)
    courses: list[Course] = []
    is_whole = True
    for formula, is_load in drives:
        if formula.expression is not None:
            courses += sampler.of_text(formula.expression, is_load)
        elif "t" not in formula.variables:
            courses.append(Course(np.ones(3), must_vanish=is_load))
        elif "x" not in formula.variables:
            courses.append(sampler.of_function(formula, is_load))
        else:
            is_whole = False
    for formula in equation.nonlinearity.components:
        if formula.expression is None:
            is_whole &= "t" not in formula.variables
            continue
        for part in extract([formula.expression], [symbols.T, *symbols.X])[1].values():
            courses += sampler.of_text(part, False)
    return courses, is_whole


class _Sampler:
    def __init__(self, box: tuple[np.ndarray, np.ndarray], start: float, end: float) -> None:
        self._box, self._span = box, (start, end)

    def of_text(self, expression: sympy.Expr, is_load: bool) -> Iterator[Course]:
        """Of each factor in t, and of the rest by its bounds over the domain and some of its values."""
        products, rest = separate_time(expression)
        for factor in (factor for factor, shape in products.items() if shape != 0):
            yield Course(_finite(self._bounds(factor)[0]), must_vanish=is_load)
        if rest != 0:
            lower, upper = self._box
            for bound in self._bounds(rest):
                yield Course(_finite(bound) if np.isfinite(bound).all() else np.ones(3), must_vanish=True)
            if Formula.from_expression("", rest).variables <= {"x", "t"}:
                places = lower + (upper - lower) * scattered(_PLACES, len(lower))
                times = np.linspace(*self._span, len(bound))
                values = _finite(Formula.from_expression("", rest)(x=places.T[..., None], t=times))
                size = max(np.abs(values).max(), np.abs(_finite(bound)).max())
                yield from (Course(each) for each in values if np.ptp(each) > _MISSED * size)

    def of_function(self, formula: Formula, is_load: bool) -> Course:
        times = np.linspace(*self._span, _FUNCTION_CELLS + 1).tolist()
        return Course(_finite(np.array([float(formula(t=t)) for t in times])), must_vanish=is_load)

    def _bounds(self, expression: sympy.Expr) -> np.ndarray:
        """The lower and the upper one, at instants so close that little lies between them."""
        for cells in _CELLS:
            times = np.linspace(*self._span, cells + 1)
            at, between = (
                self._within(expression, times, times),
                self._within(expression, times[:-1], times[1:]),
            )
            if np.ptp(between) == 0 or not _is_missed(_finite(at), between):
                break
        return at

    def _within(self, expression: sympy.Expr, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        lower, upper = self._box
        bounds = intervals.bounds(expression, {"x": lower, "t": first}, {"x": upper, "t": last})
        return np.array([np.broadcast_to(each, first.shape) for each in bounds], float)


def _is_missed(at: np.ndarray, between: np.ndarray) -> bool:
    """Whether the bounds between two instants reach far beyond the values at both, or these are far apart."""
    low, high = np.minimum(at[0, :-1], at[0, 1:]), np.maximum(at[1, :-1], at[1, 1:])
    beyond = _finite(np.maximum(low - between[0], between[1] - high))
    steps = np.abs(np.diff(at)).max(axis=0)
    reach = np.ptp(at, axis=1).max()
    return bool(beyond.max() > 0.05 * reach or np.sum(steps > 0.1 * reach) > 8)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=0.0, neginf=0.0)
