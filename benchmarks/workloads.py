"""The time-stepping jobs that all contenders are given, and the one way in which their steps are timed."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

type Advance = Callable[[], object]

SOLVER_TOLERANCE = 1e-10
# After this many steps the solvers' starting guesses are as good as they get.
WARM_UP = 20
_BLOCK = 10

# The pulse starts as exp(−|x − centre|² / width²) and moves along x1 through a = 1 + ½ sin 2πx1 sin 2πx2.
PULSE_CENTRE = (0.35, 0.5, 0.5)
PULSE_WIDTH = 0.08
# In a solid it is u1. Lamé's constants are these times 1 + ½ sin 5x1 sin 6x2 sin 7x3, and the density is
# 1 + ¼ cos 4x1 cos 5x2 cos 6x3, so that no two elements are alike.
LAME, SHEAR = 0.5, 0.25


@dataclass(frozen=True)
class Workload:
    """The paper's example with its exact effective tensor, or a pulse with G = −u³ − 0.1 v |v|.

    An elastic pulse has that G in each component, and `beta` times its stiffness as damping. In a `uniform`
    material the sines and cosines are left out. `spectral` means Lobatto quadrature and `explicit4`.
    """

    equation: Literal["paper", "pulse", "elastic"]
    shape: Literal["triangle", "quadrilateral", "hexahedron"]
    degree: int
    elements: int
    step: float
    beta: float
    uniform: bool = False
    linear: bool = False
    spectral: bool = False

    @property
    def dimension(self) -> int:
        return 3 if self.shape == "hexahedron" else 2

    @property
    def label(self) -> str:
        family = "P" if self.shape == "triangle" else "Q"
        mesh = f"{family}{self.degree} {self.elements}{'²³'[self.dimension - 2]}"
        notes = ", uniform" * self.uniform + ", G = 0" * self.linear + ", explicit4" * self.spectral
        return f"{self.equation} {mesh}{notes}"

    @property
    def probes(self) -> np.ndarray:
        """Where the contenders' answers are compared: a slanted line through the pulse."""
        along = np.linspace(-0.3, 0.4, 41)[:, None]
        return (np.array(PULSE_CENTRE) + along * np.array([1.0, 0.31, -0.17]))[:, : self.dimension]


# In a step the pulse crosses a third to a half of the distance between two nodes.
WORKLOADS = {
    "paper-q2": Workload("paper", "quadrilateral", 2, 128, 1e-3, 1e-2),
    "paper-q1": Workload("paper", "quadrilateral", 1, 512, 1e-3, 1e-2),
    "pulse-2d": Workload("pulse", "triangle", 2, 250, 1e-3, 1e-3),
    "pulse-3d": Workload("pulse", "hexahedron", 1, 62, 5e-3, 1e-3),
}
for _name, _solid in {
    "elastic-2d": Workload("elastic", "triangle", 2, 176, 1.4e-3, 1e-3),
    "elastic-3d": Workload("elastic", "hexahedron", 1, 43, 7e-3, 1e-3),
}.items():
    WORKLOADS[_name] = _solid
    WORKLOADS[f"{_name}-linear"] = replace(_solid, linear=True)
    WORKLOADS[f"{_name}-uniform"] = replace(_solid, linear=True, uniform=True)
# Only wavehmm takes these. The step is about half of the stability limit.
SPECTRAL = {
    "spectral-2d": Workload("pulse", "quadrilateral", 6, 50, 8e-4, 0, spectral=True),
    "spectral-3d": Workload("elastic", "hexahedron", 6, 7, 5e-3, 0, linear=True, spectral=True),
}


def contender_parser(description: str | None, names: Iterable[str] = WORKLOADS) -> argparse.ArgumentParser:
    """The arguments that every contender takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("workload", choices=list(names))
    parser.add_argument("elements", type=int, help="in each direction")
    parser.add_argument("warm_up", type=int, help="steps that are not timed")
    parser.add_argument("steps", type=int, help="steps that are timed")
    return parser


def milliseconds_a_step(advance: Advance, warm_up: int, steps: int) -> float:
    """The mean wall time of a step in the fastest block of ten, after `warm_up` untimed steps.

    The fastest is the one that other users of the machine disturbed least. The solves keep ranks in step.
    """
    for _ in range(warm_up):
        advance()
    means = []
    for first in range(0, steps, _BLOCK):
        count, start = min(_BLOCK, steps - first), time.perf_counter()
        for _ in range(count):
            advance()
        means.append((time.perf_counter() - start) / count)
    return min(means) * 1e3


def best_setting(
    start: Callable[[str], Advance], settings: Sequence[str], agreed: Callable[[float], float] = float
) -> tuple[str, dict[str, float]]:
    """The setting with the fastest steps in a short trial, and all trials' milliseconds a step.

    `start` begins a run with one setting. `agreed` makes a time the same on all ranks.
    """
    if len(settings) == 1:
        return settings[0], {}
    trials = {setting: agreed(milliseconds_a_step(start(setting), 4, 4)) for setting in settings}
    return min(trials, key=trials.__getitem__), trials
