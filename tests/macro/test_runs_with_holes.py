"""Whole runs and the commands, on meshes that pores are taken out of."""

import csv

from mpi4py import MPI

import meshio
import pytest
from output.results import assert_same_fine_scale, distance, frames
from typer.testing import CliRunner

import wavehmm as wh
from wavehmm.cli.commands import app
from wavehmm.runtime.parallel import on_root

PLATE = """
domain = {box = [[0, 0], [1, 0.5]], elements = [16, 8], degree = 3, shape = "quadrilateral"}
material = {a = 1, void = "max(y1, y2) < 0.5", epsilon = 0.25, model = "resolved"}
equation.nonlinearity = "-u^3 - v"
time = {end = 0.2, step = 0.02}
output = {every = 0.1, probes = [[0.95, 0.2]], window = [[0.5, 0], [1, 0.5]]}

[boundary]
right.neumann = "sin(5*t)^2"
top.absorbing = true
bottom.neumann = 0
"""
SOLID = [
    "material={kind='elastic', young=1, poisson=0.3, void='max(y1, y2) < 0.5', epsilon=0.25}",
    "material.model=resolved",
    "equation.nonlinearity=['-u1^3 - v1', '-v2']",
    "boundary.right.neumann=['sin(5*t)^2', 't']",
    "boundary.bottom={dirichlet=['free', 0]}",
]
DRILLED = [
    "material={a='2 + sin(2*pi*y1)', beta='0.01*(2 + cos(2*pi*y1))', void='x1 < 0.75', epsilon=0.05}",
    "material.model=memory",
]
LONGER = ["boundary.top={neumann=0}", "time={end=1, step=0.05}", "domain.degree=2"]


@pytest.fixture
def plate(comm, shared_path):
    on_root(comm, lambda: (shared_path / "plate.toml").write_text(PLATE))
    return shared_path / "plate.toml"


@pytest.mark.parametrize(
    ("settings", "volume"),
    [([], 0.375), (SOLID, 0.375), (DRILLED, 0.125)],
    ids=["scalar", "solid", "drilled"],
)
def test_a_run_resumes_on_other_ranks(plate, comm, settings, volume):
    whole, parts = plate.parent / "whole", plate.parent / "parts"
    summary = wh.run(wh.load_case(plate, settings), out=whole)
    first = wh.load_case(plate, [*settings, "time.end=0.1", "output.plots=false"])
    on_root(comm, lambda: wh.run(first, out=parts, comm=MPI.COMM_SELF))
    resumed = wh.run(wh.load_case(plate, [*settings, "output.plots=false"]), out=parts, resume=True)
    assert resumed["resumed_from"] == 0.1
    assert summary["volume"] == pytest.approx(volume)
    assert summary["notices"] == []
    assert distance(parts, whole) < 1e-6
    assert_same_fine_scale(parts, whole, 1e-6)
    assert (whole / "overview.png").exists()
    assert (whole / "fine_scale.png").exists()
    field = meshio.read(frames(whole)[-1][1])
    middles = field.points[field.cells[0].data, :2].mean(axis=1)
    assert not (middles[:, 0] < 0.75 if settings is DRILLED else (middles % 0.25 < 0.125).all(axis=1)).any()


@pytest.mark.parametrize(
    ("probe", "words"), [([0.05, 0.05], "lies in a pore"), ([2, 0.1], "outside the domain")]
)
def test_a_probe_in_a_pore_is_refused(plate, probe, words):
    with pytest.raises(wh.InputError, match=words):
        wh.run(wh.load_case(plate, [f"output.probes=[{probe}]"]), out=plate.parent / "out")


def command(name, plate, options, settings):
    overrides = [part for setting in settings for part in ("--set", setting)]
    result = CliRunner().invoke(app, [name, str(plate), *options.split(), *overrides], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return " ".join(result.stdout.split())


@pytest.mark.serial
def test_check_counts_the_solid(plate):
    text = command("check", plate, "", SOLID)
    assert "elements 96 " in text
    assert "warnings none" in text


@pytest.mark.serial
@pytest.mark.parametrize("young", ["1", "'2 + sin(2*pi*y1)'"])
def test_check_tells_of_locking(plate, young, caplog):
    rubber = f"material={{kind='elastic', young={young}, poisson=0.499, void='x1 < 0.26'}}"
    settings = [rubber, *SOLID[2:], "material.model=classical", "material.epsilon=0.05", "domain.degree=1"]
    command("check", plate, "", settings)
    assert "nearly incompressible" in caplog.text


def column(path, name):
    return [row[name] for row in csv.DictReader(path.read_text().splitlines())]


@pytest.mark.serial
def test_compare_finds_a_distance_that_falls_like_epsilon(plate):
    options = f"--epsilon 1/8 --epsilon 1/16 --per-period 8 --out {plate.parent / 'out'}"
    command("compare", plate, options, LONGER)
    coarse, fine = map(float, column(plate.parent / "out/compare.csv", "distance")[::3])
    assert coarse / fine == pytest.approx(2, rel=0.25)


@pytest.mark.serial
def test_converge_finds_the_order_of_the_pores_corners(plate):
    command("converge", plate, f"--refine space --levels 3 --out {plate.parent / 'out'}", LONGER)
    order = column(plate.parent / "out/convergence.csv", "difference_order")[1]
    assert float(order) == pytest.approx(2 / 3, abs=0.1)
