"""Time a whole run of cases/woven.toml with `--set` overrides: meshing, cell problems and all steps."""

import os
import sys
import tempfile
import time

from mpi4py import MPI

import numpy as np

import wavehmm as wh
from benchmarks.harness import ROOT, report
from benchmarks.probing import values_at


def solved(overrides: list[str]) -> wh.Result:
    case = wh.load_case(ROOT / "benchmarks" / "cases" / "woven.toml", overrides)
    with tempfile.TemporaryDirectory() as os.environ["WAVEHMM_TENSOR_CACHE"]:
        return wh.solve(case.problem, end=case.time.end, step=case.time.step)


def main() -> None:
    solved([*sys.argv[1:], "domain.elements=[2, 2]", "time.end=0.1"])  # imports and compiles
    start = time.perf_counter()
    result = solved(sys.argv[1:])
    seconds = time.perf_counter() - start
    u = values_at(result.u, np.random.default_rng(0).random((20_000, 2)))
    if MPI.COMM_WORLD.rank == 0:
        report(seconds=seconds, unknowns=result.u.function_space.dofmap.index_map.size_global, u=u)


if __name__ == "__main__":
    main()
