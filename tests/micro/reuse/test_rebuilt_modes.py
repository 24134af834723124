"""Modes that are rebuilt at each point of a material that varies in two slow quantities."""

import numpy as np
import pytest

import wavehmm as wh
from wavehmm.algebra.tensors import as_matrices, relative_to
from wavehmm.micro.cell import Modes

DRIFTING = "2 + (0.5 + x1) * sin(2*pi*(y1 + x2)) * cos(2*pi*y2) + 0.3*sin(2*pi*(y1 + y2))"
SPOT = np.pad([[1, 1], [1, 0]], 1)
CASES = {
    "drifting": {"a": DRIFTING, "beta": 1e-3, "cell": {"resolution": 6, "tolerance": 1e-4}},
    "graded damping in SI units": {
        "image": SPOT,
        "a": "1e9*(1 + (2 + x1)*pixel)",
        "beta": "30*(1 + (5 + x2)*(1 - pixel))",
    },
    "solid": {
        "kind": "elastic",
        "image": SPOT,
        "lame": "1 + (3 + x1)*pixel",
        "shear": "1 + (6 + x2)*pixel",
        "bulk_viscosity": 0.3,
        "shear_viscosity": 0.1,
        "cell": {"tolerance": 1e-5},
    },
}


@pytest.mark.parametrize("name", CASES)
def test_the_modes_meet_static_solves_of_a_plus_s_beta(medium, points, name):
    material, x = medium(model="memory", **CASES[name]), points(41)
    tolerance = CASES[name].get("cell", {}).get("tolerance", 1e-6)
    found, report = material.sample(x)
    assert report.solves < 41**2 / 4
    assert found.rates.min() > 0
    assert np.linalg.eigvalsh(found.damping).min() >= 0
    random, strains = np.random.default_rng(0), found.stiffness.shape[-1]
    for i in random.choice(len(x), 25):
        keys = ("stiffness", "damping", "rates", "weights", "start")
        modes = Modes(**{key: getattr(found, key)[found.index[i]] for key in keys})
        s = modes.rates[0] * 10 ** random.uniform(-1, 2, 1)
        a, beta, labels = material.coefficients_at(x[i])
        a, beta = (each if np.ndim(each) == 3 else as_matrices(np.array(each), strains) for each in (a, beta))
        exact = material.cell_solver.solve(a + s * beta, labels=labels).tensor
        assert abs(relative_to(modes.effective(s)[0], exact) - 1).max() < tolerance


def test_the_energy_never_grows_and_another_set_up_goes_on_alike():
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1, 1], elements=12),
        material=wh.Material(model="memory", **CASES["graded damping in SI units"]),
        u0="sin(pi*x1)*sin(2*pi*x2)",
    )
    step, first, second = 2e-8, wh.Discretization(problem), wh.Discretization(problem)
    assert first.cells.solves < 12**2
    energies = [state.energy for state in wh.states(first, end=20 * step, step=step)]
    assert (np.diff(energies) < 0).all()
    half = wh.solve(first, end=10 * step, step=step)
    rest = wh.solve(second, start=half, end=20 * step, step=step)
    assert rest.energy == pytest.approx(energies[-1], rel=1e-9)


def test_a_resume_goes_on_with_the_same_modes(shared_path):
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1, 1], elements=12),
        material=wh.Material(model="memory", image=SPOT, a="1 + (2 + x1)*pixel", beta="0.1 + x2*pixel/9"),
        u0="sin(pi*x1)*sin(pi*x2)",
    )

    def run(end, folder, **options):
        case = wh.Case(problem=problem, time=wh.Time(end=end, step=0.01), output=wh.Output(plots=False))
        return wh.run(case, out=shared_path / folder, **options)

    whole, _ = run(0.1, "whole"), run(0.05, "parts")
    resumed = run(0.1, "parts", resume=True)
    assert resumed["energy"] == pytest.approx(whole["energy"], rel=1e-9)
