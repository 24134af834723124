"""From any kind of domain to a distributed mesh with named parts."""

from mpi4py import MPI

import dolfinx
import numpy as np

from wavehmm.macro.meshes.boxes import mesh_box
from wavehmm.macro.meshes.mesh_files import FileBoundaries, load_mesh
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.problem import SHAPES, Box, Mesh
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import suggestion


def mesh_domain(domain: Box | Mesh, comm: MPI.Comm) -> TaggedMesh:
    """Collective."""
    if isinstance(domain, Box):
        return mesh_box(domain, comm)
    mesh = domain.mesh
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        return load_mesh(mesh, comm, domain.facet_tags)
    dimension = mesh.topology.dim
    if mesh.geometry.dim != dimension:
        raise InputError(
            f"domain.mesh is a {dimension}D mesh with {mesh.geometry.dim} coordinates. Surfaces and curves "
            f"are not supported; if it is flat, create it with {dimension} coordinates."
        )
    if mesh.topology.cell_name() not in SHAPES[dimension] or mesh.geometry.x.dtype != np.float64:
        raise InputError(
            f"domain.mesh has {mesh.topology.cell_name()} elements with {mesh.geometry.x.dtype} coordinates. "
            f"Use float64 and {' or '.join(SHAPES[dimension])} elements."
        )
    return TaggedMesh(
        mesh=mesh,
        regions=_groups(domain.element_tags, mesh, dimension),
        boundaries=_groups(domain.facet_tags, mesh, dimension - 1),
    )


def find_group(section: str, name: str | int, groups: dict[str, np.ndarray]) -> np.ndarray:
    """The members of a region or boundary. Letter case matters only where it tells two names apart."""
    name = str(name)
    matches = [name] if name in groups else [other for other in groups if other.lower() == name.lower()]
    if len(matches) != 1:
        known = (
            f"It has {', '.join(groups)}." if groups else "It has none: give the mesh groups, sets or tags."
        )
        for other, reason in groups.unusable.items() if isinstance(groups, FileBoundaries) else ():
            if other.lower() == name.lower():
                raise InputError(f"{section}.{name} {reason}. Name a boundary of the domain. {known}")
        raise InputError(f"{section}.{name}: the domain has no such part.{suggestion(name, groups)} {known}")
    return groups[matches[0]]


def _groups(
    tags: dolfinx.mesh.MeshTags | None, mesh: dolfinx.mesh.Mesh, dimension: int
) -> dict[str, np.ndarray]:
    if tags is None:
        return {}
    own = tags.indices < mesh.topology.index_map(dimension).size_local
    numbers = sorted(set().union(*mesh.comm.allgather(np.unique(tags.values).tolist())))
    return {str(number): tags.indices[own & (tags.values == number)] for number in numbers}
