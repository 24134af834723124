"""Going on from a state that another problem may have left."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.algebra.residuals import largest
from wavehmm.algebra.system import Snapshot, System
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice

_NOTABLE_MISMATCH = 0.01


def check_start(start: Snapshot, system: System) -> None:
    """Refuse a start from another space, and tell of what does not carry over. Collective."""
    comm = system.comm
    if not comm.allreduce(all(_fits(each, system) for each in (start.u, start.v)), op=MPI.LAND):
        raise InputError(
            "start belongs to another mesh, degree or kind of wave. Give the result of a run with the same."
        )
    mismatch = largest(comm, start.u.x.array[system.fixed] - system.held(start.time))
    if mismatch > _NOTABLE_MISMATCH * largest(comm, start.u.x.array):
        notice(
            comm,
            f"start.u differs from the Dirichlet data by up to {mismatch:.3g}. "
            "The boundary jumps to them within the first step.",
        )
    if start.modes is not None and not system.memory and largest(comm, start.modes):
        notice(comm, "start.modes are dropped, with the energy that they hold: this problem has no memory.")


def _fits(function: fem.Function, system: System) -> bool:
    ours, theirs = system.space, function.function_space
    return bool(ours == theirs) or (
        function.x.array.shape == system.initial.u.x.array.shape
        and not (ours.ufl_element().is_mixed or theirs.ufl_element().is_mixed)  # these have no coordinates
        and np.array_equal(ours.tabulate_dof_coordinates(), theirs.tabulate_dof_coordinates())
    )
