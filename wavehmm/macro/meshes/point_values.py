"""Values of finite element functions at given points, on straight and curved elements."""

from collections.abc import Sequence
from functools import cached_property

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
from dolfinx import fem, geometry
from scipy import sparse

from wavehmm.macro.meshes.geometry import ElementMap
from wavehmm.resolution.bases import is_spectral, lattice_of, line_basis, tabulated
from wavehmm.runtime.errors import InputError

# How far outside its element a point may lie, in units of the element's size.
_TOLERANCE = 1e-9
_NEWTON_STEPS = 30
_BATCH = 20_000
_MOST_WEIGHTS = 4_000_000  # that are stored for spectral elements


class Sampler:
    """Readings that are linear in a function of `space`, such as values at points or a mean.

    Each is the sum of the ranks' shares. This rank has a share in the readings `rows`, and `weights`
    (rows, its nodes) gives it. `found` has an entry for every reading, and marks those that exist.
    """

    def __init__(
        self, space: fem.FunctionSpace, weights: sparse.csr_array | None, rows: np.ndarray, found: np.ndarray
    ) -> None:
        self.space, self.comm, self.value_shape = space, space.mesh.comm, tuple(space.value_shape)
        self._weights, self.rows, self.found = weights, rows, found

    @cached_property
    def weights(self) -> sparse.csr_array:
        assert self._weights is not None
        return self._weights

    def local(self, function: fem.Function) -> np.ndarray:
        """This rank's shares (rows, *value_shape). Not collective."""
        nodal = by_node(function)
        return (self.weights @ nodal).reshape(len(self.rows), *nodal.shape[1:])

    def gather(self, values: np.ndarray, root: int = 0) -> np.ndarray:
        """From shares at `rows` to all readings, NaN where not found. Valid on `root`. Collective."""
        own = np.zeros((len(self.found), *values.shape[1:]))
        own[self.rows] = values
        whole = np.zeros_like(own)
        self.comm.Reduce(own, whole, root=root)
        whole[~self.found] = np.nan
        return whole


class PointSampler(Sampler):
    """Evaluates functions of `space` at `points` (n, d), which are the same on all ranks.

    Collective. `found` marks the points that lie in the domain. Each of these belongs to one rank:
    there it is listed in `rows`, with its element in `elements` and its place in that in `reference`.
    """

    def __init__(self, space: fem.FunctionSpace, points: np.ndarray) -> None:
        mesh = space.mesh
        rows, elements, reference = elements_at(mesh, points)
        # A point on a facet goes to the same element on any number of ranks.
        number = mesh.topology.original_cell_index[elements]
        nowhere = np.iinfo(np.int64).max
        chosen = np.full(len(points), nowhere)
        np.minimum.at(chosen, rows, number)
        mesh.comm.Allreduce(MPI.IN_PLACE, chosen, op=MPI.MIN)
        own = chosen[rows] == number
        self.elements, self.reference = elements[own], reference[own]
        super().__init__(space, None, rows[own], chosen != nowhere)
        self._element = space.element.basix_element
        self._is_too_wide = is_spectral(self._element) and len(self.rows) * self._element.dim > _MOST_WEIGHTS

    @cached_property
    def weights(self) -> sparse.csr_array:
        basis = tabulated(self._element, 0, self.reference)[0]
        return nodal_weights(self.space, self.space.dofmap.list[self.elements], basis)

    def local(self, function: fem.Function) -> np.ndarray:
        if not self._is_too_wide:
            return super().local(function)
        # Element by element, and one axis after the other.
        (line, numbers), nodal = lattice_of(self._element), by_node(function)
        first, *others = (line_basis(line, along) for along in self.reference.T)
        order, nodes = np.argsort(self.elements), np.argsort(numbers)
        values = np.empty((len(order), *self.value_shape))
        for rows in np.split(order, np.flatnonzero(np.diff(self.elements[order])) + 1):
            part = first[rows] @ nodal[self.space.dofmap.list[self.elements[rows[0]], nodes]].reshape(
                len(line), -1
            )
            for factors in others:
                part = factors[rows, None] @ part.reshape(len(rows), len(line), -1)
            values[rows] = part.reshape(len(rows), *self.value_shape)
        return values


