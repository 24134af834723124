"""The matrices of spectral elements: a diagonal mass, and stiffness and damping that are never stored."""

from functools import cached_property

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.petsc_objects import begin_assembly, end_assembly, ghosted_vector
from wavehmm.algebra.spectral.elements import GridElements
from wavehmm.algebra.spectral.matrix import MatrixFree
from wavehmm.algebra.terms import Term
from wavehmm.macro.operators import Damping, Operators


class SpectralOperators(Operators):
    """The same matrices as the UFL forms give with Lobatto's rule."""

    def mass(self, table: np.ndarray) -> PETSc.Mat:
        vector = ghosted_vector(self.space, self.comm)
        begin_assembly(vector)[:] = self._diagonal(table).ravel()
        end_assembly(vector)
        first, last = vector.getOwnershipRange()
        places = np.arange(last - first + 1, dtype=PETSc.IntType)
        entries = (places, first + places[:-1], vector.array_r)
        return PETSc.Mat().createAIJ(
            (vector.sizes,) * 2, self.physics.components, csr=entries, comm=self.comm
        )

    def stiffness(self, table: np.ndarray) -> PETSc.Mat:
        return MatrixFree(self.space, self.comm, self._grid, [self._term(table)]).as_petsc()

    def damping(self, parts: Damping) -> PETSc.Mat:
        terms = [*([] if parts.beta is None else [self._term(parts.beta)]), *parts.layers]
        diagonal, blocks = None if parts.drag is None else self._diagonal(parts.drag), []
        if sides := parts.sides:
            facets, weights = sides
            nodes = np.take_along_axis(facets.dofs, facets.basis.argmax(axis=2), axis=1)
            blocks.append((nodes.ravel(), weights.reshape(-1, *weights.shape[2:])))
        return MatrixFree(self.space, self.comm, self._grid, terms, diagonal, blocks).as_petsc()

    @cached_property
    def _grid(self) -> GridElements:
        quadrature = self._quadrature
        return GridElements(
            dimension=quadrature.map.dimension,
            nodes=quadrature.nodes,
            weights=quadrature.reference_weights,
            line_slopes=quadrature.rule.line_slopes,
        )

    def _diagonal(self, table: np.ndarray) -> np.ndarray:
        """Of ∫ w u · φ over the own elements, by own or ghost node and component."""
        weights, owners = self._quadrature.weights * table[self.rows], self.space.dofmap.index_map
        weights = self._stretching.scaled(weights) if self._stretching else weights
        sums = np.bincount(self._grid.nodes.ravel(), weights.ravel(), owners.size_local + owners.num_ghosts)
        return np.repeat(sums[:, None].astype(float), self.physics.components, axis=1)

    def _term(self, table: np.ndarray) -> Term:
        elements = np.arange(len(self.rows))
        return Term(
            elements=elements, operator=self.physics.operator, table=table, rows=self.rows, maps=self._maps
        )

    def _maps(self, elements: np.ndarray) -> np.ndarray:
        maps = self._quadrature.maps(elements)
        return self._stretching.of_both_slopes(elements, maps) if self._stretching else maps
