import numpy as np
import pytest

from wavehmm.formulas import Formula, Scope, derivative, symbols
from wavehmm.formulas.vocabulary import FUNCTIONS
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

SCOPE = Scope(dimension=2)
RANDOM = np.random.default_rng(0).uniform(-3, 3, (5, 50_001))


def formula(value):
    return SCOPE.formula("key", value, symbols.GROUPS)


@pytest.fixture(params=["text", "callable"])
def sample(request):
    if request.param == "text":
        return formula("x2*y1 + t*u_x2")
    return formula(lambda x, y, t, grad_u, scale=1: x[1] * y[0] + scale * t * grad_u[1])


def test_many_points(sample):
    x, y = RANDOM[:2], RANDOM[2:4]
    assert sample.variables == {"x", "y", "t", "grad_u"}
    np.testing.assert_allclose(sample(x=x, y=y, t=2.0, grad_u=y), x[1] * (y[0] % 1) + 2 * y[1], atol=1e-14)


@pytest.mark.parametrize("count", [0, 3])
def test_trailing_shapes_broadcast(sample, count):
    x, y = RANDOM[:2, :count, None], RANDOM[2:4, :7]
    expected = x[1] * (y[0] % 1) + 6
    np.testing.assert_allclose(sample(x=x, y=y, t=2.0, grad_u=[0, 3]), expected, strict=True)


def test_components_may_differ_in_shape(sample):
    first, second = RANDOM[0, :3, None], RANDOM[1, :4]
    values = sample(x=(first, second), y=(first, 0), t=0.0, grad_u=(0, 0))
    np.testing.assert_allclose(values, second * (first % 1), strict=True)


@pytest.mark.parametrize("value", ["u", lambda u: u, lambda u: np.negative(u, out=u)])
def test_arguments_are_left_alone(value):
    u = np.arange(3.0)
    formula(value)(u=u)[:] = 9
    assert u.tolist() == [0, 1, 2]


@pytest.mark.parametrize("value", [2, "1 + 1", lambda x: 2])
def test_constant_has_a_value_at_every_point(value):
    assert formula(value)(x=RANDOM[:2, :3]).tolist() == [2, 2, 2]


def test_y_wraps_into_the_half_open_period():
    wrapped = formula("y1")(y=[[-1e-20, 1.0, -0.25, 7.5]])
    assert 0.999 < wrapped[0] < 1
    assert wrapped[1:].tolist() == [0, 0.75, 0.5]


@pytest.mark.parametrize(
    ("value", "zero"), [(0, True), ("0.0*x1", True), (1e-300, False), (lambda x: 0, False)]
)
def test_is_zero(value, zero):
    assert formula(value).is_zero is zero


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda p: p[0], "argument `p`"),
        (lambda *x: 1, r"argument `\*x`"),
        (lambda x: x, "shape"),
        (lambda x: 1j * x[0], "complex"),
        (lambda x: None, "object"),
        (lambda x: 1 if x[0] > 0 else 2, "NumPy arrays"),
    ],
)
def test_bad_callable(function, cause):
    with pytest.raises(InputError, match=f"^key = .*{cause}"):
        formula(function)(x=RANDOM[:2, :5].copy())


def test_table_keeps_rows_and_columns():
    table = SCOPE.tensor("a", [["x1", 2], [lambda t: t, "x1"]], {"x", "t"})
    assert table.variables == {"x", "t"}
    assert table(x=[[5, 6], [0, 0]], t=3).tolist() == [[[5, 2], [3, 5]], [[6, 2], [3, 6]]]


@pytest.mark.parametrize("table", [[[1]], [1, 2], [[1, 0], [0]], np.eye(3)])
def test_table_of_another_size_is_refused(table):
    with pytest.raises(InputError, match="not a 2×2 table"):
        SCOPE.tensor("a", table, {"x"})


CALLS = {1: "{}(0.9*u - u^2 - 0.1)", 2: "{}(3*u - 1, 1.1 - u^2)", 3: "{}(u < 0.5, u^2, sqrt(u - 0.5))"}


@pytest.mark.parametrize(
    "text",
    [CALLS[arity].format(name) for name, (_, arity) in FUNCTIONS.items()]
    + ["u^u", "2^u / (1 + u)^3", "(u - 1)^11", "u^0.6 * (u > 0.5)", "abs(u - 0.5)*u"],
)
def test_derivatives_agree_with_differences(text):
    u, h = np.array([0.21, 0.37, 0.58, 0.73]), 1e-6
    function = formula(text)
    for _ in range(2):
        slope = Formula.from_expression("slope", derivative(function.expression, symbols.U))
        differences = (function(u=u + h) - function(u=u - h)) / (2 * h)
        np.testing.assert_allclose(slope(u=u), differences, rtol=1e-6, atol=1e-8, equal_nan=False)
        function = slope


def test_deepest_formula_can_be_differentiated():
    nested = formula("sin(" * 100 + "u" + ")" * 100)
    assert Formula.from_expression("slope", derivative(nested.expression, symbols.U))(u=0.0) == 1
