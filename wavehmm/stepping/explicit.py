"""The explicit midpoint rule."""

import math

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.predictor import Predictor
from wavehmm.algebra.products import laid_out
from wavehmm.algebra.residuals import root_of_dot
from wavehmm.algebra.system import System
from wavehmm.problem import SourceTreatment
from wavehmm.stepping.amplification import frequency_error_of, of_explicit_midpoint
from wavehmm.stepping.motion import Motion
from wavehmm.stepping.scheme import Scheme
from wavehmm.stepping.stability import explicit_limit
from wavehmm.stepping.watch import StabilityWatch


class ExplicitMidpoint(Scheme):
    """Mass solves only. With F(t, u, v) = g(t, u, v) − A u − B v,

        M v½ = M v + τ/2 (F(t, u, v) + f₁)               u½ = u + τ/2 v
        M v⁺ = M v + τ (F(t + τ/2, u½, v½) + f₂)         u⁺ = u + τ v½

    Internal variables stay implicit, point by point, so that their rates set no limit on τ.
    """

    order = 2

    def __init__(self, motion: Motion, treatment: SourceTreatment) -> None:
        super().__init__(motion, treatment)
        self._force, self._load, self._change, self._half, self._half_u = motion.vectors(5)
        self._changes = [Predictor(motion.mass, self.system.fixed) for _ in range(2)]
        self._solver = motion.mass_solver
        self._dampings = [
            laid_out(each, self.system.comm, symmetric=self.system.symmetric) for each in motion.dampings
        ]
        self._watch = StabilityWatch(motion, "explicit-midpoint", of_explicit_midpoint)

    @staticmethod
    def frequency_error(angle: np.ndarray) -> np.ndarray:
        return frequency_error_of(1 + 1j * angle - angle**2 / 2, angle)

    @classmethod
    def limit(cls, system: System, duration: float, enough: float = math.inf) -> float:
        return explicit_limit(system, duration, enough)

    def advance(self, start: float, end: float) -> None:
        motion, tau, half = self.motion, self.tau, self._half
        v = motion.velocity()
        boundary = motion.boundary_velocities(end)
        momentum, elastic = motion.products()
        motion.scale = root_of_dot(self.system.comm, v.array_r, momentum.array_r)

        elastic.copy(self._force)
        self._accelerate(0, tau / 2, (start, start, end), motion.u, v, boundary[0])
        half.waxpy(1.0, v, self._change)
        self._half_u.waxpy(tau / 2, v, motion.u)
        if self.system.nonlinearity:
            self._watch.look(start, v, half)

        motion.stiffness.mult(self._half_u, self._force)
        self._accelerate(1, tau, ((start + end) / 2, start, end), self._half_u, half, boundary[1])
        v.axpy(1.0, self._change)
        motion.displace(half)

    def _accelerate(
        self,
        stage: int,
        duration: float,
        times: tuple[float, float, float],
        u: PETSc.Vec,
        v: PETSc.Vec,
        on_boundary: np.ndarray,
    ) -> None:
        """Solve for the change of velocity since the step's start, given A u in `_force`."""
        motion, force, change, fixed = self.motion, self._force, self._change, self.system.fixed
        for damping in self._dampings:
            damping.mult(v, self._load)
            force.axpy(1.0, self._load)
        if motion.memory:
            force.axpy(1.0, motion.midpoint_memory_force())
        force.scale(-duration)
        if self.system.nonlinearity:
            self.system.nonlinearity(times[0], u, v, self._load)
            force.axpy(duration, self._load)
        self.add_step_source(duration, *times, force)
        self._changes[stage].guess(change, on_boundary - motion.velocity().array_r[fixed])
        self._solver.solve(force, change, motion.scale)
        self._changes[stage].record(change, motion.noise_in(change))
