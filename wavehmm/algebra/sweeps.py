"""The passes over a matrix that a Chebyshev polynomial is made of, in single precision."""

from typing import Protocol

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.local_rows import LANES, local_rows
from wavehmm.algebra.ragged import Columns, RaggedRows
from wavehmm.algebra.stencils import Stencils
from wavehmm.runtime.compiling import Kernels, aligned_zeros
from wavehmm.runtime.parallel import together

# Beside a unit diagonal, this is lost in single precision.
SLACK = 1e-9
# Of the solve that estimates a spectrum.
_ESTIMATE_REDUCTION, _MOST_ITERATIONS = 1e-6, 200


class Sweeps(Protocol):
    """For a symmetric matrix that `scales` have given a unit diagonal. Collective.

    Of the two iterates, `newest` is 0 after `enter` and changes with each sweep. A sweep reads `row_length`
    entries a row, and the `scattered_share` of them one by one.
    """

    row_length: float
    scattered_share: float

    def enter(self, residual: np.ndarray, size: float, gain: float) -> None:
        """Take residual / size as the right-hand side, and `gain` times that as the first iterate."""

    def sweep(self, newest: int, momentum: float, gain: float) -> None:
        """older = x + momentum (x − older) + gain (rhs − matrix x), where x is the newest iterate."""

    def leave(self, newest: int, correction: np.ndarray, size: float) -> None: ...


class JacobiSweeps:
    """Products with the matrix itself. They do the same on any number of ranks."""

    def __init__(self, stencils: Stencils, scales: np.ndarray) -> None:
        self._matrix = stencils
        self.row_length, self.scattered_share = stencils.row_length, stencils.scattered_share
        self.mirrored = stencils.mirrored
        rhs, mirror, *self._iterates = (aligned_zeros(stencils.rows + LANES, np.float32) for _ in range(4))
        bind, scaling = stencils.kernels.bind, (stencils.rows, scales)
        self._enter = bind("enter", *scaling, rhs, *self._iterates)
        fixed_arguments = (*stencils.layout, mirror if stencils.mirrored else None, rhs)
        self._sweep = [bind("sweep", *fixed_arguments, *self._iterates[::turn]) for turn in (1, -1)]
        self._leave = [bind("leave", *scaling, iterate) for iterate in self._iterates]

    def enter(self, residual: np.ndarray, size: float, gain: float) -> None:
        self._enter(*Kernels.pointers(residual), size, gain)

    def sweep(self, newest: int, momentum: float, gain: float) -> None:
        self._matrix.fetch_ghosts(self._iterates[newest])
        self._sweep[newest](momentum, gain)

    def leave(self, newest: int, correction: np.ndarray, size: float) -> None:
        self._leave[newest](*Kernels.pointers(correction), size)


class GaussSeidelSweeps:
    """Products with the matrix under the symmetric Gauss–Seidel preconditioner of each rank's own rows.

    Where columns are fetched one by one in any case, that costs as much as a plain product, and a polynomial
    needs half as many.
    """

    scattered_share = 1.0

    def __init__(self, matrix: PETSc.Mat, scales: np.ndarray, comm: MPI.Comm, stride: int) -> None:
        self._comm = comm
        csr, halo = local_rows(matrix, comm, np.float32, stride)
        self.row_length = comm.allreduce(np.count_nonzero(csr[2])) / matrix.getSize()[0]
        with together(comm):
            rows = RaggedRows(csr, np.full(-(-len(scales) // LANES), SLACK), np.float32)
            order, places = rows.independent_slices()
            backwards = order.reshape(-1, LANES)[::-1].flatten()
            orders = {Columns.BEFORE: order, Columns.AFTER: backwards, Columns.GHOSTS: order}
            kernels, (lower, upper, outer) = rows.parts(places, orders)
        self._halo, self._is_row = halo.moved(len(order), places), order >= 0

        self._work, rhs, *self._iterates = (aligned_zeros(len(order), np.float32) for _ in range(4))
        bind, slices = kernels.bind, len(order) // LANES
        self._enter = bind("enter", slices, *lower, order, len(places), scales[order], rhs, *self._iterates)
        self._backward = [bind("backward", slices, *upper, self._work, each) for each in self._iterates]
        fixed_arguments = (slices, *lower, *outer, self._halo.values, self._work, rhs)
        self._forward = [bind("forward", *fixed_arguments, *self._iterates[::turn]) for turn in (1, -1)]
        self._leave = bind("leave", len(places), places, scales, self._work)
        self._rhs = rhs

    def enter(self, residual: np.ndarray, size: float, gain: float) -> None:
        self._enter(*Kernels.pointers(residual), size, gain)

    def sweep(self, newest: int, momentum: float, gain: float) -> None:
        self._backward[newest]()
        self._halo.fetch(self._work)
        self._forward[newest](momentum, gain)

    def leave(self, newest: int, correction: np.ndarray, size: float) -> None:
        self._backward[newest]()
        self._leave(*Kernels.pointers(correction), size)

    def spectrum(self) -> tuple[float, float]:
        """Bounds on the eigenvalues that the sweeps meet, from CG on noise."""
        size = (len(self._work), PETSc.DECIDE)
        matrix = PETSc.Mat().createPython((size, size), self, comm=self._comm).setUp()
        answer, noise = matrix.createVecs()
        noise.array[:] = np.random.default_rng(self._comm.rank).standard_normal(size[0]) * self._is_row
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.pc.setType("none")
        ksp.setTolerances(rtol=_ESTIMATE_REDUCTION, atol=0.0, max_it=_MOST_ITERATIONS)
        ksp.setComputeSingularValues(True)
        ksp.solve(noise, answer)
        greatest, least = ksp.computeExtremeSingularValues()
        for each in ksp, matrix, answer, noise:
            each.destroy()
        return 0.95 * least, 1.02 * greatest  # the estimates lie inside

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        """The preconditioned matrix, as PETSc calls it."""
        self._iterates[0][:], self._iterates[1][:], self._rhs[:] = x.array_r, 0.0, 0.0
        self.sweep(0, momentum=-1.0, gain=-1.0)
        product.array[:] = self._iterates[1]
