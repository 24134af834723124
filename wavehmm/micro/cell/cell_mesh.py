"""A unit cell as a DOLFINx mesh, with its faces checked and its unknowns coupled."""

import itertools
from functools import cached_property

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
from wavehmm.micro.cell.faces import SAME_PLACE, Box, Faces
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.points import Sampling
from wavehmm.physics import Physics
from wavehmm.problem import Coupling


class CellMesh:
    """The mesh, its function space and its quadrature. Arrays by element are in DOLFINx's order.

    Node i belongs to the coupled node `unknown_of[i]`, or is held at zero where that is −1.
    """

    def __init__(
        self,
        geometry: Grid | MeshData,
        physics: Physics,
        coupling: Coupling,
        degree: int,
        piecewise_constant: bool,
        repeats: int,
        key: str,
    ) -> None:
        self.physics, self.coupling, self.piecewise_constant = physics, coupling, piecewise_constant
        self.degree, self._key = degree, key
        if isinstance(geometry, Grid):
            cell_type, geometry_degree = geometry.cell_type, 1
            points, elements = _grid_elements(geometry)
        else:
            cell_type, geometry_degree = basix.CellType[geometry.shape], geometry.degree
            points = (geometry.points - geometry.points.min(axis=0)) / np.ptp(geometry.points[:, 0])
            points, elements = _tiled(points, geometry.elements, repeats)
        self.extent = points.max(axis=0)
        self.box = Box(self.extent)
        d = self.dimension = len(self.extent)
        coordinates = basix.ufl.element("Lagrange", cell_type, geometry_degree, shape=(d,))
        self.mesh = mesh.create_mesh(MPI.COMM_SELF, elements.astype(np.int64), ufl.Mesh(coordinates), points)
        self.rows = np.asarray(self.mesh.topology.original_cell_index)
        element = lagrange(cell_type, degree, physics.value_shape)
        self.space = fem.functionspace(self.mesh, element)
        self.dofs = self.space.dofmap.list
        self.nodes = self.space.dofmap.index_map.size_local
        self.places = self.space.tabulate_dof_coordinates()[:, :d]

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
        self.has_holes = not isinstance(geometry, Grid) and bool(self.faces.walls.size)
        self.weights = abs(np.linalg.det(self.jacobians)) * self.rule[1]
        self.volume = self.extent.prod() if self.has_holes else self.weights.sum()
        self.weights /= self.volume

        self._tile_size = geometry.boxes if isinstance(geometry, Grid) else len(geometry.elements)
        if not isinstance(geometry, Grid):
            self.faces.require_no_crack(repeats)
            if coupling == "periodic":
                self.faces.require_periodic(self.space, self.places)
        self.unknown_of = self._couple()

    @cached_property
    def faces(self) -> Faces:
        return Faces(self.mesh, self.box, self._key)

    def point_numbers(self) -> np.ndarray:
        """For each element and quadrature point, the point of the sampling that holds its coefficient."""
        slots = len(self.rule[1])
        if self.piecewise_constant:
            return np.repeat(self.rows[:, None] % self._tile_size, slots, axis=1)
        piece, owner = np.divmod(self.rows[:, None], self._tile_size)
        return (piece * slots + np.arange(slots)) * self._tile_size + owner

    def sampling(self) -> Sampling:
        numbers, weights = self.point_numbers().ravel(), self.weights.ravel()
        places = (self._geometry[0] @ self._corners).reshape(-1, self.dimension)
        totals = np.bincount(numbers, weights)
        # With several tiles and one value an element, the point lies in the first tile.
        first = np.repeat(self.rows < self._tile_size, len(self.rule[1])) | (not self.piecewise_constant)
        shares = np.bincount(numbers, weights * first)
        points = np.array([np.bincount(numbers, weights * first * axis) / shares for axis in places.T])
        filled = float(weights.sum()) if self.has_holes else 1.0
        return Sampling(
            totals.reshape(-1, self._tile_size), self._tile_size, lambda: points, filled, self.has_holes
        )

    def node_volumes(self, elements: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The integral of each node's function over these elements, as a share of the cell."""
        integrals = self.weights[elements] @ self._basis
        return np.bincount(self.dofs[elements].ravel(), integrals.ravel(), self.nodes)

    def wall_nodes(self) -> np.ndarray:
        """The nodes on the walls of holes."""
        return fem.locate_dofs_topological(self.space, self.dimension - 1, self.faces.walls)

    def _couple(self) -> np.ndarray:
        if self.coupling == "dirichlet":
            free = ~self.box.on_boundary(self.places)
            return np.where(free, np.cumsum(free) - 1, -1)
        if self.coupling == "neumann":
            return np.arange(self.nodes)
        return _merged(self.nodes, self.box.opposite_pairs(self.places)[0].T)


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
    pairs = scipy.spatial.KDTree(points).query_pairs(2 * SAME_PLACE, output_type="ndarray")
    numbers = _merged(len(points), pairs.T)
    return points[np.unique(numbers, return_index=True)[1]], numbers[elements]


def _merged(count: int, pairs: np.ndarray) -> np.ndarray:
    """New numbers for `count` things, the same for the two of each pair (2, n)."""
    links = scipy.sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1]
