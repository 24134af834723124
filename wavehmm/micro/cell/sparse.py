"""Solving assembled cell problems with PETSc."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import scipy.sparse

from wavehmm.algebra.costs import has_package
from wavehmm.algebra.residuals import CheckedSolver, verdict
from wavehmm.problem import PetscOptions
from wavehmm.runtime.errors import RunError
from wavehmm.runtime.petsc_options import apply_options, user_options

ACCURACY = 1e-10  # of the tensor, relative
# Unknowns up to which PETSc's own Cholesky, and then MUMPS, beat the next solver. By dimension.
_CHOLESKY_LIMIT = {1: np.inf, 2: 30_000, 3: 1_000}
_MUMPS_LIMIT = {1: np.inf, 2: 1_500_000, 3: 20_000}

type Preconditioner = Callable[[np.ndarray], np.ndarray]


class SparseSolver:
    """CG around a factorization or multigrid, by size, for matrices that all have one sparsity pattern."""

    def __init__(self, dimension: int, options: PetscOptions) -> None:
        self._dimension = dimension
        self._options = options
        self._ksp: Any = None
        self._matrix: Any = None
        self._checked: CheckedSolver | None = None  # for the user's options
        self._reduction = 0.0

    @property
    def chosen(self) -> set[str]:
        """The options that the user has set, here or in PETSC_OPTIONS."""
        return user_options("cell", self._options)

    def solve(
        self,
        matrix: scipy.sparse.csr_array,
        loads: np.ndarray,
        target: float,
        *,
        singular: bool,
        preconditioner: Preconditioner | None = None,
    ) -> np.ndarray:
        """One solution for each row of `loads`, with an error of energy `target` or less.

        A `singular` matrix has the constants as its null space. `preconditioner` replaces the default one.
        """
        if loads.shape[1] <= singular:
            return np.zeros_like(loads)
        diagonal = matrix.diagonal()
        # PETSc's thresholds are absolute. Anchoring the stiffest node keeps a stiff phase from floating.
        anchor, scale = int(diagonal.argmax()), diagonal.max()
        matrix = matrix / scale
        if singular:
            matrix[anchor, anchor] += 1
        self._set_up(matrix, _Anchored(preconditioner, anchor, scale) if preconditioner else None)
        if not self.chosen:
            # The natural norm is the error's energy, up to a factor: for multigrid, the contrast.
            margin = scale / diagonal.min() if self._ksp.pc.getType() == "gamg" else 1
            self._ksp.setTolerances(atol=0.1 * np.sqrt(target / (scale * margin)))
        return np.array([self._solve_one(load) for load in loads / scale])

    def close(self) -> None:
        if self._checked:
            self._checked.destroy()
            self._checked = None
        if self._ksp is not None:
            self._ksp.destroy()
            self._matrix.destroy()
            self._ksp = self._matrix = None

    def _set_up(self, matrix: scipy.sparse.csr_array, preconditioner: "_Anchored | None") -> None:
        csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        if self._ksp is not None and not self.chosen:
            self._matrix.setValuesCSR(*csr)
            self._matrix.assemble()
            return
        self.close()
        self._matrix = PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=MPI.COMM_SELF)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = ksp = PETSc.KSP().create(MPI.COMM_SELF)
        ksp.setOperators(self._matrix)
        ksp.setType("cg")
        ksp.setTolerances(rtol=1e-11, max_it=10_000)
        if not self.chosen:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        if preconditioner:
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(preconditioner)
        elif "pc_type" not in self.chosen:
            self._choose_preconditioner(matrix.shape[0])
        # Without a threshold, multigrid's aggregates would join stiff and soft phases.
        is_multigrid = ksp.pc.getType() == "gamg"
        apply_options(
            ksp, "cell", {"pc_gamg_threshold": 0.01, **self._options} if is_multigrid else self._options
        )
        if self.chosen:
            self._checked, self._reduction = CheckedSolver(ksp, MPI.COMM_SELF), ksp.rtol

    def _choose_preconditioner(self, unknowns: int) -> None:
        pc = self._ksp.pc
        if unknowns <= _CHOLESKY_LIMIT[self._dimension]:
            pc.setType("cholesky")
            pc.setFactorOrdering("nd")
        elif unknowns <= _MUMPS_LIMIT[self._dimension] and has_package("mumps"):
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
        else:
            pc.setType("gamg")

    def _solve_one(self, load: np.ndarray) -> np.ndarray:
        unknown, side = self._matrix.createVecs()
        side.array[:] = load
        if self._checked:
            failure = self._checked.solve(side, unknown, self._reduction)
        else:
            self._ksp.solve(side, unknown)
            failure = (
                None if self._ksp.reason > 0 and np.isfinite(unknown.array_r).all() else verdict(self._ksp)
            )
        solution: np.ndarray = unknown.array_r.copy()
        unknown.destroy()
        side.destroy()
        if failure:
            remedy = "Check solver.cell and PETSC_OPTIONS" if self.chosen else "Lower the contrast of a"
            raise RunError(
                f"A cell problem was not solved: {failure}. "
                f'{remedy}, or take a direct solver: solver.cell = {{pc_type = "lu"}}.'
            )
        return solution


class _Anchored:
    """A preconditioner of the singular matrix, as one of the anchored matrix."""

    def __init__(self, preconditioner: Preconditioner, anchor: int, scale: float) -> None:
        self._preconditioner, self._anchor, self._scale = preconditioner, anchor, scale

    def apply(self, _pc: Any, vector: Any, result: Any) -> None:
        residual = vector.array_r.copy()
        total = residual.sum()
        residual[self._anchor] -= total
        correction = self._scale * self._preconditioner(residual[None])[0]
        result.array[:] = correction - correction[self._anchor] + total
