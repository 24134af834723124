"""Signals and grids as nodes of formulas: values, derivatives, bounds and compiled loops."""

import gc
import pickle
import weakref

from mpi4py import MPI

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import wavehmm as wh
from wavehmm.files.data import read_data
from wavehmm.formulas import Formula, Scope, c_code, derivative, symbols
from wavehmm.formulas.intervals import bounds

pytestmark = pytest.mark.serial

RANDOM = np.random.default_rng(0)
EVEN = np.round(np.linspace(-1, 2, 90), 3)
UNEVEN = -1 + 3 * np.linspace(0, 1, 200) ** 1.5
VOLUME = RANDOM.integers(0, 200, (9, 34, 5))
BOX = [[-1, -2, -3], [2, 2, 3]]


def signal(times, values):
    return wh.Data(file=np.column_stack([times, values]))


DATA = {
    "even": signal(EVEN, np.sin(3 * EVEN)),
    "uneven": signal(UNEVEN, np.sin(3 * UNEVEN)),
    "line": wh.Data(file=VOLUME[0, :, 0].astype("f4"), box=[[-1], [2]]),
    "plane": wh.Data(file=VOLUME[..., 0].astype("u1"), box=[[-1, -2], [2, 2]]),
    "deep": wh.Data(file=VOLUME[..., 1].astype(">u2"), box=[[-1, -2], [2, 2]]),
    "signed": wh.Data(file=VOLUME[..., 2].astype("i2") - 99, box=[[-1, -2], [2, 2]]),
    "volume": wh.Data(file=VOLUME, box=BOX),
}
CALLS = ["even(x1)", "uneven(x1 - x2/9)", "line(x1)", "plane(x1, x2)", "deep(x1, x2)*signed(x1, x2)"]
CALLS += ["volume(x1, x2, x1*x2/2)", "plane(even(x1), x2)"]


def parsed(text, data=DATA, **settings):
    scope = Scope(dimension=3, data=read_data(data, MPI.COMM_SELF), **settings)
    return scope.formula("f", text, {"x", "t", "u"})


def derived(formula, *axes):
    expression = formula.expression
    for axis in axes:
        expression = derivative(expression, symbols.X[axis])
    return Formula.from_expression("f", expression)


@pytest.mark.parametrize("name", ["even", "uneven"])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_signal_and_its_derivatives_follow_the_sampled_function_and_are_zero_outside(name, unit):
    formula = parsed("s(x1)", {"s": wh.Data(file=DATA[name].file, time_unit=unit)})
    t = np.linspace(-1, 2, 1001)
    for order, tolerance in enumerate([5e-6, 3e-4, 1e-2]):
        slope = derived(formula, *[0] * order)
        found = slope(x=[t * unit]) * (unit / 3) ** order
        np.testing.assert_allclose(found, np.sin(3 * t + order * np.pi / 2), atol=tolerance)
        assert not slope(x=[unit * np.array([-1.001, 2.001, 1e9])]).any()
    assert formula(x=[2 * unit * (1 + 1e-15)]) == pytest.approx(np.sin(6))


def test_a_gap_does_not_make_a_signal_swing(caplog):
    formula = parsed("ramp(t)", {"ramp": signal([0, 1, 2, 100], [0, 1, 0, 0])})
    values = formula(t=np.linspace(0, 100, 1001))
    assert (values.min(), values.max(), values[20:].any()) == (0, 1, False)
    assert "data.ramp.file has a gap after t = 2" in caplog.text


def test_a_grid_is_linear_between_its_samples():
    axes = [np.linspace(*ends, count) for *ends, count in zip(*BOX, VOLUME.shape, strict=True)]
    points = np.vstack([RANDOM.uniform(*BOX, (500, 3)), BOX])
    expected = RegularGridInterpolator(axes, VOLUME.astype(float))(points)
    np.testing.assert_allclose(parsed("volume(x1, x2, x3)")(x=points.T), expected, rtol=1e-12)


@pytest.mark.parametrize("text", CALLS)
@pytest.mark.parametrize("axes", [(0,), (1,), (0, 1), (0, 0)])
def test_derivatives_agree_with_differences(text, axes):
    x, step = RANDOM.uniform(-0.7, 1.9, (2, 100)), 1e-7 * np.eye(2)[axes[-1], :, None]
    lower = derived(parsed(text), *axes[:-1])
    expected = (lower(x=x + step) - lower(x=x - step)) / 2e-7
    found = derived(lower, axes[-1])(x=x)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6 * np.abs(lower(x=x)).max())


