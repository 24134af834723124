"""imex4 and explicit4 against closed forms and independent integrations."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from measuring import largest, nodes_of, orders
from stepping.dense import Dense

import wavehmm as wh
from wavehmm.stepping import tableau
from wavehmm.stepping.loop import SCHEMES

both = pytest.mark.parametrize("scheme", ["imex4", "explicit4"])
TIGHT = {"ksp_rtol": 1e-14}
FREE = {"all": wh.Boundary(neumann=0)}


def box(elements, degree=1, quadrature="lobatto"):
    d = len(elements)
    return wh.Box(lower=[0] * d, upper=[1] * d, elements=elements, degree=degree, quadrature=quadrature)


def solved(discretization, end, steps, scheme, **options):
    solver = wh.Solver(step=TIGHT, mass={} if discretization.system.mass_is_diagonal else TIGHT)
    return wh.solve(discretization, end=end, step=end / steps, scheme=scheme, solver=solver, **options)


def as_an_additive_pair():
    """Each solve of imex4 as a stage of its own, with its weights for the linear part and for g."""
    stages = [i for i in range(tableau.STAGES) for _ in range(1 + (i in tableau.REPEATED))]
    implicit, explicit = np.zeros((2, len(stages), len(stages)))
    latest = {}
    for row, i in enumerate(stages):
        earlier = [latest[j] for j in range(i)]
        implicit[row, earlier] = explicit[row, earlier] = tableau.IMPLICIT[i, :i]
        implicit[row, row] = tableau.IMPLICIT[i, i]
        if i in latest:
            explicit[row, latest[i]] = tableau.DIAGONAL
        else:
            explicit[row, earlier] += tableau.DIAGONAL * tableau.EXTRAPOLATION[i, :i]
        latest[i] = row
    return implicit, explicit


@pytest.mark.serial
def test_imex4_meets_the_conditions_of_order_four_and_not_of_five():
    pair = as_an_additive_pair()
    c = pair[0].sum(axis=1)
    assert pair[1].sum(axis=1) == pytest.approx(c, abs=1e-13)
    for b in pair[0][-1], pair[1][-1]:
        assert [b @ c**k for k in range(4)] == pytest.approx([1, 1 / 2, 1 / 3, 1 / 4], abs=1e-12)
        assert abs(b @ c**4 - 1 / 5) > 1e-5
        for a in pair:
            sums = [b @ a @ c, b * c @ a @ c, b @ a @ c**2, *(b @ a @ other @ c for other in pair)]
            assert sums == pytest.approx([1 / 6, 1 / 8, 1 / 12, 1 / 24, 1 / 24], abs=1e-12)


@pytest.mark.serial
def test_imex4_is_l_stable():
    def factor(z):
        return abs(
            np.linalg.solve(np.eye(tableau.STAGES) - z * tableau.IMPLICIT, np.ones(tableau.STAGES))[-1]
        )

    assert max(factor(1j * angle) for angle in np.geomspace(1e-2, 1e5, 300)) <= 1 + 1e-12
    assert factor(-1e8) < 1e-6


SHAKEN = "(1 + x1 + x1*x2)*cos(2*t + 0.3)"
KINDS = {
    "scalar": (wh.Material(a=0.3, beta=0.005), "-u^3 - 0.5*v^3/(1 + v^2) + cos(t)*u_x1", SHAKEN),
    "fluid": (wh.Material(kind="fluid", density=2, speed=0.5, quality=9, frequency=1), "-u*v/9", SHAKEN),
    "elastic": (
        wh.Material(kind="elastic", p_speed=0.6, s_speed=0.3),
        ["-u2^3 - v1", "sin(u1)*v2/3"],
        [SHAKEN, "x2*sin(3*t)"],
    ),
}


@both
@pytest.mark.parametrize(
    ("kind", "quadrature"), [("scalar", "gauss"), *((kind, "lobatto") for kind in KINDS)]
)
def test_order_with_g_a_source_and_moving_sides(scheme, kind, quadrature):
    """The elements hold the solution, and either rule integrates its forces exactly."""
    material, nonlinearity, exact = KINDS[kind]
    problem = wh.Problem(
        domain=box([3, 2], 2, quadrature), material=material, nonlinearity=nonlinearity, exact=exact
    )
    discretization = wh.Discretization(problem)
    errors = [solved(discretization, 0.5, steps, scheme).error for steps in (12, 24)]
    assert orders(errors) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("beta", [0, 0.05])
@pytest.mark.parametrize(
    ("nonlinearity", "exact"),
    [
        ("0", "(1 + x1)*cos(2*t + 0.3)"),
        ("-u^3 - 0.5*v", "(1 + x1)*cos(2*t + 0.3)"),
        ("-u^3 - 0.5*v + sin(3*t)", "4*x1*(1 - x1)*cos(2*t + 0.3)"),
    ],
)
@pytest.mark.serial
def test_imex4_keeps_its_order_on_a_stiff_mesh(beta, nonlinearity, exact):
    problem = wh.Problem(
        domain=box([256], 2, "gauss"),
        material=wh.Material(a=1, beta=beta),
        nonlinearity=nonlinearity,
        exact=exact,
    )
    discretization = wh.Discretization(problem)
    errors = [solved(discretization, 1, steps, "imex4").error for steps in (10, 20, 40)]
    assert orders(errors) == pytest.approx(4, abs=0.2)


@cache
def one_spring(beta, is_shaken):
    """One element of a laminate with half its mass at each end, and the right end's u and v at t = 3.

    It starts from a strain, or at rest with a shaken left end. Its layers carry one stress a s + β s′, and
    their strains s are the mean one ± a difference that is 0 at first.
    """

    def rates(t, state):
        u, v, difference = state
        strain, rate = u - is_shaken * np.sin(t) ** 4, v - is_shaken * 4 * np.sin(t) ** 3 * np.cos(t)
        stress = 2.5 * strain - 1.5 * difference + beta * rate
        return v, -2 * stress - u**3 - 0.2 * v * u**2, (1.5 * strain - 2.5 * difference) / beta

    problem = wh.Problem(
        domain=box([1]),
        material=wh.Material(a="where(y1 < 0.5, 1, 4)", beta=beta, model="memory"),
        nonlinearity="-u^3 - 0.2*v*u^2",
        u0=0 if is_shaken else "x1",
        boundary={"left": wh.Boundary(dirichlet="sin(t)^4" if is_shaken else 0), "right": FREE["all"]},
    )
    found = scipy.integrate.solve_ivp(rates, (0, 3), [1 - is_shaken, 0, 0], "Radau", rtol=1e-10, atol=1e-11)
    return wh.Discretization(problem), found.y[:2, -1]


def errors_of_the_spring(scheme, beta, is_shaken, counts):
    discretization, expected = one_spring(beta, is_shaken)
    results = [solved(discretization, 3, steps, scheme) for steps in counts]
    at_the_end = nodes_of(results[0].u)[0].argmax()
    return [math.dist([each.u.x.array[at_the_end], each.v.x.array[at_the_end]], expected) for each in results]


@both
@pytest.mark.parametrize(
    ("beta", "is_shaken"), [(10, False), (1e-8, False), *((each, True) for each in (1, 0.04, 1e-3, 1e-8))]
)
@pytest.mark.serial
def test_order_with_memory_modes_of_any_rate(scheme, beta, is_shaken):
    """τλ runs from 0.004 to 8e6."""
    errors = errors_of_the_spring(scheme, beta, is_shaken, (96, 192))
    assert orders(errors) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize(("scheme", "most"), [("explicit4", 2e-7), ("imex4", 3e-6)])
@pytest.mark.parametrize("beta", [0.04, 1e-3])
@pytest.mark.serial
def test_modes_that_relax_within_the_first_step_leave_their_true_impulse(scheme, most, beta):
    """A stage that took their first force for a sixth of the step would be off by 1e-2."""
    assert errors_of_the_spring(scheme, beta, False, [96])[0] < most


@pytest.mark.parametrize(("scheme", "rings"), [("imex", True), ("imex4", False), ("explicit4", False)])
def test_stiff_memory_modes_stop_ringing(scheme, rings):
    """A fixed strain first meets the mean of a, 2.5, and after 4e-7 s its harmonic mean, 1.6."""
    material = wh.Material(a="where(y1 < 0.5, 1, 4)", beta=1e-6, model="memory")
    problem = wh.Problem(
        domain=box([4]), material=material, u0="x1", boundary={"right": wh.Boundary(dirichlet=1)}
    )
    energies = [state.energy for state in wh.states(problem, end=0.5, step=0.05, scheme=scheme)]
    assert energies[0] == pytest.approx(2.5 / 2)
    assert energies[1:] == pytest.approx([(2.5 if rings else 1.6) / 2] * 10, rel=1e-3 if rings else 1e-6)


@both
@pytest.mark.parametrize("side", [wh.Boundary(absorbing=True), wh.Boundary(layer=0.25)])
@pytest.mark.serial
def test_order_with_absorbing_sides_and_layers(scheme, side):
    """Against the exponential of the system's dense matrix."""
    problem = wh.Problem(
        domain=box([8], 3), material=wh.Material(a=1), v0="exp(-80*(x1 - 0.35)^2)", boundary={"right": side}
    )
    discretization = wh.Discretization(problem)
    system, dense = discretization.system, Dense(discretization)
    free = np.setdiff1d(np.arange(discretization.unknowns), system.fixed)
    forces = np.linalg.solve(dense.mass, np.hstack([dense.stiffness, dense.damping]))
    generator = np.vstack([np.eye(len(free), 2 * len(free), len(free)), -forces])
    expected = scipy.linalg.expm(0.7 * generator)[len(free) :, len(free) :] @ system.initial.v.x.array[free]
    errors = [largest(solved(discretization, 0.7, n, scheme).v.x.array[free] - expected) for n in (300, 600)]
    assert orders(errors) == pytest.approx(4, abs=0.15)


