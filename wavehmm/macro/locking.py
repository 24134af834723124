"""Elements of degree 1 lock in a solid that is nearly incompressible. docs/method.md has measurements."""

from mpi4py import MPI

import numpy as np

from wavehmm.algebra.tensors import diagonals
from wavehmm.micro import Medium
from wavehmm.physics import Physics

_HIGHEST_POISSON = 0.45
_ROUNDING = 1e-6
_REGULARIZATION = 1e-12  # of the trace, as a porous tensor may be singular


def locking_notice(medium: Medium, tensors: np.ndarray) -> str | None:
    """For a solid's effective tensors at this rank's points. Collective."""
    physics = medium.physics
    limit = (2 * _HIGHEST_POISSON / (1 - 2 * _HIGHEST_POISSON) + 2 / physics.dimension) * (1 + _ROUNDING)
    ratio = medium.comm.allreduce(_bulk_over_shear(physics, tensors, limit), op=MPI.MAX)
    if ratio <= limit:
        return None
    return (
        f"{medium.key} is nearly incompressible: it resists compression up to {ratio:,.0f} times as much as "
        "shear. Elements of degree 1 lock in it, so shear and bending come out too stiff. Set "
        "domain.degree = 2, which is more accurate even with half as many elements along each side."
    )


def _bulk_over_shear(physics: Physics, tensors: np.ndarray, least: float) -> float:
    """The largest ratio of the two moduli, if it is above `least`.

    The bulk modulus is that under a pressure (Reuss), and the shear modulus the mean over all shears
    (Voigt). So stiff fibres or a soft direction, which change no volume, do not count.
    """
    d, dilation = physics.dimension, np.trace(physics.operator, axis1=1, axis2=2)
    traces = diagonals(tensors) @ (2 - dilation)
    upper_bounds = tensors @ dilation @ dilation / d**2
    shear = (traces - d * upper_bounds) / (2 * physics.strains - 2)
    chosen = (upper_bounds > least * shear) & (shear > 0)
    regular = tensors[chosen] + _REGULARIZATION * traces[chosen, None, None] * np.eye(physics.strains)
    compliances = np.linalg.solve(regular, dilation) @ dilation
    return float((1 / (compliances * shear[chosen])).max(initial=0.0))
