"""Time wavehmm on a problem of known solution, through its public interface. The release can run it too."""

import argparse
import math
import time
from dataclasses import replace
from importlib.resources import files
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import wavehmm as wh
from benchmarks.harness import report
from benchmarks.problems import elastic_pulse, plane_pulse
from benchmarks.problems.sampling import by_elements, interpolated, sample_axis

comm = MPI.COMM_WORLD


def plane(box: wh.Box, given: argparse.Namespace) -> tuple[wh.Problem, float]:
    material = wh.Material(a=1)
    if given.material == "varying":
        across = "-(J11*J12 + J21*J22) / volume"
        tensor = [["(J12^2 + J22^2) / volume", across], [across, "(J11^2 + J21^2) / volume"]]
        material = wh.Material(a=tensor, density="volume")
    parameters = {"warp": plane_pulse.WARP[given.material], "volume": "J11*J22 - J12*J21"}
    u0 = f"exp(-{plane_pulse.SHARPNESS} * ((X1 - 0.5)^2 + (X2 - 0.5)^2))"
    problem = wh.Problem(domain=box, material=material, parameters=parameters | plane_pulse.FORMULAS, u0=u0)
    return problem, plane_pulse.END


def elastic(box: wh.Box, given: argparse.Namespace) -> tuple[wh.Problem, float]:
    material = wh.Material(kind="elastic", lame=elastic_pulse.LAME, shear=elastic_pulse.SHEAR)
    if given.material == "varying":
        moduli = {name: f"{getattr(material, name)} * firmness" for name in ("lame", "shear")}
        material = replace(material, **moduli, density="heaviness")
    slope = f"-2*{given.sharpness} * exp(-{given.sharpness} * ((x1 - 0.5)^2 + (x2 - 0.5)^2 + (x3 - 0.5)^2))"
    parameters = {"variation": elastic_pulse.VARIATION[given.material], "slope": slope}
    u0 = ["slope * (x1 + x2 - 1)", "slope * (x2 - x1)", "slope * (x3 - 0.5)"]
    problem = wh.Problem(domain=box, material=material, parameters=parameters | elastic_pulse.FORMULAS, u0=u0)
    return problem, elastic_pulse.END


def paper(box: wh.Box, given: argparse.Namespace) -> tuple[wh.Problem, float]:
    """The example as it is shipped, with cell problems good enough for an error of 1e-6."""
    cells = ["unit_cell.degree=3", "unit_cell.resolution=32", "unit_cell.tolerance=1e-8"]
    case = wh.load_case(str(files("wavehmm") / "cases" / "paper.toml"), cells)
    return replace(case.problem, domain=box), case.time.end


PROBLEMS = {"pulse": (plane, 2), "elastic": (elastic, 3), "paper": (paper, 2)}


def samples_of(u: fem.Function) -> np.ndarray | None:
    """On rank 0, u on the grid of samples. A box's nodes form a grid, so each direction is taken in turn."""
    space = u.function_space
    dimension, owned = space.mesh.geometry.dim, space.dofmap.index_map.size_local
    nodes = comm.gather(space.tabulate_dof_coordinates()[:owned, :dimension])
    values = comm.gather(u.x.array.reshape(-1, space.dofmap.index_map_bs)[:owned])
    if comm.rank:
        return None
    nodes, values = np.concatenate(nodes), np.concatenate(values)
    line = np.sort(nodes[:, 0])
    line = line[np.diff(line, prepend=-1) > 1e-9]
    table = np.zeros((values.shape[1], *[len(line)] * dimension))
    table[:, *np.searchsorted(line, nodes.T - 1e-9)] = values.T
    matrix = by_elements(line, space.ufl_element().degree, sample_axis(dimension))
    return interpolated(table, [matrix] * dimension)


def measured(given: argparse.Namespace) -> dict[str, Any]:
    build, dimension = PROBLEMS[given.problem]
    rule = {"quadrature": "lobatto"} if given.quadrature == "lobatto" else {}  # the release has no such key
    box = wh.Box(
        lower=[0] * dimension, upper=[1] * dimension, elements=given.elements, degree=given.degree, **rule
    )
    problem, end = build(box, given)
    discretization, seconds, ends = wh.Discretization(problem), math.inf, []
    stepping = {"step": end / given.steps, "scheme": given.scheme}
    for _ in range(given.repeats):
        run = wh.states(discretization, end=end, **stepping)
        next(run)
        comm.barrier()
        start = time.perf_counter()
        for state in run:  # noqa: B007  (the last one is the answer)
            pass
        u = state.u
        seconds = min(seconds, comm.allreduce(time.perf_counter() - start, op=MPI.MAX))
        ends.append(time.time())

    figures = {"seconds": seconds, "answered_at": ends[0], "unknowns": discretization.unknowns}
    figures |= {"error": discretization.error(state)} if problem.exact else {"samples": samples_of(u)}
    if given.traffic:
        from benchmarks.contenders.traffic import traffic  # the release lacks what it counts

        run = wh.states(discretization, end=end, **stepping)
        next(run)
        figures |= traffic(lambda: next(run), given.steps, discretization.system)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", choices=PROBLEMS)
    parser.add_argument("quadrature", choices=("gauss", "lobatto"))
    parser.add_argument("scheme")
    for name in ("degree", "elements", "steps"):
        parser.add_argument(name, type=int)
    parser.add_argument("--material", choices=("uniform", "varying"), default="uniform")
    parser.add_argument("--sharpness", type=float, help="of the elastic pulse")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--traffic", action="store_true", help="also count the bytes that a step moves")
    figures = measured(parser.parse_args())
    if comm.rank == 0:
        report(**figures)


if __name__ == "__main__":
    main()