@both
@pytest.mark.serial
def test_the_stated_frequency_error_is_the_true_one(scheme):
    """Two half masses on a unit spring have ω = 2."""
    problem = wh.Problem(domain=box([1]), material=wh.Material(a=1), u0="2*x1 - 1", boundary=FREE)
    result = wh.solve(problem, end=25 * np.pi, step=np.pi / 8, scheme=scheme)
    shape = 2 * nodes_of(result.u)[0] - 1
    lead = np.arctan2(-shape * result.v.x.array / 2, shape * result.u.x.array)
    stated = SCHEMES[scheme].frequency_error(np.array([np.pi / 4]))[0] * 50 * np.pi
    assert largest(lead / stated - 1) < 0.01


def test_explicit4_keeps_the_energy_of_undamped_waves():
    problem = wh.Problem(domain=box([4], 4), material=wh.Material(a=1), u0="sin(pi*x1)", v0="sin(2*pi*x1)")
    energies = np.array([state.energy for state in wh.states(problem, end=20, step=0.04, scheme="explicit4")])
    assert np.abs(energies / energies[0] - 1).max() < 1e-5


@pytest.mark.parametrize(
    ("scheme", "quadrature", "nonlinearity", "solves"),
    [
        ("explicit4", "lobatto", "-v", 0),
        ("explicit4", "gauss", "-v", 40),
        ("explicit4", "gauss", "-u^3", 31),
        ("imex4", "gauss", "0", 60),
        ("imex4", "gauss", "-v", 80),
    ],
)
def test_solves_in_ten_steps(scheme, quadrature, nonlinearity, solves):
    problem = wh.Problem(
        domain=box([6], 1, quadrature), material=wh.Material(a=1), u0="sin(pi*x1)", nonlinearity=nonlinearity
    )
    assert wh.solve(problem, end=0.1, step=0.01, scheme=scheme).linear_solves == solves


