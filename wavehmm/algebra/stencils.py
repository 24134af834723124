"""Sparse matrices laid out for vector instructions: the products of the time loop."""

from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.local_rows import LANES, local_rows
from wavehmm.algebra.ragged import RaggedRows
from wavehmm.runtime.compiling import aligned_zeros, packaged_kernels
from wavehmm.runtime.parallel import together

# Mirroring halves what a product reads, and is slower where the coefficients stay in the cache.
_CACHED_BYTES = 8e6
# Beside one lane of a scattered entry: the cost of a whole diagonal, and of a nonzero in the ragged layout.
_DIAGONAL_COST, _RAGGED_COST = 4, 0.75


class Stencils:
    """A copy of a square PETSc matrix, in the layout that stencils.c describes. Collective.

    It takes any matrix. It is fastest where neighbouring rows have neighbouring columns, as on a box, and
    where coefficients repeat, as on a uniform mesh. With too few such diagonals it `is_ragged`, and takes the
    layout of ragged.c.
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

        `stride` and `grain` are those of `local_rows`.
        """
        csr, self._halo = local_rows(matrix, comm, dtype, stride, grain)
        self.rows = rows = len(csr[0]) - 1
        self._ghosts, nonzeros = self._halo.values, int(np.count_nonzero(csr[2]))
        self.nonzeros = comm.allreduce(nonzeros)
        self.row_length = self.nonzeros / matrix.getSize()[0]
        with together(comm):
            self.kernels = packaged_kernels("algebra/stencils.c", LANES=LANES, BYTES=self._ghosts.itemsize)
            slacks = np.full(-(-rows // LANES), np.min(slack, initial=np.inf))
            if np.ndim(slack):
                self.kernels("least_slacks", rows, *csr[:2], slack, slacks)
            self.mirrored = False
            counts = np.array(_entries(self._survey(csr)[0]))
        self.is_ragged = _is_ragged(self.nonzeros, *comm.allreduce(counts))

        with together(comm):
            if self.is_ragged:
                kernels, arrays = RaggedRows(csr, slacks, dtype).for_products()
                self._multiply = kernels.bind("multiply", len(slacks), *arrays, self._ghosts)
            else:
                self.mirrored = symmetric and nonzeros * self._ghosts.itemsize > _CACHED_BYTES
                _, entries, gathered, pool = arrays = self._lay_out(csr, slacks)
                if self.mirrored and not _worth_mirroring(len(entries), len(gathered), len(pool) // LANES):
                    self.mirrored = False
                    arrays = self._lay_out(csr, slacks)
                self._multiply = self.kernels.bind("multiply", rows, *arrays, self._ghosts, self.mirrored)
        self.layout = (rows, *arrays, self._ghosts)
        self.nbytes = sum(array.nbytes for array in (*arrays, self._ghosts))
        count, scattered = (1, 1) if self.is_ragged else comm.allreduce(np.array(_entries(arrays[0])))
        self.scattered_share = float(scattered / max(count, 1))

    def _survey(self, csr: tuple[np.ndarray, ...]) -> tuple[np.ndarray, Callable[..., None]]:
        """Where each slice's entries start, and the function that fills them in."""
        starts = np.zeros(3 * -(-self.rows // LANES) + 1, np.int32)
        seen = np.zeros(2 * self.rows + 1, np.int32)
        lay_out = self.kernels.bind("lay_out", self.rows, *csr, seen, self.mirrored, starts)
        lay_out(*self.kernels.pointers(None, None, None))
        return starts, lay_out

    def _lay_out(self, csr: tuple[np.ndarray, ...], slacks: np.ndarray) -> tuple[np.ndarray, ...]:
        kernels, dtype = self.kernels, self._ghosts.dtype.type
        starts, lay_out = self._survey(csr)
        count, scattered = _entries(starts)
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
        self._halo.fetch(values)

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


def _entries(starts: np.ndarray) -> tuple[int, int]:
    """How many there are, and how many of them are no diagonals."""
    return int(starts[-1]), int((starts[3::3] - starts[1::3]).sum())


def _is_ragged(nonzeros: int, entries: int, scattered: int) -> bool:
    """Whether fetching every column by itself is the cheaper way."""
    return bool(LANES * scattered + _DIAGONAL_COST * (entries - scattered) > _RAGGED_COST * nonzeros)


def _worth_mirroring(entries: int, scattered: int, distinct: int) -> bool:
    """Not where the coefficients repeat, nor where many would have to be added one by one."""
    return 4 * distinct > entries > 10 * scattered
