"""Repeated solves with one matrix, by PETSc KSP."""

import math

from petsc4py import PETSc

from wavehmm.errors import RunError
from wavehmm.petsc_options import apply_options, converged_reason, user_options
from wavehmm.problem import PetscOptions
from wavehmm.stepping.system import System

TOLERANCE = 1e-10

# Costs in Jacobi iterations: of a solve with the strong preconditioner, and of setting it up.
_DIRECT_COST, _MULTIGRID_COST, _SETUP_COST = 14, 35, 300
# Beyond these sizes, by dimension, a factorization takes too much memory.
_DIRECT_LIMIT = {1: math.inf, 2: 1_200_000, 3: 30_000}


class LinearSolver:
    """Solves for the free unknowns, from a guess that holds the values of the fixed ones. Collective.

    It starts with Jacobi, which is the fastest while the mass dominates. Once the iterations have cost
    more than a factorization or multigrid would have, it changes to that for good.
    """

    def __init__(self, name: str, matrix: PETSc.Mat, system: System, options: PetscOptions) -> None:
        """`matrix` becomes the solver's own."""
        self.solves = 0
        self.iterations = 0
        self._name, self._system, self._options = name, system, options
        self._operator = matrix.copy() if system.moving_boundary else matrix
        self._constrained = matrix
        matrix.zeroRowsColumns((system.fixed + matrix.getOwnershipRange()[0]).astype(PETSc.IntType))
        self._symmetric = system.symmetric or name == "mass"
        matrix.setOption(PETSc.Mat.Option.SPD, self._symmetric)
        self._weights = system.mass.getDiagonal()
        self._weights.reciprocal()
        self._residual, self._correction = self._weights.duplicate(), self._weights.duplicate()

        chosen = user_options(name, options)
        self._direct = matrix.getSize()[0] <= _DIRECT_LIMIT[system.space.mesh.topology.dim]
        self._may_change = not chosen & {"ksp_type", "pc_type", "ksp_max_it"}
        self._overspent = 0
        self._set_up(strong=False)
        self.tolerance: float = self._ksp.rtol

    def solve(self, rhs: PETSc.Vec, x: PETSc.Vec, scale: float | None = None) -> float:
        """Improve `x` until its error is `tolerance` times `scale`, by default its own energy norm.

        Returns that scale.
        """
        self.solves += 1
        self.apply(x, self._residual)
        self._residual.aypx(-1.0, rhs)
        defect = self.norm(self._residual)
        if scale is None:
            scale = math.sqrt(abs(x.dot(rhs)))
        require_finite(defect + scale)
        if defect > self.tolerance * scale:
            self.invert(self._residual, self._correction, self.tolerance * max(scale / defect, 1.0))
            x.axpy(1.0, self._correction)
        return scale or math.sqrt(abs(x.dot(rhs)))

    def apply(self, x: PETSc.Vec, product: PETSc.Vec) -> None:
        self._operator.mult(x, product)

    def norm(self, residual: PETSc.Vec) -> float:
        """Zero the fixed rows, and bound the energy norm of the error that leaves this residual."""
        residual.array[self._system.fixed] = 0.0
        self._correction.pointwiseMult(residual, self._weights)
        return math.sqrt(abs(residual.dot(self._correction)))

    def invert(self, residual: PETSc.Vec, correction: PETSc.Vec, reduction: float) -> None:
        """Solve from zero, until the residual has fallen by `reduction`."""
        self._ksp.setTolerances(rtol=min(reduction, 0.99))
        self._ksp.solve(residual, correction)
        iterations, reason = self._ksp.its, self._ksp.reason
        self.iterations += iterations
        if self._may_change:
            affordable = _DIRECT_COST if self._direct else _MULTIGRID_COST
            self._overspent = max(0, self._overspent + iterations - affordable)
            if reason < 0 or self._overspent > _SETUP_COST:
                self._may_change = False
                self._set_up(strong=True)
                if reason < 0:
                    self.invert(residual, correction, reduction)
                return
        unchecked = reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        if reason < 0 or (unchecked and self._ksp.pc.getType() not in ("cholesky", "lu", "redundant")):
            raise RunError(
                f"The {self._name} solve did not converge ({converged_reason(reason)} after {iterations} "
                f"iterations of {self._ksp.getType()} with {self._ksp.pc.getType()}). "
                f"Change or remove the options in solver.{self._name}."
            )

    def _set_up(self, *, strong: bool) -> None:
        comm = self._system.comm
        self._ksp = ksp = PETSc.KSP().create(comm)
        ksp.setOperators(self._constrained)
        ksp.setType("cg" if self._symmetric else "gmres")
        ksp.setTolerances(rtol=TOLERANCE, atol=0.0, max_it=_SETUP_COST if self._may_change else 10_000)
        ksp.pc.setType("gamg" if strong else "jacobi")
        if strong and self._direct:
            ksp.setType("preonly")
            ksp.pc.setType("cholesky" if self._symmetric else "lu")
            if comm.size == 1:
                ksp.pc.setFactorOrdering("nd")
        elif self._symmetric and self._may_change:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)  # saves a reduction in each iteration
        apply_options(ksp, self._name, self._options)


def require_finite(value: float) -> None:
    if not math.isfinite(value):
        raise RunError(
            "The solution is no longer finite. Take a smaller time.step, and check that the nonlinearity "
            "and the source are defined for all values they meet; the equation itself may also blow up."
        )
