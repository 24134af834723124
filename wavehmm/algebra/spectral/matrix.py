"""A matrix that knows its products and its diagonal, as a PETSc Mat."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx import fem

from wavehmm.algebra.petsc_objects import begin_assembly, end_assembly, ghosted_vector
from wavehmm.algebra.spectral.elements import GridElements
from wavehmm.algebra.spectral.kernel import Kernel
from wavehmm.algebra.terms import Term
from wavehmm.runtime.compiling import Kernels, packaged_kernels
from wavehmm.runtime.parallel import tightest_memory_limit, together

# At the peak of assembling, and with 32-bit indices before repeated places are added up.
_BYTES_FOR_AN_ENTRY, _MOST_ENTRIES = 160, 2**30

# Nodes, and a matrix (component, component) for each.
type Blocks = tuple[np.ndarray, np.ndarray]


class MatrixFree:
    """The symmetric sum of `terms`, a `diagonal` and `blocks`. Collective.

    Each rank gives its own elements' part, at own and ghost nodes. `diagonal` is by node and component.
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        comm: MPI.Comm,
        grid: GridElements,
        terms: Sequence[Term],
        diagonal: np.ndarray | None = None,
        blocks: Sequence[Blocks] = (),
    ) -> None:
        self._space, self._comm, self._grid = space, comm, grid
        self._terms, self._diagonal, self._blocks = terms, diagonal, blocks
        owners, self._components = space.dofmap.index_map, space.dofmap.index_map_bs
        self._shape = (owners.size_local + owners.num_ghosts, self._components)
        self.rows = owners.size_local * self._components
        self._sizes = ((self.rows, owners.size_global * self._components),) * 2
        # In the time of a product, and where the matrix is stored after all.
        d, degree = grid.dimension, len(grid.line_slopes) - 1
        self.row_length = 8.0 * max(len(terms), 1)
        self.stored_row_length = self._components * (
            1 + d * (degree + 1) + d * (d - 1) / 2 * (degree + 1) ** 2
        )

    def as_petsc(self) -> PETSc.Mat:
        matrix = PETSc.Mat().createPython(self._sizes, self, comm=self._comm)
        matrix.setBlockSize(self._components)
        return matrix.setUp()

    @classmethod
    def sum_of(cls, parts: Sequence[tuple[float, Self]], diagonal: np.ndarray) -> Self:
        """Σ factor matrix, plus a diagonal at the own unknowns. Terms of one kind share a pass."""
        first = parts[0][1]
        total, terms = np.zeros(first._shape), list[Term]()
        total.ravel()[: first.rows] = diagonal
        for factor, part in parts:
            if part._diagonal is not None:
                total += factor * part._diagonal
            for term in part._terms:
                alike = [each for each in terms if each.rows is term.rows and each.maps == term.maps]
                table = factor * term.table + sum(each.table for each in alike)
                terms = [*(each for each in terms if each not in alike), replace(term, table=table)]
        blocks = [(nodes, factor * values) for factor, part in parts for nodes, values in part._blocks]
        return cls(first._space, first._comm, first._grid, terms, total, blocks)

    def mult(self, *arguments: PETSc.Vec | PETSc.Mat) -> None:
        """(x, product), for any vectors. PETSc puts the Mat in front."""
        *_, x, product = arguments
        if self._comm.size == 1:
            self._multiply(*Kernels.pointers(x.array_r, product.array))
            return
        ghosted_x, ghosted_product, multiply = self._with_ghosts
        x.copy(ghosted_x)
        multiply()
        ghosted_product.copy(product)

    multTranspose = mult

    def bound(self, x: PETSc.Vec, product: PETSc.Vec) -> Callable[[], None]:
        with x.localForm() as local_x, product.localForm() as local_product:
            pointers = Kernels.pointers(local_x.array_r, local_product.array)
        multiply, is_shared = self._multiply, self._comm.size > 1

        def run() -> None:
            if is_shared:
                x.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
            multiply(*pointers)
            if is_shared:
                end_assembly(product)
            product.stateIncrease()

        return run

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array[:] = self._whole_diagonal

    @cached_property
    def can_be_stored(self) -> bool:
        """Whether `assembled` and a preconditioner fit in memory."""
        entries = self.stored_row_length * self._sizes[0][1] / self._comm.size
        return bool(entries <= min(tightest_memory_limit(self._comm)[0] / _BYTES_FOR_AN_ENTRY, _MOST_ENTRIES))

    def assembled(self) -> PETSc.Mat:
        """The same matrix with its entries stored, for preconditioners that need them."""
        own = np.arange(np.prod(self._shape))
        diagonal = np.zeros(len(own)) if self._diagonal is None else self._diagonal.ravel()
        entries: list[tuple[np.ndarray, ...]] = [(own, own, diagonal)]
        for term in self._terms:
            entries += self._grid.entries(term, self._components)
        for nodes, values in self._blocks:
            unknowns = own.reshape(self._shape)[nodes]
            places = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None], values)
            entries.append(tuple(each.ravel() for each in places))
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        nodes = self._space.dofmap.index_map.local_to_global(np.arange(self._shape[0], dtype=np.int32))
        numbers = (
            (self._components * nodes[:, None] + np.arange(self._components)).astype(PETSc.IntType).ravel()
        )
        matrix = PETSc.Mat().create(self._comm)
        matrix.setSizes(self._sizes, self._components)
        matrix.setType("aij")
        matrix.setPreallocationCOO(numbers[rows], numbers[columns])
        matrix.setValuesCOO(values)
        return matrix

    @cached_property
    def _whole_diagonal(self) -> np.ndarray:
        vector = ghosted_vector(self._space, self._comm)
        local = begin_assembly(vector).reshape(self._shape)
        if self._diagonal is not None:
            local += self._diagonal
        for term in self._terms:
            self._grid.add_diagonal(term, local)
        for nodes, values in self._blocks:
            np.add.at(local, nodes, np.diagonal(values, axis1=1, axis2=2))
        end_assembly(vector)
        return np.array(vector.array_r)

    @cached_property
    def _with_ghosts(self) -> tuple[PETSc.Vec, PETSc.Vec, Callable[[], None]]:
        x, product = (ghosted_vector(self._space, self._comm) for _ in range(2))
        return x, product, self.bound(x, product)

    @cached_property
    def _multiply(self) -> Callable[..., None]:
        components = self._components
        nodes = np.concatenate([np.empty(0), *(nodes for nodes, _ in self._blocks)]).astype(np.int32)
        blocks = np.concatenate([np.empty((0, components, components)), *(each for _, each in self._blocks)])
        with together(self._comm):
            kernels = packaged_kernels("algebra/spectral/nodal.c", COMPONENTS=components)
            size = self._shape[0] * components
            passes = [kernels.bind("begin_product", size, self._diagonal, len(nodes), nodes, blocks.ravel())]
            passes += [Kernel(self._grid, term).add for term in self._terms if len(term.elements)]

        def multiply(x: object, product: object) -> None:
            for each in passes:
                each(x, product)

        return multiply
