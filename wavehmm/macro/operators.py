"""The matrices of mass, stiffness and damping, from the UFL forms of the kind of wave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from wavehmm.algebra.petsc_objects import to_petsc
from wavehmm.algebra.terms import Term
from wavehmm.macro.layers.stretching import Stretching
from wavehmm.macro.meshes.facets import FacetQuadrature
from wavehmm.macro.quadrature import Quadrature
from wavehmm.physics import Physics
from wavehmm.runtime.compiling import compile_form


@dataclass(frozen=True, kw_only=True)
class Damping:
    """The parts of B. All ranks have the same ones.

    `beta` and `drag` are tables. `sides` has absorbing facets, and at their points the weighted impedance.
    """

    beta: np.ndarray | None
    drag: np.ndarray | None
    sides: tuple[FacetQuadrature, np.ndarray] | None
    layers: Sequence[Term]


class Operators:
    """Assembles with coefficients given by table: quadrature point (element, q) has row `rows[element, q]`.

    With `stretching`, all integrals are over the stretched domain. All methods are collective.
    """

    def __init__(
        self,
        physics: Physics,
        space: fem.FunctionSpace,
        quadrature: Quadrature,
        rows: np.ndarray,
        comm: MPI.Comm,
        stretching: Stretching | None = None,
    ) -> None:
        self.physics, self.space, self.rows, self.comm = physics, space, rows, comm
        self._quadrature, self._stretching = quadrature, stretching
        self._trial, self._test = ufl.TrialFunction(space), ufl.TestFunction(space)

    def mass(self, table: np.ndarray) -> PETSc.Mat:
        return to_petsc(self._mass(table), self.comm)

    def stiffness(self, table: np.ndarray) -> PETSc.Mat:
        return to_petsc(self._stiffness(table), self.comm)

    def damping(self, parts: Damping) -> PETSc.Mat:
        drag = np.zeros(self.rows.max(initial=0) + 1) if parts.drag is None else parts.drag
        matrix = self._mass(drag) if parts.beta is None else self._stiffness(parts.beta)
        if parts.beta is not None and parts.drag is not None:
            matrix.data[:] += self._mass(drag).data  # all have one pattern
        if parts.sides:
            facets, impedances = parts.sides
            _add_products(matrix, facets.dofs, facets.basis, impedances)
        mapping, weights = self._quadrature.map, self._quadrature.reference_weights[:, None, None]
        for term in parts.layers:
            for piece in mapping.pieces():
                if len(
                    elements := term.elements[
                        slice(*np.searchsorted(term.elements, [piece.start, piece.stop]))
                    ]
                ):
                    slopes = np.einsum("eqr,rqi->eqi", term.maps(elements)[..., 0], mapping.basis_slopes)
                    _add_products(matrix, mapping.dofs[elements], slopes, weights * term.tensors(elements))
        return to_petsc(matrix, self.comm)

    def _mass(self, table: np.ndarray) -> la.MatrixCSR:
        """∫ w u · φ, for a table of numbers w."""
        if self._stretching:
            weight = self._at_points(self._stretching.scaled(table[self.rows]))
            return self._assembled(self.physics.mass_form(weight, self._trial, self._test))
        used = table[self.rows] if len(table) > 1 else table[: self.rows.size]
        least = self.comm.allreduce(used.min(initial=np.inf), op=MPI.MIN)
        if least < self.comm.allreduce(used.max(initial=-np.inf), op=MPI.MAX):
            return self._assembled(
                self.physics.mass_form(self._function(table[:, None])[0], self._trial, self._test)
            )
        matrix = self._assembled(self.physics.mass_form(1, self._trial, self._test))
        matrix.data[:] *= least
        return matrix

    def _stiffness(self, table: np.ndarray) -> la.MatrixCSR:
        """∫ T D u · D φ, for a table of symmetric tensors T."""
        upper = np.triu_indices(self.physics.strains)
        numbers = np.empty(table.shape[1:], int)
        numbers[upper] = numbers.T[upper] = np.arange(len(upper[0]))
        entries = self._function(table[:, *upper])
        tensor = ufl.as_matrix([[entries[number] for number in row] for row in numbers.tolist()])
        mapping = None
        if self._stretching:
            elements, plain = np.arange(len(self.rows)), np.eye(self.physics.dimension)
            mapping = self._at_points(self._stretching.of_both_slopes(elements, plain))
        return self._assembled(self.physics.stiffness_form(tensor, self._trial, self._test, mapping))

    def _assembled(self, integrand: Any) -> la.MatrixCSR:
        dx = ufl.dx(metadata=self._quadrature.rule.metadata)
        return fem.assemble_matrix(compile_form(integrand * dx))

    def _function(self, table: np.ndarray) -> fem.Function:
        """The table's rows as a vector field. It is stored once an element if it varies within none."""
        width, pieces = table.shape[1], list(self._quadrature.map.pieces())
        varies = self.comm.allreduce(any(_varies(table, self.rows[piece]) for piece in pieces), op=MPI.LOR)
        function = self._field((width,), varies)
        places, values = function.function_space.dofmap.list, function.x.array.reshape(-1, width)
        for piece in pieces:
            values[places[piece]] = table[self.rows[piece, : places.shape[1]]]
        return function

    def _at_points(self, values: np.ndarray) -> fem.Function:
        """Values (element, point, ...) as a field."""
        function = self._field(values.shape[2:], varies=True)
        places = function.function_space.dofmap.list[: len(values)]
        function.x.array.reshape(-1, *values.shape[2:])[places] = values
        return function

    def _field(self, shape: tuple[int, ...], varies: bool) -> fem.Function:
        """With a value at each quadrature point, or one for each element."""
        mesh = self.space.mesh
        if varies:
            element = self._quadrature.rule.element(shape)
        else:
            element = basix.ufl.element("DG", mesh.basix_cell(), 0, shape=shape)
        return fem.Function(fem.functionspace(mesh, element))


def _add_products(matrix: la.MatrixCSR, dofs: np.ndarray, shapes: np.ndarray, weights: np.ndarray) -> None:
    """Add Σ W s(u) · s(φ) over some points of elements with these `dofs`. Not collective.

    `shapes` (element, point, dof) has s of each basis function, and `weights` a matrix W for each point.
    """
    for own, shape, weight in zip(dofs, shapes, weights, strict=True):
        block = (shape[:, :, None, None] * weight[:, None]).reshape(len(shape), -1).T @ shape
        matrix.add(block.reshape(-1, *weight.shape[2:], len(own)).mT.ravel(), own, own, weight.shape[2])


def _varies(table: np.ndarray, rows: np.ndarray) -> bool:
    """Within one of these elements. Values decide, so that a resumed run assembles as the first did."""
    return bool((rows != rows[:, :1]).any() and (table[rows] != table[rows[:, :1]]).any())
