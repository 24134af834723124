"""Repeated solves with one matrix, by PETSc KSP."""

import math
import sys
from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.chebyshev import Chebyshev, sweeps_needed
from wavehmm.algebra.costs import Costs, Method
from wavehmm.algebra.krylov import TRIAL_REDUCTION, Krylov, WeightedTest
from wavehmm.algebra.multigrid import attach_free_motions
from wavehmm.algebra.products import Product, matrix_free
from wavehmm.algebra.residuals import (
    UNDERFLOW,
    CheckedSolver,
    beyond_rounding,
    largest,
    root_of_dot,
    verdict,
)
from wavehmm.algebra.system import System
from wavehmm.problem import PetscOptions
from wavehmm.runtime.compiling import Kernels, packaged_kernels
from wavehmm.runtime.errors import InputError, RunError
from wavehmm.runtime.parallel import together
from wavehmm.runtime.petsc_options import apply_options, user_options

# Options that leave the choice of the method to us.
_NEUTRAL_OPTIONS = {"ksp_rtol", "ksp_monitor", "ksp_converged_reason", "ksp_view"}
# Iterating may waste this share of a stronger method's set-up before it is given up: first steps cost most.
_PATIENCE = 0.25
_PASSES = 3
# Iterations that multigrid may take in any case.
_GRACE = 50

type LayOut = Callable[[PETSc.Mat], Product]


