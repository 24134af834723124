"""Every term, model and scheme knows the layer."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from macro.layers.bodies import block, body, turn
from macro.layers.shots import FREE, echo, traces
from macro.solids import full_table
from output.fine_scale.windows import reconstruct
from output.results import PULSE, SOLID, assert_refused, assert_same_fine_scale, distance
from scipy.integrate import quad

import wavehmm as wh
from wavehmm.algebra.petsc_objects import ghosted_vector
from wavehmm.macro.layers.stretching import stretch
from wavehmm.runtime.notices import recording
from wavehmm.runtime.parallel import on_root
from wavehmm.stepping.stability import explicit_limit

LAYER = wh.Boundary(layer=1)


def far(x):
    """The coordinate that x stands for, with layers from ±1 to ±2."""
    added = np.vectorize(lambda depth: quad(lambda s: stretch(s) - 1, 0, depth)[0])
    distinct, which = np.unique((np.abs(x) - 1).clip(0).round(12), return_inverse=True)
    return x + np.sign(x) * added(distinct)[which].reshape(np.shape(x))


@pytest.mark.parametrize("kind", ["scalar", "elastic"])
def test_mass_stiffness_and_loads_are_those_of_the_larger_domain(kind):
    """On a tilted square, for a u that is linear in the stretched coordinates, with a rotation."""
    gradient, tensor = np.array([[1.0, 2.0], [-0.7, 0.4]]), np.array(full_table(2))
    material = wh.Material(kind=kind, stiffness=tensor.tolist(), density=3) if kind == "elastic" else None
    strain, slope = np.array([1, 0.4, 1.3]), ["u1_x2", "1"]
    if kind == "scalar":
        gradient, tensor, strain, slope = gradient[:1], tensor[:2, :2], gradient[0], "u_x2"
        material = wh.Material(a=tensor.tolist(), density=3)
    domain = body(block(2, 2), 12, degree=3, moved=lambda x: x @ turn(0.5))
    problem = wh.Problem(domain=domain, material=material, boundary={"all": LAYER}, nonlinearity=slope)
    system, area = wh.Discretization(problem).system, (2 * far(2.0)) ** 2
    x = system.space.tabulate_dof_coordinates()[: system.space.dofmap.index_map.size_local, :2]
    u, ones, product = (system.mass.createVecLeft() for _ in range(3))
    u.array[:] = (far(x @ turn(-0.5)) @ turn(0.5) @ gradient.T).ravel()
    ones.set(1)

    system.mass.mult(ones, product)
    assert product.sum() == pytest.approx(3 * area * len(gradient), rel=1e-4)
    system.stiffness.mult(u, product)
    assert u.dot(product) == pytest.approx(strain @ tensor @ strain * area, rel=1e-4)
    ghosted, load = (ghosted_vector(system.space, system.comm) for _ in range(2))
    u.copy(ghosted)
    system.nonlinearity(0.0, ghosted, ghosted, load)
    assert load.sum() == pytest.approx((1 + len(gradient)) * area, rel=1e-4)


def test_memory_modes_hold_the_energy_of_the_larger_domain():
    """u0 has no oscillations, so with its modes a uniform strain meets the mean of a, which is 2."""
    problem = wh.Problem(
        domain=wh.Box(lower=[-2], upper=[2], elements=80, degree=3),
        material=wh.Material(a="2 + 1.5*sin(2*pi*y1)", beta=0.1, model="memory"),
        boundary={"all": LAYER},
        u0=lambda x: far(x[0]),
    )
    energies = [state.energy for state in wh.states(problem, end=1, step=0.1)]
    assert energies[0] == pytest.approx(2 * far(2.0), rel=1e-2)
    assert (np.diff(energies) < 0).all()


def rod(material, length, right, **more):
    """A pulse from the left end."""
    return wh.Problem(
        domain=wh.Box(lower=[0], upper=[length], elements=round(length * more.pop("elements", 6)), degree=3),
        material=wh.Material(**material),
        boundary={"left": wh.Boundary(neumann="ricker(t - 1.3, 1)"), "right": right},
        **more,
    )


def echo_in_a_rod(material, step=0.02, scheme="imex", **more):
    found, expected = (
        traces(rod(material, *each, **more), [[0.3], [0.9]], 7, step, scheme=scheme)
        for each in ((3, wh.Boundary(layer=2)), (5, FREE))
    )
    return echo(found, expected)


@pytest.mark.serial
@pytest.mark.parametrize(
    ("material", "more"),
    [
        ({"a": 1}, {"scheme": "implicit-midpoint"}),
        ({"a": 1}, {"scheme": "crank-nicolson"}),
        ({"a": 1}, {"scheme": "explicit-midpoint", "step": 0.004, "elements": 4}),
        ({"a": 1}, {"nonlinearity": "-0.3*v - 0.5*u - 20*u^3"}),
        ({"a": 1, "beta": 0.01}, {}),
        ({"kind": "fluid", "speed": 1, "density": "2 + sin(2*pi*y1)", "quality": 10, "frequency": 1}, {}),
        ({"a": "1 + 0.8*sin(2*pi*y1)", "beta": 0.1, "model": "memory"}, {}),
        ({"a": "1 + 0.5*sin(2*pi*y1)", "epsilon": 0.02, "model": "resolved"}, {"elements": 100}),
    ],
)
def test_a_pulse_leaves_a_rod(material, more):
    assert echo_in_a_rod(material, **more) < 1e-2


@pytest.mark.serial
def test_a_wave_along_a_layer_is_driven_and_carried_as_in_the_plane():
    """A load on a whole side runs into the layers. On the axis, u is the integral of the signal."""
    problem = wh.Problem(
        domain=wh.Box(lower=[-3, 0], upper=[3, 4], elements=[24, 16], degree=3),
        material=wh.Material(a=1),
        boundary={"all": wh.Boundary(layer=2), "bottom": wh.Boundary(neumann="ricker(t - 1.3, 1)")},
    )
    t = np.linspace(0, 5, 1001) - 1.3 - 1
    expected = np.broadcast_to((t * np.exp(-((np.pi * t) ** 2)))[:, None, None], (1001, 2, 1))
    assert echo(traces(problem, [[0, 1], [0.9, 1]], 5, 0.005), expected) < 1e-2


@pytest.mark.serial
def test_the_explicit_limit_knows_the_layer(comm):
    problem = replace(rod({"a": 1}, 3, wh.Boundary(layer=2), elements=30), u0="cos(40*x1^2)")
    discretization = wh.Discretization(replace(problem, boundary={**problem.boundary, "left": FREE}))
    limit = explicit_limit(discretization.system, 0.2)

    def run(step):
        with recording() as given:
            run = wh.states(discretization, end=0.2, step=step, scheme="explicit-midpoint")
            first = next(run).energy
            has_grown = any(state.energy > 4 * first for state in run)
        return has_grown, any("stability limit" in each for each in given)

    assert run(0.98 * limit) == (False, False)
    assert run(1.3 * limit) == (True, True)


def test_units_do_not_matter():
    def response(length, time, mass):
        problem = wh.Problem(
            domain=wh.Box(lower=[0, 0], upper=[2 * length, 2 * length], elements=6, degree=2),
            material=wh.Material(
                kind="elastic", p_speed=length / time, s_speed=0.5 * length / time, density=mass
            ),
            boundary={"all": wh.Boundary(layer=0.7 * length)},
            u0=[f"exp(-5*((x1/{length} - 1)^2 + (x2/{length} - 1)^2))", 0],
        )
        return traces(problem, [[length, 0.8 * length]], 3 * time, 0.1 * time)

    assert echo(response(1e-3, 2e-7, 2700), response(1, 1, 1)) < 1e-8


def test_reported_coefficients_are_the_materials_own():
    discretization = wh.Discretization(rod({"a": 2, "density": 3}, 3, wh.Boundary(layer=2)))
    np.testing.assert_allclose(discretization.element_tensors(), 2)
    np.testing.assert_allclose(discretization.element_inertias(), 3)
    assert discretization.volume == pytest.approx(3)


def test_plain_loads_are_refused_by_name():
    problem, solver = rod({"a": 1}, 3, wh.Boundary(layer=2)), wh.Solver(loads="ufl")
    wh.Discretization(problem, solver=solver)
    with pytest.raises(
        wh.InputError, match=r"cannot take equation\.nonlinearity together with absorbing layers"
    ):
        wh.Discretization(replace(problem, nonlinearity="-u"), solver=solver)


def test_the_fine_scale_field_leaves_the_layer_out():
    material = {"a": "2 + sin(2*pi*y1)", "epsilon": 0.1}
    problems = [rod(material, 3, side, u0="exp(-x1^2)") for side in (wh.Boundary(layer=2), FREE)]
    found, expected = (reconstruct(each, [[0.8], [1.2]]) for each in problems)
    assert found.in_solid.tolist() == (found.lines[0] < 1).tolist()
    np.testing.assert_allclose(found.fine[found.in_solid], expected.fine[found.in_solid], rtol=1e-9)
    with pytest.raises(wh.InputError, match="lies in an absorbing layer"):
        reconstruct(problems[0], [[1.5], [2]])


@pytest.mark.parametrize(
    ("path", "settings"),
    [
        (SOLID, ["boundary.right={layer=0.7}", "boundary.left={layer=0.2}"]),
        (
            PULSE,
            [
                "boundary.all.layer=0.3",
                "material={a=2, void='x1 > 0.67 and abs(x2 - 0.5) < 0.1'}",
                "unit_cell={}",
            ],
        ),
    ],
    ids=["solid with memory", "a notch"],
)
def test_a_run_goes_on_from_a_checkpoint_on_other_ranks(shared_path, comm, path, settings):
    whole, parts = shared_path / "whole", shared_path / "parts"
    wh.run(wh.load_case(path, [*settings, "time.end=0.1"]), out=whole)
    first = wh.load_case(path, [*settings, "time.end=0.05"])
    on_root(comm, lambda: wh.run(first, out=parts, comm=MPI.COMM_SELF))
    thinner = settings[0].replace("0.", "0.1")
    assert_refused(parts, wh.load_case(path, [*settings, thinner, "time.end=0.1"]), "layer was")
    result = wh.run(wh.load_case(parts / "case_as_run.toml", ["time.end=0.1"]), out=parts, resume=True)
    assert (result["resumed_from"], result["cell_problems"]) == (0.05, 0)
    assert distance(parts, whole) < 1e-7
    if first.output.window:
        assert_same_fine_scale(parts, whole, 1e-6)
