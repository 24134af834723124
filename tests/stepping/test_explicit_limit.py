"""The explicit limit against the dense amplification matrix of the scheme, built here from its formulas."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from measuring import largest
from stepping.dense import Dense, near_all_limits, random_problem

import wavehmm as wh
from wavehmm.simulation import Snapshot
from wavehmm.stepping.forms import assemble_system
from wavehmm.stepping.stability import explicit_limit

EXPLICIT = "explicit-midpoint"


def random_case(seed):
    random = np.random.default_rng(seed)
    discretization, duration = wh.Discretization(random_problem(random)), 10 ** random.uniform(-1, 2)
    return discretization, duration, explicit_limit(discretization.system, duration)


@pytest.mark.serial
@pytest.mark.parametrize("seeds", [range(100), pytest.param(range(100, 1000), marks=pytest.mark.slow)])
def test_no_mode_more_than_doubles_below_the_limit_and_some_do_not_far_above(seeds):
    margins, with_modes = [], 0
    for seed in seeds:
        discretization, duration, limit = random_case(seed)
        dense = Dense(discretization)
        with_modes += len(dense.rates) > 0
        for tau in limit * np.array([1, 0.7, 0.2]):
            assert dense.doublings(tau, duration) <= 1 + 1e-6, seed
        factors = (factor for factor in (1.2, 2, 20) if dense.doublings(factor * limit, duration) > 1)
        margins.append(next(factors, np.inf))
    assert with_modes > 0.2 * len(seeds)
    # It is cautious where an undamped zone loses its waves to a damped one.
    assert np.all(np.quantile(margins, [0.5, 0.85, 1], method="higher") <= [1.2, 2, 20])


@pytest.mark.serial
@pytest.mark.parametrize(
    "seeds", [(47, 269, 329, 355, 388), pytest.param(range(1000), marks=pytest.mark.slow)]
)
def test_no_mode_more_than_doubles_where_stiffness_damping_and_memory_are_all_near_their_limits(seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        discretization = near_all_limits(random)
        duration = 10 ** random.uniform(-1, 2.5)
        limit, dense = explicit_limit(discretization.system, duration), Dense(discretization)
        assert max(dense.doublings(share * limit, duration) for share in (1, 0.8, 0.5)) <= 1 + 1e-6, seed


@pytest.mark.serial
def test_the_dense_matrix_is_that_of_true_runs():
    discretization, _, limit = random_case(45)
    tau, space, random = limit / 2, discretization.space, np.random.default_rng(0)
    free = np.setdiff1d(np.arange(discretization.unknowns), discretization.system.fixed)
    dense, u, v = Dense(discretization), fem.Function(space), fem.Function(space)
    assert len(dense.rates)
    u.x.array[free], v.x.array[free] = random.standard_normal((2, len(free)))
    modes = np.zeros((*discretization.quadrature.shape, discretization.coefficients.rates.shape[1]))
    start = Snapshot(time=0, u=u, v=v, modes=modes)
    result = wh.solve(discretization, end=20 * tau, step=tau, scheme=EXPLICIT, start=start)
    state = np.concatenate([u.x.array[free], v.x.array[free], 0 * dense.rates])
    expected = (np.linalg.matrix_power(dense.midpoint_step(tau), 20) @ state)[: len(free)]
    assert largest(result.u.x.array[free] - expected) < 1e-7 * largest(expected)


@pytest.mark.serial
def test_limit_counts_the_stiffness_of_the_memory_modes(caplog, comm):
    """The relaxed material has a = 2, and the unrelaxed one 50."""
    discretization = wh.Discretization(
        wh.Problem(
            domain=wh.Box(lower=[0], upper=[1], elements=64),
            material=wh.Material(a="where(y1 < 0.5, 1, 100)", beta=0.01, model="memory"),
            u0="exp(-100*(x1 - 0.5)^2)",
        )
    )
    limit = explicit_limit(discretization.system, 0.35)
    step = 0.35 / np.ceil(0.35 / limit)
    explicit, imex = (
        wh.solve(discretization, end=0.35, step=step, scheme=each) for each in (EXPLICIT, "imex")
    )
    assert explicit.energy == pytest.approx(imex.energy, rel=1e-2)
    assert not caplog.text
    assert wh.solve(discretization, end=0.35, step=0.0035, scheme=EXPLICIT).energy > 1e30
    assert comm.bcast("stability limit" in caplog.text)


@pytest.mark.parametrize("seed", [11, 45])
def test_limit_is_the_same_on_any_number_of_ranks(seed):
    problem = random_problem(np.random.default_rng(seed))
    together, alone = (
        explicit_limit(wh.Discretization(problem, comm).system, 5) for comm in (None, MPI.COMM_SELF)
    )
    assert together == pytest.approx(alone, rel=0.06)


def test_limit_counts_skew_damping(comm):
    """z = u1 + i u2 solves z″ + 40 i z′ + z = 0, so the fastest frequency is 20 + √401."""
    space = fem.functionspace(dolfinx.mesh.create_unit_interval(comm, 5), ("Lagrange", 1, (2,)))
    u, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    mass, skew = ufl.inner(u, w) * ufl.dx, 40 * (u[0] * w[1] - u[1] * w[0]) * ufl.dx
    tau = explicit_limit(assemble_system(wh.Forms(mass=mass, stiffness=mass, damping=skew)), 3.0)
    assert (1 + (tau * (20 + np.sqrt(401))) ** 4 / 4) ** (1.5 / tau) == pytest.approx(2, rel=1e-3)


def test_limit_errs_on_the_safe_side_where_the_top_eigenvalues_crowd():
    n = 3000
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=n), material=wh.Material(a=1e-9, beta=1)
    )
    exact = 2 / (6 * n**2 * (1 + np.cos(np.pi / n)) / (2 - np.cos(np.pi / n)))
    assert 0.995 * exact < explicit_limit(wh.Discretization(problem).system, 1.0) <= exact * (1 + 1e-7)


def string(nonlinearity, beta=0.0, u0="min(x1, 1 - x1)*(1 + x1)"):
    domain = wh.Box(lower=[0], upper=[1], elements=16)
    return wh.Problem(domain=domain, material=wh.Material(a=1, beta=beta), nonlinearity=nonlinearity, u0=u0)


@pytest.mark.parametrize(
    ("nonlinearity", "beta", "is_stable"),
    [
        ("-800*v", 0, True),
        ("-1100*v", 0, False),
        ("-1100*v*(x1 > 0.5)*(t > 0.4)", 0, False),
        ("-50*v", 0.3, True),
        ("-200*v", 0.3, False),  # neither G nor β is too stiff alone
        ("-1e3*u - 10*u^3", 0, True),
        ("-1.5e5*u", 0, False),  # grows by 4 % a step
    ],
)
@pytest.mark.serial
def test_a_run_that_g_makes_unstable_gets_a_notice(nonlinearity, beta, is_stable, caplog, comm):
    energies = [s.energy for s in wh.states(string(nonlinearity, beta), end=0.6, step=0.002, scheme=EXPLICIT)]
    assert (energies[-1] < 100 * energies[0]) == is_stable
    assert comm.bcast(caplog.text.count("changes too much")) == (not is_stable)
    assert "stability limit" not in caplog.text


@pytest.mark.parametrize("scheme", ["imex", EXPLICIT])
@pytest.mark.parametrize(
    "nonlinearity",
    ["exp(-2000*(t - 0.5)^2) - v", "10 + 30*u - u^3", "1 + (1 - u^2)*v", "sin(9*t) - v*abs(v)"],
)
@pytest.mark.serial
def test_forcing_and_true_growth_in_g_get_no_notice(scheme, nonlinearity, caplog):
    assert wh.solve(string(nonlinearity, 0.01, u0=0), end=0.6, step=0.005, scheme=scheme).energy > 0
    assert not caplog.text
