import numpy as np
import pytest

from wavehmm.formulas import Formula, Scope
from wavehmm.micro.materials.slow_quantities import SlowQuantities

pytestmark = pytest.mark.serial

SCOPE = Scope(dimension=2, parameters={"r": "0.2 + 0.1*x1*x2", "mean": "0.33 + 0.15*sin(2*pi*x1)"})


@pytest.mark.parametrize(
    "text",
    [
        "mean*y1 + sin(2*pi*x1)*y2 + mean^2",
        "1 - x1 - y1 - x2",
        "0.15*(sin(x1) + sin(y1)) + x2",
        "(1 + x1)*sin(y1)*(1 + x2)",
        "x1*y1*x2 + x2*x1*y2",
        "(1 + x1)*y1 + (2 + 2*x1)*y2",
        "where(y1^2/r^2 + (y2/r)^2 < 4, 1, 2)",
        "y1*x1^2 + y2*(x1/3)^2",
        "y1/x1 + 2/x1",
        "(x1*y1)^2*x2",
    ],
)
def test_one_quantity_is_found_however_it_is_written(text):
    formula = SCOPE.formula("a", text, {"x", "y"})
    slow = SlowQuantities([formula.expression])
    (quantity,) = (Formula.from_expression("", each) for each in slow.expressions)
    rewritten = Formula.from_expression("", slow.in_terms_of_them(formula.expression))
    x, y = np.random.default_rng(0).random((2, 2, 50))
    np.testing.assert_allclose(rewritten(x=[quantity(x=x)], y=y), formula(x=x, y=y), rtol=1e-12)
