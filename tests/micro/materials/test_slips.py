"""What newcomers write in a material, and what they are told."""

import numpy as np
import pytest

import wavehmm as wh
from wavehmm.runtime.notices import recording

pytestmark = pytest.mark.serial

LAYERS = np.array([0, 1])


def notices_of(**material):
    with recording() as notices:
        wh.homogenize(wh.Material(**material))
    return notices


@pytest.mark.parametrize(
    ("material", "second", "is_told"),
    [({}, {}, True), ({}, {"density": 1}, False), ({"density": 1200}, {}, False)],
)
def test_a_forgotten_density_gets_a_notice(material, second, is_told):
    phases = {0: {"speed": 5900, "density": 7850}, 1: {"speed": 2600, **second}}
    found = notices_of(image=LAYERS, phases=phases, **material)
    assert ["material.phases.1 has no density" in each for each in found] == [True] * is_told


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("material = {E = 1}", "young"),
        ("material = {a = 1, rho = 1}", "density"),
        ('material = {kind = "solid"}', "elastic"),
        ('material = {image = "case.toml", phases.0.void = true}', 'a phase that is "void"'),
        ("material.a = 1\nboundary.left.traction = 1", "neumann"),
    ],
)
def test_other_codes_words_are_translated(text, advice, tmp_path):
    rest = "domain = {box = [[0], [1]], elements = 2}\ntime = {end = 1, step = 1}"
    (tmp_path / "case.toml").write_text(f"{text}\n{rest}")
    with pytest.raises(wh.InputError, match=f"Did you mean {advice}"):
        wh.load_case(tmp_path / "case.toml")


def test_one_phase_can_decline_the_damping():
    phases = {0: {"speed": 1, "attenuation": 0}, 1: {"speed": 1}}
    material = wh.Material(kind="fluid", image=LAYERS, phases=phases, quality=10, frequency=1)
    assert wh.homogenize(material).drag == pytest.approx(2 * np.pi / 10 / 2)


@pytest.mark.parametrize("void", ["hole or slit", "y2 < 0.125 or hole or 0.125 <= y2 < 0.25"])
def test_a_hole_may_be_drilled_into_a_porous_formula(void):
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1, 1], elements=8),
        parameters={"hole": "abs(x1 - 0.5) < 0.25 and abs(x2 - 0.5) < 0.125", "slit": "y2 < 0.25"},
        material=wh.Material(a=2, void=void),
    )
    drilled = wh.Discretization(problem)
    assert drilled.volume == pytest.approx(1 - 0.5 * 0.25)
    assert np.abs(drilled.element_tensors() - np.diag([1.5, 0])).max() < 1e-9
    assert drilled.element_inertias() == pytest.approx(0.75)


@pytest.mark.parametrize(("decibels", "is_told"), [(3000, True), (100, False)])
def test_more_decibels_than_a_wave_can_lose_get_a_notice(decibels, is_told):
    found = notices_of(
        speed="where(y1 < 0.5, 2700, 5900)", attenuation=decibels, frequency=1e5, model="memory"
    )
    assert ["stands for Q = 0.15" in each for each in found] == [True] * is_told
