import numpy as np
import pytest
from measuring import largest, nodes_of, orders

import wavehmm as wh
from wavehmm.stepping.loop import SCHEMES
from wavehmm.stepping.stability import explicit_limit

# Errors of order 4 would soon meet those of the solves.
TIGHT = wh.Solver(step={"ksp_rtol": 1e-14}, mass={"ksp_rtol": 1e-14})
every_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def line(elements, degree=1):
    return wh.Box(lower=[0], upper=[1], elements=[elements], degree=degree)


def string(beta=0.0, **equation):
    return wh.Problem(domain=line(32), material=wh.Material(a=1, beta=beta), **equation)


@pytest.fixture(scope="module")
def exact_in_space():
    """The solution lies in the finite element space, so all error is the scheme's."""
    return wh.Discretization(
        wh.Problem(
            domain=line(4, degree=2),
            material=wh.Material(a="1 + x1", beta=0.02),
            nonlinearity="-u^3 - 0.5*v + 0.3*cos(t)*u_x1",
            exact="4*x1*(1 - x1)*cos(2*t + 0.3)",
        )
    )


@every_scheme
@pytest.mark.parametrize("source", ["average", "stages"])
@pytest.mark.serial
def test_order_in_time(exact_in_space, scheme, source):
    steps = {2: (1 / 200, 1 / 400, 1 / 800), 4: (1 / 80, 1 / 160, 1 / 320)}[SCHEMES[scheme].order]
    errors = [
        wh.solve(exact_in_space, end=1, step=step, scheme=scheme, source=source, solver=TIGHT).error
        for step in steps
    ]
    assert orders(errors) == pytest.approx(SCHEMES[scheme].order, abs=0.1)


@every_scheme
@pytest.mark.parametrize("nonlinearity", ["-u^3", "-u^3 - 0.5*v"])
@pytest.mark.serial
def test_moving_dirichlet_data_keep_the_order_in_u_and_v(scheme, nonlinearity):
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1, 1], elements=[5, 4]),
        material=wh.Material(a=1, beta=0.05),
        nonlinearity=nonlinearity,
        exact="(1 + x1)*cos(2*t + 0.3)",
    )
    discretization, errors = wh.Discretization(problem), []
    order = SCHEMES[scheme].order
    for steps in {2: (100, 200, 400), 4: (80, 160, 320)}[order]:
        result = wh.solve(discretization, end=1, step=1 / steps, scheme=scheme, solver=TIGHT)
        shape = 1 + nodes_of(result.u)[0]
        errors.append(
            [
                largest(result.u.x.array - shape * np.cos(2.3)),
                largest(result.v.x.array + 2 * shape * np.sin(2.3)),
            ]
        )
    assert orders(errors) == pytest.approx(order, abs=0.1)


@pytest.mark.serial
def test_moving_dirichlet_data_keep_order_two_on_a_stiff_mesh():
    problem = wh.Problem(
        domain=line(512), material=wh.Material(a=1, beta=0.05), exact="(1 + x1)*cos(2*t + 0.3)"
    )
    discretization = wh.Discretization(problem)
    errors = [wh.solve(discretization, end=1, step=1 / steps).error for steps in (20, 40, 80)]
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", ["imex", "implicit-midpoint", "crank-nicolson"])
def test_energy_is_conserved_without_damping(scheme):
    run = wh.states(string(u0="sin(pi*x1)", v0="sin(3*pi*x1)"), end=4, step=0.05, scheme=scheme)
    energies = [state.energy for state in run]
    of_the_interpolants = 32**2 * (1 - np.cos(np.pi / 32)) / 2 + (2 + np.cos(3 * np.pi / 32)) / 12
    assert energies == pytest.approx([of_the_interpolants] * 81, rel=1e-8)


@every_scheme
@pytest.mark.serial
def test_energy_decays_as_the_damped_mode_does(scheme):
    beta, k = 0.05, np.pi
    problem = wh.Problem(domain=line(4, degree=3), material=wh.Material(a=1, beta=beta), u0="sin(pi*x1)")
    energies = [state.energy for state in wh.states(problem, end=1.3, step=0.002, scheme=scheme)]
    rate = beta * k**2 / 2
    frequency = np.sqrt(k**2 - rate**2)
    cosine, sine = np.exp(-1.3 * rate) * np.array([np.cos(1.3 * frequency), np.sin(1.3 * frequency)])
    u, v = cosine + rate / frequency * sine, -(k**2) / frequency * sine
    assert energies[-1] == pytest.approx((v**2 + k**2 * u**2) / 4, rel=1e-4)
    assert np.all(np.diff(energies) < 0)


def test_explicit_limit_is_that_of_the_top_eigenvalue():
    n, beta = 32, 0.1
    cosine = np.cos(np.pi * (n - 1) / n)
    top = 6 * n**2 * (1 - cosine) / (2 + cosine)
    fastest = np.abs(np.roots([1, beta * top, top])).max()
    limit = explicit_limit(wh.Discretization(string(beta)).system, 10.0)
    assert limit == pytest.approx(2 / fastest, rel=2e-4)


def test_explicit_limit_without_damping_depends_on_the_duration():
    cosine = np.cos(np.pi * 31 / 32)
    top = 6 * 32**2 * (1 - cosine) / (2 + cosine)
    tau = explicit_limit(wh.Discretization(string()).system, 3.0)
    assert (1 + (tau**2 * top) ** 2 / 4) ** (1.5 / tau) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(("factor", "stable"), [(0.98, True), (1.05, False)])
