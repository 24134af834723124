"""Inertia and drag in the scalar equation."""

import numpy as np
import pytest
from measuring import orders

import wavehmm as wh

SQUARE = wh.Box(lower=[0, 0], upper=[1, 1], elements=[4, 3])
ABSORBING = {"right": wh.Boundary(absorbing=True)}
LOSSY_FLUID = wh.Material(kind="fluid", density="1 + x1", speed="2 - x2", quality="2 + x1*x2", frequency=1)


@pytest.mark.parametrize(
    "material",
    [wh.Material(a="1 + x2", density="2 + sin(3*x1)", beta=0.1), LOSSY_FLUID],
    ids=["scalar", "fluid"],
)
def test_derived_source_has_inertia_and_drag(material):
    domains = (wh.Box(lower=[0, 0], upper=[1, 1], elements=n, degree=2) for n in (12, 24))
    problems = (
        wh.Problem(domain=each, material=material, exact="(t + t^2)*exp(x1 - x2)") for each in domains
    )
    errors = [wh.solve(problem, end=0.4, step=0.02).error for problem in problems]
    assert orders(errors) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("density", "mass"), [(3, 3), ("1 + 2*x1*x2", 1.5), ("where(x1 < 0.25, 5, 1)", 2)])
def test_energy_has_the_density(density, mass):
    problem = wh.Problem(
        domain=SQUARE,
        material=wh.Material(a=1, density=density),
        boundary={"all": wh.Boundary(neumann=0)},
        v0=2,
    )
    assert wh.solve(problem, end=0.1, step=0.1).energy == pytest.approx(2 * mass)


def test_element_inertias():
    material = wh.Material(a=1, density="(1 + x1)*(2 + sin(2*pi*y2))")
    discretization = wh.Discretization(wh.Problem(domain=SQUARE, material=material))
    geometry = discretization.mesh.geometry
    middles = geometry.x[geometry.dofmaps[0], 0].mean(axis=1)
    np.testing.assert_allclose(discretization.element_inertias(), 2 * (1 + middles))


@pytest.mark.parametrize(
    ("material", "more"),
    [
        (wh.Material(a="1 + x1", beta=0.1), set()),
        (wh.Material(a=1, density="where(x1 + x2 > 1.9, 3, 1)"), {"inertia", "absorbing_inertia"}),
        (LOSSY_FLUID, {"inertia", "absorbing_inertia", "drag"}),
    ],
)
def test_element_data_hold_inertia_and_drag_only_if_there_are_any(material, more):
    problem = wh.Problem(domain=SQUARE, material=material, boundary=ABSORBING, v0="x1")
    first = wh.Discretization(problem)
    data = first.element_data()
    assert data.keys() == {"stiffness", "damping", "absorbing"} | more
    solved, stored = (
        wh.solve(each, end=0.5, step=0.1)
        for each in (first, wh.Discretization(problem, stored=lambda _: data))
    )
    np.testing.assert_array_equal(stored.v.x.array, solved.v.x.array)
