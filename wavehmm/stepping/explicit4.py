"""An explicit Nyström scheme of order 4 with three products by A."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.linear_solver import require_finite
from wavehmm.algebra.predictor import Predictor
from wavehmm.algebra.products import laid_out
from wavehmm.algebra.residuals import reduced, root_of_dot
from wavehmm.algebra.system import System
from wavehmm.problem import SourceTreatment
from wavehmm.runtime.compiling import packaged_kernels
from wavehmm.runtime.parallel import together
from wavehmm.stepping.amplification import frequency_error_of_explicit4, of_explicit4
from wavehmm.stepping.explicit4_limit import explicit4_limit
from wavehmm.stepping.motion import Motion
from wavehmm.stepping.relaxation import Relaxation
from wavehmm.stepping.scheme import Scheme
from wavehmm.stepping.watch import StabilityWatch

_NODES = np.array([0, 0.5, 0.5, 1])


class Explicit4(Scheme):
    """With M k_i = g + f − A U_i − B V_i − (the force of the internal variables), at t + (0, τ/2, τ/2, τ),

        U₁ = u                                      V₁ = v
        U₂ = u + τ/2 v + τ²/12 k₁                   V₂ = v + τ/2 k₁
        U₃ = U₂ + τ²/24 k₂                          V₃ = v + τ/4 (k₁ + k₂)
        U₄ = u + τ v + τ²/6 (k₁ + 2 k₃) = u⁺        V₄ = v + τ (2 k₃ − k₂)
                                                    v⁺ = v + τ/6 (k₁ + 4 k₃ + k₄)

    A u⁺ serves the next step too. Where no force depends on v, so does all of k₄, and this is the
    force-gradient scheme BADAB of Schäfers et al. (arXiv:2403.10370), which damps no wave.
    """

    order = 4
    implicit_share = 0.0
    frequency_error = staticmethod(frequency_error_of_explicit4)

    def __init__(self, motion: Motion, treatment: SourceTreatment) -> None:
        super().__init__(motion, treatment)
        system, g = self.system, self.system.nonlinearity
        self._needs_v = bool(system.damping is not None or system.memory or (g and g.uses_velocity))
        self._is_loaded = bool(self._needs_v or g or system.source)
        self._v, self._elastic = motion.velocity(), motion.elastic()
        (self._stage_u,) = motion.vectors(1)
        # Vectors that are never touched stand in for those that this system does not need.
        self._stage_v, self._last_v = motion.vectors(2) if self._needs_v else (self._v, self._v)
        self._load, self._work = motion.vectors(2) if self._is_loaded else (self._elastic, self._elastic)
        self._stage_us = (motion.u, motion.u, self._stage_u, motion.u)
        self._products = [motion.stiffness.bound(u, self._elastic) for u in self._stage_us]
        self._dampings = []
        if system.damping is not None:
            damping = laid_out(system.damping, system.comm, symmetric=system.symmetric)
            self._dampings = [damping.bound(v, self._load) for v in (self._v, self._stage_v)]
        self._masses = system.mass.getDiagonal().array
        self._relaxation = Relaxation(motion) if motion.memory else None
        self._watch = StabilityWatch(motion, "explicit4", of_explicit4) if g else None
        self._is_shared = system.comm.size > 1
        self._last_force_serves = False
        self._divides = system.mass_is_diagonal and not motion.boundary_moves
        _ = self._dividing_passes if self._divides else self._solving_passes

    @classmethod
    def limit(cls, system: System, duration: float, enough: float = math.inf) -> float:
        return explicit4_limit(system, duration, enough)

    def advance(self, start: float, end: float) -> None:
        motion = self.motion
        motion.elastic()
        if self._relaxation and len(times := self._relaxation.divided(start, end)) > 2:
            for first, last in pairwise(times):
                self._step(first, last, last - first)
        else:
            self._step(start, end, self.tau)
        motion.end_step(keeps_elastic=True)

    def _step(self, start: float, end: float, tau: float) -> None:
        motion, relaxation = self.motion, self._relaxation
        path = motion.boundary_path(start, end, _NODES) if motion.boundary_moves else None
        self._divides = self.system.mass_is_diagonal and not path
        passes = self._dividing_passes if self._divides else self._solving_passes
        if not self._divides:
            v = self._v.array_r
            motion.scale = root_of_dot(self.system.comm, self._masses * v, v)
        if relaxation:
            relaxation.begin(tau)
        for stage, time in enumerate((start, (start + end) / 2, (start + end) / 2, end)):
            if stage:
                self._products[stage]()
            if stage or not self._last_force_serves:
                if self._is_loaded:
                    self._find_load(stage, time)
                if not self._divides:
                    self._solve(stage, tau, path.kicks[stage] if path else 0.0)
            if not stage and self._watch and tau == self.tau and self._watch.is_due:
                self._look(self._watch, start)
            verdict = passes[stage](tau)
        require_finite(reduced(self.system.comm, verdict, MPI.SUM) if self._is_shared else verdict)
        if path:
            motion.reach_boundary(path)
        if relaxation:
            relaxation.finish(self._v)
        self._last_force_serves = not (self._needs_v or path)

    def _find_load(self, stage: int, time: float) -> None:
        """All that slows the motion down besides A u."""
        load, g, memory = self._load, self.system.nonlinearity, self.motion.memory
        u, v = self._stage_us[stage], self._stage_v if stage else self._v
        if self._dampings:
            self._dampings[stage > 0]()
        else:
            load.set(0.0)
        if memory and self._relaxation:
            if stage:
                self._relaxation.exert(stage, u, v)
            load.axpy(1.0, memory.force)
        if g:
            g(time, u, v, self._work)
            load.axpy(-1.0, self._work)
        self.add_source(-1.0, time, load)

    def _solve(self, stage: int, tau: float, on_boundary: np.ndarray | float) -> None:
        motion, (rhs, kick) = self.motion, self._solved
        rhs.axpby(-tau, 0.0, self._elastic)
        if self._is_loaded:
            rhs.axpy(-tau, self._load)
        if self.system.mass_is_diagonal:
            kick.array[self.system.fixed] = on_boundary
            motion.mass_solver.solve(rhs, kick)
        else:
            self._kicks.guess(kick, on_boundary, stage)
            motion.mass_solver.solve(rhs, kick, motion.scale)
            self._kicks.record(kick, motion.noise_in(kick), stage)

    def _look(self, watch: StabilityWatch, time: float) -> None:
        if self._divides:
            kick = -self.tau * self._weights * (self._elastic.array_r + self._load.array_r)
        else:
            kick = self._solved[1].array_r
        self._work.array[:] = self._v.array_r + kick / 2
        watch.look(time, self._v, self._work)

    @cached_property
    def _weights(self) -> np.ndarray:
        weights: np.ndarray = 1 / self._masses
        weights[self.system.fixed] = 0.0
        return weights

    @cached_property
    def _solved(self) -> list[PETSc.Vec]:
        """The right-hand side of a mass solve, and its answer τ k."""
        return self.motion.vectors(2)

    @cached_property
    def _kicks(self) -> Predictor:
        return Predictor(self.motion.mass, self.system.fixed, stages=len(_NODES))

    @cached_property
    def _dividing_passes(self) -> list[Callable[[float], float]]:
        return self._passes(self._weights, self._elastic)

    @cached_property
    def _solving_passes(self) -> list[Callable[[float], float]]:
        return self._passes(None, self._solved[1])

    def _passes(self, weights: np.ndarray | None, force: PETSc.Vec) -> list[Callable[[float], float]]:
        with together(self.system.comm):
            kernels = packaged_kernels(
                "stepping/explicit4.c",
                DIVIDES=weights is not None,
                LOADED=self._is_loaded and weights is not None,
                VELOCITIES=self._needs_v,
            )
        vectors = (self.motion.u, self._v, self._stage_u, self._stage_v, self._last_v)
        u, v, stage_u, stage_v, last_v = (each.array for each in vectors)
        kick = (len(u), weights, force.array_r, self._load.array_r)
        return [
            kernels.bind("first", *kick, u, v, stage_v),
            kernels.bind("second", *kick, u, v, stage_v, stage_u, last_v),
            kernels.bind("third", *kick, u, v, stage_v, last_v),
            kernels.bind("fourth", *kick, v),
        ]
