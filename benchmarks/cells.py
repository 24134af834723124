"""One cell problem: scalar ones against plain DOLFINx, and elastic ones against muGrid."""

from benchmarks.harness import measure, print_table, require_agreement
from benchmarks.peers import measure_peer

_OURS = "benchmarks.contenders.one_cell"


def run(quick: bool) -> None:
    _scalar(quick)
    _elastic(quick)


def _elastic(quick: bool) -> None:
    rows = []
    for dimension, side in ((3, 16), (2, 64)) if quick else ((3, 64), (2, 512)):
        size = f"{side}{'²' if dimension == 2 else '³'}"
        ours, comparison = measure(_OURS, "elastic", dimension, side), ["–"] * 3
        if peer := measure_peer("benchmarks.baselines.mugrid_cell", dimension, side):
            difference = require_agreement(f"The {size} elastic ball", ours["tensor"], peer["tensor"], 1e-9)
            comparison = [peer["seconds"], peer["seconds"] / ours["seconds"], difference]
        rows.append((f"{size} ball, contrast 10", ours["seconds"], *comparison, ours["peak_bytes"] / 1e9))
        ours = measure(_OURS, "porous", dimension, side)
        rows.append((f"{size} ball, a pore", ours["seconds"], *["–"] * 3, ours["peak_bytes"] / 1e9))
    print_table(
        "One elastic cell problem, in seconds of processor time",
        ["work", "wavehmm", "muGrid", "ratio", "difference", "wavehmm's peak, GB"],
        rows,
    )


def _scalar(quick: bool) -> None:
    side, voxels = (64, 24) if quick else (128, 96)
    ours, plain = measure(_OURS, "drifting", side), measure("benchmarks.baselines.plain_cells", side)
    difference = require_agreement("The drifting cells", ours["tensors"], plain["tensors"], 1e-9)
    rows = [(f"{side}² triangles, a point", ours["milliseconds"], plain["milliseconds"], difference, ours)]

    ours, plain = measure(_OURS, "sphere", voxels), measure("benchmarks.baselines.plain_sphere", voxels)
    difference = require_agreement("The sphere", ours["tensor"], plain["tensor"], 1e-9)
    rows.append(
        (f"{voxels}³ sphere, contrast 100", ours["milliseconds"], plain["milliseconds"], difference, ours)
    )
    print_table(
        "One cell problem",
        ["work", "wavehmm, ms", "plain DOLFINx, ms", "ratio", "difference", "wavehmm's peak, GB"],
        [
            (name, fast, slow, slow / fast, difference, result["peak_bytes"] / 1e9)
            for name, fast, slow, difference, result in rows
        ],
    )
