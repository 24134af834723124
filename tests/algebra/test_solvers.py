from dataclasses import replace

from petsc4py import PETSc

import numpy as np
import pytest
from measuring import largest, nodes_of

import wavehmm as wh
from wavehmm.algebra import costs
from wavehmm.algebra.stencils import Stencils

DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}
JACOBI = {"ksp_type": "cg", "pc_type": "jacobi"}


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
    [([80, 80], 0.001, 0.002), ([48, 48], 10, 0.1), ([4000], 0, 0.1), ([8] * 3, 1, 0.5)],
)
def test_default_solvers_agree_with_direct_ones(elements, beta, step):
    discretization = wh.Discretization(pulse(elements, beta))
    tuned = wh.solve(discretization, end=30 * step, step=step)
    direct = wh.solve(discretization, end=30 * step, step=step, solver=wh.Solver(step=DIRECT, mass=DIRECT))
    assert largest(tuned.u.x.array - direct.u.x.array) < 1e-7 * largest(direct.u.x.array)


@pytest.mark.parametrize(
    ("elements", "room", "packages"),
    [
        ([500, 2], 1e9, ["mumps"]),
        ([500, 2], 1e9, ["superlu_dist"]),
        ([2000, 3, 3], 1e9, []),
        ([2000, 3, 3], 0, []),
    ],
)
@pytest.mark.parametrize("width", [1, 1e-9])
def test_stiff_steps_get_a_factorization_or_multigrid(elements, room, packages, width, monkeypatch, comm):
    """On this rod of cubes Jacobi would need as many iterations as there are elements along it."""
    packages = list(filter(costs.has_package, packages))
    monkeypatch.setattr(costs, "MOST_FACTOR_ENTRIES", room)
    monkeypatch.setattr(costs, "has_package", packages.__contains__)
    length, tau = elements[0] * width, elements[0] * width / 2
    problem = wh.Problem(
        domain=wh.Box(lower=[0] * len(elements), upper=np.multiply(elements, width), elements=elements),
        material=wh.Material(a=1),
        boundary={"all": wh.Boundary(neumann=0)},
        u0=f"cos(pi*x1/{length})",
    )
    *_, state = wh.states(problem, end=tau, step=tau)
    is_direct = room and (packages or comm.size == 1)
    assert 1 <= state.iterations <= (1 if is_direct else 40)
    assert state._motion.step_solver.method in (("cholesky", "lu") if is_direct else ("gamg",))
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
    problem = pulse([40, 40])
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
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_max_it": 1},
        {"ksp_type": "preonly"},
        {"ksp_type": "preonly", "pc_type": "redundant", "redundant_pc_type": "jacobi"},
        {"ksp_norm_type": "none", "ksp_max_it": 2},
        {"ksp_convergence_test": "skip", "ksp_max_it": 2},
        {"ksp_atol": 1e9},
    ],
)
def test_solve_that_falls_short_fails(name, options):
    with pytest.raises(wh.RunError, match=f"Step 1, t = 0.01: The {name} solve did not converge"):
        wh.solve(pulse([12, 12]), end=0.1, step=0.01, solver=wh.Solver(**{name: options}))


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "redundant"},
        {"ksp_type": "chebyshev", "ksp_norm_type": "none", "ksp_max_it": 150},
        {"ksp_convergence_test": "skip", "ksp_max_it": 50},
        {"ksp_type": "gmres", "ksp_initial_guess_nonzero": True},
    ],
)
def test_solve_that_petsc_does_not_test_passes_on_its_residual(options):
    discretization = wh.Discretization(pulse([12, 12]))
    ours, direct = (
        wh.solve(discretization, end=0.05, step=0.01, solver=wh.Solver(step=each, mass=each))
        for each in (options, DIRECT)
    )
    assert largest(ours.v.x.array - direct.v.x.array) < 1e-7 * largest(direct.v.x.array)


@pytest.mark.parametrize("options", [JACOBI, DIRECT])
def test_options_that_name_a_method_give_a_stock_ksp_on_the_assembled_matrix(options):
    ksp = next(
        wh.states(pulse([9, 9]), end=1, step=0.1, solver=wh.Solver(step=options))
    )._motion.step_solver._ksp
    assert (ksp.getType(), ksp.pc.getType()) == tuple(options.values())
    assert all(matrix.getType().endswith("aij") for matrix in ksp.getOperators())


