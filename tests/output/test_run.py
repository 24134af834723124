import json
from dataclasses import replace

import meshio
import numpy as np
import pytest
from output.results import PULSE, contents, field, frames, summary, table
from PIL import Image

from wavehmm.micro import Medium, homogenize
from wavehmm.output.folder import claim, claim_study
from wavehmm.output.pictures.unit_cell import draw_unit_cell
from wavehmm.problem import Box, Case, Material, Output, Problem, Time, UnitCell
from wavehmm.problem.case_file import load_case
from wavehmm.running import run
from wavehmm.runtime.errors import InputError, RunError
from wavehmm.runtime.parallel import on_root


def string(**output):
    """u = sin(πx) cos(πt) in a laminate whose harmonic mean is 1."""
    return Case(
        problem=Problem(
            domain=Box(lower=[0], upper=[1], elements=[16], degree=3),
            material=Material(a="2/(2 + cos(2*pi*y))"),
            unit_cell=UnitCell(degree=3),
            exact="sin(pi*x)*cos(pi*t)",
            source=0,
        ),
        time=Time(end=0.25, step=0.0025),
        output=Output(**{"probes": [[0.3], [0.5], [1]], "plots": False} | output),
    )


@pytest.fixture
def no_cell_problems(monkeypatch):
    def refuse(*_):
        raise AssertionError("the cell problems were begun")

    return lambda: monkeypatch.setattr(Medium, "sample", refuse)


def test_every_file_holds_the_standing_wave(shared_path, comm):
    result = run(string(every=0.101), out=shared_path)
    assert result == summary(shared_path)
    assert (result["time"], result["steps"], result["unknowns"]) == (0.25, 100, 49)
    assert (result["ranks"], result["linear_solves"], result["modes"]) == (comm.size, 100, 0)
    assert result["volume"] == pytest.approx(1)
    assert result["energy"] == pytest.approx(np.pi**2 / 4, rel=1e-5)
    assert 0 < result["error"] < 1e-4
    assert result["probes"][1] == {
        "point": [0.5],
        "u": pytest.approx(0.5**0.5, abs=1e-4),
        "v": pytest.approx(-np.pi * 0.5**0.5, abs=1e-4),
    }

    assert (shared_path / "probes.csv").read_text().startswith("t,u_1,u_2,u_3,v_1,v_2,v_3\n")
    t, shape = np.linspace(0, 0.25, 101)[:, None], np.sin(np.pi * np.array([0.3, 0.5, 1]))
    expected = np.hstack([t, shape * np.cos(np.pi * t), -np.pi * shape * np.sin(np.pi * t)])
    np.testing.assert_allclose(table(shared_path / "probes.csv"), expected, atol=1e-4)
    np.testing.assert_allclose(table(shared_path / "energy.csv")[:, 1], np.full(101, np.pi**2 / 4), rtol=1e-5)

    assert [time for time, _ in frames(shared_path)] == pytest.approx([0, 0.1025, 0.2025, 0.25])
    shape = np.sin(np.linspace(0, np.pi, 49))
    for time, path in frames(shared_path):
        np.testing.assert_allclose(field(path, "u"), shape * np.cos(np.pi * time), atol=1e-4)
        np.testing.assert_allclose(field(path, "v"), -np.pi * shape * np.sin(np.pi * time), atol=2e-4)
    tensors = meshio.read(shared_path / "effective_tensor.vtu").cell_data["effective_tensor"][0]
    np.testing.assert_allclose(tensors, np.tile(np.eye(9)[0], (16, 1)), atol=1e-6)

    assert replace(load_case(shared_path / "case_as_run.toml"), name="case") == string(every=0.101)
    assert json.loads((shared_path / "versions.json").read_text())["numpy"] == np.__version__


@pytest.mark.parametrize("wanted", [False, True])
def test_series_that_cost_a_solve_are_written_only_on_request(shared_path, wanted):
    case = load_case(PULSE, ["equation.nonlinearity=-u^3", f"output.velocity_series={wanted}"])
    result = run(case, out=shared_path)
    assert (shared_path / "energy.csv").exists() == wanted
    assert table(shared_path / "probes.csv").shape == (21, 5 if wanted else 3)
    assert result["linear_solves"] == (40 if wanted else 20 + 4)


def test_overwrite_replaces_our_files_and_no_others(shared_path, comm, no_cell_problems):
    run(string(every=0.1), out=shared_path)
    theirs = ["notes.txt", "fields/mine.vtu", "checkpoint/state.npz", "fine_scale_notes.txt", "case.toml"]
    on_root(comm, lambda: [(shared_path / name).write_text("mine") for name in theirs])
    run(string(fields=False, probes=[]), out=shared_path, overwrite=True)
    assert all((shared_path / name).read_text() == "mine" for name in theirs)
    assert [path.name for path in (shared_path / "fields").iterdir()] == ["mine.vtu"]
    assert not {"probes.csv", "solution.pvd", "effective_tensor.vtu"} & {
        p.name for p in shared_path.iterdir()
    }
    no_cell_problems()
    with pytest.raises(InputError, match=r"already holds results.*--overwrite.*--resume"):
        run(string(), out=shared_path)


