"""Installations and launchers unlike the one that runs the tests."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

import wavehmm as wh
from wavehmm.runtime.entry import check_installation

pytestmark = pytest.mark.serial

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4"}, "srun started 4 processes.*--mpi=pmi"),
        ({"PMI_SIZE": "3", "SLURM_STEP_NUM_TASKS": "4"}, "mpirun started 3 processes"),
        ({"SLURM_STEP_NUM_TASKS": "1", "SLURM_NTASKS": "4"}, None),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "40000"}, None),
        ({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "1"}, None),
        ({"PMI_SIZE": ""}, None),
    ],
)
def test_only_copies_that_do_not_see_each_other_are_refused(monkeypatch, variables, message):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    if message is None:
        check_installation()
    else:
        with pytest.raises(wh.InputError, match=message):
            check_installation()


def test_an_old_petsc_is_refused(monkeypatch):
    monkeypatch.setattr("petsc4py.PETSc.Sys", SimpleNamespace(getVersion=lambda: (3, 22, 5)))
    with pytest.raises(wh.RunError, match=r"PETSc 3\.23 or newer, and this is 3\.22"):
        check_installation()


@pytest.mark.parametrize(
    ("processor", "library", "remedy"),
    [
        ("x86_64", ("glibc", "2.34"), "pip install"),
        ("x86_64", ("glibc", "2.28"), "glibc 2.34 or newer.*conda"),
        ("aarch64", ("glibc", "2.39"), "conda"),
        ("x86_64", ("", ""), "conda"),
    ],
)
def test_the_wheel_is_advised_only_where_it_installs(monkeypatch, processor, library, remedy):
    monkeypatch.setattr("dolfinx.__version__", "0.9.0")
    monkeypatch.setattr("platform.machine", lambda: processor)
    monkeypatch.setattr("platform.libc_ver", lambda: library)
    with pytest.raises(wh.RunError, match=remedy):
        check_installation()


@pytest.mark.parametrize(("getconf", "found"), [("echo glibc 2.28", "glibc 2.28"), ("exit 1", "no glibc")])
def test_setup_names_an_old_glibc_before_it_installs_anything(tmp_path, getconf, found):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name, body in ("getconf", getconf), ("uname", "echo Linux x86_64"):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHON": "false"}
    done = subprocess.run([tmp_path / "scripts/setup-venv"], env=env, capture_output=True, text=True)
    assert done.returncode == 1
    assert re.search(f"glibc 2.34 or newer.*{found}.*conda", done.stderr)
    assert not (tmp_path / ".venv").exists()


@pytest.mark.skipif(os.getuid() != 0 or not shutil.which("useradd"), reason="needs useradd, as root")
def test_the_containers_user_can_be_added_to_ubuntu(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/passwd").write_text("ubuntu:x:1000:1000::/home/ubuntu:/bin/bash\n")
    (tmp_path / "etc/group").write_text("ubuntu:x:1000:\n")
    arguments = shlex.split(re.search(r"useradd (.*) \\", (ROOT / "docker/Dockerfile").read_text())[1])
    subprocess.run(["useradd", "--prefix", tmp_path, "--no-log-init", *arguments], check=True)
    assert re.search(r"^wavehmm:.*?:1000:", (tmp_path / "etc/passwd").read_text(), re.MULTILINE)
