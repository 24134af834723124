import re

import numpy as np
import pytest

from wavehmm.formulas import Scope, symbols
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

X = np.array([[-1.5, 0.25, 0.5, 2.0], [0.1, 0.2, 0.3, 0.4]])
X1, X2 = X


def values(text, **parameters):
    return Scope(dimension=2, parameters=parameters, epsilon=0.125).formula("key", text, {"x"})(x=X)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x1^2", -(X1**2)),
        ("2^3^2", 512),
        ("2^-x1^2", 2 ** -(X1**2)),
        ("2^-1*4", 2),
        ("8/4/2 - 3 - 1", -3),
        ("x1/-2*x2", X1 / -2 * X2),
        ("1 + 9*(0.2 < x1 <= 0.5)", [1, 10, 10, 1]),
        ("(x1 > 0) + (x2 > 0)", [1, 2, 2, 2]),
        ("not x1 > 0 or x1 == 2 and x2 != 1", [1, 0, 0, 1]),
        ("mod(x1, 1)", [0.5, 0.25, 0.5, 0]),
        ("max(x1, 0, x2)", [0.1, 0.25, 0.5, 2]),
        ("max(0,5*x1)", [0, 1.25, 2.5, 10]),
        ("where(x1 > 0, sqrt(x1)^2, -1)", [-1, 0.25, 0.5, 2]),
        ("x[0] + 10*x[1]", X1 + 10 * X2),
        ("2*π*x1² − x2**3", 2 * np.pi * X1**2 - X2**3),
        ("10⁻³ × x₁ · x2 ÷ 2 – 1e−2", 1e-3 * X1 * X2 / 2 - 0.01),
        ("SIN(Pi*X1)\u00a0+\n√(ε) + (x1 ≥ 2 AND x2 ≠ 0)", np.sin(np.pi * X1) + 0.125**0.5 + (X1 == 2)),
        ("（x1＋1）", X1 + 1),
        ("(" * 100 + "x1" + ")" * 100, X1),
        ("+".join(["x1*x2"] * 1500), sum([X1 * X2] * 1500)),
    ],
    ids=lambda case: str(case)[:30],
)
def test_meaning(text, expected):
    np.testing.assert_allclose(values(text), np.broadcast_to(expected, 4), rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sqrt(x1)^2", [np.nan, 0.25, 0.5, 2]),
        ("exp(log(x1))", [np.nan, 0.25, 0.5, 2]),
        ("sqrt(-x1^2)", [np.nan] * 4),
        ("(x1^3)^(1/3)", [np.nan, 0.25, 0.5, 2]),
        ("exp(800.5 - 400.25*x1)", [np.inf, np.exp(700.4375), np.exp(600.375), 1]),
        ("(1e-200*x1*1e200)^2 + (1e-9*x2/1e-9)^40", X1**2 + X2**40),
        ("(x2*1e-160)^-1 * 1e-160", 1 / X2),
        ("floor((48 + 4*x1)/49)", [0, 1, 1, 1]),
        ("floor(floor(196*x1)/49)", [-6, 1, 2, 8]),
    ],
)
def test_sympy_does_not_change_what_numpy_would_compute(text, expected):
    np.testing.assert_allclose(values(text), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        *("sqrt(1 - (x1/R)^2)", "sqrt(1 - x1^2/R^2)", "sqrt(R^3 - x1^3)", "sqrt(1 - x1/R)", "acos(x1/R)"),
        *("sqrt(3*(R - x1))", "sqrt((x1 - R)/7e-9)", "floor(x1/R) - 1", "mod(x1/R, 1)", "x1/R != 1"),
    ],
)
def test_formula_that_is_zero_at_an_edge_is_so_for_every_radius(text):
    for radius in np.arange(1, 301) / 100:
        formula = Scope(dimension=1, parameters={"R": radius}).formula("key", text, {"x"})
        assert formula(x=[radius]) == 0


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(x1 + 1e16 - 1e16) * 0.3", (X1 + 1e16 - 1e16) * 0.3),
        ("(x1*1e-60/1e-60)^8", (X1 * 1e-60 / 1e-60) ** 8),
        ("1e200*x1*1e-200*1e200*1e-200", X1),
        ("(1e-200*x1)*(1e200*x2) + 1e-200*(1e-200*(x2/1e-300))/1e-100", X1 * X2 + X2),
    ],
)
def test_constants_are_not_folded_across_variables(text, expected):
    np.testing.assert_allclose(values(text), expected, rtol=1e-14)


@pytest.mark.parametrize(("text", "expected"), [("x1/x1", 1), ("x1^2*3/x1", 0), ("2 + 1/x1 - 1/x1", 2)])
def test_equal_terms_cancel(text, expected):
    assert Scope(dimension=1).formula("key", text, {"x"})(x=[0.0]) == expected


