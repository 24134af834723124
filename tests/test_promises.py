"""Promises of the manual, each through the public interface alone."""

import json
import logging

import meshio
import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import wavehmm as wh
from wavehmm.cli.commands import app

pytestmark = pytest.mark.serial

# Layers across x1, of a = 1 and 4 in equal parts, in three spellings. Region 4 is left to [material].
CASE = """
domain.mesh = "quarters.msh"
equation = {u0 = "sin(pi*x1) * sin(pi*x2)", nonlinearity = "-u^3", source = "x1 * t"}
time = {end = 0.04, step = 0.01}
output = {plots = false, window = [[0.4, 0.4], [0.6, 0.6]]}
regions.1 = {a = "where(y1 < 0.5, 1, 4)"}
regions.2 = {mesh = "quarters.msh", phases = {1 = 1, 2 = 4, 3 = 1, 4 = 4}}
regions.3 = {image = "layers.png", a = "1 + 3 * (pixel > 0)"}

[material]
image = "layers.png"
spacing = [1, 2]
nearest = true
phases = {1 = 1, 254 = 4}
beta = 0.02
epsilon = 0.05
"""
LITERAL = ["unit_cell.assembly=ufl", "solver.loads=ufl"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    Image.fromarray(np.array([[0, 255], [0, 255]], dtype=np.uint8)).save("layers.png")
    points = np.array([(i / 4, j / 4, 0) for j in range(5) for i in range(5)])
    quads = np.array([5 * j + i + np.array([0, 1, 6, 5]) for j in range(4) for i in range(4)])
    tags = 1 + (points[quads].mean(axis=1) > 0.5) @ [1, 2, 0]
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    meshio.Mesh(points, [("quad", quads)], cell_data=data).write("quarters.msh", "gmsh22", binary=False)


def command(line, *overrides):
    arguments = line.split() + [part for override in overrides for part in ("--set", override)]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def run(out, *overrides, resume=False):
    return wh.run(wh.load_case("case.toml", overrides), out=out, resume=resume)


def test_every_kind_of_unit_cell_takes_the_literal_route():
    tensors = json.loads(command("homogenize case.toml --json", *LITERAL))["tensors"]
    assert np.array(tensors) == pytest.approx(np.array(4 * [np.diag([1.6, 2.5])]), abs=1e-9)


def test_the_window_holds_the_gradient_of_a_laminate_in_every_region():
    run("out", *LITERAL)
    field = meshio.read("out/fine_scale.vtu")
    a = np.where(field.points[:, 0] / 0.05 % 1 < 0.5, 1, 4)
    fine, macro = field.point_data["grad_u"], field.point_data["grad_u_H"]
    assert a * fine[:, 0] == pytest.approx(1.6 * macro[:, 0], abs=1e-8)
    assert fine[:, 1] == pytest.approx(macro[:, 1], abs=1e-8)


def test_the_literal_route_with_memory_resumes_from_the_case_as_run():
    whole = run("whole", "material.model=memory")
    run("parts", "material.model=memory", "time.end=0.02", *LITERAL)
    parts = wh.run(wh.load_case("parts/case_as_run.toml", ["time.end=0.04"]), out="parts", resume=True)
    assert (parts["resumed_from"], parts["cell_problems"], parts["modes"]) == (0.02, 0, 1)
    assert parts["energy"] == pytest.approx(whole["energy"], rel=1e-9)
    first, second = (meshio.read(f"{out}/fine_scale.vtu").point_data["grad_u"] for out in ("whole", "parts"))
    assert first == pytest.approx(second, abs=1e-8)


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        ("{a=2}", (None, None, False, 0.05)),
        ("{a=2, epsilon=false}", (None, None, False, None)),
        ("{mesh='quarters.msh'}", (None, None, False, 0.05)),
        ("{phases={0=2}}", ("scan", (1, 2), True, 0.05)),
        ("{image='layers.png'}", ("scan", (1, 2), True, 0.05)),
        ("{image='layers.png', a='1 + pixel'}", ("scan", (1, 2), False, 0.05)),
        ("{image='layers.png', spacing=false, dataset=false, nearest=false}", (None, None, False, 0.05)),
    ],
)
def test_regions_inherit_the_keys_of_an_image(region, expected):
    material = wh.load_case("case.toml", ["material.dataset=scan", f"regions.1={region}"]).problem.regions[
        "1"
    ]
    assert (material.dataset, material.spacing, material.nearest, material.epsilon) == expected


def test_regions_made_in_python_inherit_nothing_in_the_case_as_run():
    layers = {"image": "layers.png", "phases": {0: 1, 255: 4}}
    problem = wh.Problem(
        domain=wh.Mesh(mesh="quarters.msh"),
        material=wh.Material(**layers, spacing=[1, 2], epsilon=0.1),
        regions={1: wh.Material(a="2 + sin(3*x1)"), 2: wh.Material(**layers)},
        u0="sin(pi*x1) * sin(pi*x2)",
    )
    case = wh.Case(problem=problem, time=wh.Time(end=0.02, step=0.01), output=wh.Output(plots=False))
    first = wh.run(case, out="first")
    again = wh.load_case("first/case_as_run.toml")
    assert [(each.epsilon, each.spacing) for each in again.problem.regions.values()] == 2 * [(None, None)]
    assert wh.run(again, out="again")["energy"] == pytest.approx(first["energy"], rel=1e-12)


def test_a_region_taken_for_a_black_box_is_told_how_to_decline_epsilon(caplog):
    overrides = ["material.epsilon=0.2", "regions.1={a='2 + x1'}"]
    command("check case.toml", *overrides)
    assert "set regions.1.epsilon = false" in caplog.text
    assert "ordinary coefficient" in command("check case.toml", *overrides, "regions.1.epsilon=false")


@pytest.mark.parametrize("key", ["equation.source", "equation.nonlinearity"])
def test_check_refuses_what_ufl_cannot_say(key):
    with pytest.raises(wh.InputError, match=f"solver.loads.*{key}"):
        command("check case.toml", *LITERAL, f"{key}=floor(3*x1)")


def test_check_counts_the_cell_problems_that_a_run_solves():
    one = ["regions={}", "unit_cell.tolerance=0"]
    assert "1, for all points" in command("check case.toml", *one)
    assert run("out", *one)["cell_problems"] == 1


@pytest.mark.parametrize("setting", [{"loads": "ufl"}, {"cell": {"pc_type": "lu"}}])
def test_a_solver_that_comes_too_late_gets_a_notice(caplog, setting):
    problem = wh.Problem(domain=wh.Box(lower=[0], upper=[1], elements=4), material=wh.Material(a=1))
    solver = wh.Solver(**setting)
    with caplog.at_level(logging.WARNING, "wavehmm"):
        wh.solve(wh.Discretization(problem, solver=solver), end=0.1, step=0.1, solver=solver)
        assert not caplog.text
        wh.solve(wh.Discretization(problem), end=0.1, step=0.1, solver=solver)
    assert caplog.text.count(f"solver.{next(iter(setting))} has no effect") == 1
