"""Solving a problem in Python: to its end, or state by state."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

from mpi4py import MPI

from pydantic import Field

from wavehmm.accuracy.from_solution import WaveWatch
from wavehmm.accuracy.phase import Waves
from wavehmm.algebra.system import Snapshot, System
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.courses import courses_of
from wavehmm.macro.discretization import Discretization
from wavehmm.problem import Problem, SchemeName, Solver, SourceTreatment, Time, require_solver
from wavehmm.problem.case import DEFAULT_TOLERANCE
from wavehmm.problem.schema import AS_WHOLE, require_kind, validated
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice, progress, withheld
from wavehmm.runtime.threads import one_thread
from wavehmm.runtime.wording import rounded
from wavehmm.stepping.choice.drives import Course
from wavehmm.stepping.choice.pace import watch_pace
from wavehmm.stepping.choice.probing import Probe
from wavehmm.stepping.choice.search import Choice, choose
from wavehmm.stepping.choice.trials import accurate_enough
from wavehmm.stepping.forms import Forms, assemble_system
from wavehmm.stepping.loop import State, march
from wavehmm.stepping.starting import check_start

__all__ = ["CheckedProblem", "Discretization", "Forms", "Result", "Snapshot", "State", "solve", "states"]

type Subject = Problem | Discretization | Forms


@dataclass(frozen=True, kw_only=True)
class Result(Snapshot):
    """The end of a run. Pass it as `start` to go on from there.

    `error` is None without `exact`, and `waves` where no free wave was found. `time_error` is the
    estimate of `step = "auto"`.
    """

    steps: int
    energy: float
    error: float | None
    cell_problems: int
    linear_solves: int
    waves: Waves | None = None
    time_error: float | None = None


@one_thread()
def states(
    subject: Subject,
    *,
    end: float,
    step: float | Literal["auto"],
    tolerance: float = DEFAULT_TOLERANCE,
    scheme: SchemeName = "imex",
    source: SourceTreatment = "average",
    solver: Solver | None = None,
    start: Snapshot | None = None,
    comm: MPI.Comm | None = None,
) -> Iterator[State]:
    """The starting state, and then the one after each step. Collective.

    The run ends at `end` exactly: a `step` that does not divide it is shortened evenly. With "auto" it
    is chosen for a relative time error near `tolerance`.
    """
    time = Time(end=end, step=step, scheme=scheme, source=source, tolerance=tolerance)
    _check_kinds(solver, start)
    ready = _discretized(subject, comm, solver)
    return watched_states(ready, time, solver, start, choose_step(ready, time, solver, start))[0]


@one_thread()
def choose_step(
    subject: Discretization | System,
    time: Time,
    solver: Solver | None = None,
    start: Snapshot | None = None,
    kept: float | None = None,
) -> Choice | None:
    """None if `time` has a step, or if there is no time to go. A `kept` step is only judged. Collective."""
    system = subject.system if isinstance(subject, Discretization) else subject
    first = start or system.initial
    if not time.is_auto or time.end - first.time <= 1e-12 * time.end:
        return None
    with withheld():  # the run will tell
        check_start(first, system)
        courses: list[Course] = []
        is_whole = False
        if isinstance(subject, Discretization):
            subject.checked.check_data(first.time, time)
            courses, is_whole = courses_of(subject.checked, first.time, time.end)
            solver = solver or subject.solver
        if not is_whole:
            courses += Probe(system, first, time.end).courses()
    choice = choose(system, time, solver or Solver(), first, courses, kept)
    if kept is None and choice.error > time.tolerance:
        notice(
            system.comm,
            f"time.tolerance = {time.tolerance:g} is out of reach: shorter steps bring the time error no "
            f"lower than about {rounded(choice.error)}, where rounding and the linear solvers prevail. "
            "Raise it.",
        )
    return choice


def watched_states(
    subject: Discretization | System,
    time: Time,
    solver: Solver | None,
    start: Snapshot | None,
    choice: Choice | None = None,
) -> tuple[Iterator[State], WaveWatch | None]:
    """As `states`, with what judges their waves. Forms do not tell their material, and are not judged."""
    asked = time
    if time.is_auto:
        time = time.with_step(choice.step if choice else time.end)
    elif time.tolerance != DEFAULT_TOLERANCE:
        notice(
            subject.comm,
            f"time.tolerance = {time.tolerance:g} has no effect, since time.step is a number. "
            'Set time.step = "auto", or leave the tolerance out.',
        )

    def marching(system: System, options: Solver) -> Iterator[State]:
        options = accurate_enough(options, system, asked.tolerance) if choice else options
        run = march(system, time, options, start)
        return watch_pace(run, choice, asked) if choice and choice.tested else run

    if isinstance(subject, System):
        return marching(subject, solver or Solver()), None
    if solver is not None:
        _notice_spent_settings(subject, solver)
    subject.checked.check_data(0.0 if start is None else start.time, time)
    watch = WaveWatch(subject, time)
    return watch.follow(marching(subject.system, solver or subject.solver)), watch


@one_thread()
def solve(
    subject: Subject,
    *,
    end: float,
    step: float | Literal["auto"],
    tolerance: float = DEFAULT_TOLERANCE,
    scheme: SchemeName = "imex",
    source: SourceTreatment = "average",
    solver: Solver | None = None,
    start: Snapshot | None = None,
    comm: MPI.Comm | None = None,
    error_degree: int | None = None,
) -> Result:
    """Run to `end`. Collective. `error_degree` is the quadrature degree of the error norm."""
    # Bad values are refused before the cell problems.
    time = Time(end=end, step=step, scheme=scheme, source=source, tolerance=tolerance)
    _check_kinds(solver, start)
    if error_degree is not None:
        error_degree = validated("error_degree", Annotated[int, Field(ge=0), AS_WHOLE], error_degree)
    ready = _discretized(subject, comm, solver)
    choice = choose_step(ready, time, solver, start)
    run, watch = watched_states(ready, time, solver, start, choice)
    state = next(run)
    with progress(state.u.function_space.mesh.comm, "time steps", state.steps, "steps") as bar:
        for state in run:  # noqa: B007  (the last one is the result)
            bar.update()
    discretization = ready if isinstance(ready, Discretization) else None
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
        time_error=choice.error if choice else None,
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


def _discretized(subject: Subject, comm: MPI.Comm | None, solver: Solver | None) -> Discretization | System:
    if isinstance(subject, Problem):
        return Discretization(subject, comm, solver)
    if not isinstance(subject, Discretization | Forms):
        raise InputError(
            f"Cannot solve a {type(subject).__name__}. Give a Problem, a Discretization or Forms; "
            "run takes a Case."
        )
    if comm is not None:
        raise InputError(f"comm has no effect here: the {type(subject).__name__} has its own. Leave it out.")
    return assemble_system(subject) if isinstance(subject, Forms) else subject
