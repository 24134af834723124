"""The cell problem as a UFL form, for any mesh and coupling."""

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem

from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.sparse import SparseSolver
from wavehmm.runtime.compiling import compile_form


class AssembledCell:
    """Fields are rows of coupled unknowns, and all integrals are means over the unit cell.

    Loads and energies come from the element's tables, so that one compiled form serves all coefficients.
    """

    def __init__(self, mesh: CellMesh, sparse: SparseSolver) -> None:
        self._mesh, self._sparse = mesh, sparse
        self.unknowns = int(mesh.unknown_of.max()) + 1
        self._points = mesh.point_numbers()
        self._inverse_jacobians = np.linalg.inv(mesh.jacobians)
        # Nodes held at zero go to one more unknown, which is dropped.
        self._unknown_of = np.where(mesh.unknown_of < 0, self.unknowns, mesh.unknown_of)
        self._dofs = self._unknown_of[mesh.dofs]

        d, (points, weights) = mesh.dimension, mesh.rule
        element = basix.ufl.quadrature_element(mesh.mesh.basix_cell(), (d, d), points=points, weights=weights)
        self._a = a = fem.Function(fem.functionspace(mesh.mesh, element))
        chi, z = ufl.TrialFunction(mesh.space), ufl.TestFunction(mesh.space)
        self._form = compile_form(ufl.inner(a * ufl.grad(chi), ufl.grad(z)) * ufl.dx)
        self._nodal_matrix = fem.create_matrix(self._form)
        self._couple_pattern()
        if mesh.coupling == "neumann":
            self._constraints = self.loads(np.ones(self._points.max() + 1))

    def matrix(self, values: np.ndarray) -> scipy.sparse.csr_array:
        d = self._mesh.dimension
        at_points = values[self._points]
        if values.ndim == 1:
            at_points = at_points[..., None, None] * np.eye(d)
        self._a.x.array.reshape(-1, d, d)[self._a.function_space.dofmap.list] = at_points
        self._nodal_matrix.set_value(0)
        fem.assemble_matrix(self._nodal_matrix, self._form)
        data = np.bincount(self._places, self._nodal_matrix.data[self._kept]) / self._mesh.volume
        return scipy.sparse.csr_array((data, *self._pattern), shape=(self.unknowns, self.unknowns))

    def apply(self, matrix: scipy.sparse.csr_array, fields: np.ndarray) -> np.ndarray:
        return fields @ matrix

    def loads(self, values: np.ndarray) -> np.ndarray:
        """mean a e_j · ∇z, one row for each j."""
        fluxes = self._weighted(values, self._inverse_jacobians.mT)  # (elements, points, j, reference axis)
        local = np.tensordot(fluxes, self._mesh.reference_gradients, ((1, 3), (0, 1))).transpose(1, 0, 2)
        return np.array([np.bincount(self._dofs.ravel(), row.ravel())[: self.unknowns] for row in local])

    def energy(self, values: np.ndarray, correctors: np.ndarray) -> np.ndarray:
        """mean (e_i + ∇χ_i) · a (e_j + ∇χ_j), as a sum of squares: a stiff phase cancels nothing."""
        local = np.pad(correctors, ((0, 0), (0, 1)))[:, self._dofs]
        reference = np.tensordot(local, self._mesh.reference_gradients, (2, 2)).transpose(1, 2, 3, 0)
        d = self._mesh.dimension
        strains = self._inverse_jacobians.mT @ reference + np.eye(d)
        tensor = strains.reshape(-1, d).T @ self._weighted(values, strains).reshape(-1, d)
        return (tensor + tensor.T) / 2

    def solve(self, a: Coefficient, loads: np.ndarray, accuracy: float) -> np.ndarray:
        """Solutions whose errors have an energy below `accuracy` times the effective tensor."""
        matrix, target = self.matrix(a.values), accuracy * a.floor
        if self._mesh.coupling != "neumann":
            return self._sparse.solve(matrix, loads, target, singular=self._mesh.coupling == "periodic")
        # mean ∇χ = 0, by one multiplier for each direction.
        both = np.concatenate([loads, a.floor * self._constraints])
        free, reactions = np.split(self._sparse.solve(matrix, both, target, singular=True), [len(loads)])
        multipliers = np.linalg.solve(self._constraints @ reactions.T, self._constraints @ free.T)
        return free - multipliers.T @ reactions

    def at_nodes(self, fields: np.ndarray, mesh: CellMesh) -> np.ndarray:
        return np.pad(fields, ((0, 0), (0, 1)))[:, mesh.unknown_of]

    def _weighted(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The quadrature weight times a times the columns of `vectors`, at every point."""
        at_points, weights = values[self._points], self._mesh.weights
        if values.ndim == 1:
            return (weights * at_points)[..., None, None] * vectors
        return weights[..., None, None] * (at_points @ vectors)

    def _couple_pattern(self) -> None:
        """Find where each entry of the nodal matrix goes in the coupled one."""
        nodal, unknown_of = self._nodal_matrix, self._mesh.unknown_of.astype(np.int64)
        rows, columns = np.repeat(unknown_of, np.diff(nodal.indptr)), unknown_of[nodal.indices]
        self._kept = (rows >= 0) & (columns >= 0)
        entries, self._places = np.unique((rows * self.unknowns + columns)[self._kept], return_inverse=True)
        starts = np.searchsorted(entries, np.arange(self.unknowns + 1) * self.unknowns)
        self._pattern = (entries % max(self.unknowns, 1)).astype(np.int32), starts.astype(np.int32)
