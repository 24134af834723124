"""Solving assembled cell problems with PETSc."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import scipy.sparse

from wavehmm.algebra.costs import has_package
from wavehmm.algebra.residuals import CheckedSolver, verdict
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.problem import PetscOptions
from wavehmm.runtime.errors import RunError
from wavehmm.runtime.petsc_options import apply_options, user_options

ACCURACY = 1e-10  # of the tensor, relative
BYTES_AN_ENTRY = 120  # of a matrix, with its assembly and its solver
# Unknowns up to which PETSc's own Cholesky, and nodes up to which MUMPS, beat the next solver. By dimension.
_CHOLESKY_LIMIT = {1: np.inf, 2: 30_000, 3: 1_000}
_MUMPS_LIMIT = {1: np.inf, 2: 1_500_000, 3: 20_000}
# The share of its diagonal that is added to a porous cell's matrix, and how often its effect is taken back.
_LIFT, _MOST_PASSES = 1e-12, 30
_CLOSE_REDUCTION = 1e-9

type Preconditioner = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Motions:
    """The fields without strain (motions, nodes, components). The coupling leaves the first `free` free."""

    fields: np.ndarray
    free: int


@dataclass(frozen=True)
class Aim:
    """An error whose energy is `accuracy` times the coefficient's floor."""

    accuracy: float
    guess: np.ndarray | None = None  # the solutions of a porous cell, to be made closer, perhaps in place
    is_needed: bool = True  # or else whatever rounding allows will do


class SparseSolver:
    """CG around a factorization or multigrid, by size. A node's components lie side by side."""

    def __init__(self, dimension: int, options: PetscOptions) -> None:
        self._dimension = dimension
        self._options = options
        self._ksp: Any = None
        self._matrix: Any = None
        self._checked: CheckedSolver | None = None  # for the user's options
        self._reduction = 0.0
        self._kept: np.ndarray | None = None  # the nodes in the matrix, if not all

    @property
    def chosen(self) -> set[str]:
        """The options that the user has set, here or in PETSC_OPTIONS."""
        return user_options("cell", self._options)

    def solve(
        self,
        matrix: scipy.sparse.csr_array,
        loads: np.ndarray,
        a: Coefficient,
        aim: Aim,
        motions: Motions,
        preconditioner: Preconditioner | None = None,
    ) -> np.ndarray:
        """One solution for each row of `loads`. Overwrites `matrix`. `preconditioner` replaces ours."""
        if loads.shape[1] <= motions.free or not loads.any():
            return np.zeros_like(loads)
        # PETSc's thresholds are absolute.
        diagonal = matrix.diagonal()
        scale = diagonal.max()
        nodes = (diagonal.reshape(-1, motions.fields.shape[-1]) > _LIFT**2 * scale).all(axis=1)
        if a.is_porous:
            scale = diagonal.reshape(len(nodes), -1)[nodes].min()
        matrix.data /= scale
        loads, floor = loads / scale, a.floor / scale
        scaled = (lambda residuals: scale * preconditioner(residuals)) if preconditioner else None
        if a.is_porous:
            return self._solve_porous(matrix, loads, floor, aim, motions.fields, nodes, scaled)
        diagonal /= scale
        anchors = _anchors(motions, diagonal)
        for anchor in anchors:
            matrix[anchor, anchor] += 1
        self._set_up(matrix, motions.fields, None, _Anchored(scaled, anchors) if scaled else None)
        self._aim_at(aim.accuracy * floor, diagonal)
        return np.array([self._solve_one(load, self._reduction) for load in loads])

    def _solve_porous(
        self,
        matrix: scipy.sparse.csr_array,
        loads: np.ndarray,
        floor: float,
        aim: Aim,
        motions: np.ndarray,
        nodes: np.ndarray,
        preconditioner: Preconditioner | None,
    ) -> np.ndarray:
        """Pieces, hinges and cut elements can move freely in ways that nobody lists, but no load moves them.

        So the matrix of the solid's `nodes` is lifted a little, and further solves take that back.
        """
        kept = np.flatnonzero(np.repeat(nodes, motions.shape[-1]))
        matrix = matrix[kept][:, kept]
        diagonal = matrix.diagonal()
        lifted = matrix.copy()
        lifted.setdiag((1 + _LIFT) * diagonal)
        restricted = _Restricted(preconditioner, kept, loads.shape[1]) if preconditioner else None
        self._set_up(lifted, motions[:, nodes], nodes, restricted)
        self._aim_at(aim.accuracy * floor, diagonal)
        reduction = self._reduction if aim.guess is None else min(self._reduction, _CLOSE_REDUCTION)
        solutions = np.zeros_like(loads) if aim.guess is None else aim.guess.copy()
        # Rounding may keep it from an accuracy beyond that of the tensor.
        bearable = max(aim.accuracy, ACCURACY) * floor if aim.is_needed else np.inf
        for load, solution in zip(loads[:, kept], solutions, strict=True):
            gain, enough = np.inf, reduction * np.linalg.norm(load)
            for _ in range(_MOST_PASSES):
                residual = load - matrix @ solution[kept]
                if (size := np.linalg.norm(residual)) <= enough:
                    break
                step = self._solve_one(residual, enough / size)
                solution[kept] += step
                earlier, gain = gain, step @ (matrix @ step)
                if gain <= aim.accuracy * floor or earlier / 2 < gain <= bearable:
                    break
            if size > enough and gain > bearable:
                raise RunError(
                    "A cell problem with pores was not solved: some of its solid is held too weakly for "
                    "double precision. Lower the contrast between the solid phases, or make the softest void."
                )
        return solutions

    def _aim_at(self, energy: float, diagonal: np.ndarray) -> None:
        if not self.chosen:
            # The natural norm is the error's energy, up to a factor: for multigrid, the contrast.
            margin = diagonal.max() / diagonal.min() if self._ksp.pc.getType() == "gamg" else 1
            self._ksp.setTolerances(atol=0.1 * np.sqrt(energy / margin))

    def close(self) -> None:
        if self._checked:
            self._checked.destroy()
            self._checked, self._reduction = None, 0.0
        if self._ksp is not None:
            self._ksp.destroy()
            self._matrix.destroy()
            self._ksp = self._matrix = None

    def _set_up(
        self,
        matrix: scipy.sparse.csr_array,
        motions: np.ndarray,
        kept: np.ndarray | None,
        preconditioner: Any,
    ) -> None:
        csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        if self._ksp is not None and not self.chosen and np.array_equal(kept, self._kept):  # type: ignore[arg-type]
            self._matrix.setValuesCSR(*csr)
            self._matrix.assemble()
            return
        self.close()
        self._kept, (_, nodes, components) = kept, motions.shape
        self._matrix = PETSc.Mat().createAIJ(matrix.shape, components, csr=csr, comm=MPI.COMM_SELF)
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
            self._choose_preconditioner(nodes, components)
        # Without a threshold, multigrid's aggregates would join stiff and soft phases.
        is_multigrid = ksp.pc.getType() == "gamg"
        apply_options(
            ksp, "cell", {"pc_gamg_threshold": 0.01, **self._options} if is_multigrid else self._options
        )
        if len(motions) > 1 and ksp.pc.getType() not in ("cholesky", "lu", "python"):
            self._tell_of(motions)
        if self.chosen:
            self._checked, self._reduction = CheckedSolver(ksp, MPI.COMM_SELF), ksp.rtol

    def _tell_of(self, motions: np.ndarray) -> None:
        """Multigrid's coarse levels must hold the rotations too."""
        vectors = [self._matrix.createVecRight() for _ in motions]
        for vector, values in zip(
            vectors, np.linalg.qr(motions.reshape(len(motions), -1).T)[0].T, strict=True
        ):
            vector.array[:] = values
        space = PETSc.NullSpace().create(vectors=vectors, comm=MPI.COMM_SELF)
        self._matrix.setNearNullSpace(space)
        for each in space, *vectors:
            each.destroy()

    def _choose_preconditioner(self, nodes: int, components: int) -> None:
        pc = self._ksp.pc
        if nodes * components <= _CHOLESKY_LIMIT[self._dimension]:
            pc.setType("cholesky")
            pc.setFactorOrdering("nd")
        elif nodes <= _MUMPS_LIMIT[self._dimension] and has_package("mumps"):
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
        else:
            pc.setType("gamg")

    def _solve_one(self, load: np.ndarray, reduction: float) -> np.ndarray:
        unknown, side = self._matrix.createVecs()
        side.array[:] = load
        if self._checked:
            failure = self._checked.solve(side, unknown, reduction)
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


