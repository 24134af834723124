"""Running a contender on the released wavehmm, which is taken from the git history.

python -m benchmarks.released                         unpacks it into build/
python -m benchmarks.released MODULE [ARGUMENT ...]   runs a contender on it

Such a contender keeps to `wavehmm.__all__`, since the submodules have moved.
"""

import functools
import io
import runpy
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.harness import ONE_THREAD, ROOT, measure

COMMIT = "fc19dce"
_FOLDER = ROOT / "build" / f"wavehmm-{COMMIT}"


def measure_released(*arguments: object, ranks: int = 1) -> dict[str, Any] | None:
    """As `measure`, but the contender imports the wavehmm of `COMMIT`. None if that is not unpacked."""
    if not has_release():
        return None
    return measure("benchmarks.released", *arguments, ranks=ranks, env=ONE_THREAD)


@functools.cache
def has_release() -> bool:
    """Says once why the release's rows are left out."""
    if not _FOLDER.is_dir():
        print(f"Commit {COMMIT} is left out. Get it with `make peers` or `python -m benchmarks.released`.")
    return _FOLDER.is_dir()


def _unpack() -> None:
    """The package, and beside it the one dependency that wavehmm has since dropped."""
    if _FOLDER.is_dir():
        return
    command = ["git", "archive", COMMIT, "wavehmm", "constraints.txt"]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        print(f"Commit {COMMIT} is left out: it needs git, and a clone with the whole history.")
        return
    _FOLDER.parent.mkdir(exist_ok=True)
    # An interrupted run must not leave half a package under the final name.
    with tempfile.TemporaryDirectory(dir=_FOLDER.parent) as scratch:
        folder = Path(scratch) / COMMIT
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        options = ["--quiet", "--target", str(folder), "--constraint", str(folder / "constraints.txt")]
        subprocess.run([sys.executable, "-m", "pip", "install", *options, "filelock"], check=True)
        folder.rename(_FOLDER)


def _run_contender() -> None:
    sys.path.insert(0, str(_FOLDER))
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    # An editable install supplies today's file for every submodule that the release lacks.
    files = [module.__file__ for name, module in sys.modules.items() if name.split(".")[0] == "wavehmm"]
    if not files:
        sys.exit("The contender did not import wavehmm.")
    for file in files:
        if not Path(str(file)).is_relative_to(_FOLDER):
            sys.exit(f"The contender imported {file}, which is not of commit {COMMIT}.")


if __name__ == "__main__":
    if sys.argv[1:]:
        _run_contender()
    else:
        _unpack()
