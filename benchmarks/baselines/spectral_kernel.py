"""The plane pulse by a bare spectral element kernel, as a measure of what the method allows.

It stores a full tensor at every point, whatever the material, and its whole time loop is C. It has no
damping, G, source, velocity or ranks.
"""

import argparse
import ctypes
import os
import shlex
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.polynomial import Legendre

from benchmarks.harness import report
from benchmarks.problems import plane_pulse
from benchmarks.problems.sampling import by_elements, grid, interpolated, sample_axis

_LANES = 8


def compiled(degree: int) -> Callable[..., None]:
    options = ["-O3", "-march=native", "-shared", "-fPIC", f"-DN={degree + 1}"]
    with tempfile.TemporaryDirectory() as folder:
        source, library = str(Path(__file__).with_suffix(".c")), f"{folder}/kernel.so"
        subprocess.run(
            [*shlex.split(os.environ.get("CC", "cc")), *options, source, "-o", library], check=True
        )
        return ctypes.CDLL(library).march


def in_lanes(values: np.ndarray) -> np.ndarray:
    """Values by element, filled up with zeros to whole batches, with a batch's elements as the last axis."""
    filling = np.zeros((-len(values) % _LANES, *values.shape[1:]), values.dtype)
    batches = np.concatenate([values, filling]).reshape(-1, _LANES, *values.shape[1:])
    return np.ascontiguousarray(np.moveaxis(batches, 1, -1))


def solve(
    march: Callable[..., None], material: str, degree: int, elements: int, steps: int, repeats: int
) -> dict[str, object]:
    polynomial = Legendre.basis(degree)
    points = np.r_[-1, polynomial.deriv().roots().real, 1]
    weights = 2 / (degree * (degree + 1) * polynomial(points) ** 2)
    slopes = np.array([Legendre.fit(points, unit, degree).deriv()(points) for unit in np.eye(degree + 1)])

    line = np.arange(elements)[:, None] * degree + np.arange(degree + 1)
    nodes = np.zeros(elements * degree + 1)
    nodes[line] = (np.arange(elements)[:, None] + (points + 1) / 2) / elements
    x = grid([nodes] * 2)
    density, tensor = plane_pulse.coefficients(x, material)
    dofs = (line[:, None, :, None] * len(nodes) + line[None, :, None, :]).reshape(elements**2, -1)
    tensors = in_lanes(tensor.reshape(3, -1).T[dofs] * np.outer(weights, weights).reshape(-1, 1))
    lightness = 2 * elements / np.bincount(line.ravel(), np.tile(weights, elements))
    lightness[[0, -1]] = 0  # holds the sides
    scale = -((plane_pulse.END / steps) ** 2) * np.outer(lightness, lightness) / density
    fixed = [in_lanes(dofs.astype(np.int32)), np.ascontiguousarray(slopes.T), tensors, scale]

    seconds, ends = [], []
    for _ in range(repeats):
        u = plane_pulse.initial(x, material)
        arrays = [*fixed, u, *np.zeros((3, u.size))]
        pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]
        start = time.perf_counter()
        march(*map(ctypes.c_long, (steps, len(tensors), u.size)), *pointers)
        seconds.append(time.perf_counter() - start)
        ends.append(time.time())
    samples = interpolated(u, [by_elements(nodes, degree, sample_axis(2))] * 2)
    return {"seconds": min(seconds), "answered_at": ends[0], "unknowns": u.size, "samples": samples}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("material", choices=plane_pulse.WARP)
    for name in ("degree", "elements", "steps"):
        parser.add_argument(name, type=int)
    parser.add_argument("--repeats", type=int, default=1)
    given = parser.parse_args()
    report(**solve(compiled(given.degree), **vars(given)))


if __name__ == "__main__":
    main()
