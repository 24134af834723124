"""Attenuation against closed forms."""

import math

import numpy as np
import pytest

import wavehmm as wh
from wavehmm.micro.cell import CellSolver

pytestmark = pytest.mark.serial

LAYERS = np.array([[0], [1]])
DECIBELS = 20 / math.log(10)


def wavenumber(frequencies, density, modulus):
    return 2 * np.pi * np.asarray(frequencies) * np.sqrt(density / modulus)


def viscous_layers(length=1.0, time=1.0, mass=1.0, **keys):
    """In units of which so many make the plain ones."""
    modulus = mass / length / time**2
    phases = {
        label: wh.Phase(a=a * modulus, beta=beta * modulus * time, density=density * mass / length**3)
        for label, (a, beta, density) in enumerate([(1, 0.3, 2), (9, 0.01, 4)])
    }
    return wh.homogenize(wh.Material(image=LAYERS, phases=phases, **keys))


def test_one_quality_loses_what_it_should_in_each_wave():
    phases = {
        0: wh.Phase(young=3e9, poisson=0.35, density=1200),
        1: wh.Phase(young=7e10, poisson=0.2, density=2500),
    }
    result = wh.homogenize(
        wh.Material(kind="elastic", image=LAYERS, phases=phases, quality=500, frequency=2e6)
    )
    found = result.attenuation(2e6)
    assert found.decibels[0] == pytest.approx(8.686 * math.pi * 2e6 / (500 * result.speeds()), rel=1e-4)
    assert found.classical == pytest.approx(found.decibels)
    assert 2e6 in result.attenuation().frequencies


@pytest.mark.parametrize(
    "keys",
    [{"speed": 1500}, {"kind": "fluid", "speed": 1500}, {"kind": "elastic", "p_speed": 1500, "s_speed": 700}],
    ids=["scalar", "fluid", "elastic"],
)
def test_a_given_attenuation_comes_back_at_its_frequency(keys):
    result = wh.homogenize(wh.Material(density=900, attenuation=12, frequency=1e6, **keys), at=[0, 0])
    assert result.attenuation(1e6, [1, 2]).decibels[0, 0, 0] == pytest.approx(12, rel=1e-5)


def test_bubbly_layers_have_the_quality_of_their_gas():
    phases = {
        0: wh.Phase(density=1000, speed=1480, quality=1000),
        1: wh.Phase(density=1.2, speed=343, quality=10),
    }
    result = wh.homogenize(wh.Material(kind="fluid", image=np.array([0, 1]), phases=phases, frequency=50))
    found = result.attenuation(50)
    k_squared = (2 * math.pi * 50 / found.speeds.item() + 1j * found.decibels.item() / DECIBELS) ** 2
    assert k_squared.real / k_squared.imag == pytest.approx(10.0, abs=0.005)


@pytest.mark.parametrize("model", ["classical", "memory", "resolved"])
def test_viscous_layers_follow_the_means_of_their_complex_moduli(model):
    frequencies = np.geomspace(1e-4, 1e3, 15)
    moduli = np.array([1, 9]) + 2j * np.pi * frequencies[:, None] * [0.3, 0.01]
    means = np.column_stack([1 / (1 / moduli).mean(axis=1), moduli.mean(axis=1)])
    k = wavenumber(frequencies[:, None], 3, means)
    found = viscous_layers(model=model).attenuation(frequencies)
    assert found.decibels[..., 0] == pytest.approx(-DECIBELS * k.imag, rel=1e-6)
    assert found.speeds[..., 0] == pytest.approx(2 * np.pi * frequencies[:, None] / k.real, rel=1e-6)
    assert found.classical is None


def test_viscous_elastic_layers_do_so_for_both_waves():
    phases = {
        0: wh.Phase(bulk=4, shear=1, bulk_viscosity=0.2, shear_viscosity=0.5),
        1: wh.Phase(bulk=30, shear=20, shear_viscosity=0.1),
    }
    frequencies = np.array([0.001, 0.1, 1])
    s = 2j * np.pi * frequencies[:, None]
    shear = np.array([1, 20]) + s * [0.5, 0.1]
    across = np.array([np.array([4, 30]) + s * [0.2, 0] + 4 / 3 * shear, shear])
    k = wavenumber(frequencies, 1, 1 / (1 / across).mean(axis=-1))
    result = wh.homogenize(wh.Material(kind="elastic", image=LAYERS, phases=phases))
    assert (
        pytest.approx(-DECIBELS * k.imag, rel=1e-6)
        == result.attenuation(frequencies, [1, 0]).decibels[:, 0].T
    )


def test_the_classical_model_keeps_one_beta():
    result = wh.homogenize(wh.Material(image=LAYERS, phases={0: 1, 1: 4}, beta=0.1))
    found = result.attenuation([1e-4, 3], [1, 0])
    k = wavenumber(found.frequencies, 1, 1.6 + 0.2j * np.pi * found.frequencies)
    assert found.classical.ravel() == pytest.approx(-DECIBELS * k.imag)
    # mean(a⁻²) / mean(a⁻¹)²
    assert (found.decibels / found.classical)[0].item() == pytest.approx(1.36, rel=1e-5)


def test_a_wave_without_damping_loses_nothing_and_one_without_stiffness_is_none():
    tilted = wh.homogenize(wh.Material(kind="elastic", bulk=2, shear=1, bulk_viscosity=0.1), at=[0, 0, 0])
    assert tilted.attenuation(1, [1, 2, 3]).decibels[0, 0, 1:].tolist() == [0, 0]
    slits = wh.homogenize(wh.Material(image=LAYERS, phases={0: 1, 1: "void"}, beta=1e-3)).attenuation(1)
    assert np.isnan(slits.decibels[0, 0, 0])
    assert slits.decibels[0, 1, 0] == pytest.approx(-DECIBELS * wavenumber(1, 1, 1 + 2e-3j * np.pi).imag)


@pytest.mark.parametrize("epsilon", [None, 2.0])
def test_nothing_depends_on_the_units(epsilon):
    length, time, mass = 1e-5, 1e-9, 1e-13
    plain = viscous_layers(epsilon=epsilon).attenuation()
    scaled = viscous_layers(length, time, mass, epsilon=epsilon and epsilon * length).attenuation()
    assert len(plain.frequencies) == 4
    assert scaled.frequencies * time == pytest.approx(plain.frequencies)
    assert scaled.decibels * length == pytest.approx(plain.decibels)
    assert scaled.speeds * time / length == pytest.approx(plain.speeds)


def test_the_highest_frequency_is_that_of_ten_periods_or_of_a_soft_inclusion():
    assert viscous_layers().highest_frequency is None
    assert viscous_layers(epsilon=0.01).highest_frequency == pytest.approx(math.sqrt(1.8 / 3) / 0.1)
    soft = wh.Material(image=np.pad([[1]], 1), phases={0: 1, 1: 1e-4}, epsilon=0.01)
    assert wh.homogenize(soft).highest_frequency == pytest.approx(0.01 / 0.02)


def test_modes_are_solved_only_for_the_attenuation_and_once(monkeypatch):
    with_modes, solve = [], CellSolver.solve

    def counted(self, *arguments, mode_tolerance=None, **more):
        with_modes.append(mode_tolerance is not None)
        return solve(self, *arguments, mode_tolerance=mode_tolerance, **more)

    monkeypatch.setattr(CellSolver, "solve", counted)
    result = viscous_layers(model="memory")
    result.speeds()
    assert with_modes == [False]
    result.attenuation(), result.attenuation(1)
    assert with_modes == [False, True]
