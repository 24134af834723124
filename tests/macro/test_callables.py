"""Derivatives of callables, against closed forms, in any unit of time and length."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import wavehmm as wh

UNITS = [1e-9, 1.0, 1e9]


def only_from_zero(s):
    assert s >= 0
    return np.sin(s)


KNOTS = np.linspace(0, 0.5, 6)
DRIVES = {
    "pulse": (
        lambda s: np.exp(-((8 * s - 2) ** 2)),
        lambda s: -16 * (8 * s - 2) * np.exp(-((8 * s - 2) ** 2)),
    ),
    "fast": (lambda s: np.sin(2e4 * np.pi * s) / 2e4, lambda s: np.pi * np.cos(2e4 * np.pi * s)),
    "slow": (lambda s: 1e4 * (1 - np.exp(-s / 1e4)), lambda s: np.exp(-s / 1e4)),
    "soft start": (lambda s: s - (1 - np.exp(-s)), lambda s: 1 - np.exp(-s)),
    "late ramp": (lambda s: max(s - 0.2501, 0), lambda s: float(s > 0.2501)),
    "short burst": (lambda s: np.sin(1e6 * s) / 1e6 * (s < np.pi / 1e6), lambda s: float(s == 0)),
    "jump at a step": (lambda s: s + (s > 0.25), lambda s: 1.0),
    "root": (lambda s: np.float64(s) ** 1.5, lambda s: 1.5 * s**0.5),
    "raises before 0": (only_from_zero, np.cos),
    "table": (CubicSpline(KNOTS, KNOTS**3 + KNOTS, extrapolate=False), lambda s: 3 * s**2 + 1),
}


def driven(drive, unit, **more):
    """The values of v at the driven end, at the times 0, 1/8 … 1/2 of a string that a wave crosses in 1."""
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=6),
        material=wh.Material(a=unit**-2),
        boundary={"left": wh.Boundary(dirichlet=lambda t: drive(t / unit))},
        **more,
    )
    velocities = []
    for state in wh.states(problem, end=unit / 2, step=unit / 8):
        space = state.v.function_space
        at_end = state.v.x.array[space.tabulate_dof_coordinates()[:, 0] == 0]
        velocities.append(np.concatenate(space.mesh.comm.allgather(at_end))[0] * unit)
    return velocities


@pytest.mark.serial
@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("name", DRIVES)
def test_driven_end_moves_as_its_callable_says(name, unit, caplog):
    drive, rate = DRIVES[name]
    expected = [rate(s) for s in np.arange(5) / 8]
    np.testing.assert_allclose(driven(drive, unit), expected, rtol=2e-6, atol=2e-6)
    assert ["faster than the time steps" in message for message in caplog.messages] == [True] * (
        name == "fast"
    )


def test_drive_in_single_precision():
    velocities = driven(lambda s: np.sin(np.float32(5 * s)), 1e-6)
    np.testing.assert_allclose(velocities, 5 * np.cos(5 * np.arange(5) / 8), atol=5e-3)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("drive", [np.sqrt, np.sign, lambda s: s + 1e-3 * np.sin(1e18 * s)])
def test_derivative_that_no_step_finds_is_reported_once(drive, unit, caplog, comm):
    driven(drive, unit)
    doubts = [message for message in caplog.messages if "No difference step" in message]
    assert len(doubts) == (comm.rank == 0)
    assert all("boundary.left.dirichlet" in message for message in doubts)


def test_data_that_are_rounding_errors_are_not_reported(caplog):
    driven(lambda s: np.sin(np.pi + s) + np.sin(np.pi - s), 1.0, u0="sin(pi*x1)")
    assert caplog.messages == []


def test_pulse_in_a_millimetre_rod_is_the_same_as_text_and_as_a_callable():
    def function(x, t):
        return np.exp(-(((x[0] - 3e-4 - 3000 * t) / 8e-5) ** 2))

    box, material = wh.Box(lower=[0], upper=[1e-3], elements=100, degree=2), wh.Material(a=9e6)
    text, callable_ = (
        wh.solve(wh.Problem(domain=box, material=material, source=0, exact=exact), end=1e-8, step=2e-10)
        for exact in ("exp(-((x1 - 3e-4 - 3000*t)/8e-5)^2)", function)
    )
    assert callable_.error == pytest.approx(text.error, rel=1e-5)
    assert callable_.error < 1e-3


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("raises", [False, True])
def test_exact_may_be_undefined_outside_the_domain(unit, raises, caplog):
    def function(x):
        s = x / unit
        assert not raises or (s <= 1).all()
        return (1 - s[0]) ** 2.5 * (1 - 100 * s[1]) ** 1.5

    box = wh.Box(lower=[0, 0], upper=[unit, unit / 100], elements=[20, 3])
    errors = []
    for exact in f"(1 - x1/{unit})^2.5 * (1 - 100*(x2/{unit}))^1.5", function:
        problem = wh.Problem(domain=box, material=wh.Material(a=unit**2), source=0, exact=exact)
        discretization = wh.Discretization(problem)
        errors.append(discretization.error(next(wh.states(discretization, end=1, step=1))))
    assert errors[1] == pytest.approx(errors[0], rel=1e-6)
    assert caplog.messages == []
