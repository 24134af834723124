"""Points of the reference element, carried to the elements of a mesh."""

from collections.abc import Iterator

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

_POINTS_AT_ONCE = 1 << 16

type Elements = slice | np.ndarray


class ElementMap:
    """The mesh's geometry and the space's basis at fixed reference points."""

    def __init__(self, space: fem.FunctionSpace, reference: np.ndarray) -> None:
        mesh = space.mesh
        self.dimension: int = mesh.topology.dim
        self.elements: int = mesh.topology.index_map(self.dimension).size_local
        self.dofs: np.ndarray = space.dofmap.list[: self.elements]
        table = space.element.basix_element.tabulate(1, reference)[..., 0]
        self.basis, self.basis_slopes = table[0], table[1:]  # (point, dof) and (direction, point, dof)

        coordinate_element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        table = coordinate_element.tabulate(1, reference)[..., 0]
        self._shape, self._shape_slopes = table[0], table[1:]
        self._reference_nodes = coordinate_element.points
        self._coordinates, self._nodes = mesh.geometry.x[:, : self.dimension], mesh.geometry.dofmaps[0]

    def pieces(self) -> Iterator[slice]:
        """Runs of own elements, short enough for their points to fit in the cache."""
        length = max(1, _POINTS_AT_ONCE // len(self.basis))
        for first in range(0, self.elements, length):
            yield slice(first, min(first + length, self.elements))

    def points(self, elements: Elements) -> np.ndarray:
        """(element, point, axis)."""
        nodes = self._coordinates[self._nodes[elements]]
        # From the first node, so that points of elements in line have equal coordinates to the last bit.
        return nodes[:, :1] + self._shape @ (nodes - nodes[:, :1])

    def jacobians(self, elements: Elements) -> np.ndarray:
        """(element, point, axis, reference direction), with one point only if all the elements are affine."""
        nodes = self._coordinates[self._nodes[elements]]
        nodes = nodes - nodes[:, :1]
        first = (self._shape_slopes[:, 0] @ nodes).transpose(0, 2, 1)
        bend = np.abs(self._reference_nodes @ first.transpose(0, 2, 1) - nodes)
        if (bend <= 1e-11 * np.abs(first).sum(axis=2)[:, None]).all():
            return first[:, None]
        return np.einsum("rqn,ena->eqar", self._shape_slopes, nodes, optimize=True)


def extents(mesh: Mesh, comm: MPI.Comm) -> np.ndarray:
    """The sides of the box round the mesh. Collective."""
    x = mesh.geometry.x[:, : mesh.topology.dim]
    reach = np.array([x.max(axis=0, initial=-np.inf), -x.min(axis=0, initial=np.inf)])
    comm.Allreduce(MPI.IN_PLACE, reach, op=MPI.MAX)
    return reach.sum(axis=0)


def onto_the_sides(points: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Points (..., axis) that miss a side of the box round the mesh by rounding alone are put on it.

    Data such as sqrt(1 - (x1/R)^2) are defined up to that side and no further.
    """
    x, points = mesh.geometry.x[:, : mesh.topology.dim], points.copy()
    for axis, line in enumerate(x.T if len(x) else ()):
        ends = np.array([line.min(), line.max()])
        for end in ends:
            points[..., axis][np.abs(points[..., axis] - end) <= 16 * np.spacing(np.abs(ends).max())] = end
    return points


def gauss_rule(shape: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Reference points and weights, as FFCx takes them for this degree."""
    if shape == "point":
        return np.zeros((1, 0)), np.ones(1)
    points, weights = basix.make_quadrature(basix.CellType[shape], degree)
    return points, weights
