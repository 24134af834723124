"""The runs of a convergence study. All are laid out, and so checked, before any is solved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from wavehmm.macro import capacity
from wavehmm.micro.materials.layouts import DEFAULT_RESOLUTION
from wavehmm.micro.materials.reading import read_cell_image
from wavehmm.problem import Box, Case, Mesh, Problem
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import on_root
from wavehmm.simulation import CheckedProblem
from wavehmm.stepping.loop import SCHEMES
from wavehmm.studies.instruments import require_silent_sources
from wavehmm.studies.resolving import subdivided_problem


@dataclass(frozen=True)
class Run:
    """Its step is the case's over `step_divisor`."""

    size: float
    checked: CheckedProblem
    step_divisor: int = 1


@dataclass(frozen=True)
class Plan:
    """Where `symbol` is τ, the runs' sizes are in units of the case's step."""

    symbol: str
    order: int
    runs: list[Run]


def _in_space(case: Case, factors: list[int], comm: MPI.Comm) -> Plan:
    first = CheckedProblem(case.problem, comm, case.solver)
    require_silent_sources(case, first)
    topology, degree = first.mesh.topology, first.space.ufl_element().degree
    finest = topology.index_map(topology.dim).size_global * factors[-1] ** topology.dim
    capacity.require_room(
        f"The finest of --levels {len(factors)}",
        first.rule,
        finest,
        comm,
        first.physics.components,
    )
    finer = [CheckedProblem(_split(case.problem, factor, comm), comm, case.solver) for factor in factors[1:]]
    domain = case.problem.domain
    symbol, width = "H/H₀", 1.0
    if isinstance(domain, Box):
        symbol, width = "H", float(max(np.subtract(domain.upper, domain.lower) / domain.elements))
    runs = [Run(width / factor, checked) for factor, checked in zip(factors, [first, *finer], strict=True)]
    return Plan(symbol, degree, runs)


def _split(problem: Problem, parts: int, comm: MPI.Comm) -> Problem:
    domain = problem.domain
    if isinstance(domain, Box):
        return replace(problem, domain=replace(domain, elements=[parts * count for count in domain.elements]))
    if not isinstance(domain, Mesh) or not isinstance(domain.mesh, Path):
        raise InputError("domain is a DOLFINx mesh, which converge cannot refine. Give a box or a mesh file.")
    return subdivided_problem(problem, parts, domain.degree, comm)


def _in_time(case: Case, factors: list[int], comm: MPI.Comm) -> Plan:
    checked = CheckedProblem(case.problem, comm, case.solver)
    runs = [Run(1 / factor, checked, factor) for factor in factors]
    return Plan("τ", SCHEMES[case.time.scheme].order, runs)


def _in_the_cell(case: Case, factors: list[int], comm: MPI.Comm) -> Plan:
    problem = case.problem
    first = on_root(comm, lambda: _resolution(problem))
    runs = []
    for factor in factors:
        refined = replace(problem, unit_cell=replace(problem.unit_cell, resolution=first * factor))
        checked = CheckedProblem(refined, comm, case.solver)
        if not any(medium.has_cell_problems for medium, _ in checked.media):
            raise InputError(
                "--refine cell changes nothing: the case has no cell problems. Refine space or time."
            )
        runs.append(Run(1 / (first * factor), checked))
    return Plan("h/ε", 2 * problem.unit_cell.degree, runs)


def _resolution(problem: Problem) -> int:
    """The case's own, rounded up to whole pixels so that doubling it does halve the elements."""
    widths = []
    for key, material in problem.materials.items():
        if material.mesh is not None:
            raise InputError(
                f"--refine cell cannot refine {key}.mesh. Compare runs with finer meshes yourself."
            )
        if material.image is not None:
            widths.append(len(read_cell_image(material, key).labels))
    width = max(widths, default=1)
    return -(-(problem.unit_cell.resolution or max(widths, default=DEFAULT_RESOLUTION)) // width) * width


REFINEMENTS: dict[str, Callable[[Case, list[int], MPI.Comm], Plan]] = {
    "space": _in_space,
    "time": _in_time,
    "cell": _in_the_cell,
}
