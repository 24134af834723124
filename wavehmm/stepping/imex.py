"""The IMEX midpoint scheme of Eckhardt, Hochbruck and Verfürth."""

from wavehmm.problem import SourceTreatment
from wavehmm.reporting import notice
from wavehmm.stepping.motion import Motion
from wavehmm.stepping.predictor import Predictor
from wavehmm.stepping.scheme import Scheme

_LOOKS = 3  # steps in a row; one alone may be a start from rest


class Imex(Scheme):
    """Implicit in the linear part, explicit in g. With Q = M + τ/2 B + τ²/4 A,

        Q v½ = M v − τ/2 A u + τ/2 (g(t, u, v) + f₁)                           u½ = u + τ/2 v½
        M v⁺ = M (2 v½ − v) + τ (g(t + τ/2, u½, v½) − g(t, u, v) + f₂ − f₁)    u⁺ = u + τ v½

    The second solve is left undone where g does not need v.
    """

    order = 2

    def __init__(self, motion: Motion, treatment: SourceTreatment) -> None:
        super().__init__(motion, treatment)
        self._rhs, self._half, self._half_u, self._first_g, self._impulse = motion.vectors(5)
        self._halves = Predictor(self._half, self.system.fixed)
        self._solver = motion.step_solver
        self._steps = self._stiff_looks = 0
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
            self._watch_stiffness(end)
        elif self._source_varies:
            impulse.set(0.0)
        if self._source_varies:
            self.add_source(-tau, start, impulse)
            self.add_source(tau, middle, impulse)
        motion.finish_midpoint(half, boundary[1], impulse if g or self._source_varies else None)
        if g and g.uses_velocity:
            motion.velocity()

    def _watch_stiffness(self, time: float) -> None:
        """Where g's change within a step outweighs the velocity itself, explicit g is not to be trusted."""
        self._steps += 1
        is_due = self._stiff_looks or self._steps <= _LOOKS or self._steps % 10 == 0
        if self._stiff_looks == _LOOKS or not is_due:
            return
        is_stiff = self._solver.norm(self._impulse) > 2 * self.motion.scale
        self._stiff_looks = self._stiff_looks + 1 if is_stiff else 0
        if self._stiff_looks == _LOOKS:
            notice(
                self.system.comm,
                f"At t = {time:g} the nonlinearity changes too much within time.step = {self.tau:.4g} "
                "for the imex scheme: the result may be wrong. "
                'Take a smaller step, or scheme = "implicit-midpoint".',
            )
