"""`wavehmm check`: what a run would do and refuse, for the price of a few cell problems."""

from dataclasses import asdict

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from wavehmm.accuracy.advice import judge, recommendation
from wavehmm.accuracy.effort import EXPLICIT
from wavehmm.accuracy.from_data import as_waves_see_it, expected_travels
from wavehmm.accuracy.manufactured import is_held_in_place
from wavehmm.accuracy.rays import Elements
from wavehmm.cli.reports import wave_rows
from wavehmm.macro.given_functions import finite_values
from wavehmm.macro.holes.solid_points import in_the_solid
from wavehmm.macro.quadrature import Quadrature
from wavehmm.micro import Medium
from wavehmm.micro.coefficients import Coefficients
from wavehmm.micro.distinct_rows import spread
from wavehmm.output.instruments import Instruments
from wavehmm.output.naming import words_of
from wavehmm.physics import Elastic, Physics
from wavehmm.problem import Case, Time
from wavehmm.runtime.notice_filters import notices_once
from wavehmm.runtime.parallel import together
from wavehmm.simulation import CheckedProblem, Discretization, choose_step, states
from wavehmm.stepping.loop import SCHEMES, count_steps

# Unit cells whose coefficients are checked without a solve: this many, or as many as hold this many values.
_CHECKED_CELLS, _CHECKED_VALUES = 500, 10**7
_TABLES = ("stiffness", "damping", "inertia", "drag")

type Rows = list[tuple[str, str]]


def check_case(case: Case, comm: MPI.Comm) -> Rows:
    """Labelled lines, valid on rank 0. Warnings go to standard error as in a run. Collective."""
    with notices_once() as warnings:
        rows = _rows(case, comm)
    return [*rows, ("warnings", str(len(warnings) or "none"))]


def _rows(case: Case, comm: MPI.Comm) -> Rows:
    checked = CheckedProblem(case.problem, comm, case.solver)
    Instruments(case, checked)
    points, topology = Quadrature(checked.space, checked.rule).points, checked.mesh.topology
    with together(comm):
        for formula in filter(None, (checked.equation.source, checked.equation.exact)):
            for time in 0.0, case.time.end:
                finite_values(formula, points, time)
    elements, degree = topology.index_map(topology.dim).size_global, checked.space.ufl_element().degree
    rows = [
        ("kind", _kind(checked.physics)),
        ("elements", f"{elements:,} ({topology.cell_name()}, degree {degree})"),
        ("unknowns", f"{checked.unknowns:,}"),
    ]
    samples = []
    for medium, own in checked.media:
        lines, sample = _material_rows(medium, in_the_solid(medium, checked.space, own, points[own]), checked)
        rows += lines
        samples.append(sample)
    memory = checked.bytes_needed + comm.size * max(medium.cell_bytes for medium, _ in checked.media)
    ranks = f"{comm.size} ranks in all" if comm.size > 1 else "1 rank"
    rows += _time_rows(case.time, _elements(checked, samples, points.shape[1]))
    rows.append(("memory", f"about {memory / 1e9:.2g} GB on {ranks}"))
    return sorted(rows, key=lambda row: row[0] == "cheapest")  # all others are of the case as it is


def _elements(checked: CheckedProblem, samples: list[Coefficients], points: int) -> Elements:
    """From each material's coefficients at the points of its elements."""
    rows, offset = np.empty(sum(len(own) for _, own in checked.media), int), 0
    for (_, own), sample in zip(checked.media, samples, strict=True):
        rows[own] = offset + sample.index[points // 2 :: points]
        offset += len(sample.inertia)
    tables = (np.concatenate([getattr(each, name) for each in samples]) for name in _TABLES)
    return Elements(checked, Coefficients.without_modes(rows, *tables), rows)


def _kind(physics: Physics) -> str:
    plane = f" in plane {physics.plane}" if isinstance(physics, Elastic) and physics.dimension == 2 else ""
    components = f", with {physics.components} components" if physics.value_shape else ""
    return f"{physics.kind}{plane}; u is the {words_of(physics).u}{components}"


def _material_rows(medium: Medium, points: np.ndarray, checked: CheckedProblem) -> tuple[Rows, Coefficients]:
    """With the coefficients at these points, or at the nearest one whose cell problem is solved."""
    tolerance = checked.problem.unit_cell.tolerance
    comm, rows = medium.comm, [(medium.key, medium.describe())]
    count = comm.allreduce(len(points))
    if not medium.has_cell_problems or count == 0:
        coefficients = medium.sample(points)[0]
        checked.check_locking(medium, coefficients.stiffness, coefficients.index)
        return rows, as_waves_see_it(coefficients, medium, checked)
    with together(comm):
        cells = min(_CHECKED_CELLS, _CHECKED_VALUES // max(medium.cell_unknowns, 1)) // comm.size
        for point in np.random.default_rng(0).choice(points, min(cells, len(points)), replace=False):
            medium.coefficients_at(point)
    solved = spread(points, comm)
    coefficients, report = medium.sample(solved)
    checked.check_locking(medium, coefficients.stiffness, coefficients.index)
    if medium.is_uniform:
        rows.append(("cell problems", "1, for all points"))
    elif tolerance == 0:
        rows.append(("cell problems", f"at most {count:,}, one at each quadrature point"))
    else:
        rows.append(("cell problems", f"at most {count:,}; points share solves within {tolerance:g}"))
    if medium.model == "memory":
        rows.append(("memory modes", f"{coefficients.rates.shape[1]} at the points sampled"))
    elif report.omitted_damping > 0:
        rows.append(("omitted damping", f"{100 * report.omitted_damping:.1f} % of β at the points sampled"))
        checked.check_omitted_damping(report.omitted_damping)
    places, *tables = (
        np.concatenate(comm.allgather(each))
        for each in (solved, *(getattr(coefficients, name)[coefficients.index] for name in _TABLES))
    )
    return rows, Coefficients.without_modes(KDTree(places).query(points)[1], *tables)


def _time_rows(time: Time, elements: Elements) -> Rows:
    checked, system, discretization, chosen, given = elements.checked, None, None, [], time
    if time.is_auto:  # trial runs need the assembled matrices, and so every cell problem
        discretization = Discretization(checked)
        choice = choose_step(discretization, time)
        assert choice
        time = time.with_step(choice.step)
        chosen = [("step", str(choice))]
    steps = max(count_steps(time.end, time.step), 1)
    checked.check_data(0.0, time)
    rows = [("time steps", f"{steps:,} of {time.end / steps:g}, by {time.scheme}"), *chosen]
    if time.scheme in EXPLICIT:
        # The limit depends on the assembled matrices, and so on every cell problem.
        discretization = discretization or Discretization(checked)
        system = discretization.system
        limit = SCHEMES[time.scheme].limit(system, time.end)
        rows.append(("stability limit", f"a step of about {limit:.4g}"))
        states(discretization, end=time.end, step=time.step, scheme=time.scheme)  # warns as a run does
    travels = expected_travels(elements, time)
    is_free = not is_held_in_place(elements, 0.0, time.end)
    waves = judge(travels, elements, time, 0.0, system) if is_free else None
    rows += wave_rows(asdict(waves) if waves else None)
    if travels:
        tolerance = given.tolerance if given.is_auto else None
        rows.append(("cheapest", recommendation(travels, elements, time, tolerance, is_free)))
    return rows
