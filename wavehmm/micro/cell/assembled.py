"""The cell problem as a UFL form, for any mesh and coupling."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem

from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.locking import dilatation, smoothing
from wavehmm.micro.cell.sparse import Aim, Motions, SparseSolver
from wavehmm.runtime.compiling import compile_form

_NUMBERS_IN_A_BATCH = 2**18


class AssembledCell:
    """Fields are rows [coupled node, component], and all integrals are means over the unit cell.

    Loads, energies and the excess of the bulk modulus come from the element's tables.
    """

    def __init__(self, mesh: CellMesh, sparse: SparseSolver) -> None:
        self._mesh, self._sparse, self._physics = mesh, sparse, mesh.physics
        self._nodes = int(mesh.unknown_of.max()) + 1
        components = self._components = mesh.physics.components
        self.unknowns = self._nodes * components
        self._points = mesh.point_numbers()
        self._inverse_jacobians = np.linalg.inv(mesh.jacobians)
        # Nodes held at zero go to one more node, which is dropped.
        self._node_of = np.where(mesh.unknown_of < 0, self._nodes, mesh.unknown_of)
        # (elements, components, nodes of one)
        self._dofs = components * self._node_of[mesh.dofs][:, None] + np.arange(components)[:, None]
        self._forms: dict[bytes, tuple[fem.Function, fem.Form]] = {}
        self._nodal_matrix: Any = None

    def matrix(self, a: Coefficient) -> scipy.sparse.csr_array:
        (factors, form), c = self._form(a.plain.units), self._components
        points = self._points[:, :1] if self._mesh.piecewise_constant else self._points
        at_points = a.rows.at_points(a.plain.factors, points)
        factors.x.array.reshape(-1, at_points.shape[-1])[factors.function_space.dofmap.list] = at_points
        self._nodal_matrix.set_value(0)
        fem.assemble_matrix(self._nodal_matrix, form)
        blocks = self._coupling @ self._nodal_matrix.data.reshape(-1, c * c)
        if a.excess is not None:
            self._add_excess(blocks, a)
        shape = (self.unknowns, self.unknowns)
        if c == 1:
            return scipy.sparse.csr_array((blocks.ravel(), *self._pattern), shape=shape)
        return scipy.sparse.bsr_array((blocks.reshape(-1, c, c), *self._pattern), shape=shape).tocsr()

    def apply(self, matrix: scipy.sparse.csr_array, fields: np.ndarray) -> np.ndarray:
        return fields @ matrix

    def loads(self, a: Coefficient) -> np.ndarray:
        """mean a e_j · D z, one row for each j."""
        s = self._physics.strains
        local = np.empty((s, *self._dofs.shape))
        for batch in self._batches(self._points.shape[1] * s * s):
            local[:, batch] = self._tested(batch, self._stresses(a, batch, None))
        size = self.unknowns + self._components
        return np.array(
            [np.bincount(self._dofs.ravel(), row.ravel(), size)[: self.unknowns] for row in local]
        )

    def energy(self, a: Coefficient, correctors: np.ndarray) -> np.ndarray:
        """mean (e_i + Dχ_i) · a (e_j + Dχ_j), as a sum of squares: a stiff phase cancels nothing."""
        s, padded = (
            self._physics.strains,
            np.hstack([correctors, np.zeros((len(correctors), self._components))]),
        )
        tensor = np.zeros((s, s))
        for batch in self._batches(self._points.shape[1] * s * s):
            slopes = np.tensordot(padded[:, self._dofs[batch]], self._mesh.reference_gradients, (3, 2))
            slopes = slopes.transpose(1, 3, 2, 4, 0)  # (elements, points, component, reference axis, field)
            strains = self._to_strains[batch] @ slopes.reshape(*slopes.shape[:2], -1, s)
            for j in range(s):
                strains[..., j, j] += 1
            tensor += strains.reshape(-1, s).T @ self._stresses(a, batch, strains).reshape(-1, s)
        return (tensor + tensor.T) / 2

    def summed(self, products: np.ndarray) -> np.ndarray:
        """One rank has the whole of each field."""
        return products

    def agreed[T](self, work: Callable[[], T]) -> T:
        return work()

    def solve(self, a: Coefficient, loads: np.ndarray | None, aim: Aim) -> np.ndarray:
        """Without `loads`, the correctors."""
        matrix, loads = self.matrix(a), -self.loads(a) if loads is None else loads
        if self._mesh.coupling != "neumann":
            return self._sparse.solve(matrix, loads, a, aim, self._motions)
        # The boundary's motion has no mean strain, by one multiplier for each strain.
        constraints = np.tensordot(self._physics.operator, self._boundary_gradients, 2)
        both = np.concatenate([loads, a.floor * constraints])
        solved = self._sparse.solve(matrix, both, a, replace(aim, guess=None), self._motions)
        free, reactions = np.split(solved, [len(loads)])
        multipliers = np.linalg.solve(constraints @ reactions.T, constraints @ free.T)
        return self.constrained(free - multipliers.T @ reactions)

    def constrained(self, fields: np.ndarray) -> np.ndarray:
        """Under Neumann coupling, without their mean rotation and what rounding has left of a mean strain."""
        if self._mesh.coupling != "neumann":
            return fields
        gradients = np.tensordot(fields, self._boundary_gradients, (1, 2))
        return fields - (self._mesh.places @ gradients.mT).reshape(fields.shape)

    def at_nodes(self, fields: np.ndarray, mesh: CellMesh) -> np.ndarray:
        """(fields, nodes of the mesh, components)."""
        by_node = fields.reshape(len(fields), self._nodes, self._components)
        return np.pad(by_node, ((0, 0), (0, 1), (0, 0)))[:, mesh.unknown_of]

    @cached_property
    def _motions(self) -> Motions:
        places = np.empty((self._nodes + 1, self._mesh.dimension))
        places[self._node_of] = self._mesh.places
        fields = self._physics.free_motions(places[:-1])
        free = {"dirichlet": 0, "periodic": self._components, "neumann": len(fields)}[self._mesh.coupling]
        return Motions(fields, free)

    @cached_property
    def _boundary_gradients(self) -> np.ndarray:
        """(components, d, unknowns): the mean gradient over the box, holes included, as ∮ u nᵀ."""
        mesh = self._mesh
        weighted = mesh.weights[..., None, None] * self._inverse_jacobians
        local = np.tensordot(weighted, mesh.reference_gradients, ((1, 2), (0, 1))).swapaxes(0, 1)
        normals = np.array([np.bincount(mesh.dofs.ravel(), each.ravel()) for each in local])
        normals *= mesh.box.on_boundary(mesh.places)
        gradients = np.einsum("in,cb->cinb", normals, np.eye(self._components))
        return gradients.reshape(self._components, mesh.dimension, -1)

    def _batches(self, numbers_each: int) -> Iterator[slice]:
        size = max(_NUMBERS_IN_A_BATCH // numbers_each, 1)
        return (slice(first, first + size) for first in range(0, len(self._points), size))

    @cached_property
    def _to_strains(self) -> np.ndarray:
        """(elements, points or 1, s, components · d): from slopes on the reference element to D u."""
        table = np.tensordot(self._inverse_jacobians, self._physics.operator, (3, 2))
        return np.moveaxis(table, 2, -1).reshape(*table.shape[:2], self._physics.strains, -1)

    def _tested(self, batch: slice, stresses: np.ndarray) -> np.ndarray:
        """Σ over the points of `stresses` (elements, points, s, j) · D z, as (j, elements, components, z)."""
        fluxes = stresses.mT @ self._to_strains[batch]
        fluxes = fluxes.reshape(*fluxes.shape[:3], self._components, -1)
        return np.tensordot(fluxes, self._mesh.reference_gradients, ((1, 4), (0, 1))).swapaxes(0, 1)

    def _stresses(self, a: Coefficient, batch: slice, strains: np.ndarray | None) -> np.ndarray:
        """The point's weight times a times the columns of `strains`, or of the identity, at every point."""
        points, weights = self._points[batch], self._mesh.weights[batch]
        values = a.rows.at_points(a.plain.values, points)
        strains = np.eye(self._physics.strains) if strains is None else strains
        if values.ndim == 2:
            return (weights * values)[..., None, None] * strains
        stresses = values @ strains
        if a.excess is not None and (trace := dilatation(self._physics)) is not None:
            smooth = smoothing(self._mesh.rule[0], weights, self._mesh.degree)
            dilatations = np.broadcast_to(trace @ strains, stresses.shape[:-1])
            pressures = smooth @ (a.rows.at_points(a.excess, points)[..., None] * (smooth @ dilatations))
            stresses += trace[:, None] * pressures[:, :, None]
        return weights[..., None, None] * stresses

    def _add_excess(self, blocks: np.ndarray, a: Coefficient) -> None:
        trace = dilatation(self._physics)
        assert trace is not None and a.excess is not None
        mesh, c = self._mesh, self._components
        for batch in self._batches((c * mesh.dofs.shape[1]) ** 2):
            weights, nodes = mesh.weights[batch], self._node_of[mesh.dofs[batch]].astype(np.int64)
            slopes = (trace @ self._to_strains[batch]).reshape(len(nodes), -1, c, mesh.dimension)
            dilatations = (slopes @ mesh.reference_gradients).reshape(*weights.shape, -1)
            smoothed = smoothing(mesh.rule[0], weights, mesh.degree) @ dilatations
            excess = weights * a.rows.at_points(a.excess, self._points[batch])
            local = smoothed.mT @ (excess[..., None] * smoothed)
            local = local.reshape(len(nodes), c, nodes.shape[1], c, -1).transpose(0, 2, 4, 1, 3)
            free = nodes < self._nodes
            kept = free[:, :, None] & free[:, None]
            places = np.searchsorted(self._entries, (nodes[:, :, None] * self._nodes + nodes[:, None])[kept])
            np.add.at(blocks, places, local[kept].reshape(len(places), blocks.shape[1]))

    def _form(self, units: np.ndarray) -> tuple[fem.Function, fem.Form]:
        """The form of a sum of `units`, and the function that holds their factors."""
        if (key := units.tobytes()) not in self._forms:
            mesh, shape = self._mesh, (len(units),)
            cell, (points, weights) = mesh.mesh.basix_cell(), mesh.rule
            if mesh.piecewise_constant:
                element = basix.ufl.element("DG", cell, 0, shape=shape)
            else:
                element = basix.ufl.quadrature_element(cell, shape, points=points, weights=weights)
            factors = fem.Function(fem.functionspace(mesh.mesh, element))
            entries = [
                [sum(float(entry[k]) * factors[k] for k in np.flatnonzero(entry).tolist()) for entry in row]
                for row in units.transpose(1, 2, 0)
            ]
            chi, z = ufl.TrialFunction(mesh.space), ufl.TestFunction(mesh.space)
            rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
            integrand = self._physics.stiffness_form(ufl.as_matrix(entries), chi, z)
            self._forms[key] = factors, compile_form(integrand * ufl.dx(metadata=rule))
            if self._nodal_matrix is None:
                self._nodal_matrix = fem.create_matrix(self._forms[key][1])
                self._couple_pattern()
        return self._forms[key]

    def _couple_pattern(self) -> None:
        """Find where each block of the nodal matrix goes in the coupled one."""
        nodal, unknown_of, nodes = self._nodal_matrix, self._mesh.unknown_of.astype(np.int64), self._nodes
        rows, columns = np.repeat(unknown_of, np.diff(nodal.indptr)), unknown_of[nodal.indices]
        kept = (rows >= 0) & (columns >= 0)
        self._entries, places = np.unique((rows * nodes + columns)[kept], return_inverse=True)
        self._coupling = scipy.sparse.csc_array(
            (np.full(len(places), 1 / self._mesh.volume), places, np.append(0, kept.cumsum())),
            shape=(len(self._entries), len(kept)),
        )
        starts = np.searchsorted(self._entries, np.arange(nodes + 1) * nodes)
        self._pattern = (self._entries % max(nodes, 1)).astype(np.int32), starts.astype(np.int32)
