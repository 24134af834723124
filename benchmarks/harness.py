"""Running each contender in a process of its own, and printing what it measured.

A benchmark is a module with `run(quick: bool) -> None`. It starts its contenders with `measure`, and each
of those ends with `report`. This module starts no MPI, so that it is free to launch `mpiexec`. It needs
NumPy alone, so that a peer can have an environment of its own.
"""

import json
import os
import platform
import re
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
_MARK = "measured: "
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
# What a new user has not set.
_TUNING = re.compile(r"\w+_THREADS|PETSC_OPTIONS|MPIR_CVAR_\w+|PYTHONDONTWRITEBYTECODE")


class BenchmarkError(Exception):
    """A contender failed, or two contenders disagree."""


def measure(
    *arguments: object, ranks: int = 1, env: Mapping[str, str] | None = None, python: str = sys.executable
) -> dict[str, Any]:
    """Run `python -m ARGUMENTS` and return what its rank 0 gave to `report`.

    Added to that are `process_seconds`, the wall time of the whole process, `started_at`, its start by
    `time.time`, and `peak_bytes`, the peak resident memory of rank 0. The environment is clean; only
    `baselines` are given one thread, their best.
    """
    settings = {name: value for name, value in os.environ.items() if not _TUNING.fullmatch(name)}
    if str(arguments[0]).startswith("benchmarks.baselines."):
        settings |= ONE_THREAD
    command = [python, "-m", *map(str, arguments)]
    if ranks > 1:
        mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
        command = [mpiexec, "-n", str(ranks), *command]
    started_at, start = time.time(), time.perf_counter()
    done = subprocess.run(
        command,
        cwd=ROOT,
        env={**settings, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    seconds = time.perf_counter() - start
    if done.returncode != 0:
        raise BenchmarkError(f"{' '.join(command)} failed:\n{done.stderr[-3000:]}")
    lines = [line.removeprefix(_MARK) for line in done.stdout.splitlines() if line.startswith(_MARK)]
    return {"process_seconds": seconds, "started_at": started_at} | (json.loads(lines[-1]) if lines else {})


def peak_bytes() -> int:
    """Of this process's resident memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def report(**values: Any) -> None:
    """Hand numbers and arrays to the `measure` that started this process. Call it on rank 0 alone."""
    values = {"peak_bytes": peak_bytes()} | values
    print(_MARK + json.dumps(values, default=lambda array: array.tolist()), flush=True)


def require_agreement(what: str, ours: Any, theirs: Any, tolerance: float) -> float:
    """The largest difference relative to the largest of `theirs`. Past `tolerance` the benchmark fails."""
    difference = float(np.max(np.abs(np.subtract(ours, theirs))) / np.max(np.abs(theirs)))
    if not difference <= tolerance:
        raise BenchmarkError(f"{what}: the answers differ by {difference:.2e}, more than {tolerance:.0e}.")
    return difference


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table, with floats to three digits."""
    texts = [list(header), *([_text(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    texts.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in texts:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def hardware() -> str:
    """The processor, its usable cores and the memory."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return f"{names[0] if names else platform.machine()}, {cores} cores, {memory / 1e9:.0f} GB"
