"""wavehmm on the drifting example.

python -m benchmarks.contenders.reusing run|check|check-memory|direct ELEMENTS RESOLUTION [MODEL]
"""

import sys
import time
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import graph, mesh

import wavehmm as wh
from benchmarks.harness import report
from wavehmm.algebra.tensors import relative_to
from wavehmm.studies.paper import example_case

comm = MPI.COMM_WORLD


def run(problem: wh.Problem) -> None:
    discretization = wh.Discretization(problem)
    wh.solve(discretization, end=0.002, step=0.002)
    coefficients = discretization.coefficients
    report(
        points=len(coefficients.index), solves=discretization.cells.solves, modes=coefficients.rates.shape[1]
    )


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


def check_memory(problem: wh.Problem) -> None:
    """(a + sβ)_eff of the modes at the mesh's own points, against static solves for a + sβ."""
    discretization = wh.Discretization(problem)
    medium, coefficients = discretization.media[0][0], discretization.coefficients
    points, random = discretization.quadrature.points.reshape(-1, 2), np.random.default_rng(1)
    interpolated, solved = [], []
    for chosen in random.choice(len(points), 200):
        row, (a, beta, _) = coefficients.index[chosen], medium.coefficients_at(points[chosen])
        rates, weights = coefficients.rates[row], coefficients.weights[row]
        s = rates[0] * 10 ** random.uniform(-1, 1.5)
        instant = coefficients.stiffness[row] + s * coefficients.damping[row]
        interpolated.append(instant + (weights.T * s / (s + rates)) @ weights)
        solved.append(medium.cell_solver.solve(a + s * beta).tensor)
    ratios = relative_to(np.array(interpolated), np.array(solved))
    report(ratios=ratios, least_rate=coefficients.rates.min())


def direct(problem: wh.Problem) -> None:
    """Every point is solved, and the first rank has all the elements."""

    def on_first_rank(elements: list[int]) -> wh.Problem:
        def destinations(_comm: object, _ranks: int, _shapes: object, corners: list[np.ndarray]) -> object:
            return graph.adjacencylist(np.zeros((len(corners[0]) // 4, 1), np.int32))._cpp_object

        shape, unit_cell = mesh.CellType.quadrilateral, replace(problem.unit_cell, tolerance=0)
        square = mesh.create_rectangle(comm, [[0, 0], [1, 1]], elements, shape, partitioner=destinations)
        return replace(problem, domain=square, unit_cell=unit_cell)

    wh.Discretization(on_first_rank([1, 1]))  # compiles
    whole, start = on_first_rank(list(problem.domain.elements)), time.perf_counter()
    discretization = wh.Discretization(whole)
    seconds, tensors = time.perf_counter() - start, discretization.element_tensors()
    if comm.rank == 0:
        report(seconds=seconds, solves=discretization.cells.solves, mean=tensors.mean(axis=0))


def main() -> None:
    elements, resolution = map(int, sys.argv[2:4])
    problem = example_case("drifting").problem
    domain = replace(problem.domain, elements=[elements] * 2)
    problem = replace(problem, domain=domain, unit_cell=replace(problem.unit_cell, resolution=resolution))
    if sys.argv[4:]:
        problem = replace(problem, material=replace(problem.material, model=sys.argv[4]))
    {"run": run, "check": check, "check-memory": check_memory, "direct": direct}[sys.argv[1]](problem)


if __name__ == "__main__":
    main()
