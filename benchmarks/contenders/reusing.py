"""wavehmm on the drifting example.

python -m benchmarks.contenders.reusing run|check|direct ELEMENTS RESOLUTION
"""

import sys
import time
from dataclasses import replace

from mpi4py import MPI

import numpy as np

import wavehmm as wh
from benchmarks.harness import report
from wavehmm.micro.tensors import relative_to
from wavehmm.simulation import Layout
from wavehmm.studies.paper import example_case

comm = MPI.COMM_WORLD


def run(problem: wh.Problem) -> None:
    discretization = wh.Discretization(problem)
    wh.solve(discretization, end=0.002, step=0.002)
    report(points=len(discretization.coefficients.index), solves=discretization.cells.solves)


def check(problem: wh.Problem) -> None:
    """The tensors of the mesh's own points against real solves, and others at the plain script's points."""
    discretization = wh.Discretization(problem)
    medium, coefficients = discretization.media[0][0], discretization.coefficients
    points = discretization.quadrature.points.reshape(-1, 2)
    chosen = np.random.default_rng(1).choice(len(points), 200)
    interpolated = coefficients.stiffness[coefficients.index[chosen]]
    solved = np.array([medium.solve_at(point, correctors=False).tensor for point in points[chosen]])
    others, _ = medium.sample(np.concatenate([np.random.default_rng(0).random((100, 2)), points]))
    report(
        interpolated=interpolated,
        solved=solved,
        error=np.abs(relative_to(interpolated, solved) - 1).max(),
        at_random_points=others.stiffness[others.index[:100]],
    )


def direct(problem: wh.Problem) -> None:
    problem = replace(problem, unit_cell=replace(problem.unit_cell, tolerance=0))
    medium = Layout(problem).media[0][0]
    medium.solve_at([0, 0], correctors=False)  # What is set up once is not timed.
    points = np.random.default_rng(0).random((4 * np.prod(problem.domain.elements) * (comm.rank == 0), 2))
    comm.barrier()
    start = time.perf_counter()
    coefficients, cells = medium.sample(points)
    if comm.rank == 0:
        mean = coefficients.stiffness.mean(axis=0)
        report(seconds=time.perf_counter() - start, solves=cells.solves, mean=mean)


def main() -> None:
    elements, resolution = map(int, sys.argv[2:])
    problem = example_case("drifting").problem
    domain = replace(problem.domain, elements=[elements] * 2)
    problem = replace(problem, domain=domain, unit_cell=replace(problem.unit_cell, resolution=resolution))
    {"run": run, "check": check, "direct": direct}[sys.argv[1]](problem)


if __name__ == "__main__":
    main()
