"""Boundaries from what a file offers: groups of lower elements, side sets and node sets."""

import numpy as np

from wavehmm.files.conversion import in_dolfinx_order, merge
from wavehmm.files.element_kinds import VERTICES, Kind
from wavehmm.files.mesh_checks import place
from wavehmm.files.reading import BadFile
from wavehmm.files.rows import find_vertex_sets, vertex_set_numbers
from wavehmm.files.stored_mesh import Block, StoredMesh

_FLAT, _SHARP = 10, 50  # degrees between normals


class _NoBoundary(Exception):
    """Why a set is none. Files hold sets for many purposes, so that is an error only once a case names it."""


def boundaries_of(
    stored: StoredMesh, dimension: int, facets: np.ndarray, groups: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """All boundaries as stored vertices, given the `element_groups`; and why the other sets are none.

    Sets of different sorts may share a name. It then means the side set, or else the elements, and the others
    are "elements:NAME" and "nodes:NAME".
    """
    boundaries, unusable = {}, dict(stored.unusable)
    taken = {name.lower() for name in (*unusable, *stored.side_sets)}
    for name, sides in stored.side_sets.items():
        try:
            boundaries[name] = _from_sides(sides, facets)
        except _NoBoundary as reason:
            unusable[name] = str(reason)
    for name, vertices in with_names(groups, stored, dimension - 1).items():
        boundaries[f"elements:{name}" if name.lower() in taken else name] = vertices
    taken |= {name.lower() for name in boundaries}
    if stored.node_sets:
        numbers = vertex_set_numbers(facets)
        outer = facets[np.bincount(numbers)[numbers] == 1]
        is_vertex = np.zeros(len(stored.points), dtype=bool)
        is_vertex[facets] = True
        for own_name, nodes in stored.node_sets.items():
            name = f"nodes:{own_name}" if own_name.lower() in taken else own_name
            try:
                boundaries[name] = _from_nodes(nodes[is_vertex[nodes]], outer, stored.points)
            except _NoBoundary as reason:
                unusable[name] = str(reason)
    return boundaries, unusable


def _from_sides(sides: list[np.ndarray], facets: np.ndarray) -> np.ndarray:
    if not sides:
        raise _NoBoundary("is empty")
    if any(part.shape[1] != facets.shape[1] for part in sides):
        raise _NoBoundary("holds faces of shells or other things that are not sides of the mesh's elements")
    found = find_vertex_sets(np.concatenate(sides), facets)
    if (found < 0).any():
        raise _NoBoundary("holds shells or beams that are not sides of the mesh's elements")
    return as_boundary(facets[np.unique(found)])


def _from_nodes(vertices: np.ndarray, outer: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The outer facets between those vertices. To leave a vertex out would move a condition in silence."""
    inside = np.isin(outer, vertices)
    chosen, bordering = outer[inside.all(axis=1)], outer[inside.any(axis=1) & ~inside.all(axis=1)]
    if outer.shape[1] > 2 and len(chosen) and len(bordering):
        chosen = chosen[~_round_a_corner(chosen, bordering, points)]
    left = np.setdiff1d(vertices, chosen)
    if len(left) or not len(chosen):
        where = f", such as the one at {place(points[left[:1]])}" if len(left) else ""
        raise _NoBoundary(f"is a node set whose nodes do not all make up whole sides on the boundary{where}")
    return as_boundary(chosen)


def _round_a_corner(chosen: np.ndarray, bordering: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where two walls meet, a facet of the lid can have all its vertices on them. It is not meant.

    It goes on flat into a facet that is not chosen, and meets a chosen one sharply at each vertex.
    """
    from scipy.sparse import csr_array

    def incidence(facets: np.ndarray) -> csr_array:
        starts = np.arange(0, facets.size + 1, facets.shape[1])
        return csr_array((np.ones(facets.size), facets.ravel(), starts), shape=(len(facets), len(points)))

    def normals(facets: np.ndarray) -> np.ndarray:
        across = np.cross(
            points[facets[:, 2]] - points[facets[:, 0]], points[facets[:, -1]] - points[facets[:, 1]]
        )
        return across / np.linalg.norm(across, axis=1, keepdims=True)

    def meets(own: np.ndarray, others: np.ndarray, shared: int, low: float, high: float) -> np.ndarray:
        pairs = (incidence(own) @ incidence(others).T).tocoo()
        cosines = (normals(chosen)[pairs.row] * normals(others)[pairs.col]).sum(axis=1)
        angles = np.degrees(np.arccos(cosines.clip(-1, 1)))
        return np.isin(
            np.arange(len(chosen)), pairs.row[(pairs.data >= shared) & (angles >= low) & (angles <= high)]
        )

    sharp = [meets(vertex[:, np.newaxis], chosen, 1, _SHARP, 180) for vertex in chosen.T]
    return np.all(sharp, axis=0) & meets(chosen, bordering, 2, 0, _FLAT)


def as_boundary(facets: np.ndarray) -> np.ndarray:
    """Rows of `facets_of`, in DOLFINx's order."""
    return in_dolfinx_order("quadrilateral", facets) if facets.shape[1] == 4 else facets


def element_groups(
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
                        "Leave out beams and shells. Where there are groups, Gmsh saves only what is in "
                        "one: give every part a group, and embed inner curves and surfaces"
                    )
                groups[number] = in_dolfinx_order(shape, block.nodes[rows])
        if stray.any():
            notes.append(
                f"has {shape} elements that are not part of the {dimension}D mesh and are left out: "
                f"{stray.sum()}, the first at {place(stored.points[block.nodes[stray.argmax()]])}"
            )
    return groups


def with_names(groups: dict[str, np.ndarray], stored: StoredMesh, dimension: int) -> dict[str, np.ndarray]:
    """The groups under their names too. Groups of one name are joined; a name such as "2" hides group 2."""
    named: dict[str, np.ndarray] = {}
    for number, members in groups.items():
        if name := stored.names.get((dimension, number)):
            named[name] = (
                np.unique(np.concatenate([named[name], members]), axis=0) if name in named else members
            )
    return named | {number: members for number, members in groups.items() if number not in named}
