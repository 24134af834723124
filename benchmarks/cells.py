"""One cell problem: 128² triangles against a direct solver, and a 96³ sphere against multigrid."""

from benchmarks.harness import measure, print_table, require_agreement

_OURS = "benchmarks.contenders.one_cell"


def run(quick: bool) -> None:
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
