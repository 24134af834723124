"""Steps on unstructured meshes, against the released commit and against a box with the same vertices."""

from benchmarks.harness import measure, print_table, require_agreement
from benchmarks.released import COMMIT, measure_released
from benchmarks.workloads import WARM_UP

_CONTENDER = "benchmarks.contenders.distorted"
# The mesh, its dimension, the degree, the elements a side in full and with --quick, and the ranks.
_JOBS = {
    "P2, Delaunay": ("delaunay", 2, 2, 250, 20, 1),
    "P2, Delaunay, 2 ranks": ("delaunay", 2, 2, 250, None, 2),
    "P2, Delaunay, numbered at random": ("shuffled", 2, 2, 250, None, 1),
    "P1, Delaunay": ("delaunay", 2, 1, 500, None, 1),
    "P2, Delaunay tetrahedra": ("delaunay", 3, 2, 22, None, 1),
    "P1, Delaunay tetrahedra": ("delaunay", 3, 1, 44, None, 1),
    "P2, box": ("box", 2, 2, 250, None, 1),
}


def run(quick: bool) -> None:
    rows = []
    for name, (mesh, dimension, degree, full, tiny, ranks) in _JOBS.items():
        if quick and tiny is None:
            continue
        sizes = (tiny, 2, 4) if quick else (full, WARM_UP, 40 if dimension == 2 else 20)
        ours = measure(_CONTENDER, mesh, dimension, degree, *sizes, ranks=ranks)
        row = [name, ours["unknowns"], ours["milliseconds"]]
        if theirs := measure_released(_CONTENDER, mesh, dimension, degree, *sizes, ranks=ranks):
            difference = max(
                require_agreement(f"{name}, {key}", ours[key], theirs[key], 1e-7) for key in "uv"
            )
            times = theirs["milliseconds"], theirs["milliseconds"] / ours["milliseconds"]
            row += [*times, ours["setup_seconds"] / theirs["setup_seconds"], difference]
        rows.append(row)
    header = ["mesh", "unknowns", "ms a step", f"{COMMIT}, ms", "ratio", f"set-up / {COMMIT}'s", "difference"]
    print_table("The pulse under imex", header[: len(rows[0])], rows)
