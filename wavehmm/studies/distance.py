"""The distance between solutions on different meshes of one domain."""

import math

import numpy as np
import ufl
from dolfinx import fem

from wavehmm.output.point_values import PointSampler
from wavehmm.runtime.compiling import compile_form
from wavehmm.runtime.errors import RunError

_BATCH = 100_000


def relative_distance(function: fem.Function, reference: fem.Function) -> float:
    """‖function − reference‖ / ‖reference‖ in L2, taken on the reference's finer mesh. Collective."""
    difference = interpolated(function, reference.function_space)
    difference.x.array[:] -= reference.x.array
    size = norm(reference)
    return norm(difference) / size if size else math.nan


def interpolated(function: fem.Function, space: fem.FunctionSpace) -> fem.Function:
    """The function in a space on another mesh. Collective."""
    comm, result = space.mesh.comm, fem.Function(space)
    nodes = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, : space.mesh.geometry.dim]
    for owner, count in enumerate(comm.allgather(len(nodes))):
        for first in range(0, count, _BATCH):
            part = slice(first, min(first + _BATCH, count))
            sampler = PointSampler(function.function_space, comm.bcast(nodes[part], root=owner))
            if not sampler.found.all():
                raise RunError("Two meshes that are to be compared do not cover the same domain.")
            values = np.zeros(len(sampler.found))
            values[sampler.rows] = sampler.local(function)
            comm.Reduce(values, result.x.array[part] if comm.rank == owner else None, root=owner)
    result.x.scatter_forward()
    return result


def norm(function: fem.Function) -> float:
    """In L2. Collective."""
    square = fem.assemble_scalar(compile_form(function**2 * ufl.dx))
    return math.sqrt(function.function_space.mesh.comm.allreduce(square))
