"""The internal variables under explicit4: integrated exactly along the cubic from (u, v) to a stage's (U, V).

A slow mode so follows U, as a stiffness would, and a fast one V, as a damping would.
"""

import math

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.residuals import largest, reduced
from wavehmm.stepping.motion import Motion

# Stages would take the brief force of modes that relax from their initial values for a lasting one. So a step
# is divided meanwhile, into pieces of this share of a mode's time at first, and longer ones as it fades.
_SHARE = 1 / 6
# What relaxes within this share of a step has too little impulse to matter.
_SHORTEST = 1e-10
_SERIES = [2 / math.factorial(k + 3) for k in range(17)]


class Relaxation:
    """Collective."""

    def __init__(self, motion: Motion) -> None:
        assert motion.memory is not None
        self._motion, self._memory = motion, motion.memory
        self._memory.reserve(3)
        self._first_u, self._first_v, self._shift = motion.vectors(3)
        comm, rates = motion.system.comm, self._memory.rates
        self._fastest = largest(comm, rates)
        self._slowest = reduced(comm, rates.min(where=rates > 0, initial=self._fastest), MPI.MIN)
        self._tau = math.nan

    def divided(self, start: float, end: float) -> list[float]:
        """The ends of the step's pieces. They depend on the time alone, so a resumed run takes the same."""
        times = [start]
        while (left := end - times[-1]) > (piece := self._longest_piece(times[-1] - self._memory.began)):
            times.append(max(times[-1] + min(piece, left / 2), math.nextafter(times[-1], end)))
        return [*times, end] if left else times

    def _longest_piece(self, age: float) -> float:
        """Its error goes like (rate × piece)⁵ exp(−rate × age), which is worst for the rate 5/age."""
        rate = min(max(5 / age, self._slowest), self._fastest) if age > 0 else self._fastest
        if rate == 0:
            return math.inf
        return max(_SHARE / rate * math.exp(min(rate * age / 5, 100)), _SHORTEST * self._motion.tau)

    def begin(self, tau: float) -> None:
        if tau != self._tau:
            self._tau = tau
            self._half, self._whole = (factors(self._memory.rates, each) for each in (tau / 2, tau))
        self._motion.u.copy(self._first_u)
        self._motion.velocity().copy(self._first_v)

    def exert(self, stage: int, u: PETSc.Vec, v: PETSc.Vec) -> None:
        """Find the force at the second, third or fourth stage, which count from 0."""
        self._shift.waxpy(-1.0, self._first_u, u)
        drives = {1: self._shift, 2: v} | ({0: self._first_v} if stage == 1 else {})
        self._memory.sweep(drives, exerted=self._whole if stage == 3 else self._half)

    def finish(self, v: PETSc.Vec) -> None:
        self._memory.sweep({2: v}, kept=self._whole)


def factors(rates: np.ndarray, duration: float) -> np.ndarray:
    """Of q and of the drives by v, U − u and V, in q after `duration`."""
    z = rates * duration
    small, large = np.minimum(z, 1.0), np.maximum(z, 1.0)
    # The integrals of exp(−z (1 − s)) sᵏ over 0 < s < 1, by the recurrence in its stable direction.
    upward = [-np.expm1(-large) / large]
    downward = [np.polynomial.polynomial.polyval(-small, _SERIES)]
    for k in (1, 2):
        upward.append((1 - k * upward[-1]) / large)
        downward.insert(0, (1 - small * downward[0]) / (3 - k))
    zeroth, first, second = np.where(z < 1, downward, upward)
    of_drives = (
        duration * (zeroth - 4 * first + 3 * second),
        6 * (first - second),
        duration * (3 * second - 2 * first),
    )
    return np.stack([np.exp(-z), *of_drives], axis=1)