@both
@pytest.mark.parametrize("quadrature", ["gauss", "lobatto"])
def test_a_run_from_a_checkpoint_is_the_unbroken_one(scheme, quadrature, shared_path):
    """It is broken while explicit4 still divides its steps for the memory modes."""
    problem = wh.Problem(
        domain=box([3, 2], 2, quadrature),
        material=wh.Material(a="where(y1 < 0.5, 1, 4)", beta=0.01, model="memory"),
        nonlinearity="-u^3 - v",
        source="cos(3*t)",
        u0="sin(pi*x1)*sin(pi*x2)",
        boundary={"left": wh.Boundary(dirichlet="x2*(1 - x2)*sin(9*t)"), "top": wh.Boundary(absorbing=True)},
    )
    output = wh.Output(probes=[[0.3, 0.4]], plots=False, fields=False)
    case = wh.Case(problem=problem, time=wh.Time(end=0.05, step=0.01, scheme=scheme), output=output)
    whole = wh.run(case, out=shared_path / "whole")
    wh.run(replace(case, time=replace(case.time, end=0.02)), out=shared_path / "parts")
    assert wh.run(case, out=shared_path / "parts", resume=True)["energy"] == pytest.approx(
        whole["energy"], rel=1e-8
    )


@pytest.mark.parametrize(
    ("scheme", "nonlinearity", "is_stable"),
    [
        ("explicit4", "-250*v", True),
        ("explicit4", "-300*v", False),
        ("explicit4", "-1e5*u", True),
        ("explicit4", "-1.25e5*u", False),
        ("imex4", "-350*v", True),
        ("imex4", "-450*v", False),
        ("imex4", "-4e4*u", True),
        ("imex4", "-4e5*u", False),
    ],
)
@pytest.mark.serial
def test_a_run_that_g_makes_unstable_gets_a_notice(scheme, nonlinearity, is_stable, caplog):
    problem = wh.Problem(
        domain=box([6], 2),
        material=wh.Material(a=1),
        nonlinearity=nonlinearity,
        u0="sin(pi*x1)",
        v0="x1*(1 - x1)",
    )
    *_, last = wh.states(problem, end=0.5, step=0.01, scheme=scheme)
    assert (largest(last.u.x.array) < 1.01) == is_stable
    assert caplog.text.count("changes too much") == (not is_stable)


@both
@pytest.mark.parametrize("nonlinearity", ["exp(-2000*(t - 0.5)^2) - v", "10 + 30*u - u^3", "1 + (1 - u^2)*v"])
@pytest.mark.serial
def test_forcing_and_true_growth_in_g_get_no_notice(scheme, nonlinearity, caplog):
    problem = wh.Problem(domain=box([4], 4), material=wh.Material(a=1), nonlinearity=nonlinearity)
    assert wh.solve(problem, end=0.6, step=0.02, scheme=scheme).energy > 0
    assert not caplog.text


def test_explicit4_stops_without_solves_where_the_solution_is_no_longer_finite():
    problem = wh.Problem(
        domain=box([8], 2), material=wh.Material(a=1), source="where(x1 > 0.9, sqrt(0.025 - t), 0)"
    )
    with pytest.raises(wh.RunError, match=r"Step 3, t = 0\.03: .*finite"):
        wh.solve(problem, end=1, step=0.01, scheme="explicit4")
