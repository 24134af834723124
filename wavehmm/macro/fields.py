"""Given functions of x and t: their values at nodes, and their derivatives."""

from collections.abc import Callable

import numpy as np
import sympy

from wavehmm.errors import InputError
from wavehmm.formulas import Formula, derivative, symbols
from wavehmm.wording import shown

# A callable is differentiated by a central difference of order four, with this step relative to the scale.
_RELATIVE_STEP = 1e-4


def finite_values(formula: Formula, points: np.ndarray, time: float = 0.0) -> np.ndarray:
    """The values at points of shape (..., axis); an error if one is not finite."""
    values = formula(x=np.moveaxis(points, -1, 0), t=time)
    require_finite_data(formula, values, points, time)
    return values


def require_finite_data(formula: Formula, values: np.ndarray, points: np.ndarray, time: float = 0.0) -> None:
    if not np.isfinite(values).all():
        place = ", ".join(f"{x:.6g}" for x in points[~np.isfinite(values)][0])
        raise InputError(
            f"{formula.key} = {shown(formula.text)} is not finite at x = ({place}), t = {time:g}. "
            "Give a formula that is defined there; where(condition, a, b) can mend a single point."
        )


def time_derivative(formula: Formula) -> Formula:
    key = f"the time derivative of {formula.key}"
    if "t" not in formula.variables:
        return Formula.from_expression(key, sympy.S.Zero)
    if formula.expression is not None:
        return Formula.from_expression(key, derivative(formula.expression, symbols.T), formula.text)

    def rate(x: np.ndarray, t: float) -> np.ndarray:
        return _converged_difference(lambda shift: formula(x=x, t=t + shift), max(abs(t), 1.0))

    return Formula(key=key, variables=frozenset({"x", "t"}), function=rate, written=formula.text)


def gradient(formula: Formula, dimension: int, length: float) -> list[Formula]:
    """`length` is the size of the domain."""
    key = f"the gradient of {formula.key}"
    if formula.expression is not None:
        slopes = (derivative(formula.expression, x) for x in symbols.X[:dimension])
        return [Formula.from_expression(key, slope, formula.text) for slope in slopes]

    def along(direction: np.ndarray) -> Formula:
        def slope(x: np.ndarray, t: float) -> np.ndarray:
            return _converged_difference(lambda shift: formula(x=x + shift * direction[:, None], t=t), length)

        return Formula(key=key, variables=frozenset({"x", "t"}), function=slope, written=formula.text)

    return [along(direction) for direction in np.eye(dimension)]


def _converged_difference(shifted: Callable[[float], np.ndarray], scale: float) -> np.ndarray:
    """The derivative at shift 0. The step shrinks until two widths agree, as time may be in any unit."""
    step = _RELATIVE_STEP * scale
    best, least = None, np.inf
    for _ in range(9):
        near, far = ((shifted(k * step) - shifted(-k * step)) / (2 * k * step) for k in (1, 2))
        disagreement = np.abs(near - far).max(initial=0.0) / max(np.abs(near).max(initial=0.0), 1e-300)
        if best is None or disagreement < least:
            best, least = (4 * near - far) / 3, disagreement
        if least < 1e-5:
            break
        step /= 7.3  # not a ratio in which a period could hide twice
    assert best is not None
    return best
