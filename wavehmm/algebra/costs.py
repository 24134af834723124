"""What the methods of solving with one matrix cost, estimated from its sparsity pattern.

Costs are about nanoseconds on one core, fitted to timings on boxes. Only their ratios matter, and
`python -m benchmarks solvers` checks the choices that follow from them.
Nothing is timed during a run, so that it takes the same course every time.
"""

import math
from copy import copy
from dataclasses import dataclass
from typing import Self

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from wavehmm.algebra.products import Product, matrix_free
from wavehmm.algebra.stencils import Stencils
from wavehmm.algebra.sweeps import Sweeps
from wavehmm.algebra.system import System

# Larger factors take too much memory: these are 1.2 million unknowns in a square, or 120,000 in a cube.
MOST_FACTOR_ENTRIES = 6.3e7
# Packages that factor a distributed matrix, the preferred first, and whether they have Cholesky.
_PARALLEL_PACKAGES = {"mumps": True, "mkl_cpardiso": True, "superlu_dist": False}
# Products cost this many times as much on an unstructured mesh.
_SCATTERED_COST = 2.3
# There one sweep does the work of this many with the diagonal alone.
_GAUSS_SEIDEL_GAIN = 1.8
# Of multigrid in a solve, where it works well.
_CYCLES = 30


@dataclass(frozen=True)
class Method:
    """A factorization by `package`, or multigrid: costly to set up, and then indifferent to stiffness."""

    preconditioner: str
    package: str | None
    setup: float
    solve: float

    def total(self, solves: float) -> float:
        return self.setup + solves * self.solve


class Costs:
    """The same on all ranks. Collective."""

    def __init__(self, system: System, matrix: PETSc.Mat, operator: Product, symmetric: bool) -> None:
        """`operator` is the layout of `matrix`, without the zeros that factors and multigrid would carry."""
        ranks, dimension, block = system.comm.size, system.space.mesh.topology.dim, system.components
        self._ranks, self._rows = _, rows = ranks, matrix.getSize()[0]
        free = matrix_free(matrix)
        entries = (
            free.stored_row_length * rows
            if free
            else matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        )
        self._messages = messages = 5e3 * (ranks > 1)
        is_ragged = isinstance(operator, Stencils) and operator.is_ragged
        self.sweep = self.sweep_with(operator) / (_GAUSS_SEIDEL_GAIN if is_ragged else 1)
        self.iteration = (0.3 * self._streamed(operator) + 3 * rows) / ranks + 12e3 + 3 * messages
        product = (entries + 5 * rows) / ranks + 1e3 + 3 * messages
        self._methods = [Method("gamg", None, 300 * product + 1e7, _CYCLES * (6 * product + 3e4))]

        # Nested dissection of a mesh that is `width` nodes across. Each entry of its factor is a block.
        if free:  # as if it were a cube, which is the worst case
            width = (rows / block) ** (1 - 1 / dimension)
        else:
            width = max(_width(matrix, system.comm) / block, 1) * ranks ** (1 - 1 / dimension)
        fill = max(
            entries / rows, block * {1: 0, 2: 5 * math.log2(width), 3: 8 * math.sqrt(width)}[dimension]
        )
        if rows * fill > MOST_FACTOR_ENTRIES and dimension > 1:
            return
        kind = "cholesky" if symmetric else "lu"
        if ranks == 1:
            elimination = block**2 * (35 * width if dimension < 3 else 11 * width**1.5)
            self._methods.append(Method(kind, "petsc", rows * (800 + elimination), rows * 2.6 * fill))
        if package := next(filter(has_package, _PARALLEL_PACKAGES), None):
            share = rows / math.sqrt(ranks)
            setup, solve = share * (2500 + 25 * block * width) + 1e6, share * (200 + 1.6 * fill) + 4e4 * ranks
            self._methods.append(Method(kind if _PARALLEL_PACKAGES[package] else "lu", package, setup, solve))

    def sweep_with(self, operator: Product | Sweeps) -> float:
        return float(
            (0.13 * self._streamed(operator) + 0.3 * self._rows) / self._ranks + 2.5e3 + self._messages
        )

    def _streamed(self, operator: Product | Sweeps) -> float:
        scattered = getattr(operator, "scattered_share", 0.0)
        return float(operator.row_length * self._rows * (1 + (_SCATTERED_COST - 1) * scattered))

    def strong(self, solves: float) -> Method:
        """The cheapest for this many solves."""
        return min(self._methods, key=lambda method: method.total(solves))

    def after(self, method: Method) -> Self | None:
        """The costs once `method` is in use, if a factorization can still take over from it."""
        if method.package or len(self._methods) == 1:
            return None
        later = copy(self)
        later.iteration, later._methods = method.solve / _CYCLES, self._methods[1:]
        return later


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def _width(matrix: PETSc.Mat, comm: MPI.Comm) -> float:
    """The mean bandwidth of the widest rank's own block, in the order of a front that sweeps through it."""
    starts, columns, values = matrix.getDiagonalBlock().getValuesCSR()
    width = 1.0
    if len(values):
        pattern = scipy.sparse.csr_array((values, columns, starts))
        places = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True)).astype(np.int32)
        width += np.mean(places - np.minimum.reduceat(places[columns], starts[:-1]))
    return float(comm.allreduce(width, op=MPI.MAX))
