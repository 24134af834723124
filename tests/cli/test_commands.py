"""The commands, run in this process. tests/cli/test_processes.py covers exit statuses and many ranks."""

import csv
import json
import math
import re

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from wavehmm.cli.commands import app
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

LAMINATE = '[material]\na = "(1 + x1) * (2 + sin(2*pi*y1))"\n[unit_cell]\ndegree = 2\n'
# The effective coefficient is √3, so u = sin(πx) cos(3^¼ π t).
STRING = """
domain = {box = [[0], [1]], elements = 16, degree = 2}
material.a = "2 + sin(2*pi*y1)"
unit_cell.degree = 2
equation.u0 = "sin(pi*x)"
time = {end = 0.5, step = 0.005}
output = {probes = [[0.5]], plots = false}
"""


@pytest.fixture
def wavehmm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "laminate.toml").write_text(LAMINATE)
    (tmp_path / "string.toml").write_text(STRING)

    def invoke(line, *overrides):
        arguments = line.split() + [part for override in overrides for part in ("--set", override)]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return invoke


def row(text, label):
    return re.search(rf"^{label}  +(.*)", text, re.MULTILINE)[1]


def test_run_prints_its_result_and_keeps_earlier_ones(wavehmm):
    u = float(re.match(r"u = (\S+),", row(wavehmm("run string.toml"), "probe"))[1])
    assert u == pytest.approx(math.cos(3**0.25 * math.pi / 2), abs=2e-4)
    with pytest.raises(InputError, match="results/string already holds results"):
        wavehmm("run string.toml")
    assert row(wavehmm("run string.toml --resume", "time.end=0.6"), "time") == "0.6, after 120 steps"
    assert row(wavehmm("run string.toml --overwrite", "time.end=0.01"), "time") == "0.01, after 2 steps"


def test_homogenize_gives_the_laminate_at_each_point(wavehmm):
    result = json.loads(wavehmm("homogenize laminate.toml --json --at 0,0 --at -1/2,max(1,2)"))
    assert result["points"] == [[0, 0], [-0.5, 2]]
    laminate = np.diag([math.sqrt(3), 2])
    np.testing.assert_allclose(result["tensors"], [laminate, laminate / 2], atol=1e-5)


def test_homogenize_prints_bounds_and_omitted_damping_at_the_centre(wavehmm):
    text = wavehmm("homogenize laminate.toml", "domain={box=[[0], [4]], elements=1}", "material.beta=0.1")
    assert "at x = (2)" in text
    assert float(row(text, r"lower bound \(harmonic mean\)")) == pytest.approx(3 * math.sqrt(3), rel=1e-5)
    assert float(row(text, r"upper bound \(arithmetic mean\)")) == pytest.approx(6, rel=1e-5)
    # mean(a⁻²) / mean(a⁻¹)² = 2/√3
    assert row(text, "omitted by the classical model") == "15.5 % of β"


def test_homogenize_takes_the_dimension_of_an_image_and_draws_it(wavehmm):
    np.save("stripes.npy", [[0, 0], [1, 1]])
    text = wavehmm(
        "homogenize laminate.toml --json --plot cell.png", "material={image='stripes.npy', phases={0=1, 1=3}}"
    )
    np.testing.assert_allclose(json.loads(text)["tensors"], [np.diag([1.5, 2])], atol=1e-8)
    with Image.open("cell.png") as picture:
        assert np.asarray(picture).std() > 0


def test_homogenize_names_each_material(wavehmm):
    line, regions = "homogenize laminate.toml --json --at 0", "regions={soft={a=0.5}}"
    assert json.loads(wavehmm(line, regions))["materials"] == ["regions.soft", "material"]
    assert json.loads(wavehmm(f"{line} --region soft", regions))["tensors"] == [[[0.5]]]


