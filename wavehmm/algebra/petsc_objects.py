"""PETSc vectors and matrices for a DOLFINx space.

They live on a communicator that is never freed. In parallel PETSc frees collected objects only in
`release_garbage`, which must find their communicator still alive.
"""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx import fem, la

_lasting: list[MPI.Comm] = [MPI.COMM_WORLD, MPI.COMM_SELF]


def lasting_communicator(comm: MPI.Comm) -> MPI.Comm:
    """A communicator of the same ranks that outlives `comm`. One serves each group of ranks. Collective."""
    for known in _lasting:
        if comm.Compare(known) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _lasting.append(comm.Dup())
    return _lasting[-1]


def release_garbage(comm: MPI.Comm) -> None:
    """Free the PETSc objects that all ranks have let go of. Collective."""
    PETSc.garbage_cleanup(comm)


def ghosted_vector(space: fem.FunctionSpace, comm: MPI.Comm) -> PETSc.Vec:
    """A zero vector with room for the space's ghost values. Collective."""
    layout, block = space.dofmap.index_map, space.dofmap.index_map_bs
    ghosts = layout.ghosts.astype(PETSc.IntType)
    size = (layout.size_local * block, layout.size_global * block)
    return PETSc.Vec().createGhost(ghosts, size, bsize=block, comm=comm)


def with_ghosts(vector: PETSc.Vec) -> np.ndarray:
    """A view of the vector's own and ghost values, for reading. Collective: it refreshes the ghosts."""
    vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
    with vector.localForm() as local:
        values: np.ndarray = local.array_r
    return values


def begin_assembly(vector: PETSc.Vec) -> np.ndarray:
    """Zero the vector, and return its own and ghost values to add to."""
    with vector.localForm() as local:
        local.set(0.0)
        values: np.ndarray = local.array
    return values


def end_assembly(vector: PETSc.Vec) -> None:
    """Add the ghost values to their owners. Collective."""
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    vector.stateIncrease()


def to_petsc(matrix: la.MatrixCSR, comm: MPI.Comm) -> PETSc.Mat:
    """Finish the assembly of a DOLFINx matrix and copy it to PETSc. Collective."""
    matrix.scatter_reverse()
    rows, columns, block = matrix.index_map(0), matrix.index_map(1), matrix.block_size[0]
    numbers = np.concatenate([np.arange(*columns.local_range), columns.ghosts]).astype(PETSc.IntType)
    starts = matrix.indptr[: rows.size_local + 1].astype(PETSc.IntType)
    entries = (starts, numbers[matrix.indices[: starts[-1]]], matrix.data[: starts[-1] * block**2])
    size = (rows.size_local * block, rows.size_global * block)
    if block == 1:
        return PETSc.Mat().createAIJ((size, size), csr=entries, comm=comm)
    return PETSc.Mat().createBAIJ((size, size), block, csr=entries, comm=comm).convert("aij")
