"""Going on from the result of another problem."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from measuring import largest, nodes_of

import wavehmm as wh
from wavehmm.stepping.loop import SCHEMES

LINE = wh.Box(lower=[0], upper=[1], elements=4)
PULLED = wh.Problem(
    domain=LINE, material=wh.Material(a=1, beta=0.5), u0="x1", boundary={"right": wh.Boundary(dirichlet=1)}
)


def laminate(stiff=9, model="memory"):
    material = wh.Material(a=f"where(y1 < 0.5, 1, {stiff})", beta=0.5, model=model)
    return wh.Problem(domain=LINE, material=material, u0="sin(pi*x1)")


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("data", "slope"), [(0, 0), (-2, -2), ("3 + 0*sin(t) + 1e-300*t", 3)])
@pytest.mark.serial
def test_the_new_dirichlet_data_hold(scheme, data, slope, caplog):
    first = wh.solve(PULLED, end=1, step=0.1)
    problem = replace(PULLED, u0=f"{slope}*x1", boundary={"right": wh.Boundary(dirichlet=data)})
    result = wh.solve(problem, end=9, step=0.02, scheme=scheme, start=first)
    assert largest(result.u.x.array - slope * nodes_of(result.u)[0]) < 1e-6
    assert "start.u differs from the Dirichlet data" in caplog.text
    assert largest(first.u.x.array - nodes_of(first.u)[0]) < 1e-9


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_moving_end_that_is_then_held_stops(scheme, caplog):
    moving = replace(PULLED, u0=0, v0="x1", boundary={"right": wh.Boundary(dirichlet="t")})
    result = wh.solve(PULLED, end=1.01, step=0.01, scheme=scheme, start=wh.solve(moving, end=1, step=0.5))
    at_the_end = nodes_of(result.u)[0] > 0.9
    assert largest(result.u.x.array[at_the_end] - 1) < 1e-14
    assert largest(result.v.x.array[at_the_end]) == 0
    assert not caplog.text


@pytest.mark.serial
def test_a_jump_of_the_boundary_is_the_limit_of_quick_ramps():
    """Through β the jump kicks the whole string, which an initial value with a jump would not."""
    pulled = replace(PULLED, domain=replace(LINE, elements=32))
    first = wh.solve(pulled, end=1, step=0.5)
    jump, ramp = (
        wh.solve(
            replace(pulled, boundary={"right": wh.Boundary(dirichlet=g)}), end=1.2, step=5e-4, start=first
        )
        for g in (0, "where(t < 1, 1, where(t < 1.004, cos(pi*(t - 1)/0.008)^2, 0))")
    )
    assert largest(jump.u.x.array - ramp.u.x.array) < 0.01


@pytest.mark.serial
def test_the_new_conditions_of_forms_hold(comm):
    space = fem.functionspace(dolfinx.mesh.create_unit_interval(comm, 4), ("Lagrange", 1))
    u, w, x = ufl.TrialFunction(space), ufl.TestFunction(space), space.tabulate_dof_coordinates()[:, 0]

    def held_at(value):
        mass, end = u * w * ufl.dx, fem.dirichletbc(value, np.flatnonzero(x > 0.9).astype(np.int32), space)
        return wh.Forms(mass=mass, stiffness=9 * u.dx(0) * w.dx(0) * ufl.dx, damping=8 * mass, bcs=[end])

    result = wh.solve(held_at(-2.0), end=6, step=0.025, start=wh.solve(held_at(1.0), end=1, step=0.1))
    assert largest(result.u.x.array + 2) < 1e-6


def test_modes_carry_over_to_the_same_material(caplog):
    continued = wh.solve(laminate(), end=0.2, step=0.02, start=wh.solve(laminate(), end=0.1, step=0.02))
    assert continued.energy == pytest.approx(wh.solve(laminate(), end=0.2, step=0.02).energy, rel=1e-8)
    assert not caplog.text


@pytest.mark.parametrize("earlier", [laminate(stiff=3), laminate(model="classical")])
def test_modes_begin_anew_in_another_material(earlier, caplog, comm):
    """Without oscillations, the strain of u meets the mean of a."""
    start = wh.solve(replace(earlier, u0="x1", boundary=PULLED.boundary), end=1, step=0.1)
    state = next(
        wh.states(replace(laminate(), u0="x1", boundary=PULLED.boundary), end=2, step=1, start=start)
    )
    assert state.energy == pytest.approx(0.5 * 5, rel=1e-6)
    assert comm.bcast("They begin anew" in caplog.text)


def test_sums_of_modes_are_plain_numbers():
    assert isinstance(wh.solve(laminate(), end=0.1, step=0.1).modes.sum(), float)


def test_modes_that_are_dropped_get_a_notice(caplog, comm):
    wh.states(laminate(model="classical"), end=1, step=0.1, start=wh.solve(laminate(), end=0.1, step=0.1))
    assert comm.bcast("start.modes are dropped" in caplog.text)


def test_modes_of_the_wrong_shape_are_refused_with_a_remedy_that_works():
    start = replace(wh.solve(laminate(), end=0.1, step=0.1), modes=np.zeros((1, 2, 7)))
    with pytest.raises(wh.InputError, match="modes=None"):
        wh.solve(laminate(), end=0.2, step=0.1, start=start)
    assert wh.solve(laminate(), end=0.2, step=0.1, start=replace(start, modes=None)).steps == 1
