"""Solving assembled cell problems with PETSc."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import scipy.sparse

from wavehmm.errors import InputError, RunError
from wavehmm.problem import PetscOptions

ACCURACY = 1e-10  # of the tensor, relative
PREFIX = "wavehmm_cell_"
# Unknowns up to which PETSc's own Cholesky, and then MUMPS, beat the next solver. By dimension.
_CHOLESKY_LIMIT = {1: np.inf, 2: 30_000, 3: 1_000}
_MUMPS_LIMIT = {1: np.inf, 2: 1_500_000, 3: 20_000}
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}

type Preconditioner = Callable[[np.ndarray], np.ndarray]


class SparseSolver:
    """CG around a factorization or multigrid, by size, for matrices that all have one sparsity pattern."""

    def __init__(self, dimension: int, options: PetscOptions) -> None:
        self._dimension = dimension
        self._options = {name.lstrip("-"): value for name, value in options.items()}
        self._ksp: Any = None
        self._matrix: Any = None

    @property
    def chosen(self) -> set[str]:
        """The options that the user has set, here or in PETSC_OPTIONS."""
        return set(self._options) | set(PETSc.Options(PREFIX).getAll())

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
        solutions = np.zeros_like(loads)
        if loads.shape[1] <= singular:
            return solutions
        diagonal = matrix.diagonal()
        # PETSc's thresholds are absolute. Anchoring the stiffest node keeps a stiff phase from floating.
        anchor, scale = int(diagonal.argmax()), diagonal.max()
        matrix = matrix / scale
        if singular:
            matrix[anchor, anchor] += 1
        with self._user_options():
            ksp = self._set_up(matrix, preconditioner is not None)
            if preconditioner:
                ksp.pc.setPythonContext(_Anchored(preconditioner, anchor, scale))
            if not self.chosen:
                # With these preconditioners the natural norm is the error's energy, up to a modest factor.
                ksp.setTolerances(atol=0.03 * np.sqrt(target / scale))
            for load, solution in zip(loads / scale, solutions, strict=True):
                self._solve_one(load, solution)
                if ksp.getType() == "preonly":
                    _check_residual(matrix, load, solution)
        return solutions

    def close(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
            self._matrix.destroy()
            self._ksp = self._matrix = None

    def _set_up(self, matrix: scipy.sparse.csr_array, own_preconditioner: bool) -> Any:
        csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        if self._ksp is not None:
            self._matrix.setValuesCSR(*csr)
            self._matrix.assemble()
            return self._ksp
        self._matrix = PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=MPI.COMM_SELF)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = ksp = PETSc.KSP().create(MPI.COMM_SELF)
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(self._matrix)
        ksp.setType("cg")
        ksp.setTolerances(rtol=1e-11, max_it=10_000)
        if not self.chosen:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        if own_preconditioner:
            ksp.pc.setType("python")
        elif "pc_type" not in self.chosen:
            self._choose_preconditioner(matrix.shape[0])
        ksp.setFromOptions()
        return ksp

    def _choose_preconditioner(self, unknowns: int) -> None:
        pc = self._ksp.pc
        if unknowns <= _CHOLESKY_LIMIT[self._dimension]:
            pc.setType("cholesky")
            pc.setFactorOrdering("nd")
        elif unknowns <= _MUMPS_LIMIT[self._dimension] and PETSc.Sys.hasExternalPackage("mumps"):
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
        else:
            pc.setType("gamg")

    def _solve_one(self, load: np.ndarray, solution: np.ndarray) -> None:
        vectors = [PETSc.Vec().createWithArray(array, comm=MPI.COMM_SELF) for array in (load, solution)]
        self._ksp.solve(*vectors)
        for vector in vectors:
            vector.destroy()
        reason = self._ksp.getConvergedReason()
        if reason <= 0 or not np.isfinite(solution).all():
            remedy = "Check solver.cell and PETSC_OPTIONS" if self.chosen else "Lower the contrast of a"
            raise RunError(
                f"A cell problem was not solved: {self._ksp.getType()} with {self._ksp.pc.getType()} ended "
                f"with {_REASONS.get(reason, reason)} after {self._ksp.getIterationNumber()} iterations. "
                f'{remedy}, or set solver.cell = {{pc_type = "lu"}}.'
            )

    @contextmanager
    def _user_options(self) -> Iterator[None]:
        """PETSc's options are global, and multigrid reads them as late as the solve."""
        database = PETSc.Options(PREFIX)
        added = [name for name in self._options if name not in database]
        for name in added:
            database[name] = self._options[name]
        try:
            yield
        except PETSc.Error as error:
            self.close()
            reason = str(error).splitlines()[-1].removeprefix("[0] ")
            if self.chosen:
                raise InputError(
                    f"PETSc cannot use solver.cell = {database.getAll()}: {reason}. "
                    "Correct or remove these options."
                ) from error
            raise RunError(f"PETSc failed on a cell problem: {reason}") from error
        finally:
            for name in added:
                del database[name]


def _check_residual(matrix: scipy.sparse.csr_array, load: np.ndarray, solution: np.ndarray) -> None:
    """PETSc calls one application of any preconditioner converged."""
    terms = np.linalg.norm(abs(matrix) @ abs(solution) + abs(load))
    if np.linalg.norm(load - matrix @ solution) > 1e-10 * terms:
        raise RunError(
            "A cell problem was not solved: with ksp_type = preonly, solver.cell needs a direct solver, "
            'such as pc_type = "lu".'
        )


class _Anchored:
    """A preconditioner of the singular matrix, as one of the scaled and anchored matrix."""

    def __init__(self, preconditioner: Preconditioner, anchor: int, scale: float) -> None:
        self._preconditioner, self._anchor, self._scale = preconditioner, anchor, scale

    def apply(self, _pc: Any, vector: Any, result: Any) -> None:
        residual = vector.array_r.copy()
        total = residual.sum()
        residual[self._anchor] -= total
        correction = self._scale * self._preconditioner(residual[None])[0]
        result.array[:] = correction - correction[self._anchor] + total
