"""`step = "auto"` meets its tolerance, and does not overdo it."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem, mesh
from stepping.choice.varied_cases import (
    CASES,
    OPEN,
    PULSE,
    box,
    distance,
    energy_norm,
    line,
    problem,
    size,
    time_error,
)

import wavehmm as wh
from wavehmm.algebra.petsc_objects import ghosted_vector
from wavehmm.runtime.notices import recording
from wavehmm.simulation import choose_step
from wavehmm.stepping.loop import SCHEMES

QUICK = [
    ("standing", "imex", 1e-2),
    ("cubic", "implicit-midpoint", 1e-2),
    ("static load", "crank-nicolson", 1e-3),
    ("memory", "explicit-midpoint", 2e-3),
    ("manufactured", "imex4", 1e-5),
    ("spectral", "explicit4", 1e-5),
]
LONGER = [
    ("pulse", "imex", 1e-3),
    ("pulse", "imex4", 1e-6),
    ("two tones", "crank-nicolson", 1e-3),
    ("two tones", "explicit4", 1e-6),
    ("damped", "explicit-midpoint", 1e-3),
    ("damped", "imex4", 1e-3),
    ("overdamped", "imex", 1e-3),
    ("memory", "imex", 1e-4),
    ("memory", "imex4", 1e-6),
    ("cubic", "explicit4", 1e-6),
    ("friction", "imex4", 1e-3),
    ("friction", "crank-nicolson", 3e-2),
    ("forced", "implicit-midpoint", 1e-3),
    ("manufactured", "imex", 1e-4),
    ("shaken", "imex4", 1e-3),
    ("shaken", "imex", 1e-2),
    ("late burst", "imex4", 1e-4),
    ("moving source", "imex", 1e-3),
    ("point source", "imex4", 1e-3),
    ("half gone", "imex", 1e-3),
    ("half gone", "explicit4", 1e-5),
    ("triangles", "explicit4", 1e-5),
    ("steel", "implicit-midpoint", 1e-2),
    ("steel", "imex4", 1e-5),
    ("water", "imex4", 1e-3),
    ("cube", "crank-nicolson", 1e-4),
    ("layer", "imex", 1e-2),
]
TONE = {"u0": "sin(pi*x1)", "elements": 4}


@pytest.mark.parametrize(
    ("name", "scheme", "tolerance"),
    [*QUICK, *(pytest.param(*each, marks=[pytest.mark.slow, pytest.mark.serial]) for each in LONGER)],
)
def test_the_error_is_near_the_tolerance(name, scheme, tolerance):
    given, end = CASES[name]
    d = wh.Discretization(given)
    choice = choose_step(d, wh.Time(end=end, step="auto", scheme=scheme, tolerance=tolerance))
    result = wh.solve(d, end=end, step=choice.step, scheme=scheme)
    error, cost = time_error(d, result, scheme) / tolerance, choice.trial_steps / result.steps
    print(f"{result.steps} steps, {error:.2f} of the tolerance, trials of {cost:.2f} runs")
    assert choice.set_by == "tolerance"
    assert 1 / 30 < error < 3
    assert choice.error <= tolerance


def auto(given, end=1, scheme="imex4", tolerance=1e-3):
    """The result, its error over the tolerance, and the notices."""
    d = wh.Discretization(given)
    with recording() as notices:
        result = wh.solve(d, end=end, step="auto", scheme=scheme, tolerance=tolerance)
    return result, time_error(d, result, scheme) / tolerance, notices


def exact_distance(d, result, since=0.0):
    """Relative, from the matrix exponential, for a source that is 0 until `since` and then constant."""
    system = d.system
    free = np.setdiff1d(range(d.unknowns), system.fixed)
    mass, stiffness = (each[:, :][np.ix_(free, free)] for each in (system.mass, system.stiffness))
    damping = system.damping[:, :][np.ix_(free, free)] if system.damping else 0 * mass
    load, n = ghosted_vector(d.space, d.comm), len(free)
    if system.source:
        system.source(result.time, load)
    rates = np.zeros((2 * n + 1, 2 * n + 1))
    rates[:n, n:-1] = np.eye(n)
    rates[n:-1] = np.linalg.solve(mass, np.column_stack([-stiffness, -damping, load.array[free]]))
    first = np.concatenate([system.initial.u.x.array[free], system.initial.v.x.array[free], [1]])
    u, v = np.zeros((2, d.unknowns))
    u[free], v[free] = (scipy.linalg.expm(rates * (result.time - since)) @ first)[:-1].reshape(2, n)
    return energy_norm(system, result.u.x.array - u, result.v.x.array - v) / energy_norm(system, u, v)


@pytest.mark.serial
@pytest.mark.parametrize(
    ("given", "scheme"),
    [
        (line(u0="min(x1, 1 - x1)", elements=12, degree=1), "imex"),
        # The coarse trials of this scheme all wipe out the second tone.
        (line(u0="sin(pi*x1) + 1e-4*sin(150*pi*x1)", elements=100), "imex4"),
        # Its stiff modes only turn their sign in each step.
        (line({"a": 1, "beta": 1}, v0="sin(pi*x1) + 0.002*sin(70*pi*x1)", elements=100, degree=1), "imex"),
    ],
    ids=["kink", "faint and fast", "ringing"],
)
def test_rough_starts_against_the_matrix_exponential(given, scheme):
    d = wh.Discretization(given)
    result = wh.solve(d, end=0.51, step="auto", scheme=scheme)
    assert exact_distance(d, result) < 1e-3


@pytest.mark.serial
@pytest.mark.parametrize("since", [0.1865, 0.2871, 0.5966])
def test_trials_that_agree_by_chance_on_a_jump_do_not_count(since):
    d = wh.Discretization(line(source=f"(t > {since})*sin(pi*x1)", elements=3, degree=2))
    assert exact_distance(d, wh.solve(d, end=1, step="auto", tolerance=3e-3), since) < 3e-3


@pytest.mark.serial
@pytest.mark.parametrize(
    "keys",
    [
        {"source": "100*exp(-((t - 0.613)/0.004)^2)*sin(2*pi*x1)"},
        {"nonlinearity": "100*exp(-((t - 0.613)/0.004)^2)*sin(2*pi*x1)"},
        {"source": "300*exp(-((t - 0.613 - x1/1000)/0.004)^2 - 100*(x1 - 0.3)^2)"},
        {"source": lambda x, t: 100 * np.exp(-(((t - 0.613) / 0.004) ** 2)) * np.sin(2 * np.pi * x[0])},
    ],
    ids=["source", "in G", "no product", "function"],
)
def test_a_short_late_burst_on_a_slow_wave_is_met(keys):
    d = wh.Discretization(line(**TONE, **keys, degree=2))
    result = wh.solve(d, end=1, step="auto")
    fine = wh.solve(d, end=1, step=1 / 1000, scheme="explicit4")
    assert distance(d.system, result, fine) < 1e-3 * size(d.system, fine)


@pytest.mark.serial
def test_signals_are_right_although_the_wave_has_left_by_the_end():
    d = wh.Discretization(line(u0=PULSE, boundary=OPEN, elements=24))

    def history(step, **more):
        run = wh.states(d, end=4, step=step, scheme="imex4", **more)
        return np.array([[state.u.x.array.copy(), state.v.x.array.copy()] for state in run])

    chosen = history("auto", tolerance=1e-2)
    errors = [energy_norm(d.system, *each) for each in chosen - history(4 / (len(chosen) - 1) / 3)[::3]]
    first, last = (energy_norm(d.system, *chosen[k]) for k in (0, -1))
    assert last < 0.01 * first
    # What is left counts as 3 % of the first norm, and is not resolved for its own sake.
    assert 1e-2 * 0.03 / 30 < max(errors) / first < 1e-2


def test_a_stiff_nonlinearity_sets_the_step_without_a_notice_from_the_trials(caplog):
    _, error, notices = auto(line(**TONE, nonlinearity="-100*v"), scheme="imex")
    assert error < 1
    assert (notices, caplog.text) == ([], "")


@pytest.mark.serial
def test_an_equation_that_blows_up_is_said_to():
    with pytest.raises(wh.RunError, match=r'"auto" found no step.*t = 0\.1[12].*blow up'):
        wh.solve(line(u0="5*sin(pi*x1)", nonlinearity="10*u^3", elements=4), end=1, step="auto")


@pytest.mark.serial
def test_a_nonlinearity_that_refuses_the_values_of_an_unstable_trial():
    def friction(v):
        if np.abs(v).max() > 5:
            raise ValueError("beyond the table")
        return -100 * v

    assert auto(line(**TONE, nonlinearity=friction), scheme="imex")[1] < 1


def test_where_stability_sets_the_step_a_slow_source_needs_no_trial():
    given = problem(box(12, degree=5, quadrature="lobatto"), source=f"ricker(t - 1.5, 1.5)*{PULSE}")
    d = wh.Discretization(given)
    choice = choose_step(d, wh.Time(end=2.5, step="auto", scheme="explicit4"))
    assert (choice.set_by, choice.trial_steps) == ("stability", 0)
    assert 0.8 < choice.step / SCHEMES["explicit4"].limit(d.system, 2.5) < 1
    result, error, notices = auto(given, end=2.5, scheme="explicit4")
    assert error * 1e-3 < result.time_error < 1e-3
    assert notices == []


@pytest.mark.serial
def test_a_run_that_speeds_up_after_the_trials_stopped_says_so_with_a_step_that_helps():
    given = line(u0="sin(pi*x1)", nonlinearity="-exp(2*t)*(u + u^3)", elements=6)
    result, error, (message,) = auto(given, end=2.5, scheme="explicit4", tolerance=1e-5)
    assert message.startswith("The solution changes faster in the run")
    assert min(error, result.time_error / 1e-5) > 3
    d = wh.Discretization(given)
    better = wh.solve(d, end=2.5, step=float(message.split("= ")[-1][:-1]), scheme="explicit4")
    assert time_error(d, better, "explicit4") < 1e-5


@pytest.mark.serial
def test_a_tolerance_below_the_solvers_accuracy_is_said_to_be_out_of_reach():
    solver = wh.Solver(step={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-4})
    with recording() as notices:
        result = wh.solve(line(u0=PULSE), end=0.2, step="auto", scheme="imex4", tolerance=1e-9, solver=solver)
    assert [each.split(":")[0] for each in notices] == ["time.tolerance = 1e-09 is out of reach"]
    assert result.time_error > 1e-9


def test_the_choice_depends_neither_on_units_nor_on_ranks(comm):
    def steps(length, speed, height, **more):
        given = problem(
            box(6, 5, size=length, degree=2),
            {"speed": speed, "density": 1 / speed},
            u0=f"{height}*sin(pi*x1/{length})*sin(pi*x2/{length})",
            source=f"{height * speed / length**2}*sin(9*t*{speed / length})*x1/{length}",
        )
        return wh.solve(given, end=length / speed, step="auto", tolerance=1e-2, **more).steps

    assert (
        steps(1, 1, 1)
        == steps(1e-4, 5000, 1e-12)
        == steps(1e3, 1e-2, 1e8)
        == steps(1, 1, 1, comm=MPI.COMM_SELF)
    )


def test_from_a_start_the_tolerance_holds_for_the_part_that_is_left(caplog):
    d = wh.Discretization(CASES["memory"][0])
    start = wh.solve(d, end=1, step=0.1)
    result = wh.solve(d, end=1.7, step="auto", start=start)
    assert 1e-3 / 30 < time_error(d, result, start=start) < 1e-3
    assert wh.solve(d, end=1, step="auto", start=start).steps == 0
    assert caplog.text == ""
    with recording() as notices:
        wh.solve(d, end=1.7, step="auto", start=replace(start, modes=None))
    assert len(notices) == (d.comm.rank == 0)


def test_forms_against_their_closed_form(comm):
    """u is uniform and solves u″ + 9 u = 5 sin 2t from rest."""
    space = fem.functionspace(mesh.create_unit_interval(comm, 4), ("Lagrange", 1))
    u, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    forms = wh.Forms(
        mass=u * w * ufl.dx,
        stiffness=(u.dx(0) * w.dx(0) + 9 * u * w) * ufl.dx,
        source=lambda t: 5 * ufl.sin(2 * t) * w * ufl.dx,
    )
    result = wh.solve(forms, end=2, step="auto", tolerance=1e-5, scheme="imex4")
    true = np.array([3 * np.sin(4) - 2 * np.sin(6), 2 * np.cos(4) - 2 * np.cos(6)])
    error = np.hypot(3 * result.u.x.array - true[0], result.v.x.array - true[1]) / np.hypot(*true)
    assert np.all((error > 1e-5 / 30) & (error < 1e-5))


def test_a_notice_that_comes_only_once_is_not_spent_in_a_trial(comm):
    jumping = wh.Boundary(dirichlet=lambda x, t: 1e-3 * np.sqrt(t) + 0 * x[0])
    with recording() as notices:
        wh.solve(line(**TONE, degree=1, boundary={"left": jumping}), end=1, step="auto", tolerance=0.1)
    with recording() as expected:
        wh.solve(line(**TONE, degree=1, boundary={"left": jumping}), end=1, step=0.02)
    assert notices == expected
    assert len(notices) == (comm.rank == 0)


@pytest.mark.serial
def test_a_tolerance_near_the_solvers_own_tightens_them():
    d = wh.Discretization(line(source="sin(pi*x1)", elements=8))
    result = wh.solve(d, end=0.6, step="auto", scheme="imex4", tolerance=1e-11)
    assert 1e-11 / 30 < exact_distance(d, result) < 3e-11
