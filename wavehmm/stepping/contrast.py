"""Contrasts that double precision cannot hold."""

import sys

from mpi4py import MPI

import numpy as np

from wavehmm.algebra.residuals import largest
from wavehmm.algebra.system import System
from wavehmm.runtime.notices import notice

# u is off by about 1e-15 of the contrast.
_NOTABLE_CONTRAST, _NOTABLE_ERROR = 2e11, 1e-3
# Solves weigh errors by the mass, so the lightest part is off by their tolerance times the root of this.
_NOTABLE_MASS_CONTRAST = 1e13


def check_contrast(system: System, duration: float, tau: float) -> None:
    """Give a notice for each contrast that may spoil a run with steps of `tau`. Collective."""
    _check_rounding(system, duration)
    comm = system.comm
    masses, stiffnesses = (
        np.delete(m.getDiagonal().array, system.fixed) for m in (system.mass, system.stiffness)
    )
    # What is light but stiff, like a tiny element, moves with its neighbours.
    least = comm.allreduce((masses + tau**2 / 4 * np.abs(stiffnesses)).min(initial=np.inf), op=MPI.MIN)
    if (heaviest := largest(comm, masses)) > _NOTABLE_MASS_CONTRAST * least:
        notice(
            comm,
            f"The mass varies by a factor of {heaviest / least:.0e} or more, so the solves may miss the "
            "lightest part. Lower its largest values: a factor of 1e8 is as good as immovable.",
        )


def _check_rounding(system: System, duration: float) -> None:
    """Rounding ties a stiff part to the ground. That matters if soft parts carry it, and the run is long."""
    comm, masses = system.comm, np.delete(system.mass.getDiagonal().array, system.fixed)
    for name, matrix, time in (
        ("stiffness", system.stiffness, duration**2),
        ("damping", system.damping, duration),
    ):
        if matrix is None:
            continue
        diagonal = np.delete(matrix.getDiagonal().array, system.fixed)
        least = comm.allreduce(diagonal.min(where=diagonal > 0, initial=np.inf), op=MPI.MIN)
        contrast = largest(comm, diagonal) / least
        drift = sys.float_info.epsilon * largest(comm, diagonal / masses) * time
        if contrast > _NOTABLE_CONTRAST and drift > _NOTABLE_ERROR:
            notice(
                comm,
                f"The {name} varies by a factor of {contrast:.0e}, so rounding may spoil the result. "
                "Lower its largest values: a factor of 1e8 is as good as rigid.",
            )
