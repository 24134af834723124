"""Splitting every element of a mesh file evenly, with its curved geometry and its groups. Serial."""

import itertools

import basix
import numpy as np

from wavehmm.files.meshes import MeshData

_FACETS = {"triangle": "interval", "quadrilateral": "interval", "tetrahedron": "triangle"}
_FACETS["hexahedron"] = "quadrilateral"


def subdivide(mesh: MeshData, parts: int) -> MeshData:
    """The mesh with each edge cut into `parts`, and so each element into parts^d."""
    spacing = parts * mesh.degree
    lattice, children = _children(mesh.shape, parts, mesh.degree)
    weights = _vertex_weights(mesh.shape, lattice, spacing)
    corners = weights.shape[1]
    names = [_names(mesh.elements[:, :corners], weights, corners)]
    facet_children = np.zeros((1, 1), dtype=int)
    facet_weights = np.array([[spacing]])
    if mesh.shape in _FACETS:
        facet_lattice, facet_children = _children(_FACETS[mesh.shape], parts, 1)
        facet_weights = _vertex_weights(_FACETS[mesh.shape], facet_lattice * mesh.degree, spacing)
        facet_weights *= weights[0].sum() // facet_weights[0].sum()
    names += [_names(facets, facet_weights, corners) for facets in mesh.boundaries.values()]

    _, first, numbers = np.unique(np.concatenate(names), axis=0, return_index=True, return_inverse=True)
    in_elements, *in_groups = np.split(numbers.ravel(), np.cumsum([len(part) for part in names])[:-1])
    mapping = _lagrange(mesh.shape, mesh.degree).tabulate(0, lattice / spacing)[0, ..., 0]
    count = len(children)
    return MeshData(
        shape=mesh.shape,
        degree=mesh.degree,
        points=(mapping @ mesh.points[mesh.elements]).reshape(-1, lattice.shape[1])[first],
        elements=_assembled(in_elements, len(weights), children),
        regions={
            name: (rows[:, None] * count + np.arange(count)).ravel() for name, rows in mesh.regions.items()
        },
        boundaries={
            name: _assembled(nodes, len(facet_weights), facet_children)
            for name, nodes in zip(mesh.boundaries, in_groups, strict=True)
        },
    )


def _assembled(nodes: np.ndarray, nodes_in_parent: int, children: np.ndarray) -> np.ndarray:
    return nodes.reshape(-1, nodes_in_parent)[:, children].reshape(-1, children.shape[1])


def _lagrange(shape: str, degree: int) -> basix.finite_element.FiniteElement:
    cell = basix.CellType[shape]
    return basix.create_element(basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.equispaced)


def _children(shape: str, parts: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The whole-number coordinates of the nodes in a split reference element, and each child's nodes."""
    nodes = np.rint(_lagrange(shape, degree).points * degree).astype(int)
    d = nodes.shape[1]
    bricks = degree * np.array(list(itertools.product(range(parts), repeat=d)))
    if shape in ("triangle", "tetrahedron"):
        # Kuhn's simplices fill the one with x1 ≥ x2 ≥ x3, which differences map to the reference element.
        walks = [
            np.eye(d, dtype=int)[list(order)].cumsum(axis=0) for order in itertools.permutations(range(d))
        ]
        walks = [walk if np.linalg.det(walk) > 0 else walk[[1, 0, *range(2, d)]] for walk in walks]
        placed = -np.diff(np.concatenate([bricks[:, None] + nodes @ walk for walk in walks]), append=0)
        placed = placed[(placed >= 0).all(axis=(1, 2))]
    else:
        placed = bricks[:, None] + nodes
    lattice, children = np.unique(placed.reshape(-1, d), axis=0, return_inverse=True)
    return lattice, children.reshape(-1, len(nodes))


def _vertex_weights(shape: str, lattice: np.ndarray, spacing: int) -> np.ndarray:
    """Each node as a combination of the parent's vertices, with whole weights."""
    basis = _lagrange(shape, 1).tabulate(0, lattice / spacing)[0, ..., 0]
    total = spacing if shape in ("triangle", "tetrahedron") else spacing ** lattice.shape[1]
    return np.rint(basis * total).astype(np.int64)


def _names(vertices: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
    """A row for each parent's node, equal wherever parents share it: its vertices and their weights."""
    pairs = np.where(weights > 0, vertices[:, None].astype(np.int64) * (weights[0].sum() + 1) + weights, 0)
    pairs = pairs.reshape(-1, weights.shape[1])
    return np.sort(np.pad(pairs, ((0, 0), (0, width - pairs.shape[1]))), axis=1)