def test_explicit_scheme_warns_just_where_it_is_unstable(factor, stable, caplog, comm):
    discretization = wh.Discretization(string(0.1, u0="min(x1, 1 - x1)*(1 + x1)"))
    step = factor * explicit_limit(discretization.system, 0.5)
    run = wh.states(discretization, end=300 * step, step=step, scheme="explicit-midpoint")
    assert comm.bcast("stability limit" in caplog.text) != stable
    energies = [state.energy for state in run]
    assert (energies[-1] < energies[0]) == stable


@pytest.mark.serial
def test_imex_is_stable_at_a_hundred_times_the_explicit_limit():
    discretization = wh.Discretization(string(0.1, u0="min(x1, 1 - x1)", nonlinearity="-u^3 - 0.1*v*abs(v)"))
    step = 100 * explicit_limit(discretization.system, 10.0)
    energies = [state.energy for state in wh.states(discretization, end=100 * step, step=step)]
    assert max(energies[1:]) < energies[0]
    assert energies[-1] < 0.1 * energies[0]


@pytest.mark.parametrize(
    ("nonlinearity", "warns"),
    [("-30*v", False), ("t", False), ("-220*v", True), ("-220*v*(t > 0.25)", True), ("-1e5*u", True)],
)
def test_imex_warns_of_a_nonlinearity_too_stiff_for_it(nonlinearity, warns, caplog, comm):
    """For G = −c v the scheme is stable up to τ c = 2."""
    u0 = "0" if nonlinearity == "t" else "sin(pi*x1)"
    wh.solve(string(u0=u0, v0=u0, nonlinearity=nonlinearity), end=0.4, step=0.01)
    assert comm.bcast(caplog.text.count("changes too much")) == warns


@pytest.mark.parametrize(("nonlinearity", "solves"), [("0", 10), ("-u^3", 10), ("-v", 20)])
def test_imex_solves_once_where_g_does_not_need_v(nonlinearity, solves):
    assert (
        wh.solve(string(u0="sin(pi*x1)", nonlinearity=nonlinearity), end=1, step=0.1).linear_solves == solves
    )


def test_asking_for_v_does_not_change_the_run():
    discretization = wh.Discretization(
        string(0.01, u0="2*sin(pi*x1)", nonlinearity="-u^3", source="sin(3*t)")
    )
    for state in wh.states(discretization, end=1, step=0.02, source="stages"):
        watched = state.v.x.array.copy()
    unwatched = wh.solve(discretization, end=1, step=0.02, source="stages").v.x.array
    assert largest(watched - unwatched) < 1e-7 * largest(watched)


@pytest.mark.parametrize("scheme", ["implicit-midpoint", "crank-nicolson"])
@pytest.mark.parametrize(
    "nonlinearity", ["-200*v", "-300*u^3", "-5*sign(v)*((abs(v) + 1e-4)^0.6 - 1e-4^0.6)"]
)
def test_implicit_schemes_solve_their_equation_for_stiff_g(scheme, nonlinearity):
    """A solution that is linear in time, with f = −G at the stages, is reproduced exactly."""
    problem = wh.Problem(
        domain=line(8, degree=2),
        material=wh.Material(a=1),
        nonlinearity=nonlinearity,
        exact="4*x1*(1 - x1)*(1 + t)",
    )
    assert wh.solve(problem, end=2, step=0.5, scheme=scheme, source="stages").error < 1e-8


def test_run_ends_exactly_with_a_step_that_does_not_divide_it(caplog, comm):
    times = [state.time for state in wh.states(string(), end=1, step=0.3)]
    assert times == [0, 0.25, 0.5, 0.75, 1]
    assert comm.bcast("4 steps of 0.25" in caplog.text)


@every_scheme
def test_run_goes_on_from_a_result(exact_in_space, scheme):
    halfway = wh.solve(exact_in_space, end=0.2, step=0.005, scheme=scheme)
    continued = wh.solve(exact_in_space, end=0.4, step=0.005, scheme=scheme, start=halfway)
    unbroken = wh.solve(exact_in_space, end=0.4, step=0.005, scheme=scheme)
    assert continued.steps == 40
    assert largest(continued.v.x.array - unbroken.v.x.array) < 1e-8


def test_start_from_another_mesh_is_refused():
    other = wh.Problem(domain=line(16, degree=2), material=wh.Material(a=1))
    start = wh.solve(string(), end=1, step=1)
    assert wh.solve(string(beta=1), end=2, step=1, start=start).steps == 1
    with pytest.raises(wh.InputError, match="another mesh"):
        wh.solve(other, end=2, step=1, start=start)


def test_state_that_was_passed_cannot_be_read():
    first, *_ = wh.states(string(u0="sin(pi*x1)"), end=1, step=0.5)
    with pytest.raises(wh.InputError, match="moved on"):
        _ = first.u


@every_scheme
def test_solution_that_stops_being_finite_names_the_step(scheme):
    problem = string(u0="sin(pi*x1)", source="where(x1 > 0.9, sqrt(0.0105 - t), 0)")
    with pytest.raises(wh.RunError, match=r"Step 11, t = 0\.011: .*finite"):
        wh.solve(problem, end=1, step=0.001, scheme=scheme)


@every_scheme
def test_nonlinearity_that_is_not_finite_in_the_last_step_is_found(scheme):
    problem = string(u0="sin(pi*x1)", nonlinearity="u*sqrt(0.00425 - t)")
    with pytest.raises(wh.RunError, match=r"Step 5, .*finite"):
        wh.solve(problem, end=0.005, step=0.001, scheme=scheme)
