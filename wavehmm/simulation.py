"""Solving a problem in Python: to its end, or state by state."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from mpi4py import MPI

from pydantic import Field

from wavehmm.accuracy.from_solution import WaveWatch
from wavehmm.accuracy.phase import Waves
from wavehmm.algebra.system import Snapshot
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.discretization import Discretization
from wavehmm.problem import Problem, SchemeName, Solver, SourceTreatment, Time, require_solver
from wavehmm.problem.schema import AS_WHOLE, require_kind, validated
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice, progress
from wavehmm.runtime.threads import one_thread
from wavehmm.stepping.forms import Forms, assemble_system
from wavehmm.stepping.loop import State, march

__all__ = ["CheckedProblem", "Discretization", "Forms", "Result", "Snapshot", "State", "solve", "states"]

type Subject = Problem | Discretization | Forms


@dataclass(frozen=True, kw_only=True)
class Result(Snapshot):
    """The end of a run. Pass it as `start` to go on from there.

    `error` is None without `exact`, and `waves` where no free wave was found.
    """

    steps: int
    energy: float
    error: float | None
    cell_problems: int
    linear_solves: int
    waves: Waves | None = None


@one_thread()
def states(
    subject: Subject,
    *,
    end: float,
    step: float,
    scheme: SchemeName = "imex",
    source: SourceTreatment = "average",
    solver: Solver | None = None,
    start: Snapshot | None = None,
    comm: MPI.Comm | None = None,
) -> Iterator[State]:
    """The starting state, and then the one after each step. Collective.

    The run ends at `end` exactly: a `step` that does not divide it is shortened evenly.
    """
    time = Time(end=end, step=step, scheme=scheme, source=source)
    _check_kinds(solver, start)
    return watched_states(_discretized(subject, comm, solver), time, solver, start)[0]


def watched_states(
    subject: Discretization | Forms, time: Time, solver: Solver | None, start: Snapshot | None
) -> tuple[Iterator[State], WaveWatch | None]:
    """As `states`, with what judges their waves. Forms do not tell their material, and are not judged."""
    if isinstance(subject, Forms):
        return march(assemble_system(subject), time, solver or Solver(), start), None
    if solver is not None:
        _notice_spent_settings(subject, solver)
    subject.checked.check_data(0.0 if start is None else start.time, time)
    watch = WaveWatch(subject, time)
    return watch.follow(march(subject.system, time, solver or subject.solver, start)), watch


@one_thread()
def solve(
    subject: Subject,
    *,
    end: float,
    step: float,
    scheme: SchemeName = "imex",
    source: SourceTreatment = "average",
    solver: Solver | None = None,
    start: Snapshot | None = None,
    comm: MPI.Comm | None = None,
    error_degree: int | None = None,
) -> Result:
    """Run to `end`. Collective. `error_degree` is the quadrature degree of the error norm."""
    # Bad values are refused before the cell problems.
    time = Time(end=end, step=step, scheme=scheme, source=source)
    _check_kinds(solver, start)
    if error_degree is not None:
        error_degree = validated("error_degree", Annotated[int, Field(ge=0), AS_WHOLE], error_degree)
    subject = _discretized(subject, comm, solver)
    run, watch = watched_states(subject, time, solver, start)
    state = next(run)
    with progress(state.u.function_space.mesh.comm, "time steps", state.steps, "steps") as bar:
        for state in run:  # noqa: B007  (the last one is the result)
            bar.update()
    discretization = subject if isinstance(subject, Discretization) else None
    linear_solves = state.linear_solves
    return Result(
        time=state.time,
        u=state.u,
        v=state.v,
        modes=state.modes,
        steps=state.steps,
        energy=state.energy,
        error=discretization.error(state, error_degree) if discretization else None,
        cell_problems=discretization.cells.solves if discretization else 0,
        linear_solves=linear_solves,
        waves=watch.waves if watch else None,
    )


def _check_kinds(solver: Solver | None, start: Snapshot | None) -> None:
    require_solver(solver)
    require_kind("start", start, Snapshot | State | None, "the Result of an earlier run")


def _notice_spent_settings(discretization: Discretization, solver: Solver) -> None:
    for name in ("cell", "loads", "matrices"):
        if getattr(solver, name) not in (getattr(Solver(), name), getattr(discretization.solver, name)):
            notice(
                discretization.comm,
                f"solver.{name} has no effect: the Discretization was built without it. "
                "Pass the solver to Discretization.",
            )


def _discretized(subject: Subject, comm: MPI.Comm | None, solver: Solver | None) -> Discretization | Forms:
    if isinstance(subject, Problem):
        return Discretization(subject, comm, solver)
    if not isinstance(subject, Discretization | Forms):
        raise InputError(
            f"Cannot solve a {type(subject).__name__}. Give a Problem, a Discretization or Forms; "
            "run takes a Case."
        )
    if comm is not None:
        raise InputError(f"comm has no effect here: the {type(subject).__name__} has its own. Leave it out.")
    return subject
