"""Norms and slopes that do not go through the code under test."""

from mpi4py import MPI

import numpy as np


def orders(errors, refinement=2):
    errors = np.asarray(errors)
    return np.log(errors[:-1] / errors[1:]) / np.log(refinement)


def largest(values, comm=MPI.COMM_WORLD):
    return comm.allreduce(np.abs(values).max(initial=0.0), op=MPI.MAX)


def nodes_of(function):
    """The coordinates of a scalar function's unknowns, by axis."""
    return function.function_space.tabulate_dof_coordinates().T


def by_position(function):
    """The nodal values from all ranks, in an order that does not depend on the partition."""
    space = function.function_space
    own = space.dofmap.index_map.size_local
    rows = np.vstack(
        space.mesh.comm.allgather(np.column_stack([nodes_of(function).T, function.x.array])[:own])
    )
    return rows[np.lexsort(rows[:, :3].round(9).T), 3]
