"""Whole processes that are stopped, killed or made to fail."""

import random
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from launching import clean_environment, command, launch
from output.results import PULSE, distance, summary, table

from wavehmm.problem.case_file import load_case
from wavehmm.running import run

pytestmark = pytest.mark.serial
slow = pytest.mark.slow


def arguments(folder, settings):
    return ["-m", "wavehmm", "run", PULSE, "--out", folder, "--resume", *(f"--set={s}" for s in settings)]


@contextmanager
def started(folder, settings, ranks=1, env=None, prefix=()):
    """A run in the background. All its processes get SIGKILL at the end of the block."""
    process = psutil.Popen(
        [*prefix, *command(*arguments(folder, settings), ranks=ranks)],
        env=clean_environment() | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        # A shell that runs the tests in the background makes them ignore Ctrl-C, and nohup a hangup.
        preexec_fn=lambda: [signal.signal(each, signal.SIG_DFL) for each in (signal.SIGINT, signal.SIGHUP)],
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()
        process.stderr.close()


def wait_for(process, condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def has_reached(folder, step):
    return any(int(path.stem[-6:]) >= step for path in folder.glob("fields/*.vtu"))


@pytest.mark.parametrize(
    ("number", "ranks", "target"),
    [
        (signal.SIGTERM, 2, "launcher"),
        (signal.SIGHUP, 1, "launcher"),
        pytest.param(signal.SIGINT, 2, "launcher", marks=slow),
        pytest.param(signal.SIGTERM, 3, "one rank", marks=slow),
        pytest.param(signal.SIGTERM, 1, "launcher", marks=slow),
        pytest.param(signal.SIGINT, 1, "launcher", marks=slow),
    ],
)
def test_a_signal_stops_the_run_with_a_checkpoint(tmp_path, number, ranks, target):
    parts, whole = tmp_path / "parts", tmp_path / "whole"
    with started(parts, ["time.end=1e5"], ranks) as process:
        wait_for(process, lambda: has_reached(parts, 5))
        (process if target == "launcher" else process.children(recursive=True)[-1]).send_signal(number)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert errors.count(f"Stopped by {number.name}") == 1
    assert "PETSC" not in errors
    stopped = table(parts / "energy.csv")[-1, 0]
    case = load_case(PULSE, [f"time.end={stopped + 0.1}"])
    assert run(case, out=parts, resume=True)["resumed_from"] == stopped
    run(case, out=whole)
    assert distance(parts, whole) < 1e-7


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=slow)])
def test_under_nohup_no_hangup_stops_the_run(tmp_path, ranks):
    with started(tmp_path, ["time.end=1", "output.plots=true"], ranks, prefix=["nohup"]) as process:
        wait_for(process, lambda: "nohup" not in process.cmdline()[:1])
        while process.poll() is None:  # from the first import to the last picture
            for member in [process, *process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    member.send_signal(signal.SIGHUP)
            time.sleep(0.02)
        assert process.returncode == 0, process.stderr.read()
    assert summary(tmp_path)["steps"] == 100


@pytest.mark.parametrize(
    ("kills", "model"),
    [(1, "memory"), pytest.param(20, "classical", marks=slow), pytest.param(5, "memory", marks=slow)],
)
def test_kills_at_random_moments_change_nothing(tmp_path, kills, model):
    parts, whole = tmp_path / "parts", tmp_path / "whole"
    # Files are written all the time, so most kills land in the middle of one.
    settings = [f"material.model={model}", "material.beta=0.002", "output.checkpoint_every=0.02"]
    chance = random.Random(kills)
    reached = 0
    for kill in range(kills):
        with started(parts, [*settings, "time.end=1e4"], ranks=1 + (kill + 1) % 3) as process:
            if kill % 4 == 3:  # while the folder is taken back to its checkpoint
                (parts / "versions.json").unlink()
                wait_for(process, (parts / "versions.json").exists)
                time.sleep(chance.uniform(0, 0.01))
            else:
                wait_for(process, lambda goal=reached + 5: has_reached(parts, goal))
                time.sleep(chance.uniform(0, 0.2))
        reached = max(int(path.stem[-6:]) for path in parts.glob("fields/*.vtu"))
    case = load_case(PULSE, [*settings, f"time.end={(reached + 20) / 100}"])
    assert run(case, out=parts, resume=True)["resumed_from"] >= (reached - 2) / 100 - 1e-9
    run(case, out=whole)
    print(f"{kills} kills in {reached} steps: {distance(parts, whole):.1e}")
    assert distance(parts, whole) < 1e-7


@slow
@pytest.mark.parametrize("leftover", ["kernels/*.unfinished", "forms/*.unfinished/*.c"])
def test_a_kill_in_mid_compilation_does_not_break_the_next_run(tmp_path, leftover):
    env = {"WAVEHMM_CACHE": str(tmp_path / "cache")}
    with started(tmp_path / "out", [], ranks=2, env=env) as process:
        wait_for(
            process,
            lambda: any((tmp_path / "cache").glob(leftover)) and len(process.children(recursive=True)) > 3,
        )
    assert not (tmp_path / "out" / "summary.json").exists()
    done = launch(*arguments(tmp_path / "out", []), ranks=2, env=env, timeout=120)
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "out")["steps"] == 20


@pytest.mark.parametrize(
    ("setting", "status", "message"),
    [
        ("material.a=1.9 - x1 - x2 + 0.01*sin(2*pi*y1)", 2, "material.a"),
        pytest.param("output.probes=[[1.000001, 1]]", 2, "lies outside", marks=slow),
        pytest.param("solver.step={ksp_type='cg', pc_type='none', ksp_max_it=1}", 1, "Step 1", marks=slow),
        pytest.param("domain={mesh='FOLDER/cut.msh'}", 2, "cut.msh", marks=slow),
        pytest.param(None, 2, "Cannot write results", marks=slow),
    ],
)
def test_a_fault_on_one_rank_ends_all_with_one_message(tmp_path, setting, status, message):
    (tmp_path / "cut.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0")
    # Permissions do not stop root, but nobody can make a folder inside a file.
    folder = tmp_path / ("out" if setting else "cut.msh/out")
    settings = [setting.replace("FOLDER", str(tmp_path))] if setting else []
    done = launch(*arguments(folder, settings), ranks=3, timeout=120)
    assert done.returncode == status
    assert done.stderr.count("error:") == 1
    assert message in done.stderr
    assert not any(word in done.stderr for word in ("Traceback", "Abort", "PETSC"))
    assert not folder.exists()
