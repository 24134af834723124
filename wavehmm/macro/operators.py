"""The UFL forms of mass, stiffness and damping, and their matrices."""

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from wavehmm.algebra.petsc_objects import to_petsc
from wavehmm.macro.quadrature import Quadrature
from wavehmm.runtime.compiling import compile_form


class Operators:
    """Assembles with tensors given by table: quadrature point (element, q) has the row `rows[element, q]`.

    All methods are collective.
    """

    def __init__(
        self, space: fem.FunctionSpace, quadrature: Quadrature, rows: np.ndarray, comm: MPI.Comm
    ) -> None:
        self.space, self.rows, self.comm = space, rows, comm
        self._quadrature = quadrature
        self._trial, self._test = ufl.TrialFunction(space), ufl.TestFunction(space)
        self._dx = ufl.dx(metadata={"quadrature_degree": quadrature.degree})

    def mass(self) -> PETSc.Mat:
        return to_petsc(fem.assemble_matrix(compile_form(self._trial * self._test * self._dx)), self.comm)

    def diffusion(self, table: np.ndarray) -> PETSc.Mat:
        return to_petsc(self.unfinished_diffusion(table), self.comm)

    def unfinished_diffusion(self, table: np.ndarray) -> la.MatrixCSR:
        """∫ T ∇u · ∇φ, still open for boundary terms."""
        mesh, d = self.space.mesh, table.shape[1]
        element = basix.ufl.quadrature_element(mesh.basix_cell(), (d, d), degree=self._quadrature.degree)
        tensor = fem.Function(fem.functionspace(mesh, element))
        places, values = tensor.function_space.dofmap.list, tensor.x.array.reshape(-1, d, d)
        for piece in self._quadrature.map.pieces():
            values[places[piece]] = table[self.rows[piece]]
        form = ufl.inner(tensor * ufl.grad(self._trial), ufl.grad(self._test)) * self._dx
        return fem.assemble_matrix(compile_form(form))
