"""Sparse matrices laid out for vector instructions: the products of the time loop."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.runtime.compiling import aligned_zeros, packaged_kernels
from wavehmm.runtime.parallel import together

LANES = 16


class Stencils:
    """A copy of a square PETSc matrix, in the layout that stencils.c describes. Collective.

    It takes any matrix. It is fastest where neighbouring rows have neighbouring columns, as on a box, and
    where coefficients repeat, as on a uniform mesh.
    """

    def __init__(
        self, matrix: PETSc.Mat, comm: MPI.Comm, *, slack: float = 0.0, dtype: type[np.floating] = np.float64
    ) -> None:
        """Coefficients that differ by no more than `slack` may be stored once."""
        first, last = matrix.getOwnershipRange()
        self.rows = rows = last - first
        row_starts, columns, values = matrix.getValuesCSR()
        is_ghost = (columns < first) | (columns >= last)
        ghosts, places = np.unique(columns[is_ghost], return_inverse=True)
        columns -= first
        columns[is_ghost] = rows + places
        self._ghosts = np.zeros(len(ghosts), dtype)
        self._unit = MPI.FLOAT if dtype == np.float32 else MPI.DOUBLE
        self._halo = _halo(matrix, ghosts, comm) if comm.size > 1 else None

        with together(comm):
            self.kernels = packaged_kernels("algebra/stencils.c", LANES=LANES, BYTES=self._ghosts.itemsize)
            starts = np.zeros(3 * -(-rows // LANES) + 1, np.int32)
            csr = (row_starts.astype(np.int32, copy=False), columns.astype(np.int32, copy=False), values)
            lay_out = self.kernels.bind("lay_out", rows, *csr, np.zeros(2 * rows + 1, np.int32), starts)
            lay_out(*self.kernels.pointers(None, None, None))
            count, scattered = int(starts[-1]), int((starts[3::3] - starts[1::3]).sum())
            entries, gathered = np.zeros((count, 2), np.int32), np.zeros((scattered, LANES), np.int32)
            coefficients = np.zeros((count, LANES), dtype)
            lay_out(*self.kernels.pointers(entries, gathered, coefficients))
            table = np.zeros(1 << (2 * count).bit_length(), np.int32)
            kept = self.kernels("share_coefficients", count, entries, coefficients, slack, table, len(table))
            pool = aligned_zeros(kept * LANES, dtype)
            pool[:] = coefficients[:kept].ravel()
        self.layout = (rows, starts, entries, gathered, pool, self._ghosts)
        self.nbytes = sum(array.nbytes for array in self.layout[1:])
        self.scattered_share = comm.allreduce(scattered) / max(comm.allreduce(count), 1)
        self._multiply = self.kernels.bind("multiply", *self.layout)

    def fetch_ghosts(self, values: np.ndarray) -> None:
        """Get the neighbours' entries of the vector that is about to be multiplied."""
        if self._halo is not None:
            self._halo.bcastBegin(self._unit, values, self._ghosts, MPI.REPLACE)
            self._halo.bcastEnd(self._unit, values, self._ghosts, MPI.REPLACE)

    def mult(self, x: PETSc.Vec, product: PETSc.Vec) -> None:
        values = x.array_r
        self.fetch_ghosts(values)
        self._multiply(*self.kernels.pointers(values, product.array))


def _halo(matrix: PETSc.Mat, ghosts: np.ndarray, comm: MPI.Comm) -> PETSc.SF:
    firsts = matrix.getOwnershipRanges()
    owners = np.searchsorted(firsts, ghosts, side="right") - 1
    halo = PETSc.SF().create(comm)
    remote = np.column_stack([owners, ghosts - firsts[owners]]).astype(PETSc.IntType)
    halo.setGraph(matrix.getLocalSize()[0], None, remote)
    halo.setUp()
    return halo
