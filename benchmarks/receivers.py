"""What thousands of receivers add to a whole run: to its steps, to its final results and to its memory."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, measure, print_table, require_agreement

_CASE = ROOT / "benchmarks" / "cases" / "shot.toml"
_COUNTS = (2_000, 10_000)
_ROUNDS = 3  # The contenders take turns, and the fastest round of each counts.


def run(quick: bool) -> None:
    settings = ["domain.elements=[16, 16]", "time.end=0.01"] if quick else []
    rows = []
    for ranks in 1, 2:
        rounds = [
            [_summary(count, settings, ranks) for count in (0, *_COUNTS)]
            for _ in range(1 if quick else _ROUNDS)
        ]
        costs = np.min([[_costs(summary) for summary in each] for each in rounds], axis=0)
        for count, summary, cost in zip((0, *_COUNTS), rounds[0], costs, strict=True):
            step, _, memory = cost.tolist()
            rows.append((summary["unknowns"], ranks, count, step, *(cost / costs[0])[:2].tolist(), memory))
    print_table(
        "Runs that write u and v at a line of receivers, against one without. Whole runs draw pictures.",
        ("unknowns", "ranks", "receivers", "ms a step", "ratio", "ratio of the whole run", "MB on rank 0"),
        rows,
    )


def _costs(summary: dict[str, Any]) -> list[float]:
    seconds = summary["seconds"]
    return [1e3 * seconds["stepping"] / summary["steps"], seconds["total"], summary["peak_bytes"] / 1e6]


def _summary(count: int, settings: list[str], ranks: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        summary = measure("benchmarks.contenders.recording", _CASE, out, count, *settings, ranks=ranks)
        if count:
            first, probe = (
                np.loadtxt(Path(out, name), delimiter=",", skiprows=1, usecols=1)
                for name in ("receivers/line.csv", "probes.csv")
            )
            require_agreement("The first receiver and a probe at its place", first, probe, 1e-12)
    return summary
