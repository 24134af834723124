"""The limit of explicit4 against the dense matrix of its step, and against true runs."""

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
from wavehmm.stepping.explicit4 import Explicit4
from wavehmm.stepping.forms import assemble_system


def random_case(family, seed):
    random = np.random.default_rng(seed)
    if family == "hard":
        discretization = near_all_limits(random)
    else:
        discretization = wh.Discretization(random_problem(random, family))
    return discretization, 10 ** random.uniform(0, 2.5)


@pytest.mark.serial
@pytest.mark.parametrize("family", ["gauss", "lobatto", "hard"])
@pytest.mark.parametrize("seeds", [(9, 16, 44, 59), pytest.param(range(80), marks=pytest.mark.slow)])
def test_no_mode_more_than_doubles_below_the_limit_and_some_do_not_far_above(family, seeds):
    margins = []
    for seed in seeds:
        discretization, duration = random_case(family, seed)
        limit, dense = Explicit4.limit(discretization.system, duration), Dense(discretization)
        for share in 1, 0.9, 0.5:
            assert dense.doublings(share * limit, duration, "explicit4") <= 1, seed
        factors = (each for each in (1.25, 1.6) if dense.doublings(each * limit, duration, "explicit4") > 1)
        margins.append(next(factors, np.inf))
    assert np.mean(np.equal(margins, 1.25)) >= 0.5
    assert max(margins) <= 1.6


@pytest.mark.serial
@pytest.mark.parametrize("quadrature", ["gauss", "lobatto"])
def test_the_dense_matrix_is_that_of_true_runs(quadrature):
    discretization, duration = random_case(quadrature, 45)
    tau, space = Explicit4.limit(discretization.system, duration) / 2, discretization.space
    free = np.setdiff1d(np.arange(discretization.unknowns), discretization.system.fixed)
    dense, u, v = Dense(discretization), fem.Function(space), fem.Function(space)
    assert len(dense.rates)
    u.x.array[free], v.x.array[free] = np.random.default_rng(0).standard_normal((2, len(free)))
    modes = np.zeros((*discretization.quadrature.shape, discretization.coefficients.rates.shape[1]))
    start = Snapshot(time=20 * tau, u=u, v=v, modes=modes)
    result = wh.solve(discretization, end=40 * tau, step=tau, scheme="explicit4", start=start)
    state = np.concatenate([u.x.array[free], v.x.array[free], 0 * dense.rates])
    expected = (np.linalg.matrix_power(dense.explicit4_step(tau), 20) @ state)[: len(free)]
    assert largest(result.u.x.array[free] - expected) < 1e-7 * largest(expected)


def plate(material, quadrature="lobatto", **sides):
    rough = "sin(40*x1*x2)*x1*(1 - x1)*x2*(1 - x2)*(x1 < 0.6)"
    domain = wh.Box(lower=[0, 0], upper=[1, 1], elements=[8, 3], degree=3, quadrature=quadrature)
    v0 = [rough, 0] if material.kind == "elastic" else rough
    return wh.Problem(domain=domain, material=material, boundary=sides, v0=v0)


PLAIN, ABSORBING = wh.Material(a=1), wh.Boundary(absorbing=True)
PLATES = {
    "undamped": plate(wh.Material(a="1 + x1")),
    "damped": plate(wh.Material(a=1, beta=0.01)),
    "absorbing": plate(PLAIN, all=ABSORBING),
    "absorbing, Gauss": plate(PLAIN, "gauss", left=ABSORBING),
    "layer": plate(PLAIN, right=wh.Boundary(layer=0.375)),
    "solid": plate(wh.Material(kind="elastic", p_speed=2, s_speed=1), top=ABSORBING),
    "slow memory": plate(wh.Material(a="where(y1 < 0.5, 1, 100)", beta=0.05, model="memory")),
    "fast memory": plate(wh.Material(a="where(y1 < 0.5, 1, 9)", beta=1e-4, model="memory")),
}


