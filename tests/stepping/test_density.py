"""Masses that differ by many orders between regions, and stiffnesses that vanish."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from measuring import largest

import wavehmm as wh
from wavehmm.algebra import costs
from wavehmm.stepping.loop import SCHEMES
from wavehmm.stepping.stability import explicit_limit

DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def halves(left, right):
    return f"where(x1 < L/2, {left}, {right})"


def box(elements, length=1.0):
    return wh.Box(lower=[0] * len(elements), upper=[length] * len(elements), elements=elements)


def steel_beside_air(length, time, mass):
    """A square of 1 mm, in units of which a metre, a second and a kilogram have these numbers."""
    density, speed = halves(7850, 1.2) + f"*{mass / length**3}", halves(5900, 343) + f"*{length / time}"
    return wh.Problem(
        domain=box([70, 70], 1e-3 * length),
        material=wh.Material(kind="fluid", density=density, speed=speed, quality=30, frequency=1e6 / time),
        parameters={"L": 1e-3 * length},
        u0=f"{1e5 * mass / length / time**2}*sin(pi*x1/L)*sin(pi*x2/L)",
    )


def steel_beside_foam(length, time, mass):
    young = halves(2e11, 1e6) + f"*{mass / length / time**2}"
    density = halves(7850, 0.1) + f"*{mass / length**3}"
    return wh.Problem(
        domain=box([8, 8, 8], 1e-3 * length),
        material=wh.Material(kind="elastic", young=young, poisson=0.3, density=density),
        parameters={"L": 1e-3 * length},
        u0=[f"{1e-9 * length}*sin(pi*x1/L)*sin(pi*x2/L)*sin(pi*x3/L)", 0, 0],
    )


@pytest.mark.parametrize(("problem", "step"), [(steel_beside_air, 1e-10), (steel_beside_foam, 1e-9)])
def test_si_units_give_what_scaled_units_and_a_factorization_give(problem, step, monkeypatch, caplog):
    """In the largest norm, in which the light half counts as much as the heavy one."""
    monkeypatch.setattr(costs, "MOST_FACTOR_ENTRIES", 0)
    si, scaled = (wh.Discretization(problem(*units)) for units in [(1, 1, 1), (1e3, 1e7, 1e5)])
    for scheme in "imex", "explicit-midpoint":
        direct = wh.solve(
            scaled, end=2e8 * step, step=1e7 * step, scheme=scheme, solver=wh.Solver(step=DIRECT, mass=DIRECT)
        )
        *_, state = wh.states(si, end=20 * step, step=step, scheme=scheme)
        assert state._motion._solvers[0].method == "chebyshev"
        ours = state.v.x.array / largest(si.system.initial.u.x.array)
        theirs = 1e7 * direct.v.x.array / largest(scaled.system.initial.u.x.array)
        assert largest(ours - theirs) < 1e-7 * largest(theirs)
    assert not caplog.text


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_component_without_stiffness_coasts_against_a_drag(scheme, comm, caplog):
    """As across slits. u2″ + 3 u2′ = 0 at every node, whatever u1 does."""
    space = fem.functionspace(dolfinx.mesh.create_unit_square(comm, 12, 12), ("Lagrange", 1, (2,)))
    u, w, v0 = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    v0.interpolate(lambda x: np.array([np.cos(np.pi * x[0]), np.sin(9 * x[0] + 7 * x[1])]))
    mass = ufl.conditional(ufl.SpatialCoordinate(space.mesh)[1] < 0.5, 1e5, 1) * ufl.inner(u, w) * ufl.dx
    forms = wh.Forms(mass=mass, stiffness=u[0].dx(0) * w[0].dx(0) * ufl.dx, damping=3 * mass, v0=v0)
    result = wh.solve(forms, end=0.1, step=0.002, scheme=scheme)
    assert largest((result.u.x.array - v0.x.array * (1 - np.exp(-0.3)) / 3)[1::2]) < 1e-6
    assert not caplog.text


@pytest.mark.serial
@pytest.mark.parametrize("quality", [None, 1e-3])
def test_explicit_limit_is_set_by_a_light_region(quality):
    """Against the eigenvalues of the dense matrices. A fluid's loss is a drag, like the mass."""
    loss = {"quality": quality, "frequency": 1} if quality else {}
    material = wh.Material(kind="fluid", density=halves(1e-5, 1), speed=halves(1, 3), **loss)
    system = wh.Discretization(wh.Problem(domain=box([8, 6]), material=material, parameters={"L": 1})).system
    free = np.setdiff1d(np.arange(system.mass.getSize()[0]), system.fixed).astype(np.int32)
    squares = scipy.linalg.eigvalsh(system.stiffness.getValues(free, free), system.mass.getValues(free, free))
    rates = np.concatenate([np.roots([1, 2 * np.pi / quality if quality else 0, each]) for each in squares])
    limit = explicit_limit(system, 1.0)
    below, above = (
        np.log(np.abs(1 + tau * rates + (tau * rates) ** 2 / 2).max()) / tau for tau in (limit, 1.06 * limit)
    )
    assert below <= np.log(2) * (1 + 1e-3) < above


@pytest.mark.parametrize(("friction", "is_stable"), [(190, True), (210, False), (230, False)])
def test_a_heavy_region_does_not_hide_that_g_makes_a_light_one_unstable(friction, is_stable, caplog, comm):
    problem = wh.Problem(
        domain=box([40]),
        material=wh.Material(a=halves(1e5, 1), density=halves(1e5, 1)),
        parameters={"L": 1},
        nonlinearity=f"-{friction}*v*(x1 > 0.5)",
        u0="sin(pi*x1)",
        v0="sin(3*pi*x1)",
    )
    for state in wh.states(problem, end=1, step=0.01):
        if has_notice := comm.bcast("changes too much" in caplog.text):
            break
        assert largest(state.v.x.array) < 30
    assert has_notice != is_stable


@pytest.mark.parametrize(("heavy", "warns"), [(1e8, False), (1e18, True)])
def test_a_contrast_of_masses_that_the_solves_miss_gets_a_notice(heavy, warns, caplog, comm):
    material = wh.Material(a=1, density=halves(heavy, 1))
    wh.states(wh.Problem(domain=box([16]), material=material, parameters={"L": 1}), end=1, step=0.1)
    assert comm.bcast("The mass varies" in caplog.text) == warns


def test_a_solid_goes_on_from_a_start_in_an_equal_space():
    material = wh.Material(kind="elastic", young=1, poisson=0.3)
    problem = wh.Problem(domain=box([5, 4]), material=material, v0=["sin(pi*x1)*sin(pi*x2)", 0])
    first, whole = (wh.solve(problem, end=end, step=0.1) for end in (0.3, 0.6))
    assert largest(wh.solve(problem, end=0.6, step=0.1, start=first).u.x.array - whole.u.x.array) < 1e-9
    for other in (
        replace(problem, domain=box([4, 5])),
        wh.Problem(domain=box([5, 4]), material=wh.Material(a=1)),
    ):
        with pytest.raises(wh.InputError, match="start belongs to another mesh, degree or kind"):
            wh.solve(other, end=0.6, step=0.1, start=first)
