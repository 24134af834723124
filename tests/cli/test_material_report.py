"""`wavehmm homogenize` as a material report."""

import json
import re

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from wavehmm.cli.commands import app
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

SLITS = """kind = "elastic"
plane = "stress"
image = "slits.npy"
phases = {0 = {young = 8, poisson = 0.25, density = 2, quality = 100, frequency = 1}, 1 = "void"}
"""
BUBBLES = """kind = "fluid"
density = "where(y1 < 0.25, 1.2, 1000)"
speed = "where(y1 < 0.25, 343, 1480)"
"""
VISCOUS = 'a = "where(y1 < 0.5, 1, 4)"\nbeta = 0.1\n'


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("slits.npy", [[0, 0, 0, 1]] * 4)

    def invoke(material, options=""):
        (tmp_path / "case.toml").write_text(f"[material]\n{material}")
        result = CliRunner().invoke(
            app, ["homogenize", "case.toml", *options.split()], catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        if "--json" in options:
            return {
                key: value[0] for key, value in json.loads(result.stdout, parse_constant=pytest.fail).items()
            }
        return re.sub(r"\s+", " ", result.stdout)

    return invoke


def test_a_singular_solid_has_zeros_and_nulls_in_json(report):
    found = report(SLITS, "--json --frequency 2/2 --study")
    np.testing.assert_allclose(found["tensors"], np.diag([6, 0, 0]))
    assert found["rows"] == ["11", "22", "12"]
    assert (found["inertia"], found["porosity"], found["fractions"]) == (1.5, 0.25, {"0": 0.75, "1": 0.25})
    assert found["engineering_constants"]["nu12"] is None
    assert found["speeds"] == [[pytest.approx(2), 0], [0, 0]]
    loss = pytest.approx(8.686 * np.pi / (100 * 2), rel=1e-3)
    assert found["attenuation"]["decibels"] == [[[loss, None], [None, None]]]
    assert found["study"]["elements"]["is_enough"] is True


def test_a_singular_solid_has_plain_words_in_text(report):
    text = report(SLITS, "--study")
    for words in (
        "elastic, 2D, plane stress",
        "phases 0 75 % 1 25 % porosity 25 % mean density 1.5",
        "effective tensor 11: 6 0 0 22: 0 0 0 12: 0 0 0",
        "(harmonic mean) 0, as there are pores",
        "E1 = 6, E2 = 0 Poisson's ratios ν12: none",
        "the solid gives way",
        "1 0.1364 no wave no wave no wave",
        "elements Fine enough",
    ):
        assert words in text
    assert not re.search(r"nan|e-\d\d|plane strain", text.replace("e-05", ""))
    assert "E/(1 − ν²)" in report(SLITS.replace("stress", "strain"))


def test_a_fluid_says_which_density_is_which(report):
    text = report(BUBBLES, "--at 0,0")
    assert "mean density 750.3, the mass" in text
    assert "compressibility 1.771147e-06, the ρ of the equation" in text
    assert "effective density (1/a) 1: 750.3 0 2: 0 4.782782" in text
    assert report(BUBBLES, "--json")["speeds"] == [[pytest.approx((750.3 * 1.771147e-6) ** -0.5)]]


def test_it_says_where_the_classical_model_and_the_effective_equation_fail(report):
    text = report(VISCOUS + "epsilon = 0.1", "--frequency 0.001")
    assert "up to 26 % less attenuation" in text  # 1 − 1/1.36
    assert "highest frequency 1.26." in text  # √1.6 / (10 ε)
    assert " 2 * " in report(VISCOUS + "epsilon = 0.1", "--frequency 2")
    assert "It refuses this material" in report('a = 1\nbeta = "2 + sin(2*pi*y1)"')
    assert "same attenuation" in report('a = "2 + sin(2*pi*y1)"\nquality = 20\nfrequency = 1')


def test_the_modes_of_a_large_cell_wait_to_be_asked_for(report):
    large = "--at 0,0 --set unit_cell.resolution=192"
    assert "Add --frequency F" in report(VISCOUS, large)
    assert report(VISCOUS, f"{large} --json --frequency 3")["attenuation"]["frequencies"] == [3]


def test_the_names_of_phases_stay_text(report, tmp_path):
    names = ["$^{$ %s {0}", "porosity"]
    (tmp_path / "cell.msh").write_text(
        f'$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n2 1 "{names[0]}"\n2 2 "{names[1]}"\n'
        "$EndPhysicalNames\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
        "$Elements\n2\n1 2 2 1 1 1 2 3\n2 2 2 2 2 1 3 4\n$EndElements\n"
    )
    material = f"mesh = 'cell.msh'\nphases = {{'{names[0]}' = 1, {names[1]} = 2}}"
    assert f"{names[0]} 50 % porosity 50 %" in report(material, "--plot cell.svg")
    assert report(material, "--json")["fractions"] == pytest.approx(dict.fromkeys(names, 0.5))


def test_a_point_in_a_hole_of_the_domain_is_named(report):
    material = 'a = 1\nbeta = 1\nvoid = "x1 > 0"'
    assert "lies in a pore" in report(material, "--at 1,0 --frequency 1 --plot cell.png")
    assert report(material, "--at 1,0 --json")["speeds"] == [[0], [0]]


@pytest.mark.parametrize(
    ("material", "options"),
    [
        (SLITS, ""),
        (BUBBLES, ""),
        ("a = 1\nbeta = 1", "--at 0,0"),
        (VISCOUS, "--at 0,0,0 --set unit_cell.resolution=4"),
    ],
    ids=["porous solid", "1D", "no cell", "3D"],
)
def test_every_kind_is_drawn(report, monkeypatch, material, options):
    monkeypatch.setattr("wavehmm.output.pictures.raster._PIXELS", 64**2)
    report(material, f"{options} --plot cell.png")
    with Image.open("cell.png") as picture:
        red, green, blue = np.moveaxis(np.asarray(picture.convert("RGB"), dtype=int), 2, 0)
    is_curve = (red == 0x1F) & (green == 0x77) & (blue == 0xB4)
    assert is_curve[-400:, :500].sum() > 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--frequency 0", "is not positive"),
        ("--frequency x1", "must be a constant"),
        ("--accuracy 0.1", "no use without --study"),
        ("--study --accuracy 5", "For 5 %, give 0.05"),
    ],
)
def test_bad_options(report, options, message):
    with pytest.raises(InputError, match=message):
        report(VISCOUS, options)
