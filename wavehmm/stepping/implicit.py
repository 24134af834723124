"""The two fully implicit schemes. They differ only in where they evaluate g and f."""

from abc import abstractmethod

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.predictor import Predictor
from wavehmm.problem import SourceTreatment
from wavehmm.stepping.amplification import frequency_error_of_midpoint
from wavehmm.stepping.motion import Motion
from wavehmm.stepping.nonlinear_solver import NonlinearSolver
from wavehmm.stepping.scheme import Scheme


class _Implicit(Scheme):
    order = 2
    frequency_error = staticmethod(frequency_error_of_midpoint)

    def __init__(self, motion: Motion, treatment: SourceTreatment) -> None:
        super().__init__(motion, treatment)
        self._rhs, self._half, self._stage_u, self._stage_v = motion.vectors(4)
        self._halves = Predictor(motion.step_solver.operator, self.system.fixed)
        self._solver = NonlinearSolver(motion)

    def advance(self, start: float, end: float) -> None:
        motion, rhs, half = self.motion, self._rhs, self._half
        boundary = motion.boundary_velocities(end)
        motion.midpoint_rhs(boundary, rhs)
        self._add_known_loads(start, end, rhs)
        self._halves.guess(half, boundary[0])
        if self.system.nonlinearity:
            self._solver.solve(
                rhs, lambda x, load: self._unknown_load(start, end, boundary[1], x, load), half
            )
        else:
            motion.step_solver.solve(rhs, half)
        self._halves.record(half, motion.step_solver.tolerance)
        motion.finish_midpoint(half, boundary[1], None)

    @abstractmethod
    def _add_known_loads(self, start: float, end: float, rhs: PETSc.Vec) -> None: ...

    @abstractmethod
    def _unknown_load(
        self, start: float, end: float, final_on_boundary: np.ndarray, half: PETSc.Vec, load: PETSc.Vec
    ) -> None: ...


class ImplicitMidpoint(_Implicit):
    """Q v½ = M v − τ/2 A u + τ/2 (g(t + τ/2, u + τ/2 v½, v½) + f₂),   v⁺ = 2 v½ − v,   u⁺ = u + τ v½."""

    def _add_known_loads(self, start: float, end: float, rhs: PETSc.Vec) -> None:
        self.add_step_source(self.tau / 2, (start + end) / 2, start, end, rhs)

    def _unknown_load(
        self, start: float, end: float, final_on_boundary: np.ndarray, half: PETSc.Vec, load: PETSc.Vec
    ) -> None:
        assert self.system.nonlinearity is not None
        self._stage_u.waxpy(self.tau / 2, half, self.motion.u)
        self.system.nonlinearity((start + end) / 2, self._stage_u, half, load)
        load.scale(self.tau / 2)


class CrankNicolson(_Implicit):
    """As the implicit midpoint rule, with g and f averaged over the two ends of the step."""

    def _add_known_loads(self, start: float, end: float, rhs: PETSc.Vec) -> None:
        self.add_source(self.tau / 4, start, rhs)
        self.add_source(self.tau / 4, end, rhs)
        if self.system.nonlinearity:
            self.motion.nonlinearity(start, self._stage_v)
            rhs.axpy(self.tau / 4, self._stage_v)

    def _unknown_load(
        self, start: float, end: float, final_on_boundary: np.ndarray, half: PETSc.Vec, load: PETSc.Vec
    ) -> None:
        assert self.system.nonlinearity is not None
        self._stage_u.waxpy(self.tau, half, self.motion.u)
        self.motion.reflect(half, final_on_boundary, self._stage_v)
        self.system.nonlinearity(end, self._stage_u, self._stage_v, load)
        load.scale(self.tau / 4)
