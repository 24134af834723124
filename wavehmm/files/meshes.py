"""Mesh files, checked and in DOLFINx's order. Serial."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from wavehmm.files.conversion import in_dolfinx_order, one_kind
from wavehmm.files.facet_files import tagged_facets
from wavehmm.files.mesh_checks import check_flat, check_joints, facets_of, oriented
from wavehmm.files.mesh_formats import read_stored
from wavehmm.files.mesh_groups import boundaries_of, element_groups, with_names
from wavehmm.files.reading import BadFile, blaming
from wavehmm.files.stored_mesh import StoredMesh


@dataclass(frozen=True, kw_only=True)
class MeshData:
    """Elements of one `shape`, with geometry of `degree`, as rows of `points` in DOLFINx's node order.

    `regions` holds element rows, and `boundaries` the vertices of facets, interior ones too. A group with a
    name and a number is listed under both, and groups may overlap. Every point belongs to an element, and no
    element is clockwise. `notices` are for the caller to show: what was converted, left out or looks wrong.
    `unusable` says why other sets of the file are no boundaries. `companions` are the files that it includes.
    """

    shape: str
    degree: int
    points: np.ndarray
    elements: np.ndarray
    regions: dict[str, np.ndarray]
    boundaries: dict[str, np.ndarray]
    notices: tuple[str, ...] = ()
    unusable: dict[str, str] = field(default_factory=dict)
    companions: tuple[Path, ...] = ()


def read_mesh(path: str | Path, key: str) -> MeshData:
    """Read a mesh file of any format. Errors and notices name `key`."""
    with blaming(key, path):
        return _checked(read_stored(Path(path)), f"{key}: {path}")


def read_domain(path: str | Path, facet_file: str | Path | None = None) -> MeshData:
    """Read `domain.mesh`, with notices of what else it says. A `facet_file` gives all the boundaries."""
    with blaming("domain.mesh", path):
        stored = read_stored(Path(path))
        mesh = _checked(replace(stored, notes=stored.notes + stored.domain_notes), f"domain.mesh: {path}")
    if facet_file is None:
        return mesh
    with blaming("domain.facet_tags", facet_file):
        tagged = read_stored(Path(facet_file))
        boundaries = tagged_facets(tagged, mesh.shape, mesh.points, mesh.elements)
    notices = (f"domain.facet_tags: {facet_file} {note}." for note in tagged.notes + tagged.domain_notes)
    hidden = dict.fromkeys(mesh.boundaries, "is in domain.mesh, but domain.facet_tags gives the boundaries")
    return replace(mesh, boundaries=boundaries, unusable=hidden, notices=(*mesh.notices, *notices))


def _checked(stored: StoredMesh, subject: str) -> MeshData:
    blocks = [block for block in stored.blocks if len(block.nodes) and block.kind.dimension > 0]
    if not blocks:
        raise BadFile("has no elements. Mesh the geometry before saving it")
    dimension = max(block.kind.dimension for block in blocks)
    bodies = [block for block in blocks if block.kind.dimension == dimension]
    check_flat(stored.points[np.unique(np.concatenate([body.nodes.ravel() for body in bodies]))], dimension)

    notes = list(stored.notes)
    all_points, body = one_kind(stored.points[:, :dimension], bodies, notes)
    shape, degree = body.kind.shape, body.kind.degree
    used = np.unique(body.nodes)
    new_rows = np.full(len(all_points), -1)
    new_rows[used] = np.arange(len(used))
    points = all_points[used]
    elements = oriented(shape, degree, points, in_dolfinx_order(shape, new_rows[body.nodes]))
    facets = facets_of(shape, elements)
    check_joints(shape, points, facets, notes)

    stored_facets = used[facets]
    groups = element_groups(stored, dimension, stored_facets, notes)
    for (group_dimension, number), name in stored.names.items():
        if number not in {dimension: body.groups, dimension - 1: groups}.get(group_dimension, [number]):
            notes.append(f"names the group '{name}' but gives it no elements (as Gmsh's SaveAll does in 2.2)")
        elif group_dimension > dimension:
            raise BadFile(f"has no elements for its {group_dimension}D group '{name}'. Mesh it in full")
    boundaries, unusable = boundaries_of(stored, dimension, stored_facets, groups)
    return MeshData(
        shape=shape,
        degree=degree,
        points=points,
        elements=elements,
        regions=with_names(body.groups, stored, dimension),
        boundaries={name: new_rows[vertices] for name, vertices in boundaries.items()},
        unusable=unusable,
        companions=tuple(stored.companions),
        notices=tuple(f"{subject} {note}." for note in notes),
    )
