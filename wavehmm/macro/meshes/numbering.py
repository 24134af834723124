"""Numbering the nodes of a box line by line, so that its matrices consist of long diagonals."""

import dolfinx
import numpy as np
from dolfinx import fem, la

from wavehmm.macro.quadrature import lobatto_line
from wavehmm.problem import Box


def lattice_space(mesh: dolfinx.mesh.Mesh, box: Box, value_shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
    """The Lagrange space of the box, with each rank's nodes renumbered. Collective."""
    space = fem.functionspace(mesh, ("Lagrange", box.degree, value_shape))
    dofmap, owners = space.dofmap, space.dofmap.index_map
    own, first = owners.size_local, owners.local_range[0]
    nodes = space.tabulate_dof_coordinates()[:own, : len(box.elements)]
    elements, within = np.divmod((nodes - box.lower) / np.subtract(box.upper, box.lower) * box.elements, 1)
    line = lobatto_line(box.degree)[0]
    # Within a simplex, too, each node lies nearest to a place of its own.
    positions = (
        (elements * box.degree + np.searchsorted((line[1:] + line[:-1]) / 2, within)).astype(np.int32).T
    )
    # Lines run along the rank's longest side. In a line, nodes of one kind stand together.
    along, *across = sorted(positions, key=lambda axis: -np.ptp(axis) if own else 0)
    numbers = np.arange(own + owners.num_ghosts, dtype=np.int32)
    numbers[np.lexsort([along, along % box.degree, *across])] = np.arange(own)

    shared = la.vector(owners, dtype=np.int64)
    shared.array[:own] = numbers[:own].astype(np.int64) + first
    shared.scatter_forward()
    new_owners = dolfinx.common.IndexMap(mesh.comm, own, shared.array[own:], owners.owners, tag=1729)
    by_element = dolfinx.graph.adjacencylist(numbers[dofmap.list])._cpp_object
    new_dofmap = dolfinx.cpp.fem.DofMap(dofmap.dof_layout, new_owners, dofmap.bs, by_element, dofmap.bs)
    renumbered = type(space._cpp_object)(mesh._cpp_object, space.element._cpp_object, new_dofmap)
    return fem.FunctionSpace(mesh, space.ufl_element(), renumbered)
