"""A unit cell as a DOLFINx mesh, with its faces checked and its unknowns coupled."""

import itertools
from typing import NoReturn

from mpi4py import MPI

import basix.ufl
import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.spatial
import ufl
from dolfinx import fem, mesh

from wavehmm.files.meshes import MeshData
from wavehmm.micro.cell.element import lagrange, quadrature
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.points import Sampling
from wavehmm.problem import Coupling
from wavehmm.runtime.errors import InputError

_SAME_PLACE = 1e-6  # in periods; mesh files often hold no more digits
_FACES = (("left", "right"), ("bottom", "top"), ("back", "front"))


class CellMesh:
    """The mesh, its function space and its quadrature. Arrays by element are in DOLFINx's order.

    Node i belongs to the unknown `unknown_of[i]`, or is held at zero where that is −1.
    """

    def __init__(
        self,
        geometry: Grid | MeshData,
        coupling: Coupling,
        degree: int,
        piecewise_constant: bool,
        repeats: int,
        key: str,
    ) -> None:
        self.coupling, self._key, self._piecewise_constant = coupling, key, piecewise_constant
        if isinstance(geometry, Grid):
            cell_type, geometry_degree = geometry.cell_type, 1
            points, elements = _grid_elements(geometry)
        else:
            cell_type, geometry_degree = basix.CellType[geometry.shape], geometry.degree
            points = (geometry.points - geometry.points.min(axis=0)) / np.ptp(geometry.points[:, 0])
            points, elements = _tiled(points, geometry.elements, repeats)
        self.extent = points.max(axis=0)
        d = self.dimension = len(self.extent)
        coordinates = basix.ufl.element("Lagrange", cell_type, geometry_degree, shape=(d,))
        self.mesh = mesh.create_mesh(MPI.COMM_SELF, elements.astype(np.int64), ufl.Mesh(coordinates), points)
        self.rows = np.asarray(self.mesh.topology.original_cell_index)
        element = lagrange(cell_type, degree)
        self.space = fem.functionspace(self.mesh, element)
        self.dofs = self.space.dofmap.list
        self.nodes = self.space.dofmap.index_map.size_local

        # Curved elements need a finer rule, or a uniform coefficient would have correctors.
        self.rule = quadrature(
            cell_type, min(degree + (geometry_degree - 1) * (d - 1), 2 * geometry_degree + 1)
        )
        tables = element.basix_element.tabulate(1, self.rule[0])[..., 0]
        self._basis, self.reference_gradients = tables[0], tables[1:].transpose(1, 0, 2)
        self._corners = points[elements[self.rows]]
        self._geometry = coordinates.basix_element.tabulate(1, self.rule[0])[..., 0]
        affine = isinstance(geometry, Grid) or elements.shape[1] == d + 1
        self.jacobians = np.einsum(
            "jqv,evi->eqij", self._geometry[1:, : 1 if affine else None], self._corners
        )
        self.weights = abs(np.linalg.det(self.jacobians)) * self.rule[1]
        self.volume = self.weights.sum()
        self.weights /= self.volume

        self._owner_count = geometry.boxes if isinstance(geometry, Grid) else len(elements)
        self._tile_size = self._owner_count if isinstance(geometry, Grid) else len(geometry.elements)
        if not isinstance(geometry, Grid):
            self._check_faces(repeats)
        self.unknown_of = self._couple()

    def point_numbers(self) -> np.ndarray:
        """For each element and quadrature point, the point of the sampling that holds its coefficient."""
        slots = len(self.rule[1])
        if self._piecewise_constant:
            return np.repeat(self.rows[:, None] % self._tile_size, slots, axis=1)
        piece, owner = np.divmod(self.rows[:, None], self._tile_size)
        return (piece * slots + np.arange(slots)) * self._tile_size + owner

    def sampling(self) -> Sampling:
        numbers, weights = self.point_numbers().ravel(), self.weights.ravel()
        places = (self._geometry[0] @ self._corners).reshape(-1, self.dimension)
        totals = np.bincount(numbers, weights)
        # With several tiles and one value an element, the point lies in the first tile.
        first = np.repeat(self.rows < self._tile_size, len(self.rule[1])) | (not self._piecewise_constant)
        shares = np.bincount(numbers, weights * first)
        points = np.array([np.bincount(numbers, weights * first * axis) / shares for axis in places.T])
        return Sampling(totals.reshape(-1, self._tile_size), self._tile_size, lambda: points)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The means of fields given by their nodal values (fields, nodes)."""
        return values @ np.bincount(self.dofs.ravel(), (self.weights @ self._basis).ravel())

    def _check_faces(self, repeats: int) -> None:
        d = self.dimension
        self.mesh.topology.create_connectivity(d - 1, d)
        centres = mesh.compute_midpoints(self.mesh, d - 1, mesh.exterior_facet_indices(self.mesh.topology))[
            :, :d
        ]
        inside = ~self._on_boundary(centres)
        if inside.any():
            tiles = " Tiling it for unit_cell.size > 1 needs matching opposite faces." if repeats > 1 else ""
            raise InputError(
                f"{self._key} does not fill its bounding box: it has a free surface at y = "
                f"{centres[inside][0].round(4).tolist()}. Mesh a hole as a phase with a small a, and let "
                f"phases share the nodes between them (in Gmsh: BooleanFragments).{tiles}"
            )
        if self.coupling == "periodic":
            for axis in range(d):
                self._opposite_pairs(centres, axis)

    def _on_boundary(self, points: np.ndarray) -> np.ndarray:
        return ((points < _SAME_PLACE) | (points > self.extent - _SAME_PLACE)).any(axis=1)

    def _couple(self) -> np.ndarray:
        points = self.space.tabulate_dof_coordinates()[:, : self.dimension]
        if self.coupling == "dirichlet":
            free = ~self._on_boundary(points)
            return np.where(free, np.cumsum(free) - 1, -1)
        if self.coupling == "neumann":
            return np.arange(self.nodes)
        pairs = np.hstack([self._opposite_pairs(points, axis) for axis in range(self.dimension)])
        return _merged(self.nodes, pairs)

    def _opposite_pairs(self, points: np.ndarray, axis: int) -> np.ndarray:
        lower = np.flatnonzero(points[:, axis] < _SAME_PLACE)
        upper = np.flatnonzero(points[:, axis] > self.extent[axis] - _SAME_PLACE)
        across = points.copy()
        across[:, axis] = 0
        for side, (here, there) in enumerate([(lower, upper), (upper, lower)]):
            distances, partners = scipy.spatial.KDTree(across[there]).query(across[here])
            if distances.max() > 2 * _SAME_PLACE:
                self._refuse_faces(axis, side, points[here[distances.argmax()]])
        return np.array([upper, lower[partners]])

    def _refuse_faces(self, axis: int, side: int, point: np.ndarray) -> NoReturn:
        raise InputError(
            f"{self._key} is not periodic in y{axis + 1}: its {_FACES[axis][side]} face has nothing opposite "
            f"y = {point.round(6).tolist()} on the {_FACES[axis][1 - side]} face. Mesh opposite faces alike "
            '(in Gmsh: Periodic), or set unit_cell.coupling to "dirichlet" or "neumann".'
        )


def _grid_elements(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Points and elements; as in the sampling, the box number runs fastest."""
    counts = np.array(grid.elements) + 1
    points = np.indices(counts).reshape(grid.dimension, -1).T * grid.spacing
    strides = np.cumprod([1, *counts[:0:-1]])[::-1]
    corners = np.indices(grid.elements).reshape(grid.dimension, -1).T @ strides
    elements = (grid.pieces() @ strides)[:, None, :] + corners[:, None]
    return np.ascontiguousarray(points), elements.reshape(-1, elements.shape[-1])


def _tiled(points: np.ndarray, elements: np.ndarray, repeats: int) -> tuple[np.ndarray, np.ndarray]:
    if repeats == 1:
        return points, elements
    shifts = np.array(list(itertools.product(range(repeats), repeat=points.shape[1]))) * points.max(axis=0)
    elements = np.concatenate([elements + tile * len(points) for tile in range(len(shifts))])
    points = np.concatenate([points + shift for shift in shifts])
    pairs = scipy.spatial.KDTree(points).query_pairs(2 * _SAME_PLACE, output_type="ndarray")
    numbers = _merged(len(points), pairs.T)
    return points[np.unique(numbers, return_index=True)[1]], numbers[elements]


def _merged(count: int, pairs: np.ndarray) -> np.ndarray:
    """New numbers for `count` things, the same for the two of each pair (2, n)."""
    links = scipy.sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1]
