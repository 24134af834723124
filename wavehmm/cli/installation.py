"""`wavehmm info`. It also describes an installation that cannot run."""

import os
import platform
import shlex
import shutil
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

from wavehmm.runtime.entry import require_fenics
from wavehmm.runtime.errors import WavehmmError


def describe_installation() -> list[tuple[str, str]]:
    rows = {"wavehmm": metadata.version("wavehmm"), "python": platform.python_version()}
    try:
        require_fenics()
    except WavehmmError as error:
        rows["dolfinx"] = f"not usable: {error}"
    else:
        rows |= _fenics()
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    headers = Path(sysconfig.get_path("include"), "Python.h")
    rows["compiler"] = shutil.which(compiler) or f"{compiler} is missing. Forms are compiled, so install it."
    rows["Python.h"] = (
        str(headers) if headers.exists() else "missing. Install Python's headers (python3-dev)."
    )
    rows["mpirun"] = (
        shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun") or "missing"
    )
    return list(rows.items())


def _fenics() -> dict[str, str]:
    from mpi4py import MPI
    from petsc4py import PETSc

    import psutil

    from wavehmm.output.provenance import library_versions

    packages = [name for name in ("mumps", "superlu_dist", "hypre") if PETSc.Sys.hasExternalPackage(name)]
    return library_versions() | {
        "PETSc with": ", ".join(packages) or "no external solver",
        "ranks": str(MPI.COMM_WORLD.size),
        "machine": f"{psutil.cpu_count()} cores, {psutil.virtual_memory().total / 1e9:.1f} GB",
    }
