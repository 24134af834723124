"""How the solid of a porous cell hangs together, and which of it bears load.

A part is a box of a grid or an element of a mesh. A fragment is a set of parts that are joined within the
cell, and a piece is a set of fragments that are joined across its periodic faces.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.sparse.csgraph

from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.grid import Grid


@dataclass(frozen=True, kw_only=True)
class Pieces:
    """Fragment 0 and piece 0 are the pores."""

    fragments: np.ndarray  # of each part
    pieces: np.ndarray  # of each fragment
    shifts: np.ndarray  # (fragments, d), in cells: where each lies once its piece is put together
    bears: np.ndarray  # for each piece
    # (n, d), in cells: the ways by which a piece meets its own copy, or reaches from face to face
    ways: np.ndarray

    @property
    def bearing(self) -> np.ndarray:
        """For each part."""
        return self.bears[self.pieces][self.fragments]

    @property
    def loose(self) -> np.ndarray:
        """For each part."""
        return (self.fragments > 0) & ~self.bearing

    @property
    def directions(self) -> int:
        """In how many independent directions the solid connects."""
        return int(np.linalg.matrix_rank(self.ways)) if len(self.ways) else 0


def pieces_of_grid(grid: Grid, solid: np.ndarray, periodic: bool, by_corners: bool) -> Pieces:
    """`by_corners` joins boxes that share a node, as the elements do. Otherwise they need to share a face."""
    d = grid.dimension
    neighbours = scipy.ndimage.generate_binary_structure(d, d if by_corners else 1)
    fragments, count = scipy.ndimage.label(solid.reshape(grid.elements), neighbours)
    if not periodic:
        faces = [[fragments.take(side, axis) for side in (0, -1)] for axis in range(d)]
        return _held(fragments.ravel(), count + 1, faces)
    links, counts = [], np.array(grid.elements)[:, None]
    for axis in range(d):
        boxes = np.indices(np.where(np.arange(d) == axis, 1, grid.elements).tolist()).reshape(d, -1)
        boxes[axis] = grid.elements[axis] - 1
        for step in itertools.product((-1, 0, 1), repeat=d):
            if step[axis] == 1 and neighbours[tuple(np.add(step, 1))]:
                shifts, others = np.divmod(boxes + np.array(step)[:, None], counts)
                links.append(_in_the_solid(np.vstack([fragments[*boxes], fragments[*others], shifts]).T))
    return _wrapped(fragments.ravel(), count + 1, np.concatenate(links))


def pieces_of_mesh(mesh: CellMesh, solid: np.ndarray, by_corners: bool) -> Pieces:
    """The same for the elements of a mesh, which are joined by their nodes or by their facets."""
    joints, places = (mesh.dofs, mesh.places) if by_corners else (mesh.faces.of_elements, mesh.faces.centres)
    own = joints[solid]
    edges = np.repeat(own[:, 0], own.shape[1]), own.ravel()
    graph = scipy.sparse.coo_array((np.ones(own.size, dtype=bool), edges), shape=(len(places),) * 2)
    groups = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    of_joints, used = np.zeros(len(places), dtype=int), np.unique(own)
    of_joints[used] = 1 + np.unique(groups[used], return_inverse=True)[1]
    fragments, count = np.where(solid, of_joints[joints[:, 0]], 0), of_joints.max() + 1
    if mesh.coupling != "periodic":
        faces = [[of_joints[side] for side in sides] for sides in mesh.box.sides(places).transpose(2, 0, 1)]
        return _held(fragments, count, faces)
    pairs, shifts = mesh.box.opposite_pairs(places)
    return _wrapped(fragments, count, np.column_stack([of_joints[pairs], shifts]))


def _held(fragments: np.ndarray, count: int, faces: list[list[np.ndarray]]) -> Pieces:
    """What touches the cell's boundary bears load. `faces` has the fragments on each side of each axis."""
    touches = np.array(
        [[np.bincount(np.ravel(side), minlength=count) > 0 for side in pair] for pair in faces]
    )
    touches[..., 0] = False
    return Pieces(
        fragments=fragments,
        pieces=np.arange(count),
        shifts=np.zeros((count, len(faces)), dtype=int),
        bears=touches.any(axis=(0, 1)),
        ways=np.eye(len(faces), dtype=int)[touches.all(axis=1).any(axis=1)],
    )


def _in_the_solid(links: np.ndarray) -> np.ndarray:
    """Also without those that repeat the one before, as most along a face do: sorting rows is slow."""
    links = links[links[:, :2].all(axis=1)]
    return links[np.diff(links, axis=0, prepend=0).any(axis=1)]


def _wrapped(fragments: np.ndarray, count: int, links: np.ndarray) -> Pieces:
    """What meets its own copy bears load. A link is a fragment, one that it touches, and that one's shift."""
    links = np.unique(_in_the_solid(links), axis=0)
    first, second, steps = links[:, 0], links[:, 1], links[:, 2:]
    roots, shifts = np.arange(count), np.zeros((count, steps.shape[1]), dtype=int)
    here, there = np.concatenate([first, second]), np.concatenate([second, first])
    both_ways = np.concatenate([steps, -steps])
    # The lowest number spreads through each piece, and takes its place along.
    while (lower := np.flatnonzero(roots[here] < roots[there])).size:
        lower = lower[np.unique(there[lower], return_index=True)[1]]
        roots[there[lower]], shifts[there[lower]] = roots[here[lower]], shifts[here[lower]] + both_ways[lower]
    pieces = np.unique(roots, return_inverse=True)[1]
    loops = shifts[first] + steps - shifts[second]
    wraps = loops.any(axis=1)
    return Pieces(
        fragments=fragments,
        pieces=pieces,
        shifts=shifts,
        bears=np.bincount(pieces[first[wraps]], minlength=pieces.max() + 1) > 0,
        ways=np.unique(loops[wraps], axis=0),
    )
