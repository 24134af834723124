"""The linear solves of systems with several components."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from measuring import largest

import wavehmm as wh
from wavehmm.algebra import costs, stencils
from wavehmm.algebra.stencils import Stencils
from wavehmm.problem import Time
from wavehmm.stepping.loop import march

DIRECT = wh.Solver(step={"ksp_type": "preonly", "pc_type": "lu"})
MULTIGRID = wh.Solver(step={"pc_type": "gamg"})


def beam(elements, supports=None, poisson=0.3, start=0.0):
    """Of cubes, with a stiff piece in the middle, and set to bend."""
    d, upper = len(elements), np.divide(elements, elements[0])
    held = {side: wh.Boundary(dirichlet=values[:d]) for side, values in (supports or {}).items()}
    young = f"where(abs(x1 - {start} - 0.5) < 0.1, 1e3, 1)"
    return wh.Discretization(
        wh.Problem(
            domain=wh.Box(lower=[start] * d, upper=start + upper, elements=elements),
            material=wh.Material(kind="elastic", young=young, poisson=poisson),
            boundary={"all": wh.Boundary(neumann=[0] * d), **held},
            v0=[0, f"sin(pi*(x1 - {start}))", 0][:d],
        )
    )


def pulse(elements, poisson=0.3):
    d = len(elements)
    bump = " * ".join(f"sin(pi*x{axis + 1})^4" for axis in range(d))
    material = wh.Material(kind="elastic", young="1 + x1*x2", poisson=poisson, density="2 - x1*x2")
    box = wh.Box(lower=[0] * d, upper=[1] * d, elements=elements)
    return wh.Discretization(wh.Problem(domain=box, material=material, v0=[bump, 0, 0][:d]))


def assert_as_direct(state, discretization, step, allowed=1e-7):
    direct = wh.solve(discretization, end=state.time, step=step, solver=DIRECT).u.x.array
    assert largest(state.u.x.array - direct) < allowed * largest(direct)


@pytest.mark.parametrize("elements", [[160, 8], [40, 4, 4]], ids=["2d", "3d"])
@pytest.mark.parametrize(
    "supports",
    [{}, {"left": [0, 0, 0]}, {"left": [0, "free", "free"], "right": ["free", 0, "free"]}],
    ids=["free", "clamped", "rollers"],
)
def test_rigid_motions_halve_the_iterations_of_multigrid(elements, supports):
    discretization = beam(elements, supports)
    *_, state = wh.states(discretization, end=3, step=3, solver=MULTIGRID)
    *_, without = march(replace(discretization.system, free_motions=None), Time(end=3, step=3), MULTIGRID)
    assert state.iterations < without.iterations / 2
    assert_as_direct(state, discretization, 3, allowed=1e-6)


def test_multigrid_by_default_has_them_too_wherever_the_body_lies(monkeypatch):
    monkeypatch.setattr(costs, "MOST_FACTOR_ENTRIES", 0)
    for start in 0.0, 1e4:
        *_, state = wh.states(beam([600, 4], {"left": [0, 0]}, start=start), end=3, step=3)
        assert state._motion.step_solver.method == "gamg"
        assert state.iterations < 60


def test_multigrid_where_rollers_leave_no_turn():
    discretization = beam([200, 1], {"bottom": [0, "free"], "top": [0, "free"]})
    *_, state = wh.states(discretization, end=3, step=3, solver=MULTIGRID)
    assert_as_direct(state, discretization, 3)


def test_forms_on_a_vector_space_get_rigid_motions(comm):
    mesh = dolfinx.mesh.create_rectangle(comm, [[1e3, 1e3], [1e3 + 1, 1e3 + 0.05]], [160, 8])
    space = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
    u, w, v0 = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    v0.interpolate(lambda x: np.array([0 * x[0], np.sin(np.pi * x[0])]))
    stiffness = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(w))) * ufl.dx
    forms = wh.Forms(mass=ufl.inner(u, w) * ufl.dx, stiffness=stiffness, v0=v0)
    *_, state = wh.states(forms, end=3, step=3, solver=MULTIGRID)
    *_, without = march(replace(state._motion.system, free_motions=None), Time(end=3, step=3), MULTIGRID)
    assert state.iterations < without.iterations / 2


@pytest.mark.serial
def test_a_factorization_takes_over_within_a_solve_if_multigrid_stalls(monkeypatch):
    """Without MUMPS, multigrid looks the cheaper for one step. This rubber takes it 1000 iterations."""
    monkeypatch.setattr(costs, "has_package", lambda _: False)
    discretization = beam([100, 100], {"left": [0, 0]}, poisson=0.4999)
    run = wh.states(discretization, end=3, step=3)
    solver = next(run)._motion.step_solver
    assert solver.method == "gamg"
    state = next(run)
    assert solver.method == "cholesky"
    assert state.iterations < 300
    assert_as_direct(state, discretization, 3, allowed=1e-6)


@pytest.mark.serial
@pytest.mark.parametrize("elements", [[40, 40], [8, 8, 8]], ids=["2d", "3d"])
def test_costs_know_the_size_of_the_factor(elements, monkeypatch):
    """The limit on it must fall within a third of the entries that PETSc's Cholesky really has."""
    system, options = beam(elements).system, {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
    solver = next(march(system, Time(end=1, step=1), wh.Solver(step=options)))._motion.step_solver
    entries = solver._ksp.pc.getFactorMatrix().getInfo()["nz_used"]
    for share, fits in (0.67, False), (1.5, True):
        monkeypatch.setattr(costs, "MOST_FACTOR_ENTRIES", share * entries)
        estimate = costs.Costs(system, system.stiffness, Stencils(system.stiffness, system.comm), True)
        assert bool(estimate.strong(1e9).package) == fits


@pytest.mark.parametrize(("step", "is_uncoupled"), [(0.01, True), (0.1, False)])
def test_components_are_swept_apart_only_while_the_mass_outweighs_their_coupling(
    step, is_uncoupled, monkeypatch
):
    monkeypatch.setattr(costs, "MOST_FACTOR_ENTRIES", 0)
    monkeypatch.setattr(stencils, "_worth_mirroring", lambda *_: True)
    monkeypatch.setattr(stencils, "_CACHED_BYTES", 0)
    discretization = pulse([10, 10, 10])
    *_, state = wh.states(discretization, end=18 * step, step=step)
    solver = state._motion.step_solver
    assert solver.method == "chebyshev"
    assert (solver._polynomial.matrix.row_length < solver.operator.row_length / 2) == is_uncoupled
    assert_as_direct(state, discretization, step)
