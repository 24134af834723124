"""Spreading a mesh file over the ranks."""

from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from wavehmm.files.meshes import MeshData, read_domain
from wavehmm.files.rows import find_vertex_sets
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together, without_size_limit


class FileBoundaries(dict[str, np.ndarray]):
    """The boundaries of a mesh file. `unusable` says why its other sets are none."""

    def __init__(self, facets: dict[str, np.ndarray], unusable: dict[str, str]) -> None:
        super().__init__(facets)
        self.unusable = unusable


def load_mesh(path: str | Path, comm: MPI.Comm, facet_file: str | Path | None = None) -> TaggedMesh:
    """Read a mesh file on rank 0 and partition it. Collective; a rank may get no elements."""
    return spread_mesh(lambda: read_domain(path, facet_file), comm)


def spread_mesh(make: Callable[[], MeshData], comm: MPI.Comm) -> TaggedMesh:
    """Partition the mesh that `make` returns on rank 0. Collective."""
    with together(comm):
        whole = make() if comm.rank == 0 else None
    outline = comm.bcast(_without_elements(whole) if whole else None)
    data = whole or outline
    for message in data.notices:
        notice(comm, message)
    element = basix.ufl.element("Lagrange", data.shape, data.degree, shape=data.points.shape[1:])
    mesh = dolfinx.mesh.create_mesh(comm, data.elements, ufl.Mesh(element), data.points)
    boundaries = FileBoundaries(_own_facets(mesh, data), data.unusable)
    return TaggedMesh(mesh=mesh, regions=_own_regions(mesh, data), boundaries=boundaries)


def _without_elements(data: MeshData) -> MeshData:
    return MeshData(
        shape=data.shape,
        degree=data.degree,
        points=data.points[:0],
        elements=data.elements[:0],
        regions={},
        boundaries=data.boundaries,
        unusable=data.unusable,
    )


def _own_regions(mesh: dolfinx.mesh.Mesh, data: MeshData) -> dict[str, np.ndarray]:
    """Rank 0 alone holds the regions, and tells each rank which of its elements are in them."""
    own = mesh.topology.index_map(mesh.topology.dim).size_local
    rows_by_rank = (
        without_size_limit(mesh.comm).gather(np.array(mesh.topology.original_cell_index[:own])) or []
    )
    shares: list[dict[str, np.ndarray]] = [{} for _ in rows_by_rank]
    for name, members in data.regions.items():
        inside = np.zeros(len(data.elements), dtype=bool)
        inside[members] = True
        for share, rows in zip(shares, rows_by_rank, strict=True):
            share[name] = np.flatnonzero(inside[rows]).astype(np.int32)
    return without_size_limit(mesh.comm).scatter(shares)


def _own_facets(mesh: dolfinx.mesh.Mesh, data: MeshData) -> dict[str, np.ndarray]:
    topology, dimension = mesh.topology, mesh.topology.dim
    if not data.boundaries:
        return {}
    topology.create_connectivity(dimension - 1, 0)
    corners = topology.connectivity(dimension, 0).array
    nodes = mesh.geometry.dofmaps[0][:, : mesh.ufl_cell().num_vertices].ravel()
    file_rows = np.empty(corners.max(initial=-1) + 1, dtype=np.int64)
    file_rows[corners] = mesh.geometry.input_global_indices[nodes]

    wanted = np.concatenate(list(data.boundaries.values()))
    facets = file_rows[topology.connectivity(dimension - 1, 0).array].reshape(-1, wanted.shape[1])
    found = find_vertex_sets(wanted, facets[: topology.index_map(dimension - 1).size_local])
    groups = np.split(found, np.cumsum([len(group) for group in data.boundaries.values()])[:-1])
    return {
        name: np.unique(group[group >= 0]).astype(np.int32)
        for name, group in zip(data.boundaries, groups, strict=True)
    }
