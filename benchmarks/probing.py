"""Point values of DOLFINx functions, to compare the contenders' answers."""

import numpy as np
from dolfinx import fem, geometry


def values_at(function: fem.Function, points: np.ndarray) -> np.ndarray:
    """The values at `points`, on all ranks. Collective."""
    mesh = function.function_space.mesh
    function.x.scatter_forward()
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    near = geometry.compute_collisions_points(geometry.bb_tree(mesh, mesh.topology.dim), padded)
    holders = geometry.compute_colliding_cells(mesh, near, padded)
    found = np.flatnonzero(np.diff(holders.offsets))
    values = np.full(len(points), np.nan)
    values[found] = function.eval(padded[found], holders.array[holders.offsets[found]]).ravel()
    return np.fmax.reduce(mesh.comm.allgather(values))
