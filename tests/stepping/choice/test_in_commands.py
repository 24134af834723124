"""`step = "auto"` in case files, runs, resumes and studies."""

import re
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from output.results import PULSE, assert_refused, distance, table
from stepping.choice.varied_cases import box, line, problem
from typer.testing import CliRunner

import wavehmm as wh
from wavehmm.cli.commands import app
from wavehmm.output.recorder import Recorder
from wavehmm.runtime.notices import recording
from wavehmm.runtime.parallel import on_root
from wavehmm.studies.convergence import converge
from wavehmm.studies.model_runs import compare
from wavehmm.studies.resolving import subdivided_problem

QUIET = wh.Output(probes=[[0.3]], plots=False, fields=False)
SQUARE = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes
$Elements\n1\n1 3 2 1 1 1 2 3 4\n$EndElements
"""


def string(**time):
    time = wh.Time(**{"end": 1, "step": "auto", "tolerance": 1e-2, **time})
    return wh.Case(problem=line(u0="sin(pi*x1)", elements=40, degree=1), time=time, output=QUIET)


def test_the_keys_are_checked(shared_path):
    assert wh.load_case(PULSE, ["time.step=Auto", "time.tolerance=10^-4"]).time == wh.Time(
        end=0.2, step="auto", tolerance=1e-4
    )
    assert wh.load_case(PULSE, ["time.step=auto", "parameters.auto=0.05"]).time.step == 0.05
    for keys, message in [
        ({"step": "automatic"}, "time.step"),
        ({"step": -1}, "time.step = -1.0: it should be greater than 0"),
        ({"tolerance": 0}, "time.tolerance = 0"),
        ({"tolerance": 5}, "below 1"),
        ({"tolerance": 1e-15}, "Rounding"),
    ]:
        with pytest.raises(wh.InputError, match=message):
            string(**keys)


def test_a_tolerance_beside_a_number_is_said_to_be_idle(shared_path):
    (message,) = wh.run(string(step=0.1), out=shared_path)["notices"]
    assert message.startswith("time.tolerance = 0.01 has no effect")


def test_a_stopped_run_goes_on_with_its_step_on_other_ranks(shared_path, comm, monkeypatch):
    case = wh.load_case(PULSE, ["time.step=auto", "time.tolerance=0.01", "output.checkpoint_every=0.06"])
    whole, parts = shared_path / "whole", shared_path / "parts"
    expected = wh.run(case, out=whole)
    assert np.diff(table(whole / "probes.csv")[:, 0]) == pytest.approx(expected["step"], rel=1e-12)
    assert wh.load_case(whole / "case_as_run.toml").time == case.time
    observe = Recorder.observe

    def failing(recorder, state):
        if state.time > 0.1:
            raise wh.RunError("The disk is full.")
        observe(recorder, state)

    with monkeypatch.context() as patch, pytest.raises(wh.RunError):
        patch.setattr(Recorder, "observe", failing)
        wh.run(case, out=parts)
    monkeypatch.delattr("wavehmm.simulation.choose")
    result = on_root(comm, lambda: wh.run(case, out=parts, resume=True, comm=MPI.COMM_SELF))
    assert 0 < result["resumed_from"] < 0.1
    assert distance(parts, whole) < 1e-7
    for key in "steps", "step", "time_error", "step_set_by":
        assert result[key] == pytest.approx(expected[key])


def test_a_longer_run_keeps_the_step_and_says_once_that_it_misses_the_tolerance(shared_path):
    first = wh.run(string(), out=shared_path)
    assert first["notices"] == []
    for end in 3, 4, 4:
        result = wh.run(string(end=end), out=shared_path, resume=True)
        (message,) = result["notices"]
        assert "keeps the checkpoint's step" in message
        assert result["steps"] == end * first["steps"]
        # The phase error of the midpoint rule.
        assert result["time_error"] == pytest.approx(end * np.pi**3 * first["step"] ** 2 / 12, rel=0.1)
    assert np.diff(table(shared_path / "probes.csv")[:, 0]) == pytest.approx(first["step"], rel=1e-10)
    assert wh.run(string(end=4, tolerance=0.1), out=shared_path, resume=True)["notices"] == []


def test_a_resume_may_change_between_auto_and_the_same_number(shared_path):
    wh.run(string(step=0.02, tolerance=1e-3), out=shared_path)
    result = wh.run(string(end=2), out=shared_path, resume=True)
    assert (result["steps"], result["step_set_by"], result["notices"]) == (100, "checkpoint", [])
    assert_refused(shared_path, string(end=3, step=0.01), "time.step was 0.02")
    assert wh.run(string(end=3, step=0.02), out=shared_path, resume=True)["steps"] == 150


@pytest.mark.serial
@pytest.mark.waves
def test_a_resume_does_not_repeat_the_notice_on_a_point_source(tmp_path):
    shot = wh.PointSource(at=[0.47, 0.52], signal="ricker(t - 0.6, 2)", moment=[[1, 0], [0, 1]])
    solid = {"kind": "elastic", "p_speed": 2, "s_speed": 1.2}
    given = problem(box(32, 32), solid, point_sources={"shot": shot})
    for end in 0.8, 1.0:
        case = wh.Case(problem=given, time=wh.Time(end=end, step=0.005), output=replace(QUIET, probes=[]))
        notices = wh.run(case, out=tmp_path, resume=True)["notices"]
        assert len([each for each in notices if each.startswith("The elements at point_sources.shot")]) == 1


@pytest.mark.serial
def test_check_and_run_tell_the_same_step(tmp_path):
    def step_row(*words):
        settings = ["--set", "time.step=auto", "--set", "time.tolerance=0.01"]
        result = CliRunner().invoke(app, [*words, str(PULSE), *settings], catch_exceptions=False)
        return re.search(r"^step  +(.*)", result.stdout, re.MULTILINE)[1]

    told = step_row("check")
    assert re.fullmatch(r"[\d.]+, set by the tolerance; the time error is about \d\.\de-03", told)
    assert step_row("run", "--out", str(tmp_path)) == told


@pytest.mark.parametrize(("scheme", "order"), [("imex", 2), ("imex4", 4), ("explicit4", 4)])
def test_converge_in_time_starts_from_the_chosen_step(scheme, order):
    case = string(scheme=scheme, tolerance=1e-3)
    study = converge(case, refine="time")
    steps = wh.solve(case.problem, end=1, step="auto", scheme=scheme).steps
    assert [level.steps for level in study.levels] == [steps, 2 * steps, 4 * steps]
    assert [level.size for level in study.levels] == pytest.approx([1 / steps / k for k in (1, 2, 4)])
    assert study.order == order
    assert study.levels[1].difference_order == pytest.approx(order, abs=0.3)


def test_converge_in_space_takes_one_step_that_is_stable_on_the_finest_mesh():
    given = problem(box(2, degree=4, quadrature="lobatto"), u0="sin(pi*x1)")
    with recording() as notices:
        study = converge(replace(string(scheme="explicit4", end=0.7), problem=given))
    assert len({level.steps for level in study.levels}) == 1
    assert study.levels[1].difference_order == pytest.approx(4, abs=0.5)
    assert "set by stability" in study.table()
    assert notices == []


def test_finer_meshes_from_a_file_keep_the_quadrature(shared_path, comm):
    on_root(comm, lambda: (shared_path / "square.msh").write_text(SQUARE))
    domain = wh.Mesh(mesh=shared_path / "square.msh", degree=5, quadrature="lobatto")
    finer = wh.Discretization(subdivided_problem(problem(domain), 2, 5, comm))
    assert finer.unknowns == 11**2
    assert finer.system.mass_is_diagonal


@pytest.mark.serial
def test_compare_takes_one_step_for_all_models_also_with_spectral_elements():
    layers = {"a": "0.33 + 0.15*sin(2*pi*y1)", "beta": 0.01}
    spectral = problem(box(4, degree=4, quadrature="lobatto"), layers, u0="sin(pi*x1)")
    usual = replace(spectral, domain=box(8, degree=3))
    with recording() as notices:
        chosen = compare(
            replace(string(scheme="explicit4", tolerance=1e-5, end=1.7), problem=spectral), epsilons=[1 / 8]
        )
    given = compare(replace(string(step=0.005, tolerance=1e-3, end=1.7), problem=usual), epsilons=[1 / 8])
    for model in "classical", "memory":
        assert chosen.of(model)[0].distance == pytest.approx(given.of(model)[0].distance, rel=0.05)
    assert "compare takes the imex4 scheme" in notices[0]
    assert "set by the tolerance" in chosen.table()
