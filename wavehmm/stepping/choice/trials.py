"""Trial runs, which leave nothing behind but a few of their states."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.krylov import TOLERANCE
from wavehmm.algebra.petsc_objects import release_garbage
from wavehmm.algebra.residuals import largest
from wavehmm.algebra.system import Snapshot, System
from wavehmm.problem import Solver, Time
from wavehmm.runtime.errors import InputError, WavehmmError
from wavehmm.runtime.notices import progress, withheld
from wavehmm.runtime.petsc_options import user_options
from wavehmm.stepping.loop import equal_steps

SAMPLES = 8
_STEPS_BETWEEN_DOUBTS = 16
# The solves of a trial may add up to this share of the tolerance.
_SOLVER_SHARE = 0.01
# Rounding and the solves may set trials apart by this many times the solves' tolerance.
_NOISE = 1000

# u and v at the own unknowns, (2, unknowns).
type Sample = np.ndarray
# The steps that would fill the whole run. A trial that stops early needs no whole number of them.
type Count = int | Fraction


@dataclass(frozen=True)
class Trial:
    """`samples` are by their share of the run, and so are their energy `norms`."""

    steps: Count
    samples: dict[Fraction, Sample]
    norms: dict[Fraction, float]


class TrialError(Exception):
    """A trial run that broke down, or was seen to be unstable, after `taken` of its `steps`."""

    def __init__(self, message: str, steps: Count, taken: int) -> None:
        super().__init__(message)
        self.steps, self.taken = steps, taken


class EnergyNorm:
    """The root of vᵀ M v + uᵀ A u. Collective."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._x, self._y = system.mass.createVecs()

    def __call__(self, sample: Sample) -> float:
        unit, products = self.products([sample])
        return unit * float(np.sqrt(abs(products[0, 0])))

    def products(self, samples: list[Sample]) -> tuple[float, np.ndarray]:
        """A unit, and the inner products of the samples in its square, which may not underflow."""
        system = self._system
        unit = max(largest(system.comm, each) for each in samples) or 1.0
        parts = [[each[row] / unit for each in samples] for row in range(2)]
        return unit, self._gram(system.stiffness, parts[0]) + self._gram(system.mass, parts[1])

    def rates(self, sample: Sample) -> tuple[float, float]:
        """The frequency of a free wave with the velocity's shape, and the rate at which it decays."""
        system = self._system
        shape = [sample[1] / (largest(system.comm, sample[1]) or 1.0)]
        inertia, stiffness, damping = (
            0.0 if each is None else abs(self._gram(each, shape).item())
            for each in (system.mass, system.stiffness, system.damping)
        )
        return (float(np.sqrt(stiffness / inertia)), damping / inertia / 2) if inertia else (0.0, 0.0)

    def _gram(self, matrix: PETSc.Mat, vectors: list[np.ndarray]) -> np.ndarray:
        rows = []
        for vector in vectors:
            self._x.array[:] = vector
            matrix.mult(self._x, self._y)
            rows.append([each @ self._y.array_r for each in vectors])
        return np.asarray(self._system.comm.allreduce(np.array(rows)))


def accurate_enough(solver: Solver, system: System, tolerance: float) -> Solver:
    """With solves well within a very small tolerance, unless the user has chosen them."""
    rtol = _SOLVER_SHARE * tolerance
    names = ["step"] if system.mass_is_diagonal else ["step", "mass"]
    tighter: dict[str, Any] = {
        name: {"ksp_rtol": rtol}
        for name in names
        if rtol < TOLERANCE and not user_options(name, getattr(solver, name))
    }
    return replace(solver, **tighter)


class Trials:
    """Runs from `start` with any number of steps to `time.end`. Collective."""

    def __init__(self, system: System, time: Time, solver: Solver, start: Snapshot) -> None:
        solver = accurate_enough(solver, system, time.tolerance)
        self._system, self._time, self._solver, self._start = system, time, solver, start
        self.norm = EnergyNorm(system)
        self.duration, self.steps_taken = time.end - start.time, 0
        given = [float(each.get("ksp_rtol", 0)) for each in (solver.step, solver.mass)]
        self.noise = _NOISE * max(TOLERANCE, *given)
        owned = system.mass.getLocalSize()[0]
        self.first_norm = self.norm(np.array([start.u.x.array[:owned], start.v.x.array[:owned]]))

    def run(self, steps: Count, shares: Collection[Fraction]) -> Trial:
        """Keep the states at those of these shares of the run that end a step, and stop after the last."""
        wanted = {int(share * steps): share for share in shares if (share * steps).denominator == 1}
        comm, start, last = self._system.comm, self._start, max(wanted)
        tau = self.duration / float(steps)
        time = self._time if last == steps else replace(self._time, end=start.time + last * tau)
        samples, taken = {}, 0
        with withheld() as doubts, progress(comm, "choosing the step", last, "steps") as bar:
            try:
                states = equal_steps(self._system, time, self._solver_for(steps), start, tau, last)
                doubts.clear()  # those on the start are for the run to tell
                for state in states:
                    taken = state.step
                    if taken in wanted:
                        samples[wanted[taken]] = state.own_values()
                    if (taken % _STEPS_BETWEEN_DOUBTS == 0 or taken == last) and comm.bcast(bool(doubts)):
                        raise TrialError(comm.bcast(doubts[:1])[0], steps, taken)
                    bar.update()
            except WavehmmError as error:
                # G need not be defined for the values of a trial that has gone astray.
                if isinstance(error, InputError) and not (taken and self._system.nonlinearity):
                    raise
                raise TrialError(str(error), steps, taken) from error
            finally:
                self.steps_taken += taken
        del states, state
        release_garbage(comm)
        norms = {share: self.norm(each) for share, each in samples.items()}
        if not np.isfinite(list(norms.values())).all():
            raise TrialError("The solution is no longer finite.", steps, taken)
        return Trial(steps, samples, norms)

    def _solver_for(self, steps: Count) -> Solver:
        """Trials need less accurate solves than the run, unless the user has chosen them."""
        rtol = _SOLVER_SHARE * self._time.tolerance / float(steps)
        if rtol <= TOLERANCE or user_options("step", self._solver.step):
            return self._solver
        return replace(self._solver, step={"ksp_rtol": rtol})
