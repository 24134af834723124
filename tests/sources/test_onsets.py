"""Pulses that a run would meet too late, or not at all."""

import re

import numpy as np
import pytest

import wavehmm as wh
from wavehmm.runtime.notices import recording

TIMES = np.linspace(-1e-6, 1e-6, 201)
PULSE = np.cos(np.pi * TIMES / 2e-6) ** 2 * np.sin(2e6 * np.pi * TIMES)


@pytest.fixture
def notices_of(comm):
    def of(text, role="signal", time_unit=1, **more):
        drive = {
            "signal": {"point_sources": {"shot": {"at": [0.01, 0.01], "signal": text}}},
            "source": {"source": text},
        }.get(role, {"boundary": {"top": {role: text}}})
        problem = wh.Problem(
            domain=wh.Box(lower=[0, 0], upper=[0.02, 0.02], elements=40),
            material=wh.Material(speed=1500),
            data={"scope": wh.Data(file=np.column_stack([TIMES, PULSE]), time_unit=time_unit)},
            **drive,
            **more,
        )
        with recording() as notices:
            wh.states(problem, end=1e-5, step=1e-8)
        return comm.bcast(notices)

    return of


@pytest.mark.parametrize(
    ("text", "role"),
    [
        ("ricker(t, 1e6)", "signal"),
        ("scope(t)", "signal"),
        ("burst(t - (x1 - 0.01)/15000, 1e6, 1)", "neumann"),
        ("scope(t)", "dirichlet"),
        ("x1 * ricker(t, 1e6)", "source"),
    ],
)
def test_a_pulse_that_has_begun_gets_the_delay_that_it_needs(text, role, notices_of):
    (message,) = (each for each in notices_of(text, role) if "begins before" in each)
    delayed = re.search(r"write (t - \S+) in place", message)[1]
    assert notices_of(re.sub(r"\bt\b", delayed, text), role) == []


@pytest.mark.parametrize(
    "text", ["sin(1e6*t)", "cos(1e6*t)", "exp(-1e6*t)", "sqrt(t)", "t^2", "burst(t, 1e6, 3)"]
)
def test_other_signals_get_none(text, notices_of):
    assert notices_of(text) == []


def test_a_pulse_may_go_on_from_initial_values(notices_of):
    assert notices_of("ricker(t, 1e6)", u0="x1*(0.02 - x1)*x2*(0.02 - x2)") == []


@pytest.mark.parametrize(
    ("text", "time_unit", "words"),
    [
        ("ricker(t - 1.2, 1e6)", 1, "is 0 throughout the run"),
        ("burst(t - 1e-3, 1e6, 3)", 1, "is 0 throughout the run"),
        ("scope(t - 1e-6)", 1e-6, "less than a step. Check data.scope.time_unit"),
        ("scope(t - 0.99e-3)", 1e3, "next to none of its samples"),
    ],
)
def test_a_wrong_unit_of_time_is_named(text, time_unit, words, notices_of):
    assert words in notices_of(text, time_unit=time_unit)[0]
