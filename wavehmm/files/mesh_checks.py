"""The geometry of a mesh file: flat, not tangled, and joined up. Elements are in DOLFINx's node order."""

import basix
import numpy as np

from wavehmm.files.element_kinds import VERTICES
from wavehmm.files.reading import BadFile
from wavehmm.files.rows import vertex_set_numbers

# Each goes round anticlockwise, seen from outside the element.
_FACETS = {
    "interval": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 3], [3, 2], [2, 0]],
    "tetrahedron": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "hexahedron": [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]],
}
_SAME_PLACE = 1e-9  # as a share of the mesh's extent
_NO_VOLUME = 1e-12  # as a share of the product of the element's sides


def place(points: np.ndarray) -> str:
    """The middle of some points, for a message."""
    return "(" + ", ".join(f"{value:.6g}" for value in points.mean(axis=0)) + ")"


def check_flat(points: np.ndarray, dimension: int) -> None:
    if not (np.abs(points) < 1e50).all():
        raise BadFile("has a node whose coordinates are NaN or absurdly large. Export it again")
    extent = np.ptp(points, axis=0)
    for axis in range(dimension, 3):
        if extent[axis] > _SAME_PLACE * extent.max():
            what = "a surface that is curved or not parallel to the x-y plane"
            if dimension == 1:
                what = "a line that is curved or not parallel to the x axis"
            body = "Physical Surface" if dimension == 1 else "Physical Volume"
            raise BadFile(
                f"is {what}: {'xyz'[axis]} runs from {points[:, axis].min():.6g} to "
                f"{points[:, axis].max():.6g}. If it is flat, rotate it. If it bounds a body, mesh the body "
                f"too; where there are groups, Gmsh saves it only as a {body}"
            )


def oriented(shape: str, degree: int, points: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """The elements, with the clockwise ones mirrored. Refuses degenerate and tangled ones."""
    cell = basix.CellType[shape]
    element = basix.create_element(basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.equispaced)
    affine = element.dim == points.shape[1] + 1
    samples = basix.create_lattice(cell, 0 if affine else 2 * degree, basix.LatticeType.equispaced, True)
    gradients = element.tabulate(1, samples)[1:, :, :, 0]
    low, high, scale = np.concatenate(
        [
            _determinants(gradients, points[part])
            for part in np.array_split(elements, len(elements) * len(samples) // 100_000 + 1)
        ],
        axis=1,
    )
    zero = _NO_VOLUME * scale
    repeats = (np.diff(np.sort(elements[:, : VERTICES[shape]], axis=1), axis=1) == 0).any(axis=1)
    faults = {
        "degenerate (without volume, or with a vertex twice)": repeats | (np.maximum(high, -low) <= zero),
        "tangled (turned inside out in part, or not convex)": (low < -zero) & (high > zero),
    }
    for fault, bad in faults.items():
        if bad.any():
            raise BadFile(
                f"has elements that are {fault}: {bad.sum()} of {len(bad)}, the first at "
                f"{place(points[elements[bad.argmax()]])}. Mesh it again, finer or with Gmsh's optimizers"
            )
    nodes = element.points
    mirrored = 1 - nodes if shape == "interval" else nodes[:, [1, 0, *range(2, nodes.shape[1])]]
    mirror = np.abs(mirrored[:, np.newaxis] - nodes).sum(axis=2).argmin(axis=1)
    return np.where((high > zero)[:, np.newaxis], elements, elements[:, mirror])


def _determinants(gradients: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """For each element: the least and greatest Jacobian determinant, and the size to compare them with."""
    jacobians = np.einsum("jqn,eni->eqij", gradients, nodes - nodes[:, :1], optimize=True)
    determinants = np.linalg.det(jacobians)
    sizes = np.linalg.norm(jacobians, axis=2).prod(axis=2)
    return np.array([determinants.min(axis=1), determinants.max(axis=1), sizes.max(axis=1)])


def facets_of(shape: str, elements: np.ndarray) -> np.ndarray:
    """The vertices of every facet of every element, element by element."""
    return elements[:, _FACETS[shape]].reshape(-1, len(_FACETS[shape][0]))


def check_joints(shape: str, points: np.ndarray, facets: np.ndarray, notes: list[str]) -> None:
    """Refuse oriented elements that overlap, and note where elements touch without being joined."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    numbers = vertex_set_numbers(facets)
    same_side = np.bincount(2 * numbers + _sides(facets)) > 1
    if same_side.any():
        where = place(points[facets[(numbers == same_side.argmax() // 2).argmax()]])
        raise BadFile(
            f"is tangled: elements lie on top of each other at {where}. Mesh it again; in Gmsh, "
            "BooleanFragments removes the overlap of two shapes"
        )
    loose = (
        "Each side of such a gap is a boundary. If that is not meant, mesh the parts with shared nodes "
        "(in Gmsh: BooleanFragments)"
    )
    outer = points[np.unique(facets[np.bincount(numbers)[numbers] == 1])]
    twins = KDTree(outer).query_pairs(_SAME_PLACE * np.ptp(points, axis=0).max(), output_type="ndarray")
    if len(twins):
        notes.append(f"has distinct nodes in the same place, such as {place(outer[twins[0]])}. {loose}")
        return
    owners = np.arange(len(facets)) // len(_FACETS[shape])
    links = (owners, owners[-1] + 1 + numbers)
    graph = coo_array((np.ones(len(facets), dtype=bool), links), shape=(links[1].max() + 1,) * 2)
    pieces = csgraph.connected_components(graph, directed=False, return_labels=False)
    if pieces > 1:
        notes.append(f"falls into {pieces} pieces that are not joined. {loose}")


def _sides(facets: np.ndarray) -> np.ndarray:
    """On which side of a facet its element lies. Two neighbours go round their facet in opposite ways."""
    rows, corners = np.arange(len(facets)), facets.shape[1]
    if corners == 1:
        return rows % 2
    if corners == 2:
        return facets[:, 0] < facets[:, 1]
    least = facets.argmin(axis=1)
    return facets[rows, (least + 1) % corners] < facets[rows, least - 1]
