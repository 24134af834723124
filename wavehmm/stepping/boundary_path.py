"""How the fixed unknowns move within a step of order 4.

Stages that took the Dirichlet data at their own times would be more exact than their neighbours, and a stiff
mesh turns that kink into a loss of order. So the boundary is given an acceleration, and is integrated by
the scheme like any other unknown.
"""

from dataclasses import dataclass

import numpy as np

from wavehmm.algebra.system import System


@dataclass(frozen=True)
class BoundaryPath:
    """τ u″ by stage and fixed unknown, and the data at the step's end, to which that leads exactly."""

    kicks: np.ndarray
    last_u: np.ndarray
    last_v: np.ndarray


def boundary_path(
    system: System, u: np.ndarray, v: np.ndarray, start: float, end: float, nodes: np.ndarray
) -> BoundaryPath:
    """From u and v at the fixed unknowns, for stages at these shares of the step. Collective.

    The acceleration is the nearest quadratic to the data's, whose moments need no second derivative.
    """
    tau, boundary = end - start, system.moving_boundary
    middle_u, last_u = system.held((start + end) / 2), system.held(end)
    last_v = boundary.velocity(end) if boundary else np.zeros(len(u))
    half, whole = (middle_u - u) / tau, (last_u - u) / tau
    mean = (7 * whole + 16 * half) / 30 + (v - last_v) / 60  # of (data − u)/τ; exact to degree 5
    in_legendre_polynomials = [
        last_v - v,
        3 * (last_v + v - 2 * whole),
        5 * (last_v - v - 6 * whole + 12 * mean),
    ]
    kicks = np.polynomial.legendre.legvander(2 * nodes - 1, 2) @ in_legendre_polynomials
    return BoundaryPath(kicks, last_u, last_v)
