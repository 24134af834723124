"""Point values of DOLFINx functions, to compare the contenders' answers. The release can use it too."""

from mpi4py import MPI  # noqa: F401  (it loads the library that DOLFINx needs)

import numpy as np
from dolfinx import fem, geometry


def values_at(function: fem.Function, points: np.ndarray) -> np.ndarray:
    """The values at `points`, a row for each if they are vectors; NaN outside the mesh. Collective."""
    function.x.scatter_forward()
    mesh = function.function_space.mesh
    padded = np.pad(np.asarray(points, float), ((0, 0), (0, 3 - mesh.geometry.dim)))
    near = geometry.compute_collisions_points(geometry.bb_tree(mesh, mesh.topology.dim), padded)
    elements = geometry.compute_colliding_cells(mesh, near, padded)
    found = np.diff(elements.offsets) > 0
    values = np.full((len(padded), *function.ufl_shape), np.nan)
    if found.any():
        first = elements.array[elements.offsets[:-1][found]]
        values[found] = function.eval(padded[found], first).reshape(-1, *function.ufl_shape)
    return np.fmax.reduce(mesh.comm.allgather(values))
