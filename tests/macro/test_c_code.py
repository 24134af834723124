import re
import subprocess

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
    c_code.compile_loop([formula.expression], {symbols.U: U}, {symbols.V: V}, [symbols.T], out[None])(
        0.7, 0, len(U)
    )
    np.testing.assert_allclose(out, formula(u=U, v=V, t=0.7), rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "u", "v", "expected"),
    [
        ("floor(u/v)", 0.3, 0.1, np.floor(0.3 / 0.1)),
        ("floor(u/0.1)", 0.3, 0, np.floor(0.3 / 0.1)),
        ("floor(u/49)", 49, 0, 1),
        ("u^2/(u^2+v^2)", 1e-160, 0, 1),
        ("u*v/(u^2+v^2)", 1e-160, 1e-160, 0.5),
        ("sqrt(1 - (u/0.1)^2)", 0.1, 0, 0),
        ("sqrt(u^2 - v^2) + sqrt(v^3 - u^3)", 0.1, 0.1, 0),
        ("sign(10*u - 1) + (u*v - 1 == 0)", 0.1, 10, 1),
        ("where(u/49 - 1, 5, acos(u/49) + (1 - u/49)^2.5)", 49, 0, 0),
        ("floor(u^1.5)", 4, 0, 8),
        ("u - v + 1", 1e16, 1e16, 1),
    ],
)
def test_compiled_loop_rounds_as_numpy_does(text, u, v, expected):
    formula, out = parsed(text), np.empty(37)
    inputs = {symbols.U: np.full(37, float(u)), symbols.V: np.full(37, float(v))}
    c_code.compile_loop([formula.expression], {}, inputs, [symbols.T], out[None])(0.0, 0, len(out))
    assert set(out) == {expected} == {float(formula(u=u, v=v))}


@pytest.mark.parametrize("prefix", ["", "_"])
def test_library_functions_are_named_as_the_platform_names_them(prefix):
    """Symbols begin with an underscore on macOS, and its compilers say so by this macro."""
    command = ["cc", "-S", "-o", "-", "-x", "c", "-", "-U__USER_LABEL_PREFIX__"]
    source = c_code._PRELUDE + "double f(double a) { return m_exp(a); }"
    done = subprocess.run(
        [*command, f"-D__USER_LABEL_PREFIX__={prefix}"],
        input=source,
        capture_output=True,
        text=True,
        check=True,
    )
    assert set(re.findall(r"\b\w*exp\b", done.stdout)) == {f"{prefix}exp"}


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("(exp(t)*sin(x1))^3 - sin(x1)/exp(t)^2", 2),
        ("5*(x1*t - x2*t/3)/7 + t*x1^2", 1),
        ("-(x1*cos(t) + x2)*(sin(t) + x1)", 4),
        ("exp(-((t - 1e-6)/3e-7)^2) * exp(-(x1/1e-4)^2) / 1e-9", 1),
    ],
)
def test_products_are_found_however_they_are_written(text, count):
    products, rest = separate_time(parsed(text).expression)
    assert (len(products), rest) == (count, 0)


def test_every_function_is_among_those_tried():
    public = [kind for name, kind in vars(nodes).items() if isinstance(kind, type) and name[0] != "_"]
    kinds = {kind for kind in public if hasattr(kind, "compute")}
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
    [remainder], parts = extract([expression], symbols.X)
    assert list(parts.values()) == [parsed("sin(x1)*x2").expression]
    assert remainder.free_symbols == {*parts, symbols.T, symbols.U}
