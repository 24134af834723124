import numpy as np
import pytest

from wavehmm.formulas import Formula, Scope, c_code, nodes, symbols
from wavehmm.formulas.separation import extract, separate_time

pytestmark = pytest.mark.serial

SPECIAL = [0.0, 1.0, -1.0, 2.0, -0.5, 1e-300, 700.0, np.nan, np.inf]
U, V = (
    np.concatenate([grid.ravel(), np.random.default_rng(i).normal(size=200)])
    for i, grid in enumerate(np.meshgrid(SPECIAL, SPECIAL))
)
FORMULAS = [
    "sin(u)*cos(u) + tan(v) - atan(u*t)",
    "asin(u) + acos(v)",
    "sinh(u)*cosh(v/10)",
    "tanh(u) + erf(v) + atan2(u, v)",
    "exp(u)/v^2 + log(v) + sqrt(u)",
    "abs(u)^0.6*sign(v) + floor(v)",
    "u^-1.5",
    "u^v",
    "u^21",
    "min(u, v)",
    "max(u, v)",
    "mod(u, v)",
    "where(u < v and not u == 0, log(v - u), (u <= 1 or v > 2))",
    "cos(t)",
    "u",
]


def parsed(text):
    return Scope(dimension=2).formula("test", text, {"x", "t", "u", "v"})


@pytest.mark.parametrize("text", FORMULAS)
def test_compiled_loop_agrees_with_numpy_also_on_nan(text):
    formula, out = parsed(text), np.empty_like(U)
    c_code.compile_loop(formula.expression, {symbols.U: U}, {symbols.V: V}, [symbols.T], out)(0.7, 0, len(U))
    np.testing.assert_allclose(out, formula(u=U, v=V, t=0.7), rtol=1e-12, atol=1e-14)


def test_every_function_is_among_those_tried():
    kinds = {kind for kind in vars(nodes).values() if isinstance(kind, type) and hasattr(kind, "compute")}
    assert kinds <= {type(node) for node in nodes.postorder(parsed(text).expression for text in FORMULAS)}


def test_source_is_split_into_products_and_a_rest():
    products, rest = separate_time(
        parsed("exp(t)*(x1 + sin(t)*x2) + 3*exp(t)*x2^2 + x1 + sin(x1 - t)").expression
    )
    x, t = np.array([0.3, 0.8]), 0.4
    terms = sorted(float(Formula.from_expression("", c * f)(x=x, t=t)) for c, f in products.items())
    assert terms == pytest.approx(sorted([np.exp(t) * (0.3 + 3 * 0.64), np.exp(t) * np.sin(t) * 0.8, 0.3]))
    assert rest == parsed("sin(x1 - t)").expression


def test_parts_in_x_alone_are_extracted_whole():
    expression = parsed("abs(exp(t)*sin(x1)*x2) + u*sin(x1)*x2").expression
    remainder, parts = extract(expression, symbols.X)
    assert list(parts.values()) == [parsed("sin(x1)*x2").expression]
    assert remainder.xreplace(parts) == expression
