"""The notice, what it advises, and where the figures go."""

import json
import re
from dataclasses import replace
from importlib import resources
from pathlib import Path

import dolfinx
import numpy as np
import pytest
from accuracy.waves import advised, box, case_of, changed, checked, mode, notices_of, solved
from typer.testing import CliRunner

import wavehmm as wh
from wavehmm.cli.commands import app
from wavehmm.runtime.parallel import on_root

pytestmark = pytest.mark.waves

# A burst of 1 MHz in water, which arrives unchanged: max |u| at the probe is 0.942.
COARSE = """
domain = {box = [[0], [0.06]], elements = 60}
material.a = "1500^2"
boundary.left.dirichlet = "sin(2*pi*1e6*t) * exp(-((t - 3e-6)/1e-6)^2)"
boundary.right.absorbing = true
time = {end = 3e-5, step = 2e-8}
output = {probes = [[0.03]], plots = false, fields = false}
"""
SHIPPED = [
    *(resources.files("wavehmm") / "cases").iterdir(),
    *(Path(__file__).parents[2] / "demos").iterdir(),
]
SHIPPED = sorted(path for path in SHIPPED if path.suffix == ".toml")
BOTH = pytest.mark.parametrize("action", [checked, solved])


@pytest.mark.serial
@pytest.mark.parametrize("command", ["check", "run"])
def test_the_advice_carries_a_burst_that_the_mesh_could_not(command, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(COARSE)
    printed = CliRunner().invoke(app, [command, "case.toml"], catch_exceptions=False).stdout
    assert re.search(r"wavelength .* nodes\nperiod .* steps\nphase error .* rad", printed)
    (notice,) = caplog.messages
    summary = wh.run(wh.load_case("case.toml", advised(notice)), out="better")
    u = np.genfromtxt("better/probes.csv", delimiter=",", skip_header=1)[:, 1]
    assert np.abs(u).max() == pytest.approx(0.942, rel=0.05)
    assert summary["notices"] == []
    assert summary["waves"]["period"] == pytest.approx(1e-6, rel=0.1)


@pytest.mark.serial
@BOTH
@pytest.mark.parametrize(
    "known",
    [
        lambda: mode([5], 16, 1, 2, 0.004),
        lambda: mode([3], 20, 3, 2, 0.05),
        lambda: mode([8], 7, 3, 2, 0.01),
        lambda: mode([3, 2], 8, 1, 1, 0.02, shape="triangle"),
        lambda: mode([4], 12, 1, 1, 0.005, "explicit-midpoint"),
    ],
    ids=["mesh", "steps", "degree 3", "triangles", "explicit"],
)
def test_the_advice_works(action, known):
    known = known()
    (notice,) = notices_of(action, known.case)
    better = changed(known.case, advised(notice))
    assert notices_of(checked, better) == notices_of(solved, better) == []
    assert known.phase_error(solved(better)) < 0.04


@pytest.mark.serial
@BOTH
def test_the_advice_keeps_a_damped_explicit_run_stable(action):
    material = wh.Material(a=1, beta=0.004)
    case = case_of(1, 0.005, "explicit-midpoint", domain=box([1], 12), material=material, u0="sin(4*pi*x1)")
    (notice,) = notices_of(action, case)
    assert notices_of(solved, changed(case, advised(notice))) == []


@BOTH
def test_a_strip_is_refined_along_the_wave_alone(action):
    case = case_of(
        1, 0.01, domain=box([1, 1], [6, 2], 3), u0="cos(7*pi*x1)", boundary={"all": wh.Boundary(neumann=0)}
    )
    (notice,) = notices_of(action, case)
    assert re.search(r"domain.elements = \[\d\d, 2\]", notice)


@BOTH
def test_for_a_mesh_the_advice_is_a_factor(action, comm):
    known = mode([7], 6, 3, 1, 0.004)

    def on(elements):
        domain = wh.Mesh(mesh=dolfinx.mesh.create_unit_interval(comm, elements), degree=3)
        return replace(known.case, problem=replace(known.case.problem, domain=domain))

    (notice,) = notices_of(action, on(6))
    factor = float(re.search(r"elements are ([\d.]+) times smaller", notice)[1])
    assert known.phase_error(solved(changed(on(int(np.ceil(6 * factor))), advised(notice)))) < 0.04


def test_states_give_the_notice_with_the_last_state():
    def to_the_last(case):
        for state in wh.states(case.problem, end=6, step=0.2):
            if state.step == state.steps:
                break

    (notice,) = notices_of(to_the_last, mode([1], 2, 2, 1, 0.01).case)  # some ranks have no element
    assert "phase error" in notice


def test_a_resumed_run_counts_from_the_start(comm, shared_path):
    known = mode([3], 12, 1, 2, 0.02)
    true = known.phase_error(solved(known.case))
    first = wh.run(changed(known.case, ["time.end=1.5"]), out=shared_path)
    second = wh.run(known.case, out=shared_path, resume=True)
    assert first["waves"]["phase_error"] == pytest.approx(0.75 * true, rel=0.1)
    assert second["waves"]["phase_error"] == pytest.approx(true, rel=0.1)
    assert len(second["notices"]) == 1 and second["notices"] != first["notices"]
    assert wh.run(known.case, out=shared_path, resume=True)["waves"] == second["waves"]
    assert (
        on_root(comm, lambda: json.loads((shared_path / "summary.json").read_text()))["waves"]
        == second["waves"]
    )


@pytest.mark.serial
@pytest.mark.parametrize("action", [checked, pytest.param(solved, marks=pytest.mark.slow)])
@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_cases_carry_their_waves(action, path):
    notices = notices_of(action, wh.load_case(path))
    assert [each for each in notices if "phase error" in each or "wavelengths thick" in each] == []


def pulse_echo(elements, end):
    problem = wh.Problem(
        domain=wh.Box(lower=[-7e-3, -6e-3], upper=[7e-3, 0], elements=elements, degree=3),
        material=wh.Material(kind="fluid", speed=1480, density=1000),
        boundary={
            "probe": wh.Boundary(where="x2 == 0 and abs(x1) < 2e-3", neumann="burst(t, 1e6, 3)"),
            **dict.fromkeys(("left", "right"), wh.Boundary(absorbing=True)),
            "all": wh.Boundary(neumann=0),
        },
    )
    return wh.Case(problem=problem, time=wh.Time(end=end, step=2e-8))


def test_check_follows_a_wave_between_two_walls_beside_open_sides():
    (notice,) = notices_of(checked, pulse_echo([42, 18], 8e-5))
    angular = 2e6 * np.pi
    lag = (angular * 2e-8) ** 2 / 12 * angular * 8e-5
    assert float(re.search(r"about (\S+) rad", notice)[1]) == pytest.approx(lag, rel=0.3)


def test_the_advised_mesh_still_ends_at_a_transducer():
    case = pulse_echo([14, 6], 2e-5)
    (notice,) = notices_of(checked, case)
    assert notices_of(checked, changed(case, advised(notice))) == []
