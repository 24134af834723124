"""Point values of DOLFINx functions, to compare the contenders' answers."""

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.point_values import PointSampler


def values_at(function: fem.Function, points: np.ndarray) -> np.ndarray:
    """The values at `points`, valid on rank 0. Collective."""
    function.x.scatter_forward()
    sampler = PointSampler(function.function_space, points)
    return sampler.gather(sampler.local(function))
