"""A rank's rows of a PETSc matrix, from which our own layouts are made."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

LANES = 16


class Halo:
    """The `values` of a vector that other ranks own, at these `places` of theirs. Collective."""

    def __init__(
        self, size: int, owners: np.ndarray, places: np.ndarray, dtype: type[np.floating], comm: MPI.Comm
    ) -> None:
        """`size` is the length of this rank's own part."""
        self.values = np.zeros(len(owners), dtype)
        self._owners, self._comm = owners, comm
        self._unit = MPI.FLOAT if dtype == np.float32 else MPI.DOUBLE
        self._forest = None
        if comm.size > 1:
            self._forest = PETSc.SF().create(comm)
            self._forest.setGraph(size, None, np.column_stack([owners, places]).astype(PETSc.IntType))
            self._forest.setUp()

    def fetch(self, own: np.ndarray) -> None:
        self._send(self._unit, own, self.values)

    def moved(self, size: int, places: np.ndarray) -> "Halo":
        """For vectors of this `size`, in which each rank's entries have moved to these `places`."""
        theirs = np.zeros(len(self.values), np.int32)
        self._send(MPI.INT, places, theirs)
        return Halo(size, self._owners, theirs, self.values.dtype.type, self._comm)

    def _send(self, unit: MPI.Datatype, own: np.ndarray, ghosts: np.ndarray) -> None:
        if self._forest is not None:
            self._forest.bcastBegin(unit, own, ghosts, MPI.REPLACE)
            self._forest.bcastEnd(unit, own, ghosts, MPI.REPLACE)


def local_rows(
    matrix: PETSc.Mat, comm: MPI.Comm, dtype: type[np.floating], stride: int = 1, grain: float = 0.0
) -> tuple[tuple[np.ndarray, ...], Halo]:
    """A copy in CSR form, with the ghost columns numbered after the own ones, and their halo. Collective.

    Only columns that lie a multiple of `stride` from their row are kept. A `grain` rounds the
    coefficients to its multiples.
    """
    first, last = matrix.getOwnershipRange()
    row_starts, columns, values = matrix.getValuesCSR()
    if stride > 1:
        components = np.repeat(np.arange(first, last, dtype=columns.dtype) % stride, np.diff(row_starts))
        values[columns % stride != components] = 0.0
    if grain:
        values = np.rint(values / grain) * grain
    is_ghost = (columns < first) | (columns >= last)
    ghosts, places = np.unique(columns[is_ghost], return_inverse=True)
    columns -= first
    columns[is_ghost] = last - first + places
    firsts = matrix.getOwnershipRanges()
    owners = np.searchsorted(firsts, ghosts, side="right") - 1
    csr = (row_starts.astype(np.int32, copy=False), columns.astype(np.int32, copy=False), values)
    return csr, Halo(last - first, owners, ghosts - firsts[owners], dtype, comm)
