"""The first part of a run, where it tells enough of the rest for trials to stop there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from mpi4py import MPI

import numpy as np

from wavehmm.algebra.residuals import largest, reduced
from wavehmm.algebra.system import System
from wavehmm.stepping.choice.drives import Course
from wavehmm.stepping.choice.trials import SAMPLES, Count

# Trials go on for this share of the run after the drives. A window beyond the second saves too little.
_AFTER_THE_DRIVES, _LONGEST = 1 / 16, 0.45
_FEWEST_STEPS = 4
_EVEN_DAMPING = 10


@dataclass(frozen=True, kw_only=True)
class Window:
    """The first trial takes `length` steps, of which `first` would fill the run.

    With `is_linear`, the waves are free and linear after it, so that their error grows no faster than in it.
    With `is_closed` they also meet nothing new, such as an absorbing side. With `is_forced`, stability lets
    whole trials be no coarser than the run.
    """

    first: int
    length: int
    is_linear: bool
    is_closed: bool
    is_forced: bool

    @property
    def shares(self) -> list[Fraction]:
        return [Fraction(self.length * k, self.first * SAMPLES) for k in range(1, SAMPLES + 1)]

    def finer(self, counts: list[Count]) -> Count:
        return Fraction(3 * self.first, 2) if self.is_forced and len(counts) == 1 else 2 * counts[-1]


def window_of(
    system: System, courses: Sequence[Course], first: int, tolerance: float, is_forced: bool
) -> Window | None:
    """If one is worth trying, for trials of `first` steps or more. Collective."""
    free_from = max((each.last_change(tolerance) for each in courses), default=0.0)
    is_linear = system.nonlinearity is None and free_from < _LONGEST
    is_closed = is_linear and _is_damped_evenly(system)
    if not (is_closed or is_forced):
        return None
    if not is_linear:
        # By then each drive has shown its pace.
        free_from = min(free_from, 2 * max((each.first_fast_change(first) for each in courses), default=0.0))
    share = free_from + _AFTER_THE_DRIVES * (1 - free_from)
    if not is_forced:
        first = max(first, math.ceil(_FEWEST_STEPS / share))
    # The steps of every trial must end at the window's quarters.
    multiple = 8 if is_forced else 4
    length = multiple * max(math.ceil(share * first / multiple - 0.2), 1)
    if length > _LONGEST * first:
        return None
    return Window(first=first, length=length, is_linear=is_linear, is_closed=is_closed, is_forced=is_forced)


def _is_damped_evenly(system: System) -> bool:
    """Not at all, or by a viscosity of about one size everywhere, which leaves a constant u alone."""
    if system.damping is None:
        return system.memory is None
    comm, (ones, force) = system.comm, system.mass.createVecs()
    ones.set(1.0)
    system.damping.mult(ones, force)
    dampings, stiffnesses = (each.getDiagonal().array for each in (system.damping, system.stiffness))
    with np.errstate(all="ignore"):
        times = np.nan_to_num(dampings / stiffnesses)
    least = reduced(comm, times.min(initial=np.inf), MPI.MIN)
    is_viscous = largest(comm, force.array_r) <= 1e-10 * largest(comm, dampings)
    return is_viscous and largest(comm, times) <= _EVEN_DAMPING * least
