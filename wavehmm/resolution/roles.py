"""How much of a function a mesh may miss without a notice, by the part that it plays in the equation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wavehmm.resolution.misfit import Comparison, Misfit

_NOTABLE_SHAPE = 0.2
_NOTABLE_BUMP = 0.25  # of the function's range
_NOTABLE_FORCE = 1e-3  # of its integral
_NOTABLE_BARRIER = 0.25  # layers of elements


def _bump(comparison: Comparison, heights: np.ndarray, _: np.ndarray) -> float:
    """A wave carries it along, so its height counts."""
    return comparison.worst(np.abs(heights))[0] / comparison.range / _NOTABLE_BUMP


def _force(comparison: Comparison, heights: np.ndarray, _: np.ndarray) -> float:
    """It sends out a wave of its own, so even a small share of the whole counts."""
    return float(
        comparison.comm.allreduce(comparison.samples.weights @ np.abs(heights))
        / (comparison.size or 1)
        / _NOTABLE_FORCE
    )


def _barrier(comparison: Comparison, heights: np.ndarray, levels: np.ndarray) -> float:
    """It reflects by how many layers of elements of the material round it it is worth."""
    comm, patches, samples = comparison.comm, comparison.patches, comparison.samples
    gains = np.divide(heights, levels, out=np.zeros_like(heights), where=(heights > levels) & (levels > 0))
    elements = comm.allreduce(samples.weights / patches.volumes[samples.patches] @ gains)
    return float(
        elements
        / max(comm.allreduce(len(patches.volumes)), 1) ** (1 - 1 / patches.dimension)
        / _NOTABLE_BARRIER
    )


@dataclass(frozen=True, kw_only=True)
class Role:
    """How the run takes a function in, and so what is worth a notice.

    `spike` weighs features that are narrower than an element, against the least that is worth one.
    The mesh that a notice advises stays `margin` times below the limits.
    """

    at_nodes: bool = False
    is_coefficient: bool = False  # one that sets the speed of waves
    notable_total: float = math.inf
    spike: Callable[[Comparison, np.ndarray, np.ndarray], float]
    margin: int = 4
    otherwise: str = "or widen its narrowest feature"

    def excess(self, misfit: Misfit) -> float:
        """Above 1 it is worth a notice."""
        return max(misfit.shape / _NOTABLE_SHAPE, misfit.total / self.notable_total)


VALUES = Role(at_nodes=True, spike=_bump)
LOAD = Role(notable_total=0.05, spike=_force)
# An element is stiffer than the misfit of its points suggests, hence the margin.
COEFFICIENT = Role(
    is_coefficient=True,
    notable_total=0.1,
    spike=_barrier,
    margin=16,
    otherwise="or use a mesh whose elements end where it jumps",
)
DAMPING = replace(COEFFICIENT, is_coefficient=False, spike=_force)
