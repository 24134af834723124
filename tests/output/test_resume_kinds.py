"""Checkpoints of solids, fluids and scalar fields with a density."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from output.results import PULSE, SOLID, assert_refused, assert_same_fine_scale, distance, summary, table

import wavehmm as wh
from wavehmm.micro import Medium
from wavehmm.runtime.parallel import on_root

pytestmark = pytest.mark.usefixtures("few_samples")

FORMAT_1 = Path(__file__).with_name("format_1")
FORMAT_1_SOLID = Path(__file__).with_name("format_1_solid")
FLUID = "material={kind='fluid', speed='1 + x1', density='2 + y1', quality='5 + 3*y1', frequency=1}"


def solid(*settings, **problem):
    case = wh.load_case(SOLID, ["time.end=0.02", "output.fields=false", *settings])
    return replace(case, problem=replace(case.problem, **problem))


@pytest.mark.parametrize(
    ("path", "settings"),
    [
        (SOLID, []),
        (
            SOLID,
            [
                "domain.elements=[1, 1]",
                "domain.degree=2",
                "material.void=(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.3^2",
            ],
        ),
        (PULSE, ["material.density=2 + x2*cos(2*pi*y1)", "boundary.right.absorbing=true"]),
        (PULSE, [FLUID, "boundary.right.absorbing=true"]),
    ],
    ids=["solid", "pores, and ranks without elements", "density", "fluid with drag"],
)
def test_a_run_goes_on_from_its_own_record_on_other_ranks(shared_path, comm, monkeypatch, path, settings):
    whole, parts = shared_path / "whole", shared_path / "parts"
    expected = wh.run(wh.load_case(path, [*settings, "time.end=0.1"]), out=whole)
    first = wh.load_case(path, [*settings, "time.end=0.05"])
    on_root(comm, lambda: wh.run(first, out=parts, comm=MPI.COMM_SELF))
    monkeypatch.delattr(Medium, "sample")
    result = wh.run(wh.load_case(parts / "case_as_run.toml", ["time.end=0.1"]), out=parts, resume=True)
    assert (result["resumed_from"], result["cell_problems"]) == (0.05, 0)
    assert result["modes"] == expected["modes"]
    assert distance(parts, whole) < 1e-7
    if first.output.window:
        assert result["modes"] > 0
        assert_same_fine_scale(parts, whole, 1e-6)


def test_a_changed_property_or_component_is_refused_by_name(shared_path):
    wh.run(solid(), out=shared_path)
    for setting, message in {
        "material.density=1": "material.density was .* and is now not set",
        "material.poisson=0.31": "material.poisson was 0.3 and is now 0.31",
        "material.plane=stress": "material.plane",
        "material.quality=[12, 10]": "material.quality",
        "material.frequency=2": "material.frequency",
        "material.void=(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.2^2": "material.void",
        "equation.u0=['x1*(2 - x1)', '2*x1*x2']": "equation.u0",
        "equation.nonlinearity=['-0.1*v2', '-u1^3']": "equation.nonlinearity",
        "boundary.bottom.dirichlet=[0, 0]": "boundary.bottom.dirichlet",
    }.items():
        assert_refused(shared_path, solid(setting), message)


def test_a_changed_phase_is_refused_by_name(shared_path):
    def case(first, stiffness=4):
        table = [[stiffness, 1, 0], [1, 3, 0], [0, 0, 1]]
        phases = {0: first, 1: wh.Phase(stiffness=table, density=2)}
        material = wh.Material(
            kind="elastic", image=np.pad([[0]], 1, constant_values=1), phases=phases, epsilon=0.05
        )
        return solid(material=material, unit_cell=wh.UnitCell())

    wh.run(case("void"), out=shared_path)
    assert_refused(shared_path, case(wh.Phase(young=1, poisson=0.3)), 'phases.0 was "void"')
    assert_refused(shared_path, case("void", 5), "phases.1.stiffness")
    assert wh.run(case("void"), out=shared_path, resume=True)["resumed_from"] == 0.02


@pytest.mark.parametrize(
    ("key", "first", "others"),
    [
        (
            "nonlinearity",
            lambda u, v: -(u**3) - v[::-1],
            [
                lambda u, v: -(u**3) - v,
                lambda u, v: -(u[::-1] ** 3) - v[::-1],
                lambda u, v: (-(u**3) - v[::-1])[::-1],
            ],
        ),
        ("nonlinearity", [0, lambda grad_u: grad_u[0, 1]], [[0, lambda grad_u: grad_u[1, 0]]]),
        ("source", lambda x, t: [x[0] * t, 0], [lambda x, t: [0, x[0] * t], lambda x, t: [x[0] * t, 1e-3]]),
        ("source", lambda t: np.array([t, 1]), [lambda t: np.array([t, 2])]),
    ],
)
def test_callables_of_vectors_count_by_their_values(shared_path, key, first, others):
    material = wh.Material(kind="elastic", young=1, poisson=0.3)
    plain = {"material": material, "unit_cell": wh.UnitCell()}
    wh.run(solid(**plain, **{key: first}), out=shared_path)
    for other in others:
        assert_refused(shared_path, solid(**plain, **{key: other}), f"equation.{key}.* is not the same")
    assert wh.run(solid(**plain, **{key: first}), out=shared_path, resume=True)["resumed_from"] == 0.02


def test_a_callable_density_counts_by_its_values(shared_path):
    def case(density):
        return solid(material=wh.Material(kind="elastic", young=1, poisson=0.3, density=density))

    wh.run(case(lambda x: 1 + x[0]), out=shared_path)
    assert_refused(shared_path, case(lambda x: 1 + x[1]), "material.density is not the same")


def test_a_released_case_still_writes_what_the_release_wrote(shared_path):
    def layout(folder):
        contents = json.loads((folder / "checkpoint" / "checkpoint.json").read_text())["contents"]
        shapes = {}
        for part in "elements", "state":
            with np.load(folder / "checkpoint" / contents[part][0]["file"]) as arrays:
                shapes |= {name: arrays[name].shape[1:] for name in arrays}
        return contents["case"].keys(), shapes

    wh.run(wh.load_case(FORMAT_1 / "case.toml"), out=shared_path)
    assert layout(shared_path) == layout(FORMAT_1)


def test_a_stored_checkpoint_of_a_solid_still_resumes(shared_path, comm):
    """The fixture was written on two ranks when solids were added. It must never be written again."""
    on_root(comm, lambda: shutil.copytree(FORMAT_1_SOLID, shared_path / "old"))
    case = wh.load_case(shared_path / "old" / "case.toml", ["time.end=0.2"])
    wh.run(case, out=shared_path / "whole")
    wh.run(case, out=shared_path / "old", resume=True)
    assert summary(shared_path / "old")["resumed_from"] == 0.1
    for name in ("probes.csv", "energy.csv"):
        # Today's cell problems may differ from the stored ones within unit_cell.tolerance.
        expected = table(shared_path / "whole" / name)
        np.testing.assert_allclose(table(shared_path / "old" / name), expected, rtol=1e-5, atol=1e-5)
    assert_same_fine_scale(shared_path / "old", shared_path / "whole", 1e-5)
