"""wavehmm on the cell problems of plain_cells.py, plain_sphere.py and mugrid_cell.py in baselines/.

python -m benchmarks.contenders.one_cell drifting|sphere RESOLUTION
python -m benchmarks.contenders.one_cell elastic|porous DIMENSION RESOLUTION
"""

import os
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np

import wavehmm as wh
from benchmarks.balls import ELASTIC_BALL, ball
from benchmarks.harness import ROOT, report


def drifting(n: int) -> None:
    """Timed with the whole set-up of 4² elements, whose 64 points are each solved."""
    overrides = ["unit_cell.tolerance=0", f"unit_cell.resolution={n}", "domain.elements=[4, 4]"]
    problem = wh.load_case(ROOT / "wavehmm" / "cases" / "drifting.toml", overrides).problem
    wh.Discretization(replace(problem, domain=replace(problem.domain, elements=[1, 1])))  # compiles
    start = time.perf_counter()
    solves = wh.Discretization(problem).cells.solves
    seconds = time.perf_counter() - start
    points = np.random.default_rng(0).random((40, 2))
    tensors = [wh.homogenize(problem.material, at=x, unit_cell=problem.unit_cell).tensor for x in points]
    report(milliseconds=seconds / solves * 1e3, tensors=tensors)


def sphere(n: int) -> None:
    def material(side: int) -> wh.Material:
        return wh.Material(image=ball(side, 3, 0.35), phases={0: 1, 1: 100})

    wh.homogenize(material(4))  # compiles
    voxels, start = material(n), time.perf_counter()
    tensor = wh.homogenize(voxels, unit_cell=wh.UnitCell(resolution=n)).tensor
    report(milliseconds=(time.perf_counter() - start) * 1e3, tensor=tensor)


def elastic(dimension: int, n: int, inside: dict[str, float] | str = ELASTIC_BALL[1]) -> None:
    def tensor(image: np.ndarray) -> np.ndarray:
        return wh.homogenize(
            wh.Material(kind="elastic", image=image, phases={0: ELASTIC_BALL[0], 1: inside})
        ).tensor

    tensor(ball(20, dimension, 0.3))  # compiles
    voxels, start = ball(n, dimension, 0.3), time.process_time()
    result = tensor(voxels)
    report(seconds=time.process_time() - start, tensor=result)


def porous(dimension: int, n: int) -> None:
    elastic(dimension, n, "void")


with tempfile.TemporaryDirectory() as os.environ["WAVEHMM_TENSOR_CACHE"]:
    jobs = {"drifting": drifting, "sphere": sphere, "elastic": elastic, "porous": porous}
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
