"""What a user loses by setting nothing: threads on one rank, and more ranks than cores."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.harness import ONE_THREAD, ROOT, measure, print_table, require_agreement

_CASE = ROOT / "wavehmm" / "cases" / "drifting.toml"
_ROUNDS = 3  # The contenders take turns, and the fastest round of each counts.


def run(quick: bool) -> None:
    rounds = 1 if quick else _ROUNDS
    cells = [
        "unit_cell.tolerance=0",
        f"unit_cell.resolution={16 if quick else 128}",
        "domain.elements=[4, 4]",
    ]
    steps = ["unit_cell.resolution=8", f"domain.elements={[16 if quick else 256] * 2}"]
    rows = []
    for phase, overrides in ("cells", cells), ("stepping", steps):
        for way in "wavehmm run", "wh.run":
            clean, single = zip(
                *([_summary(way, overrides, env) for env in ({}, ONE_THREAD)] for _ in range(rounds)),
                strict=True,
            )
            require_agreement(
                f"{way} with and without threads", clean[0]["energy"], single[0]["energy"], 1e-8
            )
            times = [min(summary["seconds"][phase] for summary in each) for each in (clean, single)]
            rows.append((phase, way, *times, times[0] / times[1]))
    print_table(
        "Seconds without mpirun, with a clean environment and with BLAS set to one thread.",
        ("phase", "started by", "clean", "one thread", "ratio"),
        rows,
    )

    with _on_two_cores() as cores:
        _demo(2)  # fills the caches
        two, eight = zip(*((_demo(2), _demo(8)) for _ in range(rounds)), strict=True)
    require_agreement("The demo on 2 and 8 ranks", eight[0]["error"], two[0]["error"], 1e-6)
    times = [min(summary["process_seconds"] for summary in each) for each in (two, eight)]
    print_table(
        f"Seconds of the whole `mpirun -n RANKS python -m wavehmm.demo`, on {cores} cores with warm caches.",
        ("2 ranks", "8 ranks", "ratio"),
        [(*times, times[1] / times[0])],
    )


def _summary(way: str, overrides: list[str], env: dict[str, str]) -> dict[str, Any]:
    overrides = [*overrides, "output.plots=false"]
    with tempfile.TemporaryDirectory() as out:
        if way == "wh.run":
            return measure("benchmarks.contenders.script", _CASE, out, *overrides, env=env)
        measure("wavehmm", "run", _CASE, "--out", out, *(f"--set={each}" for each in overrides), env=env)
        return json.loads(Path(out, "summary.json").read_text())


def _demo(ranks: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        timed = measure("wavehmm.demo", "--out", out, ranks=ranks)
        return timed | json.loads(Path(out, "summary.json").read_text())


@contextmanager
def _on_two_cores() -> Iterator[int | None]:
    """Gives the number of cores, which is the machine's where they cannot be chosen."""
    if not hasattr(os, "sched_setaffinity"):
        yield os.cpu_count()
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:2])
    try:
        yield min(len(cores), 2)
    finally:
        os.sched_setaffinity(0, cores)
