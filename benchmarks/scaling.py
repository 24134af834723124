"""How a step's time and memory grow with ranks, unknowns and steps, and how near the hardware it is."""

from dataclasses import replace
from typing import Any

from benchmarks.harness import measure, print_table, require_agreement
from benchmarks.workloads import SPECTRAL, WARM_UP, WORKLOADS

# Elements a side, for about 100,000 unknowns and for ten times that. The Courant number stays the same.
_SIZES = {
    "paper-q1": (323, 1024),
    "pulse-2d": (158, 500),
    "pulse-3d": (45, 98),
    "spectral-2d": (53, 168),
    "spectral-3d": (6, 13),
}
_QUICK_SIZES = {"pulse-2d": (10, 32), "spectral-2d": (3, 10)}
_TIMED, _LOGGED = 10, 4


def bandwidths(quick: bool) -> dict[int, float]:
    """The bytes a second that 1 and 2 ranks get from memory."""
    length = 10**6 if quick else 4 * 10**7
    return {n: measure("benchmarks.baselines.triad", length, ranks=n)["bytes_a_second"] for n in (1, 2)}


def run(quick: bool) -> None:
    triad, growth, parallel, traffic = bandwidths(quick), [], [], []
    for name, (few, many) in (_QUICK_SIZES if quick else _SIZES).items():
        label = replace((WORKLOADS | SPECTRAL)[name], elements=many).label
        timed = _TIMED * (5 if name in SPECTRAL else 1)
        small = _steps(name, few, 5 * timed)
        large = {ranks: _steps(name, many, timed, "--logged", _LOGGED, ranks=ranks) for ranks in (1, 2)}
        one, two = large.values()
        require_agreement(f"{label} on 1 and 2 ranks", two["u"], one["u"], 1e-6)
        ratios = (one[key] / small[key] for key in ("unknowns", "milliseconds", "added_bytes"))
        growth.append((label, one["unknowns"], one["milliseconds"], one["added_bytes"] / 1e6, *ratios))
        times = one["milliseconds"], two["milliseconds"]
        parallel.append((label, *times, times[0] / times[1], two["exchanges"], two["reductions"]))
        for ranks, each in large.items():
            speed = each["bytes"] / each["milliseconds"] * 1e3
            figures = each["bytes"] / 1e6, speed / 1e9, triad[ranks] / 1e9, f"{speed / triad[ranks]:.0%}"
            traffic.append((label, ranks, each["products"], *figures))
    print_table(
        "Ten times the unknowns at the same Courant number, on 1 rank.\n"
        "Memory is the peak beyond that of the loaded libraries.",
        ("work", "unknowns", "ms a step", "MB", "unknowns ×", "time ×", "memory ×"),
        growth,
    )
    print_table(
        "2 ranks against 1, and a step's communication. An exchange is a message to each neighbour.",
        ("work", "ms on 1", "ms on 2", "speed-up", "halo exchanges", "reductions"),
        parallel,
    )
    print_table(
        "Data read and written in a step, at the least, against the machine's memory bandwidth.",
        ("work", "ranks", "products and sweeps", "MB", "GB/s", "triad GB/s", "share"),
        traffic,
    )
    _ten_times_the_steps(30 if quick else 500)


def _ten_times_the_steps(steps: int) -> None:
    short, long = (_steps("pulse-2d", 32, count)["peak_bytes"] / 1e6 for count in (steps, 10 * steps))
    print_table(
        "Ten times the steps: the process's peak memory.",
        ("work", f"MB, {steps:,} steps", f"MB, {10 * steps:,} steps", "memory ×"),
        [("pulse P2 32²", short, long, f"{long / short:.3f}")],
    )


def _steps(name: str, elements: int, steps: int, *options: object, ranks: int = 1) -> dict[str, Any]:
    arguments = name, elements, WARM_UP, steps, "--same-courant", *options
    return measure("benchmarks.contenders.waves", *arguments, ranks=ranks)
