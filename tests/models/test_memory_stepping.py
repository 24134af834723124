"""The memory model in time: its order, its cost in solves, its energy, and its limit without damping."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest

import wavehmm as wh
from wavehmm.studies.distance import norm

SQUARE = wh.Box(lower=[0, 0], upper=[1, 1], elements=3)
WOVEN = wh.Material(a="(0.3 + 0.1*x1) * exp(sin(2*pi*y1) * sin(2*pi*y2))", beta=0.05, model="memory")
PIXELS = wh.Material(
    image=np.array([[0, 0, 1, 0], [0, 1, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]]),
    phases={0: wh.Phase(a=0.2, beta=0.05), 1: wh.Phase(a=1.0, beta=0.02)},
    model="memory",
)
CELL = wh.UnitCell(resolution=4, tolerance=1e-4)
PROBLEM = wh.Problem(
    domain=SQUARE,
    material=WOVEN,
    unit_cell=CELL,
    nonlinearity="-u^3 - 0.1*v^3",
    source="cos(3*t) * x1",
    u0="sin(pi*x1) * sin(pi*x2)",
)


def with_two_regions(comm):
    mesh = dolfinx.mesh.create_unit_square(comm, 4, 3)
    left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.51)
    domain = wh.Mesh(mesh=mesh, element_tags=dolfinx.mesh.meshtags(mesh, 2, left, 7))
    return replace(PROBLEM, domain=domain, material=wh.Material(a=0.4, model="memory"), regions={7: PIXELS})


VARIANTS = {
    "periodic": lambda comm: PROBLEM,
    "dirichlet": lambda comm: replace(PROBLEM, unit_cell=replace(CELL, coupling="dirichlet")),
    "neumann": lambda comm: replace(PROBLEM, unit_cell=replace(CELL, coupling="neumann")),
    "image": lambda comm: replace(PROBLEM, material=PIXELS),
    "regions": with_two_regions,
    "moving side": lambda comm: replace(PROBLEM, boundary={"left": wh.Boundary(dirichlet="sin(t)^2")}),
    "3D": lambda comm: replace(
        PROBLEM, domain=wh.Box(lower=[0] * 3, upper=[1] * 3, elements=3), u0=f"{PROBLEM.u0} * sin(pi*x3)"
    ),
}


def distance(first, second):
    difference = first.copy()
    difference.x.array[:] -= second.x.array
    return norm(difference)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.serial
def test_every_scheme_has_order_two_and_the_same_limit(comm, variant):
    discretization = wh.Discretization(VARIANTS[variant](comm))
    assert discretization.coefficients.weights.shape[1] > 0
    limit = wh.solve(discretization, end=0.25, step=0.25 / 256)
    assert limit.linear_solves == 2 * 256
    for scheme in ("imex", "implicit-midpoint", "crank-nicolson", "explicit-midpoint"):
        coarse, fine = (wh.solve(discretization, end=0.25, step=0.25 / n, scheme=scheme) for n in (16, 32))
        errors = [distance(each.u, limit.u) + distance(each.v, limit.v) for each in (coarse, fine)]
        assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1), scheme


@pytest.mark.parametrize("beta", [1e-8, 1e-4, 1e-2, 1])
@pytest.mark.parametrize("in_the_cell", ["1", "1 + 0.9*cos(2*pi*y1)"])
def test_without_forcing_the_energy_never_grows(beta, in_the_cell):
    problem = wh.Problem(
        domain=replace(SQUARE, elements=4, degree=2),
        material=replace(WOVEN, a="0.3 * exp(sin(2*pi*y1) * sin(2*pi*y2))", beta=f"{beta} * ({in_the_cell})"),
        unit_cell=wh.UnitCell(resolution=8),
        u0="x1 * (1 - x1) * where(x2 < 0.4, x2, 0)",
        v0="sin(pi*x1) * sin(3*pi*x2)",
    )
    discretization = wh.Discretization(problem)
    for step in (1e-4, 1e-2, 1, 10):
        energies = np.array([state.energy for state in wh.states(discretization, end=30 * step, step=step)])
        # Each solve may be wrong by its tolerance, 1e-10.
        assert np.diff(energies).max() <= 2e-10 * energies[0], step
        assert energies[-1] < energies[0] or beta * step < 1e-9, step


def test_the_energy_of_the_modes_is_counted(comm):
    """u0 has no oscillations, so it strains the material uniformly: its energy is that of the mean of a."""
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=4, degree=2),
        material=wh.Material(a="2 + sin(2*pi*y1)", beta="0.1 + 0.05*cos(2*pi*y1)", model="memory"),
        u0="x1 * (1 - x1)",
    )
    assert next(wh.states(problem, end=1, step=1)).energy == pytest.approx(0.5 * 2 / 3, rel=1e-6)


def test_without_damping_it_is_the_classical_model():
    memory, classical = (
        wh.solve(replace(PROBLEM, material=replace(WOVEN, beta=0, model=model)), end=1, step=0.1)
        for model in ("memory", "classical")
    )
    assert distance(memory.u, classical.u) + distance(memory.v, classical.v) < 1e-12 * norm(classical.v)
    assert memory.energy == pytest.approx(classical.energy, rel=1e-12)
