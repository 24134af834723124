"""Data files: time and memory of loading against their size, and against NumPy's plain readers."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import measure, print_table, require_agreement

_LOADING = "benchmarks.contenders.loading_data"


def run(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        signals = [_signal(Path(folder), count) for count in ((2000, 16_000) if quick else (125_000, 10**6))]
        grids = [_grid(Path(folder), side) for side in ((32, 64) if quick else (256, 512))]
    print_table(
        "Reading a file and preparing it for formulas, in processor time. The last three columns compare the "
        "cost of a sample with that in the file an eighth as large: 1 is proportional. User time leaves "
        "out the kernel's work for fresh memory",
        ["data", "seconds", "against NumPy's reader", "peak bytes a sample", "time", "user time", "memory"],
        [
            (
                each["name"],
                each["seconds"],
                each["seconds"] / each["plain_seconds"],
                each["bytes"] / each["samples"],
                *(_cost(each, name) / _cost(pair[0], name) for name in ("seconds", "user_seconds", "bytes")),
            )
            for pair in (signals, grids)
            for each in pair
        ],
    )


def _cost(measured: dict[str, Any], name: str) -> float:
    return max(measured[name], 1e-9) / measured["samples"]


def _signal(folder: Path, count: int) -> dict[str, Any]:
    path, times = folder / "signal.csv", np.linspace(0, 1, count)
    np.savetxt(path, np.column_stack([times, np.sin(40 * times)]), "%.9e", ",", header="t,value")
    measured = measure(_LOADING, path)
    require_agreement("The signal", measured["value"], np.sin(40 * 0.3), 1e-7)
    return measured | {"name": f"CSV of {count:,} samples", "samples": count}


def _grid(folder: Path, side: int) -> dict[str, Any]:
    """Written plane by plane, since a child process starts with its parent's peak of memory."""
    path, x = folder / "grid.npy", np.linspace(0, 1, side)
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (side,) * 3}
        np.lib.format.write_array_header_1_0(file, header)
        for first in x:
            file.write((1 + first + np.outer(x, x)).astype("<f4").tobytes())
    measured = measure(_LOADING, path)
    require_agreement("The grid", measured["value"], 1 + 0.3 + 0.3**2, 1e-6)
    return measured | {"name": f"NPY of {side}³ in single precision", "samples": side**3}
