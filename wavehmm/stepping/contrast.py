"""Contrasts that double precision cannot hold."""

import sys

from mpi4py import MPI

import numpy as np

from wavehmm.algebra.residuals import largest
from wavehmm.algebra.system import System
from wavehmm.runtime.notices import notice

# u is off by about 1e-15 of the contrast.
_NOTABLE_CONTRAST, _NOTABLE_ERROR = 2e11, 1e-3


def check_contrast(system: System, duration: float) -> None:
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
