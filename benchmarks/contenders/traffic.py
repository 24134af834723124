"""Counting what the steps of wavehmm move through memory and between ranks."""

import functools
import sys
from collections import Counter
from types import FrameType
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import cffi
import numpy as np

from benchmarks.workloads import Advance
from wavehmm.algebra.predictor import Predictor
from wavehmm.algebra.stencils import Stencils
from wavehmm.algebra.system import System
from wavehmm.macro.loads.compiled import VolumeLoad
from wavehmm.stepping.explicit4 import Explicit4

# The least number of vectors that each of PETSc's operations reads or writes.
_STREAMS = {"VecSet": 1, "VecNorm": 1, "VecCopy": 2, "VecScale": 2, "VecDot": 2, "VecTDot": 2}
_STREAMS |= dict.fromkeys(("VecAXPY", "VecAYPX", "VecWAXPY", "VecMAXPY", "VecPointwiseMult"), 3)
# The same for the four passes of explicit4.c together.
_EXPLICIT4_STREAMS = 20
_MATRIX_FREE_PRODUCT = "MatrixFree._multiply.<locals>.multiply"
# PETSc's own count of reductions stays zero in this build, so its operations are counted instead.
_REDUCTIONS = ("VecNorm", "VecDot", "VecTDot", "VecMDot")
_EXCHANGES = ("VecScatterBegin", "SFBcastBegin")
_FFI = cffi.FFI()


class _CountingComm(MPI.Intracomm):
    """Counts the reductions that wavehmm makes itself."""

    reductions = 0

    def allreduce(self, *arguments: Any, **options: Any) -> Any:
        self.reductions += 1
        return super().allreduce(*arguments, **options)

    def Allreduce(self, *arguments: Any, **options: Any) -> None:
        self.reductions += 1
        super().Allreduce(*arguments, **options)


def traffic(advance: Advance, steps: int, system: System) -> dict[str, float]:
    """Means over `steps` steps. `bytes` counts each array once an operation, on all ranks. Collective."""
    space, comm, totals = system.space, _CountingComm(system.comm), Counter()
    vector = 8 * system.mass.getLocalSize()[0]
    # Only now, since petsc4py takes no subclass of a communicator when the solvers are set up.
    object.__setattr__(system, "comm", comm)

    def observe(frame: FrameType, event: str, _: object) -> None:
        if event != "call":
            return
        if frame.f_code is Stencils.fetch_ghosts.__code__:  # every product and sweep starts with it
            totals["products"] += 1
            totals["bytes"] += frame.f_locals["self"].nbytes + 2 * frame.f_locals["values"].nbytes
        elif frame.f_code.co_qualname == _MATRIX_FREE_PRODUCT:
            totals["products"] += 1
            totals["bytes"] += 2 * vector + sum(map(_bound_bytes, frame.f_locals["passes"]))
        elif frame.f_code is Explicit4.advance.__code__:
            totals["bytes"] += _EXPLICIT4_STREAMS * vector
        elif frame.f_code is Predictor.guess.__code__:
            held = vars(frame.f_locals["self"]).values()
            totals["bytes"] += vector + sum(each.nbytes for each in held if isinstance(each, np.ndarray))
        elif frame.f_code is VolumeLoad.add.__code__:
            totals["bytes"] += space.dofmap.list.nbytes + 2 * vector

    PETSc.Log.begin()
    sys.setprofile(observe)
    for _ in range(steps):
        advance()
    sys.setprofile(None)
    totals["reductions"] = comm.reductions + sum(map(_calls, _REDUCTIONS))
    totals["exchanges"] = sum(map(_calls, _EXCHANGES))
    totals["bytes"] = comm.allreduce(
        totals["bytes"] + sum(vector * n * _calls(name) for name, n in _STREAMS.items())
    )
    return {name: total / steps for name, total in totals.items()}


def _bound_bytes(kernel: functools.partial) -> int:
    """Of the arrays that a C function has been bound to."""
    return sum(_FFI.sizeof(each) for each in kernel.args if isinstance(each, _FFI.CData))


def _calls(event: str) -> int:
    return PETSc.Log.Event(event).getPerfInfo()["count"]
