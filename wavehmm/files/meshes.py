"""Mesh files, checked and in DOLFINx's order. Serial."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wavehmm.files.conversion import in_dolfinx_order, merge, one_kind
from wavehmm.files.element_kinds import VERTICES, Kind
from wavehmm.files.gmsh import read_gmsh
from wavehmm.files.mesh_checks import check_flat, check_joints, facets_of, oriented, place
from wavehmm.files.reading import BadFile, blaming, first_bytes
from wavehmm.files.rows import find_vertex_sets
from wavehmm.files.stored_mesh import Block, StoredMesh
from wavehmm.files.xdmf import read_xdmf


@dataclass(frozen=True, kw_only=True)
class MeshData:
    """Elements of one `shape`, with geometry of `degree`, as rows of `points` in DOLFINx's node order.

    `regions` holds element rows, and `boundaries` the vertices of facets, interior ones too. A group with a
    name and a number is listed under both, and groups may overlap. Every point belongs to an element, and no
    element is clockwise. `notices` are for the caller to show: what was converted, left out or looks wrong.
    """

    shape: str
    degree: int
    points: np.ndarray
    elements: np.ndarray
    regions: dict[str, np.ndarray]
    boundaries: dict[str, np.ndarray]
    notices: tuple[str, ...] = ()


def read_mesh(path: str | Path, key: str) -> MeshData:
    """Read a Gmsh or XDMF file. Errors and notices name `key`."""
    with blaming(key, path):
        return _checked(_stored(Path(path)), f"{key}: {path}")


def _stored(path: Path) -> StoredMesh:
    start = first_bytes(path)
    if b"$MeshFormat" in start:
        return read_gmsh(path)
    if b"<Xdmf" in start:
        return read_xdmf(path)
    if start.startswith(b"\x89HDF"):
        raise BadFile("is an HDF5 file. Name the .xdmf file that describes it")
    if path.suffix.lower() == ".geo":
        raise BadFile("is a Gmsh geometry, not a mesh. Mesh it with `gmsh -3`, and name the .msh file")
    raise BadFile("is not a Gmsh 2.2, Gmsh 4.1 or XDMF file. Convert it, for example with `meshio convert`")


def _checked(stored: StoredMesh, subject: str) -> MeshData:
    blocks = [block for block in stored.blocks if len(block.nodes) and block.kind.dimension > 0]
    if not blocks:
        raise BadFile("has no elements. Mesh the geometry before saving it")
    dimension = max(block.kind.dimension for block in blocks)
    bodies = [block for block in blocks if block.kind.dimension == dimension]
    check_flat(stored.points[np.unique(np.concatenate([body.nodes.ravel() for body in bodies]))], dimension)

    notes: list[str] = []
    all_points, body = one_kind(stored.points[:, :dimension], bodies, notes)
    shape, degree = body.kind.shape, body.kind.degree
    used = np.unique(body.nodes)
    new_rows = np.full(len(all_points), -1)
    new_rows[used] = np.arange(len(used))
    points = all_points[used]
    elements = oriented(shape, degree, points, in_dolfinx_order(shape, new_rows[body.nodes]))
    facets = facets_of(shape, elements)
    check_joints(shape, points, facets, notes)

    boundaries = _boundaries(stored, dimension, used[facets], notes)
    for (group_dimension, number), name in stored.names.items():
        if number not in {dimension: body.groups, dimension - 1: boundaries}.get(group_dimension, [number]):
            notes.append(f"names the group '{name}' but gives it no elements (as Mesh.SaveAll does in 2.2)")
        elif group_dimension > dimension:
            raise BadFile(f"has no elements for its {group_dimension}D group '{name}'. Mesh it in full")
    return MeshData(
        shape=shape,
        degree=degree,
        points=points,
        elements=elements,
        regions=_with_names(body.groups, stored, dimension),
        boundaries=_with_names({k: new_rows[v] for k, v in boundaries.items()}, stored, dimension - 1),
        notices=tuple(f"{subject} {note}." for note in notes),
    )


def _boundaries(
    stored: StoredMesh, dimension: int, facets: np.ndarray, notes: list[str]
) -> dict[str, np.ndarray]:
    """The groups of facets, as stored vertices. Lower elements that are not part of the mesh are reported."""
    groups = {}
    lower = [block for block in stored.blocks if block.kind.dimension < dimension and len(block.nodes)]
    for shape in dict.fromkeys(block.kind.shape for block in lower):
        kind, corners = Kind(shape), VERTICES[shape]
        block = merge([Block(kind, b.nodes[:, :corners], b.groups) for b in lower if b.kind.shape == shape])
        if kind.dimension < dimension - 1:
            # Points are left alone: the centre of a circle is one.
            stray = ~np.isin(block.nodes, facets).all(axis=1) & (kind.dimension > 0)
        else:
            stray = np.ones(len(block.nodes), dtype=bool)
            if corners == facets.shape[1]:
                stray = find_vertex_sets(block.nodes, facets) < 0
            for number, rows in block.groups.items():
                if stray[rows].any():
                    name = stored.names.get((kind.dimension, number), number)
                    raise BadFile(
                        f"has a group '{name}' with {shape} elements that are not sides of any {dimension}D "
                        f"element, the first at {place(stored.points[block.nodes[rows[stray[rows]][0]]])}. "
                        "Where there are groups, Gmsh saves only what is in one: give every part a group, "
                        "and embed inner curves and surfaces"
                    )
                groups[number] = in_dolfinx_order(shape, block.nodes[rows])
        if stray.any():
            notes.append(
                f"has {shape} elements that are not part of the {dimension}D mesh and are left out: "
                f"{stray.sum()}, the first at {place(stored.points[block.nodes[stray.argmax()]])}"
            )
    return groups


def _with_names(groups: dict[str, np.ndarray], stored: StoredMesh, dimension: int) -> dict[str, np.ndarray]:
    """The groups under their names too. Groups of one name are joined; a name such as "2" hides group 2."""
    named: dict[str, np.ndarray] = {}
    for number, members in groups.items():
        if name := stored.names.get((dimension, number)):
            named[name] = (
                np.unique(np.concatenate([named[name], members]), axis=0) if name in named else members
            )
    return named | {number: members for number, members in groups.items() if number not in named}
