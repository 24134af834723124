import numpy as np
import pytest

from wavehmm.formulas import Scope, vocabulary
from wavehmm.formulas.intervals import bounds

pytestmark = pytest.mark.serial

CALLS = [
    f"{name}({', '.join(['x1', 'x2', '3 + x1*x2'][:arity])})"
    for name, (_, arity) in vocabulary.FUNCTIONS.items()
]
OPERATORS = [f"x1 {sign} x2" for sign in ("+", "-", "*", "/", "^", "<", "<=", ">", "==", "!=")]
OTHERS = [
    *(
        "x1^2",
        "x1^3",
        "x1^-1",
        "x1^-2",
        "x1^0.3",
        "x1^-0.3",
        "2^x1",
        "x1 > 0 and x2 > 0",
        "x1 > 0 or not x2 > 0",
    ),
    *("where(x1 > 0, log(x1), x2)", "mod(x1, -0.7)", "y1", "1/(abs(x1) + 0.01)", "exp(-(x1/0.01)^2)/x2"),
]


@pytest.mark.parametrize("text", CALLS + OPERATORS + OTHERS)
def test_bounds_hold_all_values_and_close_in_on_them(text):
    formula, random = Scope(dimension=2).formula("f", text, {"x", "y"}), np.random.default_rng(0)
    lower = random.uniform(-4, 4, (2, 500))
    for width in 5, 0.3, 1e-9:
        widths = width * random.random(lower.shape)
        points = lower[..., None] + widths[..., None] * random.random((*lower.shape, 40))
        values = formula(x=points, y=points)
        low, high = bounds(formula.expression, *({"x": end, "y": end} for end in (lower, lower + widths)))
        rounding = 1e-12 * np.abs(values)
        assert not ((values + rounding < low[:, None]) | (values - rounding > high[:, None])).any()
    defined = np.isfinite(values[:, 0])
    assert defined.sum() > 100
    np.testing.assert_allclose(low[defined], high[defined], rtol=1e-4)
