"""What the tests of elastic problems share."""

import numpy as np


def full_table(dimension):
    """A positive definite Voigt table without a zero or a symmetry."""
    index = np.arange(3 * dimension - 3)
    return (0.3 * np.cos(np.outer(index + 1, index + 1)) + np.diag(3 - 0.3 * index)).round(3).tolist()


def nodal(function):
    """The nodes (axis, n) and the values (component, n) from all ranks, in an order of their positions."""
    space, d = function.function_space, function.function_space.mesh.topology.dim
    own = space.dofmap.index_map.size_local
    values = function.x.array.reshape(-1, space.dofmap.index_map_bs)
    rows = np.vstack(
        space.mesh.comm.allgather(np.hstack([space.tabulate_dof_coordinates()[:, :d], values])[:own])
    )
    rows = rows[np.lexsort((rows[:, :d] / np.abs(rows[:, :d]).max()).round(9).T)].T
    return rows[:d], rows[d:]
