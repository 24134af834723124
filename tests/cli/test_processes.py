"""One message and one exit status, however many ranks there are and whatever is installed."""

import pytest
from launching import launch

pytestmark = pytest.mark.serial

# Runs the command line, and reports this rank's exit status.
WITH_STATUS = """
import os
from wavehmm.cli import main
try:
    main()
except SystemExit as end:
    os.write(1, f"status {end.code}\\n".encode())
    raise
"""
FAILING_ALONE = """
from mpi4py import MPI
from wavehmm.runtime import entry
from wavehmm.runtime import errors
entry._PATIENCE = 0.1
def main():
    if MPI.COMM_WORLD.rank == 1:
        raise {}("only here")
    MPI.COMM_WORLD.barrier()
entry.guarded(main, needs_fenics=False)
"""
# An entry of None in sys.modules makes the import fail as if the package were not installed.
WITHOUT = "import sys; sys.modules.update(dict.fromkeys({})); from wavehmm.cli import main; main()"


@pytest.mark.parametrize(
    ("arguments", "status", "stream", "message"),
    [
        (["--help"], 0, "stdout", "Usage: wavehmm"),
        (["run", "--ovrwrite"], 2, "stderr", "No such option"),
        (["run", "absent.toml"], 2, "stderr", "error: There is no case file"),
    ],
)
def test_all_ranks_end_alike_and_one_speaks(tmp_path, arguments, status, stream, message):
    result = launch("-c", WITH_STATUS, *arguments, ranks=2, cwd=tmp_path, timeout=120)
    assert result.returncode == status
    assert result.stdout.count(f"status {status}\n") == 2
    assert getattr(result, stream).count(message) == 1
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [("KeyError", 1, "KeyError: 'only here'"), ("errors.InputError", 2, "error: only here")],
)
def test_failure_on_one_rank_ends_the_job(error, status, message):
    result = launch("-c", FAILING_ALONE.format(error), ranks=2, timeout=60)
    assert result.returncode == status
    assert result.stderr.count(message) == 1


@pytest.mark.parametrize(
    ("arguments", "text"),
    [(["--help"], "homogenize"), (["example"], "[material]"), (["info"], "wavehmm[binary]")],
)
def test_some_commands_need_no_heavy_library(arguments, text):
    result = launch("-c", WITHOUT.format(["dolfinx", "petsc4py", "mpi4py", "sympy", "numpy"]), *arguments)
    assert (result.returncode, result.stderr) == (0, "")
    assert text in result.stdout


def test_missing_dolfinx_gets_one_line_with_the_remedy():
    result = launch("-c", WITHOUT.format(["dolfinx"]), "run", "case.toml")
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "wavehmm[binary]" in line


def test_dolfinx_can_be_imported_after_wavehmm_which_starts_nothing_itself():
    script = """
import os, sys
environment = dict(os.environ)
import wavehmm
assert not {"mpi4py.MPI", "numpy"} & set(sys.modules)
import dolfinx
wavehmm.homogenize(wavehmm.Material(a="2 + sin(2*pi*y1)"), at=[0])
assert os.environ == environment
"""
    result = launch("-c", script)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_command_has_one_thread_from_the_start():
    script = """
import threadpoolctl
from wavehmm.cli import main
try:
    main()
finally:
    import scipy.linalg
    print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
    assert launch("-c", script, "info").stdout.splitlines()[-1] == "{1}"


def test_launcher_of_another_mpi_is_noticed():
    result = launch("-m", "wavehmm", "run", "case.toml", env={"OMPI_COMM_WORLD_SIZE": "4"})
    assert result.returncode == 2
    assert "4 processes that do not see each other" in result.stderr


def test_kernels_compile_and_results_print_under_an_ascii_locale(tmp_path):
    (tmp_path / "case.toml").write_text('material = {a = "where(y1 < 0.5, 1, 4)", density = 0.1}')
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    cold = {"WAVEHMM_CACHE": str(tmp_path / "cache")}
    result = launch("-m", "wavehmm", "homogenize", "case.toml", cwd=tmp_path, env=ascii_only | cold)
    assert result.returncode == 0, result.stderr
    assert "wave speed                     4\n" in result.stdout