def _anchors(motions: Motions, diagonal: np.ndarray) -> list[int]:
    """Unknowns whose springs stop the free motions. Stiff ones keep a stiff phase from floating."""
    components = motions.fields.shape[-1]
    node = int(diagonal.argmax()) // components
    anchors = [node * components + c for c in range(min(components, motions.free))]
    turns = motions.fields[components : motions.free]
    turns = (turns - turns[:, node, None]).reshape(len(turns), len(diagonal))
    while len(turns):
        anchors.append(int((np.square(turns[0]) * diagonal).argmax()))
        turns = turns[1:] - np.outer(turns[1:, anchors[-1]] / turns[0, anchors[-1]], turns[0])
    return anchors


class _Anchored:
    """A preconditioner of the periodic matrix, as one of the matrix that is anchored at one node."""

    def __init__(self, preconditioner: Preconditioner, anchors: list[int]) -> None:
        self._preconditioner, self._anchors = preconditioner, anchors

    def apply(self, _pc: Any, vector: Any, result: Any) -> None:
        residual, by_node = vector.array_r.copy(), (-1, len(self._anchors))
        total = residual.reshape(by_node).sum(axis=0)
        residual[self._anchors] -= total
        correction = self._preconditioner(residual[None])[0]
        result.array[:] = (correction.reshape(by_node) - correction[self._anchors] + total).ravel()


class _Restricted:
    """A preconditioner of all unknowns, as one of those that are `kept`."""

    def __init__(self, preconditioner: Preconditioner, kept: np.ndarray, unknowns: int) -> None:
        self._preconditioner, self._kept, self._unknowns = preconditioner, kept, unknowns

    def apply(self, _pc: Any, vector: Any, result: Any) -> None:
        residual = np.zeros((1, self._unknowns))
        residual[0, self._kept] = vector.array_r
        result.array[:] = self._preconditioner(residual)[0, self._kept]