def inclusion(elements, contrast, **equation):
    """A cube of four elements a side, in the middle."""
    axes = range(1, len(elements) + 1)
    inside = " and ".join(f"abs(x{axis} - 0.5) < {2 / elements[0]}" for axis in axes)
    return wh.Problem(
        domain=wh.Box(lower=[0] * len(axes), upper=[1] * len(axes), elements=elements),
        material=wh.Material(a=f"where({inside}, {contrast}, 1)"),
        v0=" * ".join(f"sin(pi*x{axis})" for axis in axes),
        **equation,
    )


@pytest.mark.serial
@pytest.mark.parametrize("elements", [[200], [64, 64], [12, 12, 12]])
@pytest.mark.parametrize("contrast", [1e2, 1e6, 1e8, 1e10])
def test_a_stiff_inclusion_keeps_the_energy_and_takes_few_sweeps(elements, contrast, monkeypatch):
    products = []
    monkeypatch.setattr(Stencils, "fetch_ghosts", lambda *_: products.append(1))  # each product calls it
    discretization, n = wh.Discretization(inclusion(elements, contrast)), elements[0]
    result = wh.solve(discretization, end=0.2, step=0.01)
    assert len(products) < 20 * 150
    direct = wh.solve(discretization, end=0.2, step=0.01, solver=wh.Solver(step=DIRECT))
    # A u is rounded by the contrast times the precision.
    allowed = 1e-8 + 1e-14 * contrast * n ** (2 - len(elements))
    assert largest(result.u.x.array - direct.u.x.array) < allowed * largest(direct.u.x.array)
    assert result.energy == pytest.approx(0.5 * ((2 + np.cos(np.pi / n)) / 6) ** len(elements), rel=allowed)


@pytest.mark.parametrize("options", [{}, JACOBI, {**JACOBI, "ksp_norm_type": "preconditioned"}])
@pytest.mark.parametrize("scheme", ["imex", "implicit-midpoint"])
def test_a_rigid_inclusion_moves_as_a_whole(options, scheme):
    """Jacobi's own norm does not see that motion. Contrasts of 1e6 and 1e10 are both nearly rigid."""
    rigid, stiff = (
        wh.solve(
            inclusion([16, 16], k, nonlinearity="-30*u^3"), end=0.06, step=0.02, scheme=scheme, solver=solver
        )
        for k, solver in [(1e10, wh.Solver(step=options)), (1e6, wh.Solver(step=DIRECT))]
    )
    assert largest(rigid.u.x.array - stiff.u.x.array) < 1e-4 * largest(stiff.u.x.array)


@pytest.mark.serial
def test_a_factorization_takes_over_only_if_enough_steps_are_left():
    discretization = wh.Discretization(inclusion([64, 64], 1e4))
    for steps, method in (4, "jacobi"), (60, "cholesky"):
        *_, state = wh.states(discretization, end=0.01 * steps, step=0.01)
        assert state._motion.step_solver.method == method


@pytest.mark.serial
def test_a_factorization_takes_over_from_multigrid_that_costs_more_than_it_seemed(monkeypatch):
    """Here the estimate allows multigrid a single cycle. Each of its solves converges, in a dozen."""
    monkeypatch.setattr(costs, "_CYCLES", 1)
    monkeypatch.setattr(costs, "has_package", lambda _: False)
    discretization, methods = wh.Discretization(inclusion([160, 160], 1e6)), []
    for state in wh.states(discretization, end=20, step=1):
        methods.append(state._motion.step_solver.method)
    assert (*methods[:2], methods[-1]) == ("gamg", "gamg", "cholesky")
    direct = wh.solve(discretization, end=20, step=1, solver=wh.Solver(step=DIRECT))
    assert largest(state.u.x.array - direct.u.x.array) < 1e-5 * largest(direct.u.x.array)


@pytest.mark.parametrize(
    ("inside", "outside", "warns"), [(1e10, 1, False), (1e14, 1, True), (1e-14, 1, False), (1, 1e-14, False)]
)
def test_a_contrast_that_rounding_spoils_gets_a_notice(inside, outside, warns, caplog, comm):
    """Pores, however soft, carry nothing in the time that the wave takes."""
    material = wh.Material(a=f"where(abs(x1 - 0.5) < 0.125, {inside}, {outside})")
    wh.states(replace(inclusion([16], 1), material=material), end=1, step=0.1)
    assert comm.bcast("rounding may spoil" in caplog.text) == warns


def test_a_tolerance_goes_with_a_factorization_too():
    *_, state = wh.states(pulse([400]), end=2, step=1, solver=wh.Solver(step={"ksp_rtol": 1e-6}))
    solver = state._motion.step_solver
    assert (solver.method, solver.tolerance) == ("cholesky", 1e-6)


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
