"""The distance between solutions on different meshes of one domain. All functions are collective."""

import math

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.geometry import ElementMap, gauss_rule
from wavehmm.macro.meshes.point_values import PointSampler, by_node, gradients_at
from wavehmm.runtime.errors import RunError

_BATCH = 100_000


def relative_distance(function: fem.Function, reference: fem.Function, has_holes: bool = False) -> float:
    """‖function − reference‖ / ‖reference‖ in L2, taken on the reference's finer mesh."""
    (distance, _), (size, _) = norms_of_difference(function, reference, has_holes)
    return distance / size if size else math.nan


def norms_of_difference(
    function: fem.Function, reference: fem.Function, has_holes: bool
) -> list[list[float]]:
    """The L2 and the H1 norm of function − reference, and then those of the reference.

    With `has_holes` each mesh follows the pores in its own way, and only the solid that both have counts.
    """
    space = reference.function_space
    difference = function.copy() if function.function_space is space else _interpolated(function, space)
    difference.x.array[:] -= reference.x.array
    squares = np.array([_element_squares(each) for each in (difference, reference)])
    shared = np.isfinite(squares[0, :, 0])
    count, missing = space.mesh.comm.allreduce(np.array([shared.sum(), (~shared).sum()]))
    if not count or (missing and not has_holes):
        raise RunError("Two meshes that are to be compared do not cover the same domain.")
    return np.sqrt(space.mesh.comm.allreduce(squares[:, shared].sum(axis=1)).cumsum(axis=1)).tolist()


def norm(function: fem.Function, weights: np.ndarray | float = 1.0) -> float:
    """In L2, with a weight for each own element."""
    square = np.sum(weights * _element_squares(function)[:, 0])
    return math.sqrt(function.function_space.mesh.comm.allreduce(square))


def _element_squares(function: fem.Function) -> np.ndarray:
    """The integrals (own elements, 2) of |function|² and of |its gradient|². Not collective."""
    space = function.function_space
    reference, weights = gauss_rule(space.mesh.topology.cell_name(), 2 * space.ufl_element().degree)
    mapping = ElementMap(space, reference)
    values, squares = function.x.array.reshape(-1, space.dofmap.bs), np.empty((mapping.elements, 2))
    for piece in mapping.pieces():
        nodal, volumes = values[space.dofmap.list[piece]], np.abs(np.linalg.det(mapping.jacobians(piece)))
        gradients = gradients_at(mapping, np.arange(piece.start, piece.stop), nodal)
        at_points = np.square(mapping.basis @ nodal).sum(axis=2), np.square(gradients).sum(axis=(2, 3))
        squares[piece] = np.transpose((volumes * at_points) @ weights)
    return squares


def _interpolated(function: fem.Function, space: fem.FunctionSpace) -> fem.Function:
    """The function in a space on another mesh; NaN at the nodes that its own mesh does not hold."""
    comm, result = space.mesh.comm, fem.Function(space)
    nodes = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, : space.mesh.geometry.dim]
    for owner, count in enumerate(comm.allgather(len(nodes))):
        for first in range(0, count, _BATCH):
            part = slice(first, min(first + _BATCH, count))
            sampler = PointSampler(function.function_space, comm.bcast(nodes[part], root=owner))
            values = sampler.gather(sampler.local(function), root=owner)
            if comm.rank == owner:
                by_node(result)[part] = values
    result.x.scatter_forward()
    return result
