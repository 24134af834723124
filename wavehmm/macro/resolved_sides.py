"""Absorbing sides that cut through a resolved fine structure."""

from dataclasses import replace

import numpy as np

from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.holes.sides import carrying_the_pores
from wavehmm.macro.periods import has_many_periods
from wavehmm.macro.point_coefficients import Sampled


def as_long_waves_meet_them(sampled: Sampled, checked: CheckedProblem) -> Sampled:
    """With the effective a and ρ on such sides, as those of the phase there would reflect. Collective."""
    sides, comm = checked.boundaries.absorbing, checked.comm
    if sides is None or checked.model != "resolved":
        return sampled
    stiffness, inertia = sampled.absorbing_stiffness.copy(), sampled.absorbing_inertia.copy()
    scales = np.ones_like(inertia)
    if checked.holes:
        whole = checked.boundaries.absorbing_with_pores
        scales = carrying_the_pores(checked.holes, "absorption", whole, sides).weights / sides.weights
    for medium, elements in checked.media:
        own = np.isin(sides.elements, elements)
        if not (comm.allreduce(int(own.sum())) and has_many_periods(medium, checked.mesh, elements)):
            continue
        if effective := medium.effective_at(sides.inner_points[own].reshape(-1, checked.physics.dimension)):
            rows = effective.index.reshape(-1, inertia.shape[1])
            stiffness[own] = scales[own, :, None, None] * effective.stiffness[rows]
            inertia[own] = scales[own] * effective.inertia[rows]
    unusual = sampled.unusual
    if "inertia" not in unusual and comm.allreduce(int((inertia != 1).sum())):
        unusual = ("inertia", *unusual)
    return replace(sampled, absorbing_stiffness=stiffness, absorbing_inertia=inertia, unusual=unusual)
