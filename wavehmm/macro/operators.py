"""The matrices of mass, stiffness and damping, from the UFL forms of the kind of wave."""

from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from wavehmm.algebra.petsc_objects import to_petsc
from wavehmm.macro.quadrature import Quadrature
from wavehmm.physics import Physics
from wavehmm.runtime.compiling import compile_form


class Operators:
    """Assembles with coefficients given by table: quadrature point (element, q) has row `rows[element, q]`.

    The unfinished matrices have one pattern, and are open for further terms. All methods are collective.
    """

    def __init__(
        self,
        physics: Physics,
        space: fem.FunctionSpace,
        quadrature: Quadrature,
        rows: np.ndarray,
        comm: MPI.Comm,
    ) -> None:
        self.physics, self.space, self.rows, self.comm = physics, space, rows, comm
        self._quadrature = quadrature
        self._trial, self._test = ufl.TrialFunction(space), ufl.TestFunction(space)

    def mass(self, table: np.ndarray) -> PETSc.Mat:
        return to_petsc(self.unfinished_mass(table), self.comm)

    def stiffness(self, table: np.ndarray) -> PETSc.Mat:
        return to_petsc(self.unfinished_stiffness(table), self.comm)

    def unfinished_mass(self, table: np.ndarray) -> la.MatrixCSR:
        """∫ w u · φ, for a table of numbers w."""
        used = table[self.rows] if len(table) > 1 else table[: self.rows.size]
        least = self.comm.allreduce(used.min(initial=np.inf), op=MPI.MIN)
        if least < self.comm.allreduce(used.max(initial=-np.inf), op=MPI.MAX):
            return self._assembled(
                self.physics.mass_form(self._function(table[:, None])[0], self._trial, self._test)
            )
        matrix = self._assembled(self.physics.mass_form(1, self._trial, self._test))
        matrix.data[:] *= least
        return matrix

    def unfinished_stiffness(self, table: np.ndarray) -> la.MatrixCSR:
        """∫ T D u · D φ, for a table of symmetric tensors T."""
        upper = np.triu_indices(self.physics.strains)
        numbers = np.empty(table.shape[1:], int)
        numbers[upper] = numbers.T[upper] = np.arange(len(upper[0]))
        entries = self._function(table[:, *upper])
        tensor = ufl.as_matrix([[entries[number] for number in row] for row in numbers.tolist()])
        return self._assembled(self.physics.stiffness_form(tensor, self._trial, self._test))

    def _assembled(self, integrand: Any) -> la.MatrixCSR:
        dx = ufl.dx(metadata={"quadrature_degree": self._quadrature.degree})
        return fem.assemble_matrix(compile_form(integrand * dx))

    def _function(self, table: np.ndarray) -> fem.Function:
        """The table's rows as a vector field. It is stored once an element if it varies within none."""
        mesh, width, pieces = self.space.mesh, table.shape[1], list(self._quadrature.map.pieces())
        if self.comm.allreduce(any(_varies(table, self.rows[piece]) for piece in pieces), op=MPI.LOR):
            element = basix.ufl.quadrature_element(
                mesh.basix_cell(), (width,), degree=self._quadrature.degree
            )
        else:
            element = basix.ufl.element("DG", mesh.basix_cell(), 0, shape=(width,))
        function = fem.Function(fem.functionspace(mesh, element))
        places, values = function.function_space.dofmap.list, function.x.array.reshape(-1, width)
        for piece in pieces:
            values[places[piece]] = table[self.rows[piece, : places.shape[1]]]
        return function


def _varies(table: np.ndarray, rows: np.ndarray) -> bool:
    """Within one of these elements. Values decide, so that a resumed run assembles as the first did."""
    return bool((rows != rows[:, :1]).any() and (table[rows] != table[rows[:, :1]]).any())
