"""Starting wavehmm in processes of its own. Tests that do so are marked `serial`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path


def command(*arguments, ranks=1):
    """The command line of `python ARGUMENTS` on that many ranks."""
    python = [sys.executable, *map(str, arguments)]
    if ranks == 1:
        return python
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    return [mpiexec, "-n", str(ranks), *python]


def clean_environment():
    """As a user's: no number of threads is set."""
    return {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}


def launch(*arguments, ranks=1, cwd=None, env=None, timeout=600):
    return subprocess.run(
        command(*arguments, ranks=ranks),
        cwd=cwd,
        env=clean_environment() | {"MPIEXEC_TIMEOUT": str(timeout)} | (env or {}),
        timeout=timeout + 10,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
