"""An additive Runge–Kutta scheme of order 4."""

import numpy as np

from wavehmm.algebra.predictor import Predictor
from wavehmm.algebra.products import laid_out
from wavehmm.problem import SourceTreatment
from wavehmm.stepping.amplification import frequency_error_of_imex4, of_imex4
from wavehmm.stepping.motion import Motion
from wavehmm.stepping.scheme import Scheme
from wavehmm.stepping.tableau import DIAGONAL, EXPLICIT, IMPLICIT, NODES, STAGES, WEIGHTS, decay_factors
from wavehmm.stepping.watch import StabilityWatch


class Imex4(Scheme):
    """Implicit in F = f − A u − B v − (the force of the internal variables), explicit in g.

        U_i = u + τ Σ a_ij V_j        M V_i = M v + τ Σ (a_ij F_j + â_ij g_j)
        u⁺ = U₇                       M v⁺ = M V₇ + τ Σ (b_j − â_7j) g_j

    Six stages solve with Q = M + γτ B + γ²τ² A, where γ = a_ii. Only g takes a mass solve.
    """

    order = 4
    implicit_share = DIAGONAL
    frequency_error = staticmethod(frequency_error_of_imex4)

    def __init__(self, motion: Motion, treatment: SourceTreatment) -> None:
        super().__init__(motion, treatment)
        system = self.system
        self._stage_u, self._known, self._rhs = motion.vectors(3)
        self._velocities = [motion.velocity(), *motion.vectors(STAGES - 1)]
        self._impulses = motion.vectors(STAGES - 1)  # γτ F
        self._loads = motion.vectors(STAGES) if system.nonlinearity else []
        self._solver = motion.step_solver
        self._guesses = Predictor(self._solver.operator, system.fixed, stages=STAGES - 1)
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
        motion, g, tau = self.motion, self.system.nonlinearity, self.tau
        velocities, loads = self._velocities, self._loads
        path = motion.boundary_path(start, end, NODES) if motion.boundary_moves else None
        on_boundary = np.zeros((STAGES, 1))
        if path:
            on_boundary = velocities[0].array_r[self.system.fixed] + IMPLICIT @ path.kicks
        self._begin(start)
        for i in range(1, STAGES):
            time = end if i == STAGES - 1 else start + NODES[i] * tau
            self._solve(i, time, on_boundary[i])
            if g:
                g(time, self._stage_u, velocities[i], loads[i])
            if g and i == 1 and self._watch.is_due:
                self._rhs.waxpy(-1.0, loads[0], loads[1])
                self._rhs.scale(tau)
                self._watch.look(start, velocities[0], velocities[1], self._rhs)

        if motion.memory:
            motion.memory.sweep({STAGES - 1: velocities[-1]}, kept=self._kept)
        self._stage_u.copy(motion.u)
        velocities[-1].copy(velocities[0])
        if path:
            motion.reach_boundary(path)
        if g:
            self._rhs.set(0.0)
            self._rhs.maxpy(tau * (WEIGHTS - EXPLICIT[-1]), loads)
            motion.kick(self._rhs)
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

    def _solve(self, i: int, time: float, on_boundary: np.ndarray) -> None:
        """Find V_i, U_i and F_i."""
        motion, tau, lead = self.motion, self.tau, DIAGONAL * self.tau
        u, v, known, rhs = self._stage_u, self._velocities[i], self._known, self._rhs
        motion.u.copy(u)
        u.maxpy(tau * IMPLICIT[i, :i], self._velocities[:i])
        motion.products()[0].copy(known)
        known.maxpy(IMPLICIT[i, :i] / DIAGONAL, self._impulses[:i])
        if self._loads:
            known.maxpy(tau * EXPLICIT[i, :i], self._loads[:i])

        motion.stiffness.mult(u, rhs)
        if motion.memory:
            motion.memory.sweep({i - 1: self._velocities[i - 1]}, exerted=self._exerted[i])
            rhs.axpy(1.0, motion.memory.force)
        rhs.aypx(-lead, known)
        self.add_source(lead, time, rhs)
        self._guesses.guess(v, on_boundary, i - 1)
        motion.scale = self._solver.solve(rhs, v)
        self._guesses.record(v, self._solver.tolerance, i - 1)

        u.axpy(lead, v)
        if i < STAGES - 1:
            # Products with A and B would magnify the error of the solve.
            motion.mass.mult(v, self._impulses[i])
            self._impulses[i].axpy(-1.0, known)