def test_parameters_may_be_formulas_in_any_order_and_differ_by_case():
    np.testing.assert_allclose(values("E*σ + e", E="2*e", e="x1 + 1", σ=3), 7 * (X1 + 1))


def test_a_constant_condition_drops_the_other_branch():
    assert values("where(k > 0, 1/k, 7)", k=0).tolist() == [7] * 4


def test_bare_x_and_y_in_one_dimension():
    formula = Scope(dimension=1).formula("key", "x + y", {"x", "y"})
    assert formula(x=[[2.0]], y=[[3.25]]) == 2.25


DOUBLING = {"p0": "x1"} | {f"p{i + 1}": f"sin(p{i})*cos(p{i})" for i in range(30)}
SQUARING = {"p0": "2000000000*x1"} | {f"p{i + 1}": f"p{i}*p{i}" for i in range(30)}
CHAIN = {"p0": "x1"} | {f"p{i + 1}": f"p{i}" for i in range(2000)}


@pytest.mark.parametrize(
    ("text", "parameters", "cause"),
    [
        ("2x1", {}, "write `2*x1`"),
        ("2π", {}, "write `2*π`"),
        ("x1(1 - x1)", {}, "operator is missing"),
        ("1 000", {}, "operator is missing"),
        ("0,5*x1", {}, "decimal comma. Write 0.5"),
        ("sin(0,5*x1)", {}, "decimal comma"),
        ("max(x1, 0,5)", {}, "decimal comma"),
        ("where(x1 < 0,5, 1, 2)", {}, "decimal comma"),
        ("atan2(x1)", {}, "takes two arguments, not 1"),
        ("sine(x1)", {}, "Did you mean sin?"),
        ("ln(x1)", {}, "Did you mean log?"),
        ("sigm", {"sigma": 1}, "Did you mean sigma?"),
        ("1/T", {}, "`T` is not known"),
        ("sin x1", {}, "round brackets"),
        ("np.sin(x1)", {}, "not np.sin"),
        ("x1 % 2", {}, "mod(a, b)"),
        ("__import__('os')", {}, "not part of a formula"),
        ("(x1", {}, "never closed"),
        ("x1)", {}, "closes nothing"),
        ("x1 +", {}, "missing at the end"),
        (" ", {}, "empty"),
        ("x", {}, "only in 1D"),
        ("x3", {}, "no x3 in 2D"),
        ("x[3]", {}, "x[0], x[1] and x[2]"),
        ("y1", {}, "fast variable y, which is not allowed here. Use only x1, x2."),
        ("p", {"p": "t"}, "the time t"),
        ("9^9^9^9", {}, "`9^9^9` is not a finite"),
        ("x1/(2 - 2)", {}, "not a finite"),
        ("(-8)^(1/3)", {}, "not a finite real"),
        ("1e999", {}, "not a finite"),
        ("1+" * 5000 + "1", {}, "limit is 10,000"),
        ("(" * 101 + "1" + ")" * 101, {}, "100 levels"),
        ("-" * 5000 + "1", {}, "100 levels"),
        ("x1^" * 3000 + "1", {}, "100 levels"),
        ("p30", DOUBLING, "written out"),
        ("p30", SQUARING, "written out"),
        ("x1" + "/x2" * 3000, {}, "100 levels"),
        ("15us", {}, "in SI, 15 us is 1.5e-05."),
        ("2 µm", {}, "2 μm is 2e-06"),
        ("3 min", {}, "numbers have no units"),
        ("3min(x1, 1)", {}, "write `3*min`"),
        ("2ms", {"ms": 1e-3}, "write `2*ms`"),
        ("15*us", {}, "must be defined under `parameters`"),
        ("p2000", CHAIN, "100 levels"),
        ("a", {"a": "b + 1", "b": "2*a"}, "a → b → a"),
        ("a", {"a": "1 +"}, 'parameters.a = "1 +"'),
        ("1", {"pi": 3}, "already give `pi` a meaning"),
        ("1", {"epsilon": 3}, "material.epsilon"),
        ("1", {"a-b": 3}, "not a name"),
        (float("nan"), {}, "not finite"),
        (True, {}, "no number or formula"),
    ],
    ids=lambda case: str(case)[:20],
)
def test_refusal_names_the_cause(text, parameters, cause):
    with pytest.raises(InputError, match=re.escape(cause)) as caught:
        values(text, **parameters)
    assert len(str(caught.value)) < 400


def test_epsilon_must_be_set_to_be_used():
    with pytest.raises(InputError, match=r"Set material\.epsilon"):
        Scope(dimension=1).formula("key", "x/epsilon", symbols.GROUPS)
