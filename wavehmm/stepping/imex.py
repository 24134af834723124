"""The IMEX midpoint scheme of Eckhardt, Hochbruck and Verfürth."""

from wavehmm.algebra.predictor import Predictor
from wavehmm.problem import SourceTreatment
from wavehmm.stepping.amplification import frequency_error_of_midpoint, of_imex
from wavehmm.stepping.motion import Motion
from wavehmm.stepping.scheme import Scheme
from wavehmm.stepping.watch import StabilityWatch


class Imex(Scheme):
    """Implicit in the linear part, explicit in g. With Q = M + τ/2 B + τ²/4 A,

        Q v½ = M v − τ/2 A u + τ/2 (g(t, u, v) + f₁)                           u½ = u + τ/2 v½
        M v⁺ = M (2 v½ − v) + τ (g(t + τ/2, u½, v½) − g(t, u, v) + f₂ − f₁)    u⁺ = u + τ v½

    The second solve is left undone where g does not need v.
    """

    order = 2
    frequency_error = staticmethod(frequency_error_of_midpoint)

    def __init__(self, motion: Motion, treatment: SourceTreatment) -> None:
        super().__init__(motion, treatment)
        self._rhs, self._half, self._half_u, self._first_g, self._impulse = motion.vectors(5)
        self._solver = motion.step_solver
        self._halves = Predictor(self._solver.operator, self.system.fixed)
        self._watch = StabilityWatch(motion, "imex", of_imex)
        self._source_varies = treatment == "stages" and self.system.source is not None

    def advance(self, start: float, end: float) -> None:
        motion, g, tau, middle = self.motion, self.system.nonlinearity, self.tau, (start + end) / 2
        rhs, half, impulse = self._rhs, self._half, self._impulse
        boundary = motion.boundary_velocities(end)

        motion.midpoint_rhs(boundary, rhs)
        self.add_step_source(tau / 2, start, start, end, rhs)
        if g:
            motion.nonlinearity(start, self._first_g)
            rhs.axpy(tau / 2, self._first_g)
        self._halves.guess(half, boundary[0])
        motion.scale = self._solver.solve(rhs, half)
        self._halves.record(half, self._solver.tolerance)

        if g:
            if g.uses_displacement:
                self._half_u.waxpy(tau / 2, half, motion.u)
            g(middle, self._half_u, half, impulse)
            impulse.axpby(-tau, tau, self._first_g)
            self._watch.look(start, motion.rough_velocity, half, impulse)
        elif self._source_varies:
            impulse.set(0.0)
        if self._source_varies:
            self.add_source(-tau, start, impulse)
            self.add_source(tau, middle, impulse)
        motion.finish_midpoint(half, boundary[1], impulse if g or self._source_varies else None)
        if g and g.uses_velocity:
            motion.velocity()
