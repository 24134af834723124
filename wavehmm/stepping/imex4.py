"""An additive Runge–Kutta scheme of order 4."""

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.predictor import Predictor
from wavehmm.algebra.products import laid_out
from wavehmm.problem import SourceTreatment
from wavehmm.stepping.amplification import frequency_error_of_imex4, of_imex4
from wavehmm.stepping.motion import Motion
from wavehmm.stepping.scheme import Scheme
from wavehmm.stepping.tableau import DIAGONAL, EXTRAPOLATION, IMPLICIT, NODES, REPEATED, STAGES, decay_factors
from wavehmm.stepping.watch import StabilityWatch


class Imex4(Scheme):
    """Implicit in F = f − A u − B v − (the force of the internal variables), explicit in g.

        U_i = u + τ Σ a_ij V_j        M V_i = M v + τ Σ a_ij (F_j + g_j)        u⁺ = U₇,  v⁺ = V₇

    A stage's own g_i is extrapolated from the earlier ones, so each solves with Q = M + γτ B + γ²τ² A,
    where γ = a_ii. That makes six solves, or eight with g, and none with M.
    """

    order = 4
    implicit_share = DIAGONAL
    frequency_error = staticmethod(frequency_error_of_imex4)

    def __init__(self, motion: Motion, treatment: SourceTreatment) -> None:
        super().__init__(motion, treatment)
        system = self.system
        self._stage_u, self._known, self._rhs = motion.vectors(3)
        self._velocities = [motion.velocity(), *motion.vectors(STAGES - 1)]
        self._impulses = motion.vectors(STAGES - 1)  # γτ (F + g)
        self._loads = motion.vectors(STAGES - 1) if system.nonlinearity else []  # g
        (self._assumed,) = motion.vectors(1)  # what a solve takes for its stage's g
        self._solver = motion.step_solver
        self._guesses = Predictor(
            self._solver.operator, system.fixed, stages=STAGES - 1 + len(REPEATED) * bool(self._loads)
        )
        self._damping = None
        if system.damping is not None:
            self._damping = laid_out(system.damping, system.comm, symmetric=system.symmetric)
        if motion.memory:
            motion.memory.reserve(STAGES)
            stages = decay_factors(motion.memory.rates, self.tau)
            # A stage's own velocity acts through Q.
            self._exerted = [np.ascontiguousarray(each[:, :-1]) for each in stages]
            self._kept = stages[-1]
        self._watch = StabilityWatch(motion, "imex4", of_imex4)

    def advance(self, start: float, end: float) -> None:
        motion, velocities = self.motion, self._velocities
        path = motion.boundary_path(start, end, NODES) if motion.boundary_moves else None
        on_boundary = np.zeros((STAGES, 1))
        if path:
            on_boundary = velocities[0].array_r[self.system.fixed] + IMPLICIT @ path.kicks
        self._begin(start)
        for i in range(1, STAGES):
            self._stage(i, end if i == STAGES - 1 else start + NODES[i] * self.tau, on_boundary[i])
        if self._loads and self._watch.is_due:
            self._rhs.waxpy(-1.0, self._loads[0], self._loads[1])
            self._rhs.scale(self.tau)
            self._watch.look(start, velocities[0], velocities[1], self._rhs)

        if motion.memory:
            motion.memory.sweep({STAGES - 1: velocities[-1]}, kept=self._kept)
        self._stage_u.copy(motion.u)
        velocities[-1].copy(velocities[0])
        if path:
            motion.reach_boundary(path)
        motion.end_step()

    def _begin(self, time: float) -> None:
        """The first stage is the state itself."""
        motion, impulse, lead = self.motion, self._impulses[0], DIAGONAL * self.tau
        impulse.axpby(-lead, 0.0, motion.elastic())
        if self._damping:
            self._damping.mult(self._velocities[0], self._rhs)
            impulse.axpy(-lead, self._rhs)
        if motion.memory:
            impulse.axpy(-lead, motion.memory.force)
        self.add_source(lead, time, impulse)
        if self._loads:
            motion.nonlinearity(time, self._loads[0])
            impulse.axpy(lead, self._loads[0])

    def _stage(self, i: int, time: float, on_boundary: np.ndarray) -> None:
        motion, g, tau, lead = self.motion, self.system.nonlinearity, self.tau, DIAGONAL * self.tau
        u, v, known, rhs = self._stage_u, self._velocities[i], self._known, self._rhs
        motion.u.copy(u)
        u.maxpy(tau * IMPLICIT[i, :i], self._velocities[:i])
        motion.products()[0].copy(known)
        known.maxpy(IMPLICIT[i, :i] / DIAGONAL, self._impulses[:i])

        motion.stiffness.mult(u, rhs)
        if motion.memory:
            motion.memory.sweep({i - 1: self._velocities[i - 1]}, exerted=self._exerted[i])
            rhs.axpy(1.0, motion.memory.force)
        rhs.aypx(-lead, known)
        self.add_source(lead, time, rhs)
        if g:
            self._assumed.set(0.0)
            self._assumed.maxpy(EXTRAPOLATION[i, :i], self._loads[:i])
            rhs.axpy(lead, self._assumed)
        self._solve(v, on_boundary, i - 1)
        u.axpy(lead, v)
        if i == STAGES - 1:
            return

        if g and i in REPEATED:
            rhs.axpy(-lead, self._assumed)
            g(time, u, v, self._assumed)
            rhs.axpy(lead, self._assumed)
            u.axpy(-lead, v)
            self._solve(v, on_boundary, STAGES - 1 + REPEATED.index(i))
            u.axpy(lead, v)
        # F from the equation that was solved: products with A and B would magnify the error of the solve.
        impulse = self._impulses[i]
        motion.mass.mult(v, impulse)
        impulse.axpy(-1.0, known)
        if g:
            g(time, u, v, self._loads[i])
            impulse.maxpy([lead, -lead], [self._loads[i], self._assumed])

    def _solve(self, v: PETSc.Vec, on_boundary: np.ndarray, number: int) -> None:
        self._guesses.guess(v, on_boundary, number)
        self._solver.solve(self._rhs, v, share=DIAGONAL)  # later stages take its error times a_ij/γ
        self._guesses.record(v, DIAGONAL * self._solver.tolerance, number)