def require_inside(
    key: str,
    points: np.ndarray,
    found: np.ndarray,
    space: fem.FunctionSpace,
    with_pores: fem.FunctionSpace | None,
    move_it: str,
) -> None:
    """Refuse the points that were not `found`, with a remedy that begins with `move_it`. Collective."""
    if found.all():
        return
    lower, upper = bounding_box(space.mesh)
    point, *others = points[~found]
    more = f" {len(others) + 1:,} of the {len(points):,} points are not in the mesh." * bool(others)
    if with_pores and PointSampler(with_pores, point[None]).found[0]:
        raise InputError(
            f"{key}: {point.tolist()} lies in a pore, or in an element that is mostly pore, and "
            f"there is no u there.{more} {move_it} into the solid."
        )
    hole = " It may be in a hole." * all((lower < point) & (point < upper))
    raise InputError(
        f"{key}: {point.tolist()} lies outside the domain, whose mesh reaches from "
        f"{lower.tolist()} to {upper.tolist()}.{hole}{more} {move_it} onto the mesh."
    )


def nodal_weights(space: fem.FunctionSpace, nodes: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """A matrix over this rank's nodes, from the `nodes` and `weights` (rows, entries) of each row."""
    owners, (rows, entries) = space.dofmap.index_map, nodes.shape
    return sparse.csr_array(
        (weights.ravel(), nodes.ravel(), entries * np.arange(rows + 1)),
        shape=(rows, owners.size_local + owners.num_ghosts),
    )


def joined(samplers: Sequence[Sampler]) -> Sampler:
    """The readings of all, one after the other, for the price of one product and one message."""
    starts = np.cumsum([0, *(len(each.found) for each in samplers[:-1])])
    return Sampler(
        samplers[0].space,
        sparse.vstack([each.weights for each in samplers], format="csr"),
        np.concatenate([start + each.rows for start, each in zip(starts, samplers, strict=True)]),
        np.concatenate([each.found for each in samplers]),
    )


def by_node(function: fem.Function) -> np.ndarray:
    """A view (nodes, *value_shape) of the function's values."""
    return function.x.array.reshape(-1, *function.function_space.value_shape)


def basis_at(space: fem.FunctionSpace, elements: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The values and then the derivatives of the basis functions, (points, 1 + d, functions)."""
    mesh = space.mesh
    mapping = mesh.ufl_domain().ufl_coordinate_element().basix_element
    nodes = mesh.geometry.x[:, : mesh.geometry.dim][mesh.geometry.dofmaps[0][elements]]
    transposed_jacobians = tabulated(mapping, 1, reference)[1:].swapaxes(0, 1) @ (nodes - nodes[:, :1])
    basis = tabulated(space.element.basix_element, 1, reference).swapaxes(0, 1)
    basis[:, 1:] = np.linalg.solve(transposed_jacobians, basis[:, 1:])
    return basis


def gradients_at(mapping: ElementMap, elements: np.ndarray, nodal: np.ndarray) -> np.ndarray:
    """(elements, points, components, d), from values (elements, nodes, components). Elements may repeat."""
    distinct, which = np.unique(elements, return_inverse=True)
    inverses = np.linalg.inv(mapping.jacobians(distinct))[which]
    slopes = np.tensordot(nodal, mapping.basis_slopes, (1, 2)).transpose(0, 3, 1, 2)
    return (slopes.reshape(*inverses.shape[:2], -1, mapping.dimension) @ inverses).reshape(slopes.shape)


def bounding_box(mesh: dolfinx.mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper corner of the box round all nodes. Collective."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    corners = np.array([x.min(axis=0, initial=np.inf), -x.max(axis=0, initial=-np.inf)])
    mesh.comm.Allreduce(MPI.IN_PLACE, corners, op=MPI.MIN)
    return corners[0], -corners[1]


def element_nodes(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The coordinates (own elements, nodes, d) of each element's nodes, vertices first."""
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    return mesh.geometry.x[:, : mesh.geometry.dim][mesh.geometry.dofmaps[0][:count]]


def elements_at(mesh: dolfinx.mesh.Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All pairs of a point and an own element that holds it, with the reference coordinates.

    The collision test of DOLFINx takes an element for the convex hull of its nodes and has an absolute
    tolerance, so it serves neither curved nor very small domains.
    """
    dimension = mesh.topology.dim
    count = mesh.topology.index_map(dimension).size_local
    if count == 0 or len(points) == 0:
        return np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty((0, dimension))
    mapping = mesh.ufl_domain().ufl_coordinate_element().basix_element
    x, node_numbers = mesh.geometry.x[:, :dimension], mesh.geometry.dofmaps[0]
    rounding = 16 * np.finfo(float).eps * np.abs(x).max()
    padding = rounding + _TOLERANCE * np.ptp(x, axis=0).max() + _bulge(mesh, mapping)
    tree = geometry.bb_tree(mesh, dimension, padding=padding, entities=np.arange(count, dtype=np.int32))
    candidates = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - dimension))))
    rows = np.repeat(np.arange(len(points)), np.diff(candidates.offsets))
    elements = np.asarray(candidates.array)
    reference = np.empty((len(rows), dimension))
    inside = np.zeros(len(rows), dtype=bool)
    for first in range(0, len(rows), _BATCH):
        pairs = np.arange(first, min(first + _BATCH, len(rows)))
        distinct, which = np.unique(elements[pairs], return_inverse=True)
        nodes = x[node_numbers[distinct]]
        guess, near = _guess(mapping, nodes, which, points[rows[pairs]])
        pairs = pairs[near]
        reference[pairs], inside[pairs] = _pull_back(
            mapping, nodes[which[near]], points[rows[pairs]], guess[near], rounding
        )
    return rows[inside], elements[inside], reference[inside]


def _is_simplex(mapping: basix.finite_element.FiniteElement) -> bool:
    return mapping.cell_type in (basix.CellType.triangle, basix.CellType.tetrahedron)


def _guess(
    mapping: basix.finite_element.FiniteElement, nodes: np.ndarray, which: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Reference coordinates as if the elements `which` were affine, and whether a point may be inside."""
    centre = basix.geometry(mapping.cell_type).mean(axis=0)
    mapped = tabulated(mapping, 1, centre[None])[:, 0] @ nodes
    middles, inverses = mapped[:, :1], np.linalg.inv(mapped[:, 1:])
    bend = np.abs(centre + (nodes - middles) @ inverses - mapping.points).sum(axis=2).max(axis=1)
    guess = centre + np.einsum("pa,par->pr", points - middles[which, 0], inverses[which])
    reach = guess.sum(axis=1) if _is_simplex(mapping) else guess.max(axis=1)
    # Between its nodes an element strays from the affine one by a few times as much as at them.
    return guess.clip(0, 1), np.maximum(reach - 1, -guess.min(axis=1)) <= 1e-3 + 10 * bend[which]


def _bulge(mesh: dolfinx.mesh.Mesh, mapping: basix.finite_element.FiniteElement) -> float:
    """A bound on how far a curved element reaches beyond the box round its nodes."""
    if mapping.degree == 1:
        return 0.0
    straight = basix.create_element(basix.ElementFamily.P, mapping.cell_type, 1)
    nodes = element_nodes(mesh)
    return 2 * np.abs(nodes - tabulated(straight, 0, mapping.points)[0] @ nodes[:, : straight.dim]).max()


def _pull_back(
    mapping: basix.finite_element.FiniteElement,
    nodes: np.ndarray,
    points: np.ndarray,
    reference: np.ndarray,
    rounding: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The reference coordinates of each point, by Newton's method from a guess, and whether it is inside."""
    points, nodes = points - nodes[:, 0], nodes - nodes[:, :1]
    size = np.abs(nodes).max(axis=(1, 2))
    active = np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        mapped = tabulated(mapping, 1, reference[active]).transpose(1, 0, 2) @ nodes[active]
        miss, jacobian = points[active] - mapped[:, 0], mapped[:, 1:].transpose(0, 2, 1)
        going = np.abs(miss).max(axis=1) > 1e-13 * size[active]
        going[going] = np.linalg.det(jacobian[going]) != 0
        active = active[going]
        if len(active) == 0:
            break
        moved = reference[active] + np.linalg.solve(jacobian[going], miss[going, :, None])[..., 0]
        # Far outside its element the mapping may fold over.
        moved = moved.clip(-0.1, 1.1)
        stuck = np.abs(moved - reference[active]).max(axis=1) < 1e-14
        reference[active] = moved
        active = active[~stuck]
    reference = reference.clip(0, 1)
    if _is_simplex(mapping):
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    reached = (tabulated(mapping, 0, reference)[0][:, None] @ nodes)[:, 0]
    return reference, np.abs(reached - points).max(axis=1) <= _TOLERANCE * size + rounding