@pytest.mark.serial
@pytest.mark.parametrize("name", PLATES)
def test_runs_are_stable_at_the_limit_and_get_a_notice_where_they_are_not(name, caplog, comm):
    discretization = wh.Discretization(PLATES[name])
    limit = Explicit4.limit(discretization.system, 100.0)
    for factor, steps in (0.999, 100), (1.35, 50):
        caplog.clear()
        run = wh.states(discretization, end=steps * factor * limit, step=factor * limit, scheme="explicit4")
        assert comm.bcast("stability limit" in caplog.text) == (factor > 1)
        first, (*_, last) = next(run).energy, run
        assert last.energy > 100 * first if factor > 1 else last.energy < 1.01 * first


@pytest.mark.parametrize("elements", [1, 4, 3000])
@pytest.mark.parametrize("beta", [0, 1e4])
def test_limit_of_a_string_with_lumped_masses(elements, beta):
    """Its top eigenvalue is 4/h², and the others crowd below that."""
    domain = wh.Box(lower=[0], upper=[1], elements=elements, quadrature="lobatto")
    problem = wh.Problem(
        domain=domain, material=wh.Material(a=1, beta=beta), boundary={"all": wh.Boundary(neumann=0)}
    )
    system, top = wh.Discretization(problem).system, 4 * elements**2
    exact = 2.7853 / (beta * top) if beta else np.sqrt(12 / top)
    for share in 0.5, 0.9:
        assert share * exact <= Explicit4.limit(system, 1.0, enough=share * exact) < exact
    assert 0.975 * exact < Explicit4.limit(system, 1.0, enough=exact) < exact


@pytest.mark.parametrize("contrast", [1.1, 1.5])
def test_one_stiff_element_among_thousands_is_found(contrast):
    """A spring k among unit springs and masses has a mode of its own, with ω² = 4 k²/(2k − 1)."""
    n = 4000
    material = wh.Material(a=f"where(0.5 < x1 < 0.5 + 1/{n}, {contrast}, 1)")
    domain = wh.Box(lower=[0], upper=[1], elements=n, quadrature="lobatto")
    system = wh.Discretization(wh.Problem(domain=domain, material=material)).system
    exact = np.sqrt(12 * (2 * contrast - 1)) / (2 * contrast * n)
    assert 0.97 * exact < Explicit4.limit(system, 1.0, enough=exact) < 0.98 * exact


def test_limit_is_the_same_on_any_number_of_ranks():
    problem = random_problem(np.random.default_rng(45), "lobatto")
    together, alone = (
        Explicit4.limit(wh.Discretization(problem, c).system, 5) for c in (None, MPI.COMM_SELF)
    )
    assert together == pytest.approx(alone, rel=0.06)


@pytest.mark.serial
@pytest.mark.parametrize("beta", [0.01, 0.05, 0.15])
def test_limit_counts_the_damping_that_stages_pass_between_modes(beta):
    """Each mode alone is stable at steps where the two together are not."""
    space = fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1), ("DG", 0, (2,)))
    u, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    stiffness, along = np.diag([1, 1 - 1.2 * beta]), np.array([0.1, 1])
    dense = Dense.__new__(Dense)
    dense.mass, dense.stiffness, dense.damping = np.eye(2), stiffness, beta * np.outer(along, along)
    dense.rates, dense.coupling = np.zeros(0), np.zeros((0, 2))
    forms = {
        name: ufl.dot(fem.Constant(space.mesh, getattr(dense, name)) * u, w) * ufl.dx
        for name in ("mass", "stiffness", "damping")
    }
    limit = Explicit4.limit(assemble_system(wh.Forms(**forms)), 1e6)
    below, above = (
        max(dense.doublings(share * limit, 1e6, "explicit4") for share in np.linspace(*shares, 30))
        for shares in ((0.8, 1), (1, 1.1))
    )
    assert below <= 1 < above


def test_limit_counts_skew_damping(comm):
    """z = u1 + i u2 solves z″ + 40 i z′ = 0, for which the scheme is stable up to 40 τ = √8."""
    space = fem.functionspace(dolfinx.mesh.create_unit_interval(comm, 5), ("Lagrange", 1, (2,)))
    u, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    mass, skew = ufl.inner(u, w) * ufl.dx, 40 * (u[0] * w[1] - u[1] * w[0]) * ufl.dx
    system = assemble_system(wh.Forms(mass=mass, stiffness=1e-6 * mass, damping=skew))
    assert 0.98 < 40 * Explicit4.limit(system, 300.0) / np.sqrt(8) < 1
