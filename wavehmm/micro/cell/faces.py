"""The surface of a cell mesh: the faces of its box, the walls of its holes, and cracks."""

from dataclasses import dataclass
from typing import NoReturn

import basix
import numpy as np
import scipy.spatial
from dolfinx import fem, geometry, mesh

from wavehmm.runtime.errors import InputError

SAME_PLACE = 1e-6  # in periods; mesh files often hold no more digits
_NAMES = (("left", "right"), ("bottom", "top"), ("back", "front"))
# How far beyond a facet to look for another element, as a share of the way from its element's centre.
_REACH = 4e-3
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Box:
    """From 0 to `extent`."""

    extent: np.ndarray

    def sides(self, points: np.ndarray) -> np.ndarray:
        """(2, points, d): whether each point lies on the lower and on the upper face of each axis."""
        return np.array([points < SAME_PLACE, points > self.extent - SAME_PLACE])

    def on_boundary(self, points: np.ndarray) -> np.ndarray:
        return self.sides(points).any(axis=(0, 2))

    def opposite_pairs(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs (n, 2) that are periodic copies, and the shifts in cells from the second to the first."""
        outer = np.flatnonzero(self.on_boundary(points))
        upper = self.sides(points[outer])[1].astype(int)
        tree = scipy.spatial.KDTree(points[outer] - upper * self.extent)
        pairs = tree.query_pairs(2 * SAME_PLACE, output_type="ndarray")
        shifts = upper[pairs[:, 0]] - upper[pairs[:, 1]]
        apart = shifts.any(axis=1)
        return outer[pairs[apart]], shifts[apart]


class Faces:
    """The facets of a mesh in its box. `walls` are those that face a hole."""

    def __init__(self, cells: mesh.Mesh, box: Box, key: str) -> None:
        self._mesh, self._box, self._key = cells, box, key
        d = self._dimension = len(box.extent)
        for pair in (d - 1, d), (d, d - 1):
            cells.topology.create_connectivity(*pair)
        self.of_elements = cells.topology.connectivity(d, d - 1).array.reshape(
            cells.topology.index_map(d).size_local, -1
        )
        facets = np.arange(self.of_elements.max() + 1, dtype=np.int32)
        self.centres = mesh.compute_midpoints(cells, d - 1, facets)[:, :d]
        exterior = mesh.exterior_facet_indices(cells.topology)
        on_box = box.on_boundary(self.centres[exterior])
        self._outer, self.walls = exterior[on_box], exterior[~on_box]

    def require_no_crack(self, repeats: int) -> None:
        """A wall with an element right behind it faces no hole."""
        if not self.walls.size:
            return
        places = np.concatenate(
            [self.centres[self._covered(self.walls, wraps=False)], self._unshared_vertices()]
        )
        if len(places):
            tiles = " Tiling it for unit_cell.size > 1 needs matching opposite faces." if repeats > 1 else ""
            raise InputError(
                f"{self._key} has a free surface at y = {places[0].round(4).tolist()} with no "
                "hole behind it: elements touch or overlap there without sharing their nodes. Let phases "
                "share the nodes between them (in Gmsh: BooleanFragments), and give a real crack a width."
                f"{tiles}"
            )

    def require_periodic(self, space: fem.FunctionSpace, places: np.ndarray) -> None:
        """Each facet on the box has its like on the opposite face, with the same nodes, or a hole."""
        paired = self._outer[np.unique(self._box.opposite_pairs(self.centres[self._outer])[0])]
        if (covered := self._covered(np.setdiff1d(self._outer, paired), wraps=True)).size:
            centre = self.centres[covered[:1]]
            self._refuse_faces(int(self._box.sides(centre).any(axis=(0, 1)).argmax()), centre[0])
        pairs, shifts = self._box.opposite_pairs(places)
        for axis, on_faces in enumerate(self._box.sides(self.centres[paired]).any(axis=0).T):
            nodes = fem.locate_dofs_topological(space, self._dimension - 1, paired[on_faces])
            if (single := np.setdiff1d(nodes, pairs[shifts[:, axis] != 0])).size:
                self._refuse_faces(axis, places[single[0]])

    def _refuse_faces(self, axis: int, point: np.ndarray) -> NoReturn:
        side = int(point[axis] > self._box.extent[axis] / 2)
        raise InputError(
            f"{self._key} is not periodic in y{axis + 1}: its {_NAMES[axis][side]} face has nothing opposite "
            f"y = {point.round(6).tolist()} on the {_NAMES[axis][1 - side]} face. Mesh opposite faces alike "
            '(in Gmsh: Periodic), or set unit_cell.coupling to "dirichlet" or "neumann".'
        )

    def _covered(self, facets: np.ndarray, wraps: bool) -> np.ndarray:
        """Those of these exterior facets that have an element just beyond them, or with `wraps` opposite."""
        if not facets.size:
            return facets
        d, cell_type = self._dimension, self._mesh.basix_cell()
        elements, sides = np.nonzero(np.isin(self.of_elements, facets))
        vertices = basix.geometry(cell_type)
        corners = vertices[np.array(basix.topology(cell_type)[d - 1])]
        middles = corners.mean(axis=1, keepdims=True)
        spots = np.concatenate([middles, (middles + 2 * corners) / 3], axis=1)
        spots = (spots + _REACH * (middles - vertices.mean(axis=0)))[sides]
        probes = self._mapped(np.repeat(elements, spots.shape[1]), spots.reshape(-1, d))[:, 0]
        found = self._holding(probes % self._box.extent if wraps else probes, 1e-9)[0] // spots.shape[1]
        return np.unique(self.of_elements[elements, sides][found])

    def _unshared_vertices(self) -> np.ndarray:
        """The places of the walls' vertices that lie in or on an element which does not have them."""
        d, nodes = self._dimension, self._mesh.geometry
        vertices = np.unique(mesh.entities_to_geometry(self._mesh, d - 1, self.walls))
        which, elements = self._holding(nodes.x[vertices, :d], _REACH / 10)
        strangers = (nodes.dofmaps[0][elements] != vertices[which, None]).all(axis=1)
        return nodes.x[vertices[which[strangers]], :d]

    def _holding(self, points: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a point and an element that holds it, within `margin` of that element's size.

        DOLFINx tests convex hulls, which reach into a hole with a curved wall. So the points are pulled back.
        """
        d, cell_type = self._dimension, self._mesh.basix_cell()
        tree = geometry.bb_tree(self._mesh, d, padding=SAME_PLACE)
        near = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - d))))
        which = np.repeat(np.arange(len(points)), np.diff(near.offsets))
        if not which.size:
            return which, which
        vertices = basix.geometry(cell_type)
        reference = np.tile(vertices.mean(axis=0), (len(which), 1))
        for _ in range(_NEWTON_STEPS):
            mapped = self._mapped(near.array, reference)
            misses, jacobians = points[which] - mapped[:, 0], mapped[:, 1:].mT
            jacobians[np.linalg.det(jacobians) == 0] = np.eye(d)
            steps = np.linalg.solve(jacobians, misses[..., None])[..., 0]
            reference = (reference + steps).clip(-0.5, 1.5)
            if (settled := abs(steps).max(axis=1) < _REACH / 100).all():
                break
        highest = reference.sum(axis=1) if len(vertices) == d + 1 else reference.max(axis=1)
        inside = settled & (reference.min(axis=1) >= -margin) & (highest <= 1 + margin)
        return which[inside], near.array[inside]

    def _mapped(self, elements: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The place and then its derivatives, (points, 1 + d, d), of one point in each of `elements`."""
        mapping = self._mesh.ufl_domain().ufl_coordinate_element().basix_element
        nodes = self._mesh.geometry.x[:, : self._dimension][self._mesh.geometry.dofmaps[0][elements]]
        return mapping.tabulate(1, reference)[..., 0].swapaxes(0, 1) @ nodes
