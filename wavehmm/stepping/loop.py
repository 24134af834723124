"""The one time loop."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from mpi4py import MPI  # noqa: F401  (before PETSc)
from petsc4py import PETSc

import numpy as np
from dolfinx import fem

from wavehmm.algebra.petsc_objects import release_garbage, with_ghosts
from wavehmm.algebra.system import Snapshot, System
from wavehmm.problem import SchemeName, Solver, Time
from wavehmm.runtime.errors import InputError, RunError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.threads import one_thread
from wavehmm.stepping.contrast import check_contrast
from wavehmm.stepping.explicit import ExplicitMidpoint
from wavehmm.stepping.explicit4 import Explicit4
from wavehmm.stepping.imex import Imex
from wavehmm.stepping.imex4 import Imex4
from wavehmm.stepping.implicit import CrankNicolson, ImplicitMidpoint
from wavehmm.stepping.motion import Motion
from wavehmm.stepping.scheme import Scheme
from wavehmm.stepping.starting import check_start

SCHEMES: dict[SchemeName, type[Scheme]] = {
    "imex": Imex,
    "implicit-midpoint": ImplicitMidpoint,
    "crank-nicolson": CrankNicolson,
    "explicit-midpoint": ExplicitMidpoint,
    "imex4": Imex4,
    "explicit4": Explicit4,
}


class State:
    """The solution at `time`, after `step` of `steps` steps.

    `u`, `v` and `energy` are collective, and must be read before the next step is taken. That step also
    overwrites the two Functions: keep `state.u.copy()`.
    """

    def __init__(
        self, motion: Motion, fields: list[fem.Function], time: float, step: int, steps: int
    ) -> None:
        self.time, self.step, self.steps = time, step, steps
        self._current: Motion | None = motion
        self._fields = fields

    @cached_property
    def u(self) -> fem.Function:
        return _fill(self._fields[0], self._motion.u)

    @cached_property
    def v(self) -> fem.Function:
        """u_t. It costs a mass solve unless `v_is_free`."""
        with _naming_the_step(self.step, self.time):
            return _fill(self._fields[1], self._motion.velocity())

    @cached_property
    def energy(self) -> float:
        """½ ∫ ρ |v|² + ½ ∫ a Du · Du, plus what the memory model's modes hold. It needs v."""
        with _naming_the_step(self.step, self.time):
            return self._motion.energy()

    @property
    def v_is_free(self) -> bool:
        return self._motion.velocity_is_known

    @property
    def modes(self) -> np.ndarray | None:
        """The memory model's internal variables on this rank, by element, quadrature point and mode."""
        return self._motion.memory.values if self._motion.memory else None

    @property
    def linear_solves(self) -> int:
        return self._motion.linear_solves

    @property
    def iterations(self) -> int:
        """Of all linear solves so far."""
        return self._motion.iterations

    def own_values(self) -> np.ndarray:
        """A copy of u and v at this rank's own unknowns, (2, unknowns). Collective."""
        with _naming_the_step(self.step, self.time):
            return np.array([self._motion.u.array_r, self._motion.velocity().array_r])

    def quadratic_forms(self, values: np.ndarray) -> list[float]:
        """wᵀ M w, wᵀ A w and wᵀ B w, for the w that has these values at the own unknowns. Collective."""
        return self._motion.quadratic_forms(values)

    @property
    def _motion(self) -> Motion:
        if self._current is None:
            raise InputError(
                f"The state at t = {self.time:g} was read after the run had moved on. "
                "Read it inside the loop, and keep copies such as state.u.copy()."
            )
        return self._current

    def _expire(self) -> None:
        self._current = None
        for name in ("u", "v"):
            self.__dict__.pop(name, None)


def count_steps(duration: float, step: float) -> int:
    """The fewest equal steps, none longer than `step` beyond rounding, that fill the duration."""
    return math.ceil(duration / step * (1 - 1e-12) - 1e-9)


def march(system: System, time: Time, solver: Solver, start: Snapshot | None = None) -> Iterator[State]:
    """The states from `start` to `time.end`, the first included. Collective."""
    if start is None:
        start = system.initial
    else:
        check_start(start, system)
    duration = time.end - start.time
    if duration < -1e-9 * time.step:
        raise InputError(
            f"time.end = {time.end:g} lies before the start, t = {start.time:g}. Give a later end."
        )
    steps = count_steps(duration, time.step)
    if steps == 0 and duration > 1e-12 * time.end:
        steps = 1
    tau = duration / steps if steps else time.step
    if not math.isclose(tau, time.step, rel_tol=1e-8):
        notice(
            system.comm,
            f"time.step = {time.step:g} does not divide the run: taking {steps} steps of {tau:g}.",
        )
    if steps and tau > (limit := SCHEMES[time.scheme].limit(system, duration, tau)):
        notice(
            system.comm,
            f"time.step = {tau:.5g} is past the explicit scheme's stability limit of about {limit:.5g}: "
            'the result cannot be trusted. Take a smaller step, step = "auto", or '
            f'scheme = "{"imex4" if SCHEMES[time.scheme].order == 4 else "imex"}".',
        )
    check_contrast(system, duration, tau)
    return equal_steps(system, time, solver, start, tau, steps)


def equal_steps(
    system: System, time: Time, solver: Solver, start: Snapshot, tau: float, steps: int
) -> Iterator[State]:
    """As `march`, without its checks: `steps` of `tau` must lead to `time.end`."""
    release_garbage(system.comm)
    scheme = SCHEMES[time.scheme](Motion(system, start, tau, steps, solver), time.source)
    return _states(scheme, start.time, time.end, steps)


def _states(scheme: Scheme, start: float, end: float, steps: int) -> Iterator[State]:
    fields = [fem.Function(scheme.system.space, name=name) for name in ("u", "v")]
    state = State(scheme.motion, fields, start, 0, steps)
    for step in range(1, steps + 1):
        yield state
        state._expire()
        time = end if step == steps else start + step * scheme.tau
        with _naming_the_step(step, time):
            scheme.advance(state.time, time)
        state = State(scheme.motion, fields, time, step, steps)
    yield state


def _fill(function: fem.Function, vector: PETSc.Vec) -> fem.Function:
    function.x.array[:] = with_ghosts(vector)
    return function


@contextmanager
def _naming_the_step(step: int, time: float) -> Iterator[None]:
    try:
        with one_thread():  # between steps the caller's own code runs
            yield
    except RunError as error:
        raise RunError(f"Step {step}, t = {time:g}: {error}") from error