class LinearSolver:
    """Solves for the free unknowns, from a guess that holds the values of the fixed ones. Collective.

    A trial solve chooses the method: CG with a Chebyshev polynomial while the mass dominates, with Jacobi
    where a few eigenvalues lie apart, and otherwise a factorization or multigrid. Those also take over
    once the iterations turn out to cost more.
    """

    def __init__(
        self,
        name: str,
        build: Callable[[], PETSc.Mat],
        system: System,
        options: PetscOptions,
        *,
        steps: int,
        stencils: LayOut,
    ) -> None:
        """`build` gives a new copy of the matrix, and `stencils` its layout for products."""
        matrix = build()
        self.operator = operator = stencils(matrix)
        self.solves = 0
        self.iterations = 0
        self.fixed = system.fixed
        self._name, self._build, self._system, self._options = name, build, system, options
        self._symmetric = system.symmetric or name == "mass"
        self._residual, self._correction = matrix.createVecs()
        self._scaled = self._residual.duplicate()
        self._diagonal = matrix.getDiagonal().array
        self._weights = 1 / system.mass.getDiagonal().array
        self._weights[self.fixed] = 0.0
        self._sums = np.zeros(2)
        with together(system.comm):
            kernels = packaged_kernels("algebra/residuals.c")
        self._subtract = kernels.bind("subtract", operator.rows, self._weights, self._sums)
        self._least_mass = system.mass.getDiagonal().min()[1]
        self._stiffness = largest(system.comm, self._weights * self._diagonal)
        # The norm of a residual at the end of the range of floating point.
        self.least_defect = sys.float_info.min * self.norm(1 + self._diagonal)

        self._steps_left = max(steps, 1)
        self._costs: Costs | None = None  # while a stronger method may take over
        self._spent = self._inversions = self._wasted = self._sweep_cost = 0.0
        self._krylov = Krylov(operator, self._diagonal, system, self._symmetric)
        self._constrain(matrix)
        is_ours = user_options(name, options) <= _NEUTRAL_OPTIONS
        if (free := matrix_free(matrix)) and not free.can_be_stored:
            if not is_ours:
                raise InputError(
                    f"The options in solver.{name} need the entries of the matrix, and those of these "
                    "spectral elements do not fit in memory. Remove the options, or get more memory."
                )
            self._use(self._krylov.with_jacobi(matrix))
        elif is_ours:
            self._choose(matrix)
        else:
            self._use_assembled(matrix, None)

    @property
    def method(self) -> str:
        """The preconditioner in use."""
        return "chebyshev" if self._polynomial else str(self._ksp.pc.getType())

    def solve(self, rhs: PETSc.Vec, x: PETSc.Vec, scale: float = 0.0, share: float = 1.0) -> float:
        """Improve `x` until its error is `tolerance` times `scale` or its own energy norm, if that is larger.

        Returns the larger of the two. A scheme that magnifies the error allows only a `share` of it.
        """
        self.solves += 1
        tolerance = share * self.tolerance
        for _ in range(_PASSES):
            defect, size = self._measure(rhs, x)
            size = max(size, scale)
            if defect > max(tolerance * size, self.least_defect):
                self.invert(self._residual, self._correction, defect, tolerance * max(size / defect, 1))
                x.axpy(1.0, self._correction)
            if defect <= max(0.1 * size, self.least_defect):
                return size
            # A poor guess says little of the answer's size, and so of the accuracy that it needs.
            reached = max(root_of_dot(self._system.comm, x.array_r, rhs.array_r), scale)
            if self._is_direct or max(defect, size) <= 2 * reached:
                break
        return reached

    def norm(self, residual: np.ndarray, solution: np.ndarray | None = None) -> float:
        """A bound on the energy norm of the error that leaves this residual.

        With `solution`, the rounding of the matrix's product with that does not count.
        """
        comm = self._system.comm
        if solution is not None and self._stiffness * sys.float_info.epsilon > 1e-3 * self.tolerance:
            residual = beyond_rounding(comm, residual, self._diagonal, solution)
        with np.errstate(over="ignore", invalid="ignore"):
            return root_of_dot(comm, self._weights * residual, residual)

    def invert(self, residual: PETSc.Vec, correction: PETSc.Vec, size: float, reduction: float) -> None:
        """Solve from zero, until the residual, whose `norm` is `size`, has fallen by `reduction`."""
        reduction = min(max(reduction, 1e-16), 0.99)
        # PETSc has absolute thresholds, and its norms underflow.
        rhs, unit = residual, size * math.sqrt(self._least_mass)
        if self._polynomial and min(size, unit) ** 2 > UNDERFLOW:
            unit = 1.0
        elif unit:
            rhs = self._scaled
            np.divide(residual.array_r, unit, out=rhs.array)
        if self._polynomial:
            sweeps = self._polynomial.sweeps
            scaled_size = size / unit if unit else 1.0
            self._polynomial.aim(reduction, scaled_size)
            self._test.aim = reduction * scaled_size
            self._ksp.solve(rhs, correction)
            failure = verdict(self._ksp) if self._ksp.reason < 0 else None
            self._count(self._ksp.its, self._polynomial.sweeps - sweeps)
        else:
            failure = self._checked.solve(rhs, correction, reduction)
            self._count(self._checked.iterations, 0)
        correction.scale(self._factor * unit)
        correction.array[self.fixed] = 0.0
        if failure and self._costs:
            self._strengthen(self._costs.strong(self._steps_left))
            self.invert(residual, correction, size, reduction)
        elif failure:
            remedy = (
                f"Allow more iterations in solver.{self._name}, or remove its options"
                if user_options(self._name, self._options)
                else "Take a smaller time.step"
            )
            raise RunError(f"The {self._name} solve did not converge: {failure}. {remedy}.")

    def end_step(self) -> None:
        """Change to a stronger method if that pays in the steps that are left."""
        self._steps_left = max(self._steps_left - 1, 0)
        if self._costs and self._inversions:
            strong = self._costs.strong(self._steps_left * self._inversions)
            excess = self._spent - self._inversions * strong.solve
            self._wasted = max(self._wasted + excess, 0.0)
            if self._wasted > _PATIENCE * strong.setup and excess * self._steps_left > strong.setup:
                self._strengthen(strong)
        self._spent = self._inversions = 0.0

    def _count(self, iterations: int, sweeps: int) -> None:
        self.iterations += iterations
        if self._costs:
            self._inversions += 1
            self._spent += (iterations + 1) * self._costs.iteration + sweeps * self._sweep_cost

    def _measure(self, rhs: PETSc.Vec, x: PETSc.Vec) -> tuple[float, float]:
        """Compute the residual. Returns its `norm`, and the energy norm that the answer seems to have."""
        comm = self._system.comm
        self.operator.mult(x, self._residual)
        self._subtract(*Kernels.pointers(rhs.array_r, x.array_r, self._residual.array))
        comm.Allreduce(MPI.IN_PLACE, self._sums)
        defect, size = map(math.sqrt, np.abs(self._sums))
        require_finite(defect + size)
        if max(defect, size) ** 2 < UNDERFLOW:
            return self.norm(self._residual.array_r), root_of_dot(comm, x.array_r, rhs.array_r)
        return defect, size

    def _choose(self, matrix: PETSc.Mat) -> None:
        costs = Costs(self._system, matrix, self.operator, self._symmetric)
        strong = costs.strong(self._steps_left)
        # The polynomial and good guesses make a solve several times cheaper than the trial.
        budget = min(4 * strong.total(self._steps_left) / self._steps_left, strong.total(4) / 2)
        iterations, spectrum = self._krylov.try_jacobi(matrix, math.ceil(budget / costs.iteration))
        self._costs = costs
        if iterations is None:
            self._strengthen(strong, matrix)
            return
        # CG pays once for an eigenvalue that lies apart, and a polynomial for the whole gap.
        sweeps = (
            sweeps_needed(spectrum, TRIAL_REDUCTION) if spectrum and not matrix_free(matrix) else math.inf
        )
        if spectrum and sweeps * costs.sweep <= iterations * costs.iteration:
            coupled = 1 if self._name == "mass" else self._system.components
            polynomial = self._krylov.cheaper_polynomial(matrix, spectrum, costs, coupled)
            ksp = self._krylov.with_polynomial(matrix, polynomial)
            self._test = WeightedTest(self._weights, self._system, self._residual.duplicate())
            ksp.setConvergenceTest(self._test)
            self._sweep_cost = costs.sweep_with(polynomial.matrix)
            matrix.destroy()
            self._use(ksp, polynomial=polynomial)
        else:
            ksp = self._krylov.with_jacobi(matrix)
            ksp.setTolerances(max_it=max(10 * iterations, math.ceil(strong.total(1) / costs.iteration)))
            self._use(ksp)

    def _strengthen(self, method: Method, matrix: PETSc.Mat | None = None) -> None:
        assert self._costs is not None
        self._costs, self._wasted = self._costs.after(method), 0.0
        if matrix is None:
            self._ksp.destroy()
            matrix = self._constrain(self._build())
        self._use_assembled(matrix, method)

    def _use_assembled(self, matrix: PETSc.Mat, method: Method | None) -> None:
        """A stock KSP. Without `method` it is the user's, and starts with Jacobi."""
        if free := matrix_free(matrix):
            matrix = self._constrain(free.assembled())
        # PETSc's threshold for pivots is absolute, and a micrometre mesh in metres lies below it.
        factor = 1 / self._least_mass
        matrix.scale(factor)
        attach_free_motions(matrix, self._system)
        ksp = self._krylov.assembled(matrix, method.preconditioner if method else "jacobi")
        if method and method.package:
            ksp.pc.setFactorSolverType(method.package)
            if method.package == "petsc":
                ksp.pc.setFactorOrdering("nd")
        if self._costs:  # multigrid, which gives up once it has cost as much as a factorization
            affordable = self._costs.strong(1).total(1) / self._costs.iteration
            ksp.setTolerances(max_it=max(math.ceil(affordable), _GRACE))
        # Dropping weak couplings keeps multigrid effective on stretched elements and across jumps.
        kind = PETSc.Options().getString(f"wavehmm_{self._name}_pc_type", "") or self._options.get("pc_type")
        defaults = {"pc_gamg_threshold": 0.02} if (kind or ksp.pc.getType()) == "gamg" else {}
        self._use(ksp, factor=factor, defaults=defaults)

    def _use(
        self,
        ksp: PETSc.KSP,
        *,
        polynomial: Chebyshev | None = None,
        factor: float = 1.0,
        defaults: PetscOptions | None = None,
    ) -> None:
        """`factor` is that of the matrix which the KSP holds."""
        apply_options(ksp, self._name, {**(defaults or {}), **self._options})
        chosen = user_options(self._name, self._options)
        self._is_direct = ksp.pc.getType() in ("cholesky", "lu")
        if self._is_direct and chosen <= _NEUTRAL_OPTIONS:
            ksp.setType("preonly")  # only now, since it would refuse ksp_rtol
        if ksp.getType() == "cg" and "ksp_norm_type" not in chosen:
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self._ksp, self._polynomial, self._factor = ksp, polynomial, factor
        self.tolerance: float = ksp.rtol
        if not polynomial:
            self._checked = CheckedSolver(ksp, self._system.comm, self._weights)

    def _constrain(self, matrix: PETSc.Mat) -> PETSc.Mat:
        if matrix_free(matrix):  # only its diagonal is read
            return matrix
        rows = (self.fixed + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        # A fixed row keeps its diagonal, by which multigrid judges the couplings of the whole node.
        diagonal = matrix.getDiagonal()
        matrix.zeroRowsColumns(rows)
        matrix.setDiagonal(diagonal)
        matrix.setOption(PETSc.Mat.Option.SPD, self._symmetric)
        return matrix


def require_finite(value: float) -> None:
    if not math.isfinite(value):
        raise RunError(
            "The solution is no longer finite. Take a smaller time.step, and check that the nonlinearity "
            "and the source are defined for all values they meet; the equation itself may also blow up."
        )
