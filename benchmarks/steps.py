"""A time step against a plain DOLFINx script and against NGSolve.

All take the same scheme, mesh, quadrature and solver tolerance, and leave the same first steps untimed.
The baselines try their preconditioners and keep the fastest. Direct solvers lose at these sizes already
in 2D, as does NGSolve's Gauss-Seidel, so only --quick tries them; a baseline run by itself takes any.
"""

import importlib.util
from dataclasses import replace

from benchmarks.harness import measure, print_table, require_agreement
from benchmarks.workloads import WARM_UP, WORKLOADS

_TIMED = {"paper-q2": 100, "paper-q1": 30, "pulse-2d": 30}  # steps; 20 for the others
_AGREEMENT = 1e-6


def run(quick: bool) -> None:
    has_ngsolve = importlib.util.find_spec("ngsolve") is not None
    if not has_ngsolve:
        print("NGSolve is left out: it is not installed (pip install 'wavehmm[benchmark]').")
    plain_settings = ("jacobi", "icc", "cholesky") if quick else ("jacobi", "icc")
    ngsolve_settings = ("jacobi", "gauss-seidel", "sparsecholesky") if quick else ("jacobi",)
    rows = []
    for name, job in WORKLOADS.items():
        job = replace(job, elements=job.elements // 8) if quick else job
        arguments = (name, job.elements, WARM_UP, 5 if quick else _TIMED.get(name, 20))
        settings = (*plain_settings, "block-icc") if job.equation == "elastic" else plain_settings
        for cores in (1,) if job.linear else (1, 2):
            ours = measure("benchmarks.contenders.waves", *arguments, ranks=cores)
            rivals = {"plain": measure("benchmarks.baselines.plain_wave", *arguments, *settings, ranks=cores)}
            if has_ngsolve and job.equation == "pulse":
                rivals["NGSolve"] = measure(
                    "benchmarks.baselines.ngsolve_wave", *arguments, cores, *ngsolve_settings
                )
            for rival, theirs in rivals.items():
                what = f"{job.label} against {rival}"
                difference = max(
                    require_agreement(what, ours[field], theirs[field], _AGREEMENT) for field in "uv"
                )
                times = ours["milliseconds"], theirs["milliseconds"]
                against = f"{rival}, {theirs['setting']}"
                rows.append(
                    (job.label, ours["unknowns"], cores, against, *times, times[1] / times[0], difference)
                )
    print_table(
        f"Milliseconds a step, after {WARM_UP} untimed steps. Cores are ranks, or threads for NGSolve.",
        ("work", "unknowns", "cores", "against", "wavehmm", "theirs", "ratio", "u, v differ by"),
        rows,
    )
