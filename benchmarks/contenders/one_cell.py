"""wavehmm's cell solver on the problems of baselines/plain_cells.py and baselines/plain_sphere.py.

python -m benchmarks.contenders.one_cell drifting|sphere RESOLUTION
"""

import sys
import time

import numpy as np

from benchmarks.harness import report
from wavehmm.formulas import Scope
from wavehmm.micro.cell import CellSolver, Grid

DRIFTING = "2 + (0.5 + x1) * sin(2*pi*(y1 + x2)) * cos(2*pi*y2) + 0.3*sin(2*pi*(y1 + y2))"


def drifting(n: int) -> None:
    a = Scope(dimension=2, parameters={}, epsilon=None).tensor("a", DRIFTING, {"x", "y"})
    solver = CellSolver(Grid(extent=(1, 1), elements=(n, n), shape="triangle"))
    points = np.random.default_rng(0).random((40, 2, 1))
    solver.solve(a(x=points[0], y=solver.points))  # as in the baseline, what is set up once is not timed
    start = time.perf_counter()
    tensors = [solver.solve(a(x=point, y=solver.points)).tensor for point in points]
    report(milliseconds=(time.perf_counter() - start) / len(points) * 1e3, tensors=tensors)


def sphere(n: int) -> np.ndarray:
    solver = CellSolver(Grid(extent=(1, 1, 1), elements=(n, n, n)), piecewise_constant=True)
    return solver.solve(np.where(((solver.points - 0.5) ** 2).sum(axis=0) < 0.35**2, 100.0, 1.0)).tensor


if sys.argv[1] == "drifting":
    drifting(int(sys.argv[2]))
else:
    sphere(4)  # compilation is not timed
    start = time.perf_counter()
    tensor = sphere(int(sys.argv[2]))
    report(milliseconds=(time.perf_counter() - start) * 1e3, tensor=tensor)