def test_bad_input_destroys_no_results(shared_path):
    run(load_case(PULSE), out=shared_path)
    before = contents(shared_path)
    for mistake in (
        "output.probes=[[2, 2]]",
        "material.a=1.6 - x1 - x2 + 0.1*sin(2*pi*y1)",
        "equation.source=sqrt(-t)",
        "solver.step={ksp_type='cg', pc_type='none', ksp_max_it=1}",
    ):
        with pytest.raises((InputError, RunError)):
            run(load_case(PULSE, [mistake]), out=shared_path, overwrite=True)
        assert contents(shared_path) == before


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("output.probes=[[0.5, 0.5], [1.000001, 0.9]]", r"output.probes: \[1.000001, 0.9\] lies outside"),
        ("output.probes=[[0.5]]", r"output.probes"),
        ("output.window=[[2, 2], [3, 3]]", r"output.window"),
    ],
)
def test_bad_output_is_refused_before_the_cell_problems(shared_path, no_cell_problems, setting, message):
    no_cell_problems()
    with pytest.raises(InputError, match=message):
        run(load_case(PULSE, ["material.epsilon=0.01", setting]), out=shared_path / "new")
    assert not (shared_path / "new").exists()


@pytest.mark.parametrize("name", ["checkpoint", "checkpoint/below", "."])
def test_a_file_in_the_way_is_refused_before_the_cell_problems(shared_path, comm, no_cell_problems, name):
    on_root(comm, (shared_path / "checkpoint").touch)
    no_cell_problems()
    with pytest.raises(InputError, match=r"Cannot write results to .*--out"):
        run(string(), out=shared_path / name)


def test_a_folder_in_use_is_refused(shared_path, comm, monkeypatch):
    monkeypatch.setattr("wavehmm.output.folder._SECONDS_TO_WAIT", 0)
    with (
        claim(comm, shared_path, overwrite=False, resume=False),
        pytest.raises(InputError, match="Another run"),
    ):
        run(string(), out=shared_path, overwrite=True)


def test_a_study_is_refused_only_by_its_own_files(shared_path, comm):
    with claim_study(comm, shared_path, ["table.csv"], overwrite=False):
        on_root(comm, (shared_path / "table.csv").touch)
    with claim_study(comm, shared_path, ["table.csv"], overwrite=True):
        assert (shared_path / "table.csv").exists()
    with (
        pytest.raises(InputError, match=r"table\.csv"),
        claim_study(comm, shared_path, ["table.csv"], overwrite=False),
    ):
        pass


def test_a_failed_run_keeps_its_series_and_has_no_summary(shared_path):
    with pytest.raises((InputError, RunError)):
        run(load_case(PULSE, ["equation.nonlinearity=sqrt(0.102 - t)*v"]), out=shared_path)
    np.testing.assert_allclose(table(shared_path / "energy.csv")[:, 0], np.linspace(0, 0.1, 11))
    assert not (shared_path / "summary.json").exists()


def red_and_blue_columns(image):
    """Where a picture is strongly positive and strongly negative, on average."""
    red, _, blue = np.moveaxis(np.asarray(image.convert("RGB"), dtype=int), 2, 0)
    return np.median(np.nonzero(red > blue + 80)[1]), np.median(np.nonzero(blue > red + 80)[1])


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_pictures(shared_path, dimension, monkeypatch):
    monkeypatch.setattr("wavehmm.output.pictures.raster._PIXELS", 64**2)
    mode = "*".join(["sin(2*pi*x1)", "sin(pi*x2)", "sin(pi*x3)"][:dimension])
    box = Box(lower=[0] * dimension, upper=[1] * dimension, elements=[4] * dimension)
    case = Case(
        problem=Problem(domain=box, material=Material(a=1), u0=mode),
        time=Time(end=0.02, step=0.01),
        output=Output(probes=[[0.3] * dimension], animation=True, fields=False),
    )
    run(case, out=shared_path)
    with (
        Image.open(shared_path / "animation.gif") as film,
        Image.open(shared_path / "overview.png") as overview,
    ):
        assert film.n_frames == 3
        if dimension > 1:
            for picture in film, overview.crop((0, 0, overview.width // 3, overview.height // 2)):
                red, blue = red_and_blue_columns(picture)
                assert red < blue - 50


@pytest.mark.serial
def test_the_corrector_of_a_laminate_is_drawn_with_its_sign(tmp_path, monkeypatch):
    monkeypatch.setattr("wavehmm.output.pictures.raster._PIXELS", 64**2)
    # χ₁ = sin(2πy₁)/4π is positive on the left.
    result = homogenize(Material(a="1/(2 + cos(2*pi*y1))"), at=[0, 0])
    with Image.open(draw_unit_cell(result, tmp_path / "cell.png")) as image:
        red, blue = red_and_blue_columns(
            image.crop((image.width // 3, 0, 2 * image.width // 3, image.height))
        )
    assert red < blue - 50
