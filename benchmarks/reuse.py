"""Reuse across points: all cell problems of the drifting material, against one plain solve a point."""

import tempfile
from typing import Any

from benchmarks.harness import BenchmarkError, measure, print_table, require_agreement

_OURS = "benchmarks.contenders.reusing"


def run(quick: bool) -> None:
    elements, resolution = (48, 16) if quick else (256, 64)
    _ours("", "direct", 1, resolution)  # Compiles what is missing; tolerance = 0 leaves no tensors.
    plain = measure("benchmarks.baselines.plain_cells", resolution, 100)
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (_ours(cache, "run", elements, resolution) for _ in range(2))
        # Last, so that it cannot warm the cache. With the same points it takes the same tensors.
        checked = _ours(cache, "check", elements, resolution)
    require_agreement("The plain script's tensors", checked["at_random_points"], plain["tensors"], 1e-6)
    require_agreement("The interpolated tensors", checked["interpolated"], checked["solved"], 1e-6)
    seconds = plain["milliseconds"] / 1e3 * cold["points"]
    print_table(
        f"{cold['points']:,} points, {resolution}² cells: the whole process with one step. The plain script "
        f"takes {plain['milliseconds']:.3g} ms a point, or {seconds:,.0f} s",
        ["tensor cache", "solves", "seconds", "ratio", "largest error"],
        [
            (
                name,
                each["solves"],
                each["process_seconds"],
                seconds / each["process_seconds"],
                checked["error"],
            )
            for name, each in (("cold", cold), ("warm", warm))
        ],
    )

    _memory(elements, resolution, cold["process_seconds"])

    elements = 4 if quick else 24
    one, two = (_ours("", "direct", elements, resolution, ranks=ranks) for ranks in (1, 2))
    require_agreement("One rank and two", two["mean"], one["mean"], 1e-9)
    print_table(
        "tolerance = 0, with all points on the first rank",
        ["solves", "1 rank, s", "2 ranks, s", "ratio"],
        [(one["solves"], one["seconds"], two["seconds"], one["seconds"] / two["seconds"])],
    )


def _memory(elements: int, resolution: int, classical_seconds: float) -> None:
    with tempfile.TemporaryDirectory() as cache:
        _ours(cache, "run", 16, 4, "memory")  # Compiles what is missing, on other cells.
        cold, warm, checked = (
            _ours(cache, job, elements, resolution, "memory") for job in ("run", "run", "check-memory")
        )
    error = require_agreement("The interpolated modes", checked["ratios"], 1.0, 1e-6)
    if not checked["least_rate"] > 0:
        raise BenchmarkError("A mode's rate is not positive.")
    print_table(
        'The same under model = "memory"',
        ["tensor cache", "solves", "modes", "seconds", "over classical, cold", "largest error"],
        [
            (name, each["solves"], each["modes"], seconds, seconds / classical_seconds, error)
            for name, each in (("cold", cold), ("warm", warm))
            for seconds in [each["process_seconds"]]
        ],
    )


def _ours(cache: str, *arguments: object, ranks: int = 1) -> dict[str, Any]:
    return measure(_OURS, *arguments, ranks=ranks, env={"WAVEHMM_TENSOR_CACHE": cache})
