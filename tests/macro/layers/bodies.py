"""Meshes of bodies that are made of squares or cubes."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

import wavehmm as wh
from wavehmm.macro.meshes.facets import exterior_facets


def body(bricks, parts, degree=2, moved=None, sides=(), region_of=None):
    """Unit bricks at these lower corners, each with `parts` elements an edge, and then `moved` as a whole.

    Boundary i + 1 has the outer facets whose middles, before the move, meet the condition `sides[i]`.
    """
    comm, d = MPI.COMM_WORLD, len(bricks[0])
    corners = np.array(list(np.ndindex((2,) * d)))[:, ::-1]
    lowest = (np.array(bricks)[:, None] * parts + list(np.ndindex((parts,) * d))).reshape(-1, 1, d)
    nodes, elements = np.unique((lowest + corners).reshape(-1, d), axis=0, return_inverse=True)
    shape, rows = ("interval", "quadrilateral", "hexahedron")[d - 1], slice(None if comm.rank == 0 else 0)
    element = basix.ufl.element("Lagrange", shape, 1, shape=(d,))
    mesh = dolfinx.mesh.create_mesh(comm, elements.reshape(-1, 2**d)[rows], element, nodes[rows] / parts)

    facets = exterior_facets(mesh)
    middles, numbers = dolfinx.mesh.compute_midpoints(mesh, d - 1, facets).T, np.zeros(len(facets), np.int32)
    for number, condition in enumerate(sides):
        numbers[condition(middles)] = number + 1
    tags = {"facet_tags": dolfinx.mesh.meshtags(mesh, d - 1, facets[numbers > 0], numbers[numbers > 0])}
    if region_of:
        own = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
        regions = region_of(dolfinx.mesh.compute_midpoints(mesh, d, own).T).astype(np.int32)
        tags["element_tags"] = dolfinx.mesh.meshtags(mesh, d, own, regions)
    if moved:
        mesh.geometry.x[:, :d] = moved(mesh.geometry.x[:, :d])
    return wh.Mesh(mesh=mesh, degree=degree, **tags)


def drawn(*rows):
    """The bricks of a picture, whose last row lies at x2 = 0."""
    return [(i, j) for j, row in enumerate(rows[::-1]) for i, mark in enumerate(row) if mark == "#"]


def block(*reach):
    """The bricks from −reach to reach."""
    return np.array(list(np.ndindex(*(2 * each for each in reach)))) - reach


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def at(axis, value):
    return lambda x: np.isclose(x[axis], value)
