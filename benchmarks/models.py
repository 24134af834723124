"""What the memory model costs beside the classical one, and what it saves beside a resolved run."""

from typing import Any

import numpy as np

from benchmarks.harness import BenchmarkError, measure, print_table
from benchmarks.workloads import WARM_UP

# Resolved meshes to try, from coarse to fine: for each degree, the elements in a period.
_CANDIDATES = {2: (2, 3, 4, 5, 6), 3: (1, 2, 3, 4)}
_REFERENCE = 2, 8
# The memory model's mesh, whose own error is far below the distance that ε leaves.
_MACRO = 2, 12


def run(quick: bool) -> None:
    _step(32 if quick else 256)
    print_table(
        "A whole 2D run on 1 rank, against the fastest resolved run as accurate. Errors are relative,\n"
        "in L2 over random points, from a finer resolved run with the same time step.",
        ("ε", "memory: s", "error", "resolved: mesh", "unknowns", "s", "error", "ratio"),
        [_at_equal_error(periods) for periods in ((4,) if quick else (16, 32))],
    )


def _step(elements: int) -> None:
    classical, memory = (
        measure("benchmarks.contenders.waves", "paper-q1", elements, WARM_UP, 100, "--model", model)
        for model in ("classical", "memory")
    )
    times = classical["milliseconds"], memory["milliseconds"]
    print_table(
        "Milliseconds a step of the paper's example on 1 rank, with the same source under both models.",
        ("work", "classical", "memory", "modes", "ratio"),
        [(f"Q1 {elements}²", *times, memory["modes"], times[1] / times[0])],
    )


def _at_equal_error(periods: int) -> tuple[object, ...]:
    def solved(model: str, degree: int, elements: int, ranks: int = 1) -> dict[str, Any]:
        material = f"material.model={model}", f"material.epsilon={1 / periods}"
        mesh = f"domain.degree={degree}", f"domain.elements=[{elements}, {elements}]"
        return measure("benchmarks.contenders.woven", *material, *mesh, ranks=ranks) | {
            "mesh": f"Q{degree} {elements}²"
        }

    reference = np.array(solved("resolved", _REFERENCE[0], _REFERENCE[1] * periods, ranks=2)["u"])

    def error(each: dict[str, Any]) -> float:
        return float(np.linalg.norm(each["u"] - reference) / np.linalg.norm(reference))

    memory, accurate = solved("memory", *_MACRO), []
    for degree, counts in _CANDIDATES.items():
        for count in counts:
            if error(resolved := solved("resolved", degree, count * periods)) <= error(memory):
                accurate.append(resolved)
                break
    if not accurate:
        raise BenchmarkError(f"No resolved mesh was as accurate as the memory model at ε = 1/{periods}.")
    best = min(accurate, key=lambda each: each["seconds"])
    resolved_figures = best["mesh"], best["unknowns"], best["seconds"], error(best)
    return (
        f"1/{periods}",
        memory["seconds"],
        error(memory),
        *resolved_figures,
        best["seconds"] / memory["seconds"],
    )
