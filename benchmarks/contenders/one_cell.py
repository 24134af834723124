"""wavehmm on the cell problems of baselines/plain_cells.py and baselines/plain_sphere.py.

python -m benchmarks.contenders.one_cell drifting|sphere RESOLUTION
"""

import os
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np

import wavehmm as wh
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
        y = (np.indices((side,) * 3, sparse=True)[axis] + 0.5 for axis in range(3))
        inside = sum((each / side - 0.5) ** 2 for each in y) < 0.35**2
        return wh.Material(image=inside.astype(np.uint8), phases={0: 1, 1: 100})

    wh.homogenize(material(4))  # compiles
    voxels, start = material(n), time.perf_counter()
    tensor = wh.homogenize(voxels, unit_cell=wh.UnitCell(resolution=n)).tensor
    report(milliseconds=(time.perf_counter() - start) * 1e3, tensor=tensor)


with tempfile.TemporaryDirectory() as os.environ["WAVEHMM_TENSOR_CACHE"]:
    {"drifting": drifting, "sphere": sphere}[sys.argv[1]](int(sys.argv[2]))
