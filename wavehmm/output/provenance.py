"""What it takes to repeat a run: the case with its defaults, and the versions of the libraries."""

import json
import platform
from importlib import metadata
from pathlib import Path

import mpi4py
import petsc4py
from mpi4py import MPI
from petsc4py import PETSc

import basix
import dolfinx
import ffcx
import tomli_w
import ufl

from wavehmm.output import folder as files
from wavehmm.output.writing import write_text
from wavehmm.problem import Case
from wavehmm.problem.case_file import case_to_dict


def library_versions() -> dict[str, str]:
    mpi, mpi_version = MPI.get_vendor()
    return {
        "wavehmm": metadata.version("wavehmm"),
        "python": platform.python_version(),
        **{module.__name__: module.__version__ for module in (dolfinx, basix, ffcx, ufl, petsc4py, mpi4py)},
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{mpi} {'.'.join(map(str, mpi_version))}",
        **{name: metadata.version(name) for name in ("numpy", "scipy", "sympy")},
    }


def write_record(folder: Path, case: Case) -> None:
    """Not collective."""
    write_text(folder / files.CASE, tomli_w.dumps(case_to_dict(case)))
    write_text(folder / files.VERSIONS, json.dumps(library_versions(), indent=2) + "\n")
