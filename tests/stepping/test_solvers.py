from dataclasses import replace

from petsc4py import PETSc

import numpy as np
import pytest
from measuring import largest, nodes_of

import wavehmm as wh

DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def pulse(elements, beta=0.001, scale=1.0):
    d = len(elements)
    distance = " + ".join(f"(x{axis + 1} - 0.45)^2" for axis in range(d))
    return wh.Problem(
        domain=wh.Box(lower=[0] * d, upper=[1] * d, elements=elements),
        material=wh.Material(a=1, beta=beta),
        nonlinearity=f"-u^3/{scale}^2 - 0.1*v*abs(v)/{scale}",
        u0=f"{scale}*exp(-60*({distance}))",
    )


@pytest.mark.parametrize(
    ("elements", "beta", "step"),
    [([24, 24], 0.001, 0.002), ([48, 48], 10, 0.1), ([4000], 0, 0.1), ([8] * 3, 1, 0.5)],
)
def test_default_solvers_agree_with_direct_ones(elements, beta, step):
    discretization = wh.Discretization(pulse(elements, beta))
    tuned = wh.solve(discretization, end=30 * step, step=step)
    direct = wh.solve(discretization, end=30 * step, step=step, solver=wh.Solver(step=DIRECT, mass=DIRECT))
    assert largest(tuned.u.x.array - direct.u.x.array) < 1e-7 * largest(direct.u.x.array)


@pytest.mark.parametrize(("elements", "most"), [([500, 2], 1), ([2000, 3, 3], 30)])
@pytest.mark.parametrize("width", [1, 1e-9])
def test_stiff_steps_get_a_factorization_or_multigrid(elements, most, width):
    """On this rod of cubes Jacobi would need as many iterations as there are elements along it."""
    length, tau = elements[0] * width, elements[0] * width / 2
    problem = wh.Problem(
        domain=wh.Box(lower=[0] * len(elements), upper=np.multiply(elements, width), elements=elements),
        material=wh.Material(a=1),
        boundary={"all": wh.Boundary(neumann=0)},
        u0=f"cos(pi*x1/{length})",
    )
    *_, state = wh.states(problem, end=tau, step=tau)
    assert 1 <= state.iterations <= most
    assert not state._motion.step_solver.polynomial
    expected = np.cos(np.pi * nodes_of(state.u)[0] / length) * np.cos(2 * np.arctan(np.pi / 4))
    assert largest(state.u.x.array - expected) < 1e-5


@pytest.mark.serial
def test_solver_error_stays_small_over_ten_thousand_steps():
    """A sine is an eigenvector, which the midpoint rule turns by a known angle."""
    n, tau = 16, 1e-3
    waves = {1: 1.0, 3: 0.3, 4: 0.2, 7: 0.1, 10: 0.05, 13: 0.02}
    u0 = " + ".join(f"{size}*sin({k}*pi*x1)" for k, size in waves.items())
    problem = wh.Problem(domain=wh.Box(lower=[0], upper=[1], elements=[n]), material=wh.Material(a=1), u0=u0)
    result = wh.solve(problem, end=10, step=tau)
    expected = 0
    for k, size in waves.items():
        frequency = n * np.sqrt(6 * (1 - np.cos(k * np.pi / n)) / (2 + np.cos(k * np.pi / n)))
        expected += (
            size * np.sin(k * np.pi * nodes_of(result.u)[0]) * np.cos(2e4 * np.arctan(frequency * tau / 2))
        )
    assert largest(result.u.x.array - expected) < 1e-6


@pytest.mark.parametrize("scheme", ["imex", "crank-nicolson", "explicit-midpoint"])
def test_fixed_unknowns_stay_exactly_zero(scheme):
    """No residual sees them, so extrapolation would let the least rounding there grow without bound."""
    problem = pulse([32, 32])
    discretization = wh.Discretization(
        replace(problem, domain=replace(problem.domain, shape="triangle", degree=2))
    )
    result = wh.solve(discretization, end=0.02, step=0.001, scheme=scheme)
    fixed = discretization.system.fixed
    assert largest(result.u.x.array[fixed]) == largest(result.v.x.array[fixed]) == 0


@pytest.mark.slow
def test_energy_of_a_damped_pulse_falls_for_ten_thousand_steps():
    problem = pulse([32, 32])
    problem = replace(
        problem, domain=replace(problem.domain, shape="triangle", degree=2), nonlinearity="-0.1*v*abs(v)"
    )
    assert np.all(np.diff([state.energy for state in wh.states(problem, end=10, step=0.001)]) < 0)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_tolerances_do_not_depend_on_the_unit_of_u(scale):
    plain, scaled = (wh.solve(pulse([12, 12], scale=each), end=0.2, step=0.01) for each in (1.0, scale))
    assert largest(scaled.v.x.array / scale - plain.v.x.array) < 1e-7


@pytest.mark.parametrize("name", ["step", "mass"])
@pytest.mark.parametrize("options", [{"ksp_max_it": 1}, {"ksp_type": "preonly"}])
def test_solve_that_falls_short_fails(name, options):
    with pytest.raises(wh.RunError, match=f"Step 1, t = 0.01: The {name} solve did not converge"):
        wh.solve(pulse([12, 12]), end=0.1, step=0.01, solver=wh.Solver(**{name: options}))


def test_options_come_from_the_petsc_database_too():
    PETSc.Options()["wavehmm_step_ksp_max_it"] = 1
    try:
        with pytest.raises(wh.RunError, match="DIVERGED"):
            wh.solve(pulse([12, 12]), end=0.1, step=0.01)
    finally:
        del PETSc.Options()["wavehmm_step_ksp_max_it"]


@pytest.mark.parametrize("name", ["step", "mass"])
@pytest.mark.parametrize(
    ("options", "word"), [({"pc_type": "nonsense"}, "nonsense"), ({"ksp_rtoll": 1}, "rtoll")]
)
def test_bad_options_are_refused_before_the_first_step(name, options, word):
    with pytest.raises(wh.InputError, match=f"solver.{name}.*{word}"):
        wh.states(pulse([4, 4]), end=0.1, step=0.01, solver=wh.Solver(**{name: options}))
