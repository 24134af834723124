"""Some of a mesh's elements as a mesh of their own, and the pieces that a mesh falls into."""

import dolfinx
import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
from dolfinx import la
from dolfinx.mesh import Mesh

from wavehmm.macro.meshes.facets import exterior_facets
from wavehmm.macro.meshes.mesh_files import FileBoundaries
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh


def submesh(whole: TaggedMesh, kept: np.ndarray) -> tuple[TaggedMesh, np.ndarray]:
    """The mesh of the own elements that are marked as `kept`, and which element of `whole` each one was.

    Elements keep their rank and their number, and named parts what is left of them. Collective.
    """
    d, topology = whole.mesh.topology.dim, whole.mesh.topology
    elements = np.flatnonzero(kept).astype(np.int32)
    mesh, places, _, _ = dolfinx.mesh.create_submesh(whole.mesh, d, elements)
    origins = places.sub_topology_to_topology(np.arange(len(elements), dtype=np.int32), False)
    mesh.topology._cpp_object.original_cell_index = np.array(topology.original_cell_index[origins])
    outside, exterior = exterior_facets(whole.mesh), exterior_facets(mesh)
    before, after = _entities(whole.mesh, d - 1)[origins], _entities(mesh, d - 1)

    def carried(facets: np.ndarray) -> np.ndarray:
        marks = la.vector(topology.index_map(d - 1))
        marks.array[facets] = 1
        marks.scatter_forward()
        found = np.unique(after[marks.array[before] != 0])
        return found[found < mesh.topology.index_map(d - 1).size_local]

    boundaries = {name: carried(facets) for name, facets in whole.boundaries.items()}
    if isinstance(whole.boundaries, FileBoundaries):
        boundaries = FileBoundaries(boundaries, whole.boundaries.unusable)
    regions = {name: np.flatnonzero(np.isin(origins, members)) for name, members in whole.regions.items()}
    walls = np.setdiff1d(exterior, carried(outside))
    return TaggedMesh(mesh=mesh, regions=regions, boundaries=boundaries, walls=walls), origins


def connected_pieces(mesh: Mesh, by_corners: bool) -> tuple[int, np.ndarray]:
    """The number of pieces, and the piece of each own element. Collective.

    Elements that share a facet are joined, and with `by_corners` those that share a vertex. Ranks exchange
    only how their own pieces touch.
    """
    comm, dimension = mesh.comm, 0 if by_corners else mesh.topology.dim - 1
    joints = _entities(mesh, dimension)
    owners = mesh.topology.index_map(dimension)
    count, own = _components(
        joints[:, 0].repeat(joints.shape[1]), joints.ravel(), owners.size_local + owners.num_ghosts
    )
    counts = comm.allgather(count)
    own = own.astype(np.int64) + sum(counts[: comm.rank])
    of_owners = la.vector(owners, dtype=np.int64)
    of_owners.array[:] = own
    of_owners.scatter_forward()
    links = np.unique(np.column_stack([own, of_owners.array])[owners.size_local :], axis=0)
    links = np.concatenate(comm.allgather(links))
    count, joined = _components(links[:, 0], links[:, 1], sum(counts))
    return count, joined[own[joints[:, 0]]]


def _entities(mesh: Mesh, dimension: int) -> np.ndarray:
    """(own element, its vertices or facets). Collective."""
    topology, d = mesh.topology, mesh.topology.dim
    topology.create_connectivity(d, dimension)
    each = dolfinx.cpp.mesh.cell_num_entities(topology.cell_type, dimension)
    return topology.connectivity(d, dimension).array.reshape(-1, each)[: topology.index_map(d).size_local]


def _components(first: np.ndarray, second: np.ndarray, size: int) -> tuple[int, np.ndarray]:
    graph = scipy.sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return int(count), labels
