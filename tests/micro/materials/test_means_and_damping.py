"""The effective density, a fluid's loss, and damping that follows the stiffness."""

import numpy as np
import pytest

import wavehmm as wh

LAYERS = np.array([0, 1])
STEEL, EPOXY = {"speed": 5900, "density": 7850}, {"speed": 2600, "density": 1200}


def at_points(material, x):
    coefficients, report = material.sample(x)
    names = ("stiffness", "damping", "inertia", "drag")
    return *(getattr(coefficients, name)[coefficients.index] for name in names), report


@pytest.mark.parametrize(
    "keys",
    [
        {"image": LAYERS, "phases": {0: STEEL, 1: EPOXY}},
        {"image": LAYERS, "speed": "5900 - 3300*pixel", "density": "7850 - 6650*pixel"},
        {"speed": "where(y1 < 0.5, 5900, 2600)", "density": lambda y: np.where(y[0] < 0.5, 7850, 1200)},
    ],
)
def test_steel_and_epoxy_layers_have_the_speed_of_their_mean_density_and_compliance(keys):
    result = wh.homogenize(wh.Material(**keys), at=[0])
    compliance = (1 / (7850 * 5900**2) + 1 / (1200 * 2600**2)) / 2
    assert np.sqrt(result.tensor.item() / result.inertia) == pytest.approx((4525 * compliance) ** -0.5)
    assert round(np.sqrt(result.tensor.item() / result.inertia)) == 1866


def test_bubbly_layers_follow_wood_and_lose_what_the_gas_loses():
    water, air = (
        {"speed": 1500, "density": 1000, "quality": 1000},
        {"speed": 343, "density": 1.2, "quality": 10},
    )
    result = wh.homogenize(wh.Material(kind="fluid", image=LAYERS, phases={0: water, 1: air}, frequency=1e3))
    assert result.inertia == pytest.approx((1 / 2.25e9 + 1 / (1.2 * 343**2)) / 2)
    assert 1 / result.tensor.item() == pytest.approx(500.6)
    assert 2e3 * np.pi * result.inertia / result.drag == pytest.approx(10.0, abs=0.005)


@pytest.mark.parametrize("tolerance", [0, 1e-6])
@pytest.mark.parametrize(
    ("density", "mean"),
    [
        ("1 + x1*x2", lambda x1, x2: 1 + x1 * x2),
        ("exp(x1*where(y2 < 0.25, 3, x2))", lambda x1, x2: (np.exp(3 * x1) + 3 * np.exp(x1 * x2)) / 4),
        ("where(x1 < 0.4, 1, 2 + y1)", lambda x1, _: np.where(x1 < 0.4, 1, 2.5)),
    ],
)
def test_a_graded_density_costs_no_cell_problem(medium, points, density, mean, tolerance):
    x, cell = points(40), {"tolerance": tolerance, "resolution": 4}
    stiffness, _, inertia, _, report = at_points(
        medium(cell=cell, a="where(y1 < 0.5, 1, 4)", density=density), x
    )
    np.testing.assert_allclose(inertia, mean(*x.T), rtol=1e-6)
    np.testing.assert_allclose(stiffness[:, 0, 0], 1.6)
    assert report.solves == 1


def test_a_black_box_has_its_density_averaged(medium, points):
    material = medium(1, a=2, density="3 + sin(2*pi*x1/epsilon)", epsilon=0.01)
    np.testing.assert_allclose(at_points(material, points(50, 1))[2], 3, rtol=1e-6)


@pytest.mark.parametrize("model", ["classical", "memory"])
def test_one_quality_gives_damping_in_proportion_and_no_memory(medium, points, model):
    x = points(12)
    material = medium(a="where(y1 < 0.5, 1, 4)", quality="10 + 5*x1", frequency=3, model=model)
    stiffness, damping, *_, report = at_points(material, x)
    np.testing.assert_allclose(damping * (6 * np.pi * (10 + 5 * x[:, 0, None, None])), stiffness, atol=1e-14)
    assert (report.solves, report.omitted_damping, material.sample(x)[0].rates.shape[1]) == (1, 0, 0)


def test_qualities_that_differ_give_the_harmonic_mean_of_the_complex_moduli(medium):
    phases = {0: {"a": 1, "quality": 5}, 1: {"a": 4, "quality": 200}}
    material = medium(1, image=LAYERS, phases=phases, frequency=1 / (2 * np.pi), model="memory")
    s = 1j * np.geomspace(0.1, 1e3, 9)
    found = material.solve_at([0], correctors=False).modes.effective(s)[:, 0, 0]
    np.testing.assert_allclose(found, 2 / (1 / (1 + s / 5) + 1 / (4 + s / 50)), rtol=1e-6)


def test_a_thin_heavy_layer_that_the_unit_cell_misses_gets_a_notice(caplog):
    material = wh.Material(a=1, density="where(abs(y1 - 0.5) < 0.002, 1000, 1)")
    wh.homogenize(material, at=[0])
    resolution = int(caplog.text.split("resolution = ")[1].split(".")[0])
    finer = wh.homogenize(material, at=[0], unit_cell=wh.UnitCell(resolution=resolution))
    assert finer.inertia == pytest.approx(1 + 0.004 * 999, rel=0.02)