def test_check_counts_and_warns_but_writes_nothing(wavehmm, caplog, tmp_path):
    material = 'material={a="(1 + x) * (2 + sin(2*pi*y1))", beta=1}'
    text = wavehmm("check string.toml", "time.step=0.3", "unit_cell.tolerance=0", material)
    assert row(text, "unknowns") == "33"
    assert row(text, "cell problems").startswith("at most 48,")
    assert row(text, "time steps") == "2 of 0.25, by imex"
    assert row(text, "omitted damping").startswith("15.5 %")
    assert row(text, "warnings") == "1"
    assert 'model = "memory"' in caplog.text
    assert not (tmp_path / "results").exists()
    assert row(wavehmm("check string.toml"), "cell problems").startswith("1,")


def test_check_gives_the_explicit_limit(wavehmm, caplog):
    text = wavehmm(
        "check string.toml", "time.scheme=explicit-midpoint", "material={a=1e-6, beta=1}", "domain.degree=1"
    )
    # 2/λmax(M⁻¹B) for linear elements
    angle = 15 * math.pi / 16
    limit = 2 / (6 * 16**2 * (1 - math.cos(angle)) / (2 + math.cos(angle)))
    assert float(row(text, "stability limit").split()[-1]) == pytest.approx(limit, rel=2e-3)
    assert "stability limit" in caplog.text


def test_check_warns_of_an_unresolved_period(wavehmm, caplog):
    assert (
        row(wavehmm("check string.toml", "material.model=resolved", "material.epsilon=0.01"), "warnings")
        == "1"
    )
    assert "does not resolve" in caplog.text


def test_converge_writes_a_table_and_a_plot(wavehmm, tmp_path):
    text = wavehmm("converge string.toml --refine Time", "time.step=0.05")
    folder = tmp_path / "results/string-converge-time"
    rows = list(csv.DictReader((folder / "convergence.csv").read_text().splitlines()))
    assert [level["steps"] for level in rows] == ["10", "20", "40"]
    assert float(rows[1]["difference_order"]) == pytest.approx(2, abs=0.05)
    assert f"{float(rows[0]['difference']):.3e}" in text
    assert (folder / "convergence.png").exists()
    with pytest.raises(InputError, match="--overwrite"):
        wavehmm("converge string.toml --refine time")


def test_compare_takes_periods_as_formulas(wavehmm, tmp_path):
    text = wavehmm("compare string.toml --epsilon 2^-2 --per-period 16 --out here", "time.end=0.02")
    assert "0.25" in text
    assert (tmp_path / "here/compare.csv").exists()


@pytest.mark.parametrize("name", ["", "paper", "Paper-Time", "drifting.toml", "memory_1d"])
def test_examples_pass_the_check(wavehmm, tmp_path, name):
    (tmp_path / "case.toml").write_text(wavehmm(f"example {name}"), "utf-8")
    assert row(wavehmm("check case.toml", "domain.elements=4"), "memory").startswith("about")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("example papre", "Did you mean paper?"),
        ("run strnig.toml", "Did you mean string.toml?"),
        ("homogenize laminate.toml", "Give a point, like --at"),
        ("homogenize string.toml --at 0,5", "not a point in 1D"),
        ("homogenize laminate.toml --at 0,0,0,0", "not a point in 3D"),
        ("homogenize string.toml --at x1", "must be a constant"),
        ("homogenize string.toml --region core", "--region core is not in the case"),
        ("homogenize string.toml --plot string.toml", "no picture's name"),
        ("homogenize string.toml --plot no/cell.png", "no folder"),
        ("homogenize string.toml --at 0 --at 1 --plot cell.png", "draws one unit cell"),
        ("check string.toml --set output.probes=[[1.001]]", "output.probes"),
        ("check string.toml --set material.a=x-0.01", "material.a"),
        ("check string.toml --set material.a=2+sin(2*pi*y)-2*exp(-1e3*(x-0.4)^2)", "material.a"),
        ("check string.toml --set equation.source=log(x-t)", "equation.source"),
        ("check string.toml --set domain.elements=1e12", "GB"),
        ("converge string.toml --refine spcae", "Did you mean space?"),
        ("converge string.toml --levels 1", "--levels 1"),
        ("converge string.toml --levels 20 --set domain.elements=1e4", "--levels 20"),
        ("converge string.toml --refine cell --set material.a=1", "no cell problems"),
    ],
)
def test_bad_input(wavehmm, line, message):
    with pytest.raises(InputError, match=re.escape(message)):
        wavehmm(line)
