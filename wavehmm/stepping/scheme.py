"""What every scheme has: the motion that it advances, and the source under either treatment."""

import math
from abc import ABC, abstractmethod

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.system import System
from wavehmm.problem import SourceTreatment
from wavehmm.stepping.motion import Motion


class Scheme(ABC):
    """Advances a motion by one step. `order` is what the tests hold it to."""

    order: int
    implicit_share = 0.5  # γ of `Motion.step_solver`

    def __init__(self, motion: Motion, treatment: SourceTreatment) -> None:
        self.motion, self.system, self.tau, self.treatment = motion, motion.system, motion.tau, treatment
        motion.implicit_time = self.implicit_share * self.tau
        self._sources = motion.vectors(2) if self.system.source else []
        self._source_times: list[float | None] = [None, None]

    @abstractmethod
    def advance(self, start: float, end: float) -> None: ...

    @staticmethod
    @abstractmethod
    def frequency_error(angle: np.ndarray) -> np.ndarray:
        """The share by which the scheme makes an undamped wave too fast, where ωτ = `angle`."""

    @classmethod
    def limit(cls, system: System, duration: float, enough: float = math.inf) -> float:
        """The longest stable step for the linear part. The search may end above `enough`. Collective."""
        return math.inf

    def add_source(self, weight: float, time: float, target: PETSc.Vec) -> None:
        """target += weight f(time). The last two values of f are kept."""
        if self.system.source is None:
            return
        if time not in self._source_times:
            self._sources.reverse()
            self._source_times = [self._source_times[1], time]
            self.system.source(time, self._sources[1])
        target.axpy(weight, self._sources[self._source_times.index(time)])

    def add_step_source(
        self, weight: float, stage: float, start: float, end: float, target: PETSc.Vec
    ) -> None:
        """Add the source of the stage at time `stage`: f there, or its mean over the step's two ends."""
        if self.treatment == "stages":
            self.add_source(weight, stage, target)
        else:
            self.add_source(weight / 2, start, target)
            self.add_source(weight / 2, end, target)
