"""Repeated solves with one matrix, by PETSc KSP."""

import math
from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.errors import RunError
from wavehmm.petsc_options import apply_options, converged_reason, user_options
from wavehmm.problem import PetscOptions
from wavehmm.stepping.chebyshev import Chebyshev
from wavehmm.stepping.stencils import Stencils
from wavehmm.stepping.system import System

TOLERANCE = 1e-10

# Options that leave the choice of the method to us.
_NEUTRAL_OPTIONS = {"ksp_rtol", "ksp_monitor", "ksp_converged_reason", "ksp_view"}
# Beyond these sizes, by dimension, a factorization takes too much memory.
_DIRECT_LIMIT = {1: math.inf, 2: 1_200_000, 3: 30_000}
# A factorization, or multigrid, wins where Jacobi needs more iterations than this for four digits.
# Products cost _SCATTERED_COST times as much on an unstructured mesh, so they win sooner there.
_ITERATIONS_TO_BEAT_DIRECT = {1: 15, 2: 60, 3: 120}
_ITERATIONS_TO_BEAT_MULTIGRID = 500
_SCATTERED_COST = 3


class LinearSolver:
    """Solves for the free unknowns, from a guess that holds the values of the fixed ones. Collective.

    A trial solve chooses the method: CG with a Chebyshev polynomial while the mass dominates, and otherwise
    a factorization or, for large problems, multigrid.
    """

    def __init__(
        self,
        name: str,
        build: Callable[[], PETSc.Mat],
        operator: Stencils,
        system: System,
        options: PetscOptions,
    ) -> None:
        """`build` gives a new copy of the matrix, and `operator` multiplies with it."""
        self.operator = operator
        self.solves = 0
        self.iterations = 0
        self.fixed = system.fixed
        self._name, self._build, self._system, self._options = name, build, system, options
        self._symmetric = system.symmetric or name == "mass"
        matrix, self._dimension = build(), system.space.mesh.topology.dim
        self._can_factor = matrix.getSize()[0] <= _DIRECT_LIMIT[self._dimension]
        self._residual, self._correction = matrix.createVecs()
        self._weights = 1 / system.mass.getDiagonal().array
        self._weights[self.fixed] = 0.0
        self._sums = np.zeros(2)
        self._subtract = operator.kernels.bind("subtract", operator.rows, self._weights, self._sums)
        self._factor = 1.0  # of the matrix that the KSP holds
        self.polynomial: Chebyshev | None = None

        self._constrain(matrix)
        if not user_options(name, options) <= _NEUTRAL_OPTIONS:
            self._ksp = self._krylov(matrix, "jacobi")
        elif (spectrum := self._try_jacobi(matrix)) is None:
            self._ksp = self._strong(matrix)
        elif not self._symmetric:
            self._ksp = self._krylov(matrix, "jacobi")
        else:
            self.polynomial = Chebyshev(matrix, spectrum, system.comm)
            self._ksp = self._krylov(self._free_part(matrix), "python")
            self._ksp.pc.setPythonContext(self.polynomial)
            self._ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
            self._ksp.setTolerances(max_it=100)
            matrix.destroy()
        apply_options(self._ksp, name, self._options)
        self.tolerance: float = self._ksp.rtol

    def solve(self, rhs: PETSc.Vec, x: PETSc.Vec, scale: float | None = None) -> float:
        """Improve `x` until its error is `tolerance` times `scale`, by default its own energy norm.

        Returns the scale that was reached.
        """
        self.solves += 1
        self.operator.mult(x, self._residual)
        self._subtract(*self.operator.kernels.pointers(rhs.array_r, x.array_r, self._residual.array))
        self._system.comm.Allreduce(MPI.IN_PLACE, self._sums)
        defect, size = math.sqrt(self._sums[0]), math.sqrt(abs(self._sums[1]))
        scale = size if scale is None else scale
        require_finite(defect + scale)
        if defect > self.tolerance * scale:
            self.invert(self._residual, self._correction, defect, self.tolerance * max(scale / defect, 1.0))
            x.axpy(1.0, self._correction)
        # A poor guess says little of the answer's size.
        return scale if defect < 0.1 * scale else math.sqrt(abs(x.dot(rhs)))

    def norm(self, residual: PETSc.Vec) -> float:
        """A bound on the energy norm of the error that leaves this residual."""
        with np.errstate(over="ignore", invalid="ignore"):
            return math.sqrt(
                self._system.comm.allreduce((self._weights * residual.array_r) @ residual.array_r)
            )

    def invert(self, residual: PETSc.Vec, correction: PETSc.Vec, size: float, reduction: float) -> None:
        """Solve from zero, until the residual, whose `norm` is `size`, has fallen by `reduction`."""
        reduction = min(max(reduction, 1e-16), 0.99)
        if self.polynomial:
            self.polynomial.aim(reduction, size)
        self._ksp.setTolerances(rtol=reduction)
        self._ksp.solve(residual, correction)
        correction.scale(self._factor)
        correction.array[self.fixed] = 0.0
        iterations, reason = self._ksp.its, self._ksp.reason
        self.iterations += iterations
        if reason < 0 and self.polynomial:
            # The trial has missed an eigenvalue.
            self.polynomial, self._ksp = None, self._strong(self._constrain(self._build()))
            apply_options(self._ksp, self._name, self._options)
            self.invert(residual, correction, size, reduction)
            return
        unchecked = reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        if reason < 0 or (unchecked and self._ksp.pc.getType() not in ("cholesky", "lu", "redundant")):
            raise RunError(
                f"The {self._name} solve did not converge ({converged_reason(reason)} after {iterations} "
                f"iterations of {self._ksp.getType()} with {self._ksp.pc.getType()}). "
                f"Change the options in solver.{self._name}."
            )

    def _constrain(self, matrix: PETSc.Mat) -> PETSc.Mat:
        rows = (self.fixed + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        matrix.zeroRowsColumns(rows, matrix.getDiagonal().max()[1])
        matrix.setOption(PETSc.Mat.Option.SPD, self._symmetric)
        return matrix

    def _free_part(self, like: PETSc.Mat) -> PETSc.Mat:
        context = _FreePart(self.operator, self.fixed)
        return PETSc.Mat().createPython(like.getSizes(), context, comm=self._system.comm).setUp()

    def _krylov(self, matrix: PETSc.Mat, preconditioner: str) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._system.comm)
        ksp.setOperators(matrix)
        ksp.setType("cg" if self._symmetric else "gmres")
        ksp.setTolerances(rtol=TOLERANCE, atol=0.0)
        ksp.pc.setType(preconditioner)
        return ksp

    def _try_jacobi(self, matrix: PETSc.Mat) -> tuple[float, float] | None:
        """Bounds on the eigenvalues of the diagonally scaled matrix; None if Jacobi is too slow for it."""
        most = (
            _ITERATIONS_TO_BEAT_DIRECT[self._dimension] if self._can_factor else _ITERATIONS_TO_BEAT_MULTIGRID
        )
        cost = 1 + (_SCATTERED_COST - 1) * self.operator.scattered_share
        ksp = self._krylov(matrix, "jacobi")
        ksp.setOperators(self._free_part(matrix), matrix)
        ksp.setTolerances(rtol=1e-4, max_it=int(most / cost))
        if self._symmetric:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
            ksp.setComputeSingularValues(True)
        noise = np.random.default_rng(self._system.comm.rank).standard_normal(self.operator.rows)
        noise[self.fixed] = 0.0
        self._residual.array[:] = noise * np.sqrt(np.abs(matrix.getDiagonal().array))
        ksp.solve(self._residual, self._correction)
        converged, largest, smallest = ksp.reason > 0, 1.0, 1.0
        if converged and self._symmetric and ksp.its:
            largest, smallest = ksp.computeExtremeSingularValues()
        ksp.destroy()
        # The estimates lie inside the spectrum.
        return (0.92 * smallest, 1.04 * largest) if converged else None

    def _strong(self, matrix: PETSc.Mat) -> PETSc.KSP:
        # PETSc's threshold for pivots is absolute, and a micrometre mesh in metres lies below it.
        self._factor = 1 / matrix.getDiagonal().max()[1]
        matrix.scale(self._factor)
        if not self._can_factor:
            # Dropping weak couplings keeps it effective on stretched elements.
            self._options = {"pc_gamg_threshold": 0.02, **self._options}
            return self._krylov(matrix, "gamg")
        ksp = self._krylov(matrix, "cholesky" if self._symmetric else "lu")
        ksp.setType("preonly")
        if self._system.comm.size == 1:
            ksp.pc.setFactorOrdering("nd")
        return ksp


class _FreePart:
    """The matrix as PETSc's Krylov methods see it: on vectors that are zero at the fixed unknowns."""

    def __init__(self, operator: Stencils, fixed: np.ndarray) -> None:
        self._operator, self._fixed = operator, fixed

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        self._operator.mult(x, product)
        product.array[self._fixed] = 0.0


def require_finite(value: float) -> None:
    if not math.isfinite(value):
        raise RunError(
            "The solution is no longer finite. Take a smaller time.step, and check that the nonlinearity "
            "and the source are defined for all values they meet; the equation itself may also blow up."
        )
