"""Boundaries from a second file, which may number its nodes in its own way."""

import numpy as np

from wavehmm.files.element_kinds import DIMENSIONS, VERTICES
from wavehmm.files.mesh_checks import facets_of, place
from wavehmm.files.mesh_groups import as_boundary, with_names
from wavehmm.files.reading import BadFile
from wavehmm.files.rows import vertex_set_numbers
from wavehmm.files.stored_mesh import StoredMesh

# As a share of the distance from a facet to the middle of its element. It allows for rounded coordinates.
_SAME_PLACE = 1e-2


def tagged_facets(
    tagged: StoredMesh, shape: str, points: np.ndarray, elements: np.ndarray
) -> dict[str, np.ndarray]:
    """The groups of facets in `tagged`, as rows of the `points` of a checked mesh."""
    dimension = DIMENSIONS[shape]
    blocks = [block for block in tagged.blocks if block.kind.dimension == dimension - 1 and block.groups]
    if not blocks:
        raise BadFile(
            f"has no tagged {dimension - 1}D elements, which the sides of a {dimension}D mesh are. Write the "
            "facets into it, with a whole number for each"
        )
    if not np.isfinite(tagged.points).all():
        raise BadFile("has a node whose coordinates are NaN. Export it again")
    facets = facets_of(shape, elements)
    middles = points[elements[:, : VERTICES[shape]]].mean(axis=1).repeat(len(facets) // len(elements), axis=0)
    firsts = np.unique(vertex_set_numbers(facets), return_index=True)[1]
    facets = facets[firsts]
    reach = _SAME_PLACE * np.linalg.norm(points[facets].mean(axis=1) - middles[firsts], axis=1)

    if any(VERTICES[block.kind.shape] != facets.shape[1] for block in blocks):
        raise BadFile(f"has facets of another shape than the sides of a {shape}. Tag the same mesh")
    wanted = np.concatenate([block.nodes[:, : facets.shape[1]] for block in blocks])
    found = _nearest(tagged.points[wanted, :dimension], points[facets], reach)

    members: dict[str, list[np.ndarray]] = {}
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    for block, start in zip(blocks, starts[:-1], strict=True):
        for name, rows in block.groups.items():
            members.setdefault(name, []).append(found[start + rows])
    groups = {name: as_boundary(facets[np.unique(np.concatenate(rows))]) for name, rows in members.items()}
    return with_names(groups, tagged, dimension - 1)


def _nearest(wanted: np.ndarray, facets: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """For each wanted facet, the one in its place. Both are given by the coordinates of their vertices."""
    from scipy.spatial import KDTree

    distances, found = KDTree(facets.mean(axis=1)).query(wanted.mean(axis=1), k=2)
    found = found[:, 0]
    gaps = np.linalg.norm(wanted[:, :, np.newaxis] - facets[found][:, np.newaxis], axis=-1)
    if (stray := gaps.min(axis=2).max(axis=1) > reach[found]).any():
        raise BadFile(
            f"has facets that are not sides of the elements of domain.mesh: {stray.sum()} of {len(stray)}, "
            f"the first at {place(wanted[stray.argmax()])}. Write both files from the same mesh, in one unit"
        )
    if (doubled := distances[:, 1] <= reach[found]).any():
        raise BadFile(
            f"has a facet at {place(wanted[doubled.argmax()])}, where domain.mesh has two: one on each side "
            "of a gap. Put the facets and their tags into the mesh's own file"
        )
    return found
