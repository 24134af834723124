"""Seeded property tests: formulas agree with NumPy, and bad ones fail only with InputError."""

import operator

import numpy as np
import pytest
import scipy.special
import sympy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wavehmm.formulas import Formula, Scope, derivative, nodes, symbols
from wavehmm.formulas.separation import extract, separate_time
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial
seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))

SCOPE = Scope(dimension=2, parameters={"k": 3, "bump": "x1*(1 - x2)"}, epsilon=0.25)
X1, X2, Y1, Y2, U = np.random.default_rng(1).uniform(-2, 2, (5, 24))
GROUPS = {"x": np.stack([X1, X2]), "y": np.stack([Y1, Y2]), "u": U, "t": 0.7}
LEAVES = {
    **{"x1": X1, "x[1]": X2, "y1": np.mod(Y1, 1), "u": U, "t": 0.7, "bump": X1 * (1 - X2)},
    **{"pi": np.pi, "k": 3.0, "epsilon": 0.25, "2": 2.0, "0.5": 0.5, "1.7e1": 17.0, ".3": 0.3},
}
FUNCTIONS = {
    **{name: getattr(np, name) for name in "sin cos tan sinh cosh tanh exp log sqrt abs sign floor".split()},  # noqa: SIM905
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "erf": scipy.special.erf},
}
FUNCTIONS_OF_TWO = {"atan2": np.arctan2, "min": np.minimum, "max": np.maximum, "mod": np.mod}
OPERATORS = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"^": np.power, "**": np.power, "and": np.logical_and, "or": np.logical_or},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}


def _branches(parts):
    def applied(table, pattern, arity):
        return st.tuples(st.sampled_from(sorted(table)), *[parts] * arity).map(
            lambda drawn: (pattern.format(drawn[0], *(p[0] for p in drawn[1:])), table[drawn[0]], *drawn[1:])
        )

    return st.one_of(
        applied(OPERATORS, "({1} {0} {2})", 2),
        applied({name: OPERATORS[name] for name in "+-*/^"}, "({1}{0}{2})", 2),
        applied(FUNCTIONS, "{}({})", 1),
        applied(FUNCTIONS_OF_TWO, "{}({}, {})", 2),
        applied({"-": operator.neg, "not ": np.logical_not}, "({}{})", 1),
        applied({"where": np.where}, "{}({}, {}, {})", 3),
    )


# A tree is (text, name of a leaf) or (text, NumPy function, subtrees...).
trees = st.recursive(st.sampled_from(sorted(LEAVES)).map(lambda name: (name, name)), _branches, max_leaves=10)


def numpy_values(tree, noise, finite):
    """With each operation off by some rounding errors, and `finite` cleared where one is not finite."""
    _, operation, *parts = tree
    with np.errstate(all="ignore"):
        value = operation(*(numpy_values(p, noise, finite) for p in parts)) if parts else LEAVES[operation]
        value = np.broadcast_to(np.asarray(value, dtype=float), X1.shape)
        finite &= np.isfinite(value)
        return value * (1 + 1e-14 * noise.standard_normal(X1.shape)) if noise else value


@settings(seeded, max_examples=250)
@given(trees)
def test_formulas_agree_with_numpy(tree):
    finite = np.ones(X1.shape, dtype=bool)
    expected = numpy_values(tree, None, finite)
    try:
        formula = SCOPE.formula("f", tree[0], symbols.GROUPS)
    except InputError:
        assert not finite.any()
        return
    # Points at which rounding decides, as in floor(3*x1/x1), have no one right value.
    noise = np.random.default_rng(0)
    for _ in range(12):
        finite &= np.isclose(numpy_values(tree, noise, finite), expected, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(formula(**GROUPS)[finite], expected[finite], rtol=1e-9, atol=1e-11)


def _sums_and_products(parts):
    return st.tuples(parts, st.lists(st.tuples(st.sampled_from("+-*/"), parts), min_size=1, max_size=3)).map(
        lambda drawn: "(" + drawn[0] + "".join(map("".join, drawn[1])) + ")"
    )


@settings(seeded, max_examples=200)
@given(st.recursive(st.sampled_from(["#", "#", "#**2", "0.1", "3.0", "7e-9", "1.3e9"]), _sums_and_products))
def test_arithmetic_is_numpys_to_the_last_bit(pattern):
    """Each # is another quantity, as equal ones may cancel."""
    first, *pieces = pattern.split("#")
    text = first + "".join(f"sin(u + {i}){piece}" for i, piece in enumerate(pieces))
    try:
        with np.errstate(divide="raise", invalid="raise"):
            expected = eval(text, {"sin": np.sin, "u": U})
    except ArithmeticError:
        return
    np.testing.assert_array_equal(SCOPE.formula("f", text, {"u"})(u=U), expected)


@settings(seeded, max_examples=100)
@given(trees)
def test_split_formulas_keep_their_values(tree):
    try:
        formula = SCOPE.formula("f", f"{tree[0]} * (x2 + t) / (x1*exp(t))^2", symbols.GROUPS)
    except InputError:
        return
    finite, noise = np.ones(X1.shape, dtype=bool), np.random.default_rng(0)
    plain = numpy_values(tree, None, finite)
    for _ in range(12):
        finite &= np.isclose(numpy_values(tree, noise, finite), plain, rtol=1e-10, atol=1e-12)
    products, rest = separate_time(formula.expression)
    [remainder], parts = extract([formula.expression], symbols.X)
    for rebuilt in sum(c * f for c, f in products.items()) + rest, remainder.xreplace(parts):
        values = Formula.from_expression("", rebuilt)(**GROUPS)
        np.testing.assert_allclose(values[finite], formula(**GROUPS)[finite], rtol=1e-8, atol=1e-10)


@settings(seeded, max_examples=100)
@given(trees)
def test_formulas_and_their_derivatives_keep_to_the_listed_nodes(tree):
    try:
        expression = SCOPE.formula("f", tree[0], symbols.GROUPS).expression
    except InputError:
        return
    second = derivative(derivative(expression, symbols.X[0]), symbols.U)
    for node in nodes.postorder([expression, second]):
        assert node in symbols.PLACE or isinstance(node, sympy.Number | nodes.Call)
    assert Formula.from_expression("second", second)(**GROUPS).shape == X1.shape


PIECES = [
    *LEAVES,
    *FUNCTIONS,
    *FUNCTIONS_OF_TWO,
    *OPERATORS,
    *"()()(),,[] .09x²⁻π−e",
    "where",
    "not",
    "1e308",
]


@settings(seeded, max_examples=400)
@given(st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=12).map("".join)))
def test_any_text_gives_values_or_an_input_error(text):
    try:
        formula = SCOPE.formula("some.key", text, GROUPS.keys())
    except InputError as error:
        assert str(error).startswith("some.key = ")
        assert len(str(error).splitlines()) == 1
    else:
        assert formula(**GROUPS).shape == X1.shape
