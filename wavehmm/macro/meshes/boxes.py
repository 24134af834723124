"""Meshes of boxes, built in parallel without a graph partitioner."""

import itertools
import math
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from wavehmm.macro.meshes.facets import exterior_facets
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.problem import Box

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def count_elements(box: Box) -> int:
    return math.prod(box.elements) * len(_pieces(box))


def mesh_box(box: Box, comm: MPI.Comm) -> TaggedMesh:
    """Each rank gets a block of the box. Element numbers do not depend on the number of ranks. Collective."""
    counts, pieces = np.array(box.elements), _pieces(box)
    bricks = _grid_positions(_share(math.prod(box.elements), comm), counts)
    strides = np.cumprod([1, *(counts[:-1] + 1)])
    elements = ((bricks @ strides)[:, None, None] + pieces @ strides).reshape(-1, pieces.shape[1])
    fractions = _grid_positions(_share(int(np.prod(counts + 1)), comm), counts + 1) / counts
    nodes = np.array(box.lower) + fractions * (np.array(box.upper) - np.array(box.lower))
    nodes = np.where(fractions == 1, box.upper, nodes)  # which the sum may miss by rounding

    blocks = np.empty(len(counts), dtype=int)
    blocks[np.argsort(counts, kind="stable")[::-1]] = MPI.Compute_dims(comm.size, len(counts))
    owners = np.ravel_multi_index(tuple((bricks * blocks // counts).T), blocks).repeat(len(pieces))

    def partition(*_: Any) -> Any:
        return dolfinx.graph.adjacencylist(owners.astype(np.int32)[:, None])._cpp_object

    geometry = ufl.Mesh(basix.ufl.element("Lagrange", box.shape, 1, shape=(len(counts),)))
    mesh = dolfinx.mesh.create_mesh(comm, elements, geometry, nodes, partition if comm.size > 1 else None)
    return TaggedMesh(mesh=mesh, regions={}, boundaries=_sides(mesh, box))


def _pieces(box: Box) -> np.ndarray:
    """The corners of the elements that fill one brick, as (element, corner, axis) of zeros and ones."""
    d = len(box.elements)
    if box.shape in ("quadrilateral", "hexahedron"):
        return np.array([[corner[::-1] for corner in itertools.product((0, 1), repeat=d)]])
    # Kuhn's simplices: each walks along the axes from one end of the diagonal to the other.
    walks = (np.eye(d, dtype=int)[list(order)] for order in itertools.permutations(range(d)))
    return np.array([np.vstack([np.zeros(d, dtype=int), walk.cumsum(axis=0)]) for walk in walks])


def _share(total: int, comm: MPI.Comm) -> np.ndarray:
    return np.arange(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)


def _grid_positions(numbers: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.stack(np.unravel_index(numbers, counts, order="F"), axis=1)


def _sides(mesh: dolfinx.mesh.Mesh, box: Box) -> dict[str, np.ndarray]:
    dimension = mesh.topology.dim
    facets = exterior_facets(mesh)
    middles = dolfinx.mesh.compute_midpoints(mesh, dimension - 1, facets)
    sides = {}
    for axis, (lower, upper, count) in enumerate(zip(box.lower, box.upper, box.elements, strict=True)):
        for name, position in zip(SIDES[axis], (lower, upper), strict=True):
            sides[name] = facets[np.abs(middles[:, axis] - position) < 0.1 * (upper - lower) / count]
    return sides
