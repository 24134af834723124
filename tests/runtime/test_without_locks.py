"""Caches and results folders on a file system whose locks fail, or hold only within a node."""

import errno
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import pytest
import ufl
from cli.test_commands import STRING
from dolfinx import fem, mesh
from launching import command, launch
from output.results import summary

import wavehmm as wh
from wavehmm.output import folder as files
from wavehmm.output import ownership
from wavehmm.runtime import compiling

pytestmark = pytest.mark.serial

MIDDLE = pytest.approx(math.cos(3**0.25 * math.pi * 0.5), rel=1e-3)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Runs the string with locks that fail in the given way. All runs share one cache of compiled code."""
    if sys.platform != "linux":
        pytest.skip("preloads a library")
    home = tmp_path_factory.mktemp("home")
    (home / "string.toml").write_text(STRING)
    source = Path(__file__).with_name("failing_locks.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", home / "locks.so", source], check=True)

    def run(number, out, ranks=1):
        env = {"LD_PRELOAD": home / "locks.so", "LOCK_ERRNO": str(number), "WAVEHMM_CACHE": home / "cache"}
        done = launch("-m", "wavehmm", "run", "string.toml", "--out", out, ranks=ranks, cwd=home, env=env)
        assert done.returncode == 0, done.stderr
        assert "cache" not in done.stderr
        assert summary(out)["probes"][0]["u"] == MIDDLE
        assert not list(home.rglob("*.unfinished"))
        return summary(out)["cell_problems"]

    return run


def test_three_ranks_fill_a_cold_cache_without_excluding_each_other(cluster, tmp_path):
    assert cluster(0, tmp_path, ranks=3) > 0


def test_tensors_are_kept_where_locks_fail(cluster, tmp_path):
    """524 is the kernel's own "not supported", as on Cray's DVS."""
    assert cluster(524, tmp_path / "first") > 0
    assert cluster(errno.ENOLCK, tmp_path / "second") == 0
    assert cluster(errno.ENOSYS, tmp_path / "third") == 0


@pytest.fixture
def no_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr(files, "_SECONDS_TO_WAIT", 0.2)
    monkeypatch.setattr(ownership, "_SECONDS_A_BEAT", 0.02)


@pytest.fixture
def forms(tmp_path, monkeypatch, no_locks):
    """Integrates x² through a cold cache, and returns the folders in that cache."""
    monkeypatch.setenv("WAVEHMM_CACHE", str(tmp_path))
    (x,) = ufl.SpatialCoordinate(mesh.create_unit_interval(MPI.COMM_SELF, 2))

    def integrate():
        assert fem.assemble_scalar(compiling.compile_form(x**2 * ufl.dx)) == pytest.approx(1 / 3)
        return [path for path in (tmp_path / "forms").iterdir() if path.is_dir()]

    return integrate


def test_a_form_is_compiled_for_each_kind_of_node_and_set_of_flags(forms, monkeypatch):
    assert len(forms()) == len(forms()) == 1
    monkeypatch.setenv("CFLAGS", "-O1")
    assert len(forms()) == 2
    monkeypatch.setattr(compiling, "binary_interface", lambda: ("x86_64", "glibc", "2.28"))
    assert len(forms()) == 3


def test_a_purged_cache_is_mended_and_old_drafts_go(forms):
    (folder,) = forms()
    next(folder.glob("*.so")).unlink()
    old, recent = (folder.with_suffix(f".{name}.unfinished") for name in ("old", "recent"))
    old.mkdir()
    recent.mkdir()
    os.utime(old, (0, 0))
    assert set(forms()) == {folder, recent}


@pytest.fixture
def run(tmp_path, no_locks):
    (tmp_path / "string.toml").write_text(STRING)

    def into(folder):
        case = wh.load_case(tmp_path / "string.toml")
        assert wh.run(case, out=folder, overwrite=True)["probes"][0]["u"] == MIDDLE

    return into


def claimed(folder):
    return files.claim(MPI.COMM_SELF, folder, overwrite=True, resume=False)


def test_a_folder_in_use_on_this_node_is_refused_but_not_its_copy(run, tmp_path):
    with claimed(tmp_path / "out"):
        with pytest.raises(wh.InputError, match=rf"Another run \(process {os.getpid()}\)"):
            run(tmp_path / "out")
        run(shutil.copytree(tmp_path / "out", tmp_path / "copy"))
    run(tmp_path / "out")


def test_a_folder_in_use_on_another_node_is_refused(run, tmp_path, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "node1")
    with claimed(tmp_path / "out"):
        monkeypatch.setattr("socket.gethostname", lambda: "node2")
        with pytest.raises(wh.InputError, match=r"Another run \(process \d+ on node1\)"):
            run(tmp_path / "out")


@pytest.mark.parametrize(("host", "age", "notices"), [(None, 0, 0), ("node1", 0, 1), ("node1", 3600, 0)])
def test_a_killed_run_gives_up_its_folder(run, tmp_path, caplog, host, age, notices):
    path = tmp_path / "out" / ".wavehmm.owner"
    with claimed(path.parent):
        owner = json.loads(path.read_text())
        (path.parent / "result").touch()
    with subprocess.Popen(command("-c", "")) as ended:
        pass
    path.touch()
    owner |= {"pid": ended.pid, "inode": path.stat().st_ino, "host": host or owner["host"]}
    path.write_text(json.dumps(owner))
    os.utime(path, (0, path.stat().st_mtime - age))
    run(path.parent)
    assert caplog.text.count("on node1") == notices
    assert not path.exists()
