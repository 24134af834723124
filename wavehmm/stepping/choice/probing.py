"""Looking at a system's own load vectors and boundary values, at chosen times."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.petsc_objects import ghosted_vector
from wavehmm.algebra.residuals import root_of_dot
from wavehmm.algebra.system import Snapshot, System
from wavehmm.stepping.choice.drives import Course

# The loads are assembled at this many instants, and at more as long as that takes this many unknowns in all.
_FEWEST_INSTANTS, _MOST_INSTANTS, _PROBED_UNKNOWNS = 512, 4096, 2e7
_ROUNDING = 1e-10
_MOST_BREAKS = 32
# The value and the slope after a break less those before it, from a parabola on each side.
_OFFSETS = np.array([-3, -2, -1, 1, 2, 3])
_JUMP, _KINK = np.array([-1, 3, -3, 3, -3, 1]), np.array([-1.5, 4, -2.5, -2.5, 4, -1.5])
# A step that meets a jump J of a load gets its impulse wrong by up to this times J τ; a kink K, times K τ².
# Both are over the scheme's order, as more stages narrow it down.
_OF_A_JUMP, _OF_A_KINK = 0.8, 1 / 8


class Probe:
    """G is taken at the state `start`. All methods are collective."""

    def __init__(self, system: System, start: Snapshot, end: float) -> None:
        self._system, self._start, self._end = system, start.time, end
        self._load, self._u, self._v = (ghosted_vector(system.space, system.comm) for _ in range(3))
        for vector, function in (self._u, start.u), (self._v, start.v):
            vector.array[:] = function.x.array[: vector.getLocalSize()]
        self._weights = 1 / np.sqrt(system.mass.getDiagonal().array)
        self._weights[system.fixed] = 0.0

    def courses(self) -> list[Course]:
        """For drives that are no formulas: the size of each, and its distance from its last value."""
        system, finals = self._system, list(self._drives(self._end))
        if not finals:
            return []
        affordable = 2 ** math.floor(math.log2(_PROBED_UNKNOWNS / self._load.getSize()))
        times = np.linspace(
            self._start, self._end, min(max(affordable, _FEWEST_INSTANTS), _MOST_INSTANTS) + 1
        )
        sizes = np.zeros((len(finals), 2, len(times)))
        for column, time in enumerate(times.tolist()):
            for row, now in enumerate(self._drives(time)):
                sizes[row, :, column] = np.abs(now).sum(), np.abs(now - finals[row]).sum()
        courses = []
        for row, (own, from_the_last) in enumerate(np.nan_to_num(system.comm.allreduce(sizes), posinf=0.0)):
            courses.append(Course(own, must_vanish=row == 0 and system.source is not None))
            if from_the_last.max() > _ROUNDING * own.max():
                courses.append(Course(from_the_last))
        return courses

    def break_errors(self, courses: Sequence[Course], order: int) -> tuple[float, float]:
        """a and b such that the drives' jumps and kinks cause an error of up to a τ + b τ².

        It depends on where within a step each falls, so trial runs may agree by chance.
        """
        duration, errors = self._end - self._start, np.zeros(2)
        system = self._system
        if not (system.source or system.nonlinearity or system.moving_boundary):
            return 0.0, 0.0
        found: dict[int, tuple[float, float]] = {}
        for course in courses:
            spacing = 3 / (len(course.values) - 1)
            for share in course.breaks():
                if 3 * spacing <= share <= 1 - 3 * spacing:
                    found.setdefault(round(share * _MOST_INSTANTS), (share, spacing))
        taken = sorted(found.values())[:: 1 + len(found) // _MOST_BREAKS]
        for share, spacing in taken:
            times = self._start + duration * (share + spacing * _OFFSETS)
            forces = np.array([sum(self._drives(time)) for time in times.tolist()])
            jump, kink = _JUMP @ forces, _KINK @ forces / (spacing * duration)
            of_jump, of_kink = (root_of_dot(self._system.comm, each, each) for each in (jump, kink))
            # A kink beside the middle looks like a small jump.
            errors += max(of_jump - of_kink * spacing * duration, 0.0), of_kink
        # Their signs differ, so that they add in their squares.
        errors = np.nan_to_num(errors, posinf=0.0) * math.sqrt(len(found)) / max(len(taken), 1)
        return _OF_A_JUMP / order * float(errors[0]), _OF_A_KINK / order * float(errors[1])

    def _drives(self, time: float) -> Iterator[np.ndarray]:
        """The source, G, and the force of the boundary's displacement, each over the root of the mass."""
        system, load = self._system, self._load
        if system.source:
            system.source(time, load)
            yield self._weights * load.array_r
        if system.nonlinearity:
            system.nonlinearity(time, self._u, self._v, load)
            yield self._weights * load.array_r
        if system.moving_boundary:
            held, force = self._lifting
            held.array[system.fixed] = system.held(time)
            system.stiffness.mult(held, force)
            yield -self._weights * force.array_r

    @cached_property
    def _lifting(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        held, force = self._system.mass.createVecs()
        held.set(0.0)
        return held, force
