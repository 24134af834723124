"""Damped semilinear waves in finely structured materials: FE-HMM and IMEX on FEniCSx."""

import importlib
from typing import TYPE_CHECKING, Any

from wavehmm.runtime.entry import check_installation, load_mpi_first
from wavehmm.runtime.errors import InputError, RunError

if TYPE_CHECKING:
    from wavehmm.micro import homogenize
    from wavehmm.problem import (
        Boundary,
        Box,
        Case,
        Data,
        Material,
        Mesh,
        Output,
        Phase,
        PointSource,
        Problem,
        Receivers,
        Solver,
        Time,
        UnitCell,
    )
    from wavehmm.problem.case_file import load_case
    from wavehmm.running import run
    from wavehmm.simulation import Discretization, Forms, Result, State, solve, states

__all__ = [
    "Boundary",
    "Box",
    "Case",
    "Data",
    "Discretization",
    "Forms",
    "InputError",
    "Material",
    "Mesh",
    "Output",
    "Phase",
    "PointSource",
    "Problem",
    "Receivers",
    "Result",
    "RunError",
    "Solver",
    "State",
    "Time",
    "UnitCell",
    "homogenize",
    "load_case",
    "run",
    "solve",
    "states",
]

_HOMES = ("problem", "micro", "simulation", "problem.case_file", "running")

load_mpi_first()


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts fast and can say what is missing."""
    if name in __all__:
        check_installation()
        for home in _HOMES:
            module = importlib.import_module(f"wavehmm.{home}")
            if hasattr(module, name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'wavehmm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
