"""Sparse matrices laid out for vector instructions: the products of the time loop."""

from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.runtime.compiling import aligned_zeros, packaged_kernels
from wavehmm.runtime.parallel import together

LANES = 16
# Mirroring halves what a product reads, and is slower where the coefficients stay in the cache.
_CACHED_BYTES = 8e6


class Stencils:
    """A copy of a square PETSc matrix, in the layout that stencils.c describes. Collective.

    It takes any matrix. It is fastest where neighbouring rows have neighbouring columns, as on a box, and
    where coefficients repeat, as on a uniform mesh.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        comm: MPI.Comm,
        *,
        symmetric: bool = False,
        slack: np.ndarray | float = 0.0,
        dtype: type[np.floating] = np.float64,
        stride: int = 1,
        grain: float = 0.0,
    ) -> None:
        """Coefficients that differ by no more than their rows' `slack` may be stored once.

        Only columns that lie a multiple of `stride` from their row are kept. A `grain` rounds the
        coefficients to its multiples.
        """
        first, last = matrix.getOwnershipRange()
        self.rows = rows = last - first
        row_starts, columns, values = matrix.getValuesCSR()
        if stride > 1:
            components = np.repeat(np.arange(first, last, dtype=columns.dtype) % stride, np.diff(row_starts))
            values[columns % stride != components] = 0.0
        if grain:
            values = np.rint(values / grain) * grain
        is_ghost = (columns < first) | (columns >= last)
        ghosts, places = np.unique(columns[is_ghost], return_inverse=True)
        columns -= first
        columns[is_ghost] = rows + places
        self._ghosts = np.zeros(len(ghosts), dtype)
        self._unit = MPI.FLOAT if dtype == np.float32 else MPI.DOUBLE
        self._halo = _halo(matrix, ghosts, comm) if comm.size > 1 else None

        with together(comm):
            self.kernels = packaged_kernels("algebra/stencils.c", LANES=LANES, BYTES=self._ghosts.itemsize)
            csr = (row_starts.astype(np.int32, copy=False), columns.astype(np.int32, copy=False), values)
            slacks = np.full(-(-rows // LANES), np.min(slack, initial=np.inf))
            if np.ndim(slack):
                self.kernels("least_slacks", rows, *csr[:2], slack, slacks)
            nonzeros = int(np.count_nonzero(values))
            self.mirrored = symmetric and nonzeros * self._ghosts.itemsize > _CACHED_BYTES
            starts, entries, gathered, pool = self._lay_out(csr, slacks)
            if self.mirrored and not _worth_mirroring(len(entries), len(gathered), len(pool) // LANES):
                self.mirrored = False
                starts, entries, gathered, pool = self._lay_out(csr, slacks)
        self.layout = (rows, starts, entries, gathered, pool, self._ghosts)
        self.nbytes = sum(array.nbytes for array in self.layout[1:])
        self.nonzeros = comm.allreduce(nonzeros)
        self.row_length = self.nonzeros / matrix.getSize()[0]
        self.scattered_share = comm.allreduce(len(gathered)) / max(comm.allreduce(len(entries)), 1)
        self._multiply = self.kernels.bind("multiply", *self.layout, self.mirrored)

    def _lay_out(self, csr: tuple[np.ndarray, ...], slacks: np.ndarray) -> tuple[np.ndarray, ...]:
        kernels, dtype = self.kernels, self._ghosts.dtype.type
        starts, seen = np.zeros(3 * len(slacks) + 1, np.int32), np.zeros(2 * self.rows + 1, np.int32)
        lay_out = kernels.bind("lay_out", self.rows, *csr, seen, self.mirrored, starts)
        lay_out(*kernels.pointers(None, None, None))
        count, scattered = int(starts[-1]), int((starts[3::3] - starts[1::3]).sum())
        entries, gathered = np.zeros((count, 2), np.int32), np.zeros((scattered, LANES), np.int32)
        coefficients = np.zeros((count, LANES), dtype)
        lay_out(*kernels.pointers(entries, gathered, coefficients))
        table = np.zeros(1 << (2 * count).bit_length(), np.int32)
        kept = kernels("share_coefficients", count, starts, entries, coefficients, slacks, table, len(table))
        pool = aligned_zeros(kept * LANES, dtype)
        pool[:] = coefficients[:kept].ravel()
        return starts, entries, gathered, pool

    def fetch_ghosts(self, values: np.ndarray) -> None:
        """Get the neighbours' entries of the vector that is about to be multiplied."""
        if self._halo is not None:
            self._halo.bcastBegin(self._unit, values, self._ghosts, MPI.REPLACE)
            self._halo.bcastEnd(self._unit, values, self._ghosts, MPI.REPLACE)

    def mult(self, x: PETSc.Vec, product: PETSc.Vec) -> None:
        values = x.array_r
        self.fetch_ghosts(values)
        self._multiply(*self.kernels.pointers(values, product.array))

    def bound(self, x: PETSc.Vec, product: PETSc.Vec) -> Callable[[], None]:
        values = x.array_r
        pointers = self.kernels.pointers(values, product.array)

        def multiply() -> None:
            self.fetch_ghosts(values)
            self._multiply(*pointers)
            product.stateIncrease()

        return multiply


def _worth_mirroring(entries: int, scattered: int, distinct: int) -> bool:
    """Not where the coefficients repeat, nor where many would have to be added one by one."""
    return 4 * distinct > entries > 10 * scattered


def _halo(matrix: PETSc.Mat, ghosts: np.ndarray, comm: MPI.Comm) -> PETSc.SF:
    firsts = matrix.getOwnershipRanges()
    owners = np.searchsorted(firsts, ghosts, side="right") - 1
    halo = PETSc.SF().create(comm)
    remote = np.column_stack([owners, ghosts - firsts[owners]]).astype(PETSc.IntType)
    halo.setGraph(matrix.getLocalSize()[0], None, remote)
    halo.setUp()
    return halo
