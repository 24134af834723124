"""Time a wave past a stiff inclusion: with the default solver, with LU, and with CG and Jacobi."""

import argparse
import math
from time import process_time
from typing import Any

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import numpy as np

import wavehmm as wh
from benchmarks.harness import report

_SOLVERS = {
    "default": {},
    "lu": {"ksp_type": "preonly", "pc_type": "lu"},
    "jacobi": {"ksp_type": "cg", "pc_type": "jacobi"},
}


def timed(
    discretization: wh.Discretization, step: float, steps: int, name: str, most: float
) -> dict[str, Any]:
    start = process_time()
    for state in wh.states(
        discretization, end=steps * step, step=step, solver=wh.Solver(step=_SOLVERS[name])
    ):
        if state.step and process_time() - start > most:
            break
    seconds = (process_time() - start) * steps / state.step
    values = state.u.x.array
    return {"seconds": seconds, "u": values[:: len(values) // 200 + 1].copy()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    kinds = {"shape": str, "degree": int, "elements": str, "inclusion": str, "radius": float, "steps": int}
    for name, kind in (kinds | {"contrast": float}).items():
        parser.add_argument(name, type=kind)
    parser.add_argument("--poisson", type=float, help="for a solid, whose shear modulus has the contrast")
    parser.add_argument("--courant", type=float, default=0.64, help="of the soft medium's slowest wave")
    given = parser.parse_args()
    elements = [int(count) for count in given.elements.split("x")]
    axes = range(1, len(elements) + 1)
    inside = {
        "cube": " and ".join(f"abs(x{axis} - 0.5) < r" for axis in axes),
        "ball": " + ".join(f"(x{axis} - 0.5)^2" for axis in axes) + " < r^2",
    }
    lower, upper = np.zeros(len(axes)), np.ones(len(axes))
    modulus = f"where({inside[given.inclusion]}, k, 1)"
    sines = " * ".join(f"sin(pi*x{axis})" for axis in axes)
    if given.poisson is None:
        material, v0 = wh.Material(a=modulus), sines
    else:
        young = f"{2 + 2 * given.poisson}*{modulus}"
        material, v0 = (
            wh.Material(kind="elastic", young=young, poisson=given.poisson),
            [sines, 0, 0][: len(axes)],
        )
    discretization = wh.Discretization(
        wh.Problem(
            domain=wh.Box(
                lower=lower, upper=upper, elements=elements, shape=given.shape, degree=given.degree
            ),
            material=material,
            parameters={"k": given.contrast, "r": given.radius},
            v0=v0,
        )
    )
    step = given.courant / (elements[0] * given.degree)
    timed(discretization, step, 1, "default", math.inf)  # loads the kernels
    results = {"default": timed(discretization, step, given.steps, "default", math.inf)}
    results["lu"] = timed(discretization, step, given.steps, "lu", math.inf)
    try:
        results["jacobi"] = timed(
            discretization, step, given.steps, "jacobi", 10 * results["default"]["seconds"]
        )
    except wh.RunError:
        results["jacobi"] = {"seconds": math.inf}
    report(**results)


if __name__ == "__main__":
    main()