@pytest.mark.parametrize("text", CALLS)
@pytest.mark.parametrize("axes", [(), (0,), (0, 1)])
def test_bounds_hold_all_values_and_close_in_on_them(text, axes):
    formula, lower = derived(parsed(text), *axes), RANDOM.uniform(-1.5, 2.2, (2, 500))
    for width in 5, 0.3, 0.01, 1e-10:
        widths = width * RANDOM.random(lower.shape)
        values = formula(x=lower[..., None] + widths[..., None] * RANDOM.random((*lower.shape, 40)))
        low, high = (
            end + 0 * lower[0] for end in bounds(formula.expression, {"x": lower}, {"x": lower + widths})
        )
        rounding = 1e-12 * np.nanmax(np.abs(values))
        assert not ((values + rounding < low[:, None]) | (values - rounding > high[:, None])).any()
    defined = np.isfinite(values[:, 0])
    np.testing.assert_allclose(low[defined], high[defined], atol=1e6 * rounding)


def test_compiled_loops_agree_with_numpy_also_outside_and_on_nan():
    formulas = [derived(parsed(text), *axes) for text in CALLS for axes in ((), (0,), (0, 1))]
    formulas += [derived(parsed("even(x1) + uneven(x1)"), *[0] * order) for order in (2, 3, 4)]
    special = [-1, 2, 2 + 1e-9, -1 - 1e-9, 1e30, -1e30, np.nan]
    x = np.array([[*RANDOM.uniform(-1.3, 2.3, 300), *special], RANDOM.uniform(-2.2, 2.2, 307)])
    out = np.empty((len(formulas), 307))
    stored = dict(zip(symbols.X, x, strict=False))
    c_code.compile_loop([each.expression for each in formulas], stored, {}, [symbols.T], out)(0.0, 0, 307)
    for found, formula in zip(out, formulas, strict=True):
        np.testing.assert_allclose(found, formula(x=x), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "is_refused"),
    [
        ("line(x1)", True),
        ("line(x1) > 5", True),
        ("where(line(x1), 1, 2)", True),
        ("max(line(x1), 1)", True),
        ("x1 > 0 and line(x1) > 5", True),
        ("where(x1 < 4, line(x1) > 5, 0)", True),
        ("where(x1 < 2, 0, 1 + line(x1))", True),
        ("where(x1 < 2, line(x1), 7)", False),
        ("where(x1 > 2, 7, line(x1) > 5)", False),
        ("x1 < 2 and line(x1) > 5", False),
        ("line(x1) > 5 or x1 > 2", False),
        ("line(min(x1, 2)) > 5", False),
    ],
)
def test_a_place_beyond_a_grid_is_refused_if_its_value_counts(text, is_refused):
    formula, x = parsed(text), [np.array([0, 2 + 1e-12, 3])]
    assert np.isnan(formula(x=x)).tolist() == [False, False, is_refused]
    if is_refused:
        with pytest.raises(
            wh.InputError, match=r"at x = \(3\): it needs line\(3\), but data.line.box reaches"
        ):
            formula.require_covered(x=x)
    else:
        formula.require_covered(x=x)


def test_trees_are_equal_if_their_data_are_and_can_be_pickled():
    first, again, other = (
        parsed("2*s(t) + t", {"s": signal([0, 1], [0, top])}).expression for top in (1, 1, 3)
    )
    assert first == again != other
    assert hash(first) == hash(again)
    copy = pickle.loads(pickle.dumps(other))
    assert copy == other
    assert [float(each.xreplace({symbols.T: 0.5})) for each in (first, copy)] == [1.5, 3.5]


def test_problems_share_equal_data_and_let_go_of_old_data():
    data = {"g": wh.Data(file=np.arange(5.0), box=[[0], [1]])}
    tables = read_data(data, MPI.COMM_SELF)
    assert read_data(data, MPI.COMM_SELF)["g"] is tables["g"]
    assert parsed("1 + sin(g(x1))", data)(x=[0.25]) == 1 + np.sin(1)
    old = weakref.ref(tables.pop("g"))
    parsed("even(t)")
    gc.collect()
    assert old() is None


def test_a_data_name_wins_over_a_pulse_and_serves_in_parameters():
    data = {"ricker": signal([0, 1], [0, 4]), "u1": DATA["line"]}
    formula = parsed("late + u1(-1)", data, parameters={"late": "ricker(t - 1)"})
    assert formula(t=1.25) == 1 + VOLUME[0, 0, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("plane(x1)", r"plane is a grid in 2D and takes two arguments, not 1. Write plane\(x1, x2\)"),
        ("even(x1, x2)", "even is a signal, as data.even has no box"),
        ("2*plane", r"round brackets, as in plane\(x1, x2\)"),
        ("Plane(x1, x2)", "Did you mean plane"),
        ("x1 + line(5)", r"needs line\(5\), but data.line.box reaches only from \(-1\) to \(2\)"),
    ],
)
def test_wrong_calls_are_refused(text, message):
    with pytest.raises(wh.InputError, match=message):
        parsed(text)
