"""PETSc's Krylov methods on our own products, and the trial solves that choose a preconditioner for them."""

import math
import sys

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.chebyshev import MARGIN, Chebyshev, scale_to_unit_diagonal, sweeps_needed
from wavehmm.algebra.costs import Costs
from wavehmm.algebra.products import Product
from wavehmm.algebra.residuals import largest, reduced, root_of_dot
from wavehmm.algebra.system import System

TOLERANCE = 1e-10
TRIAL_REDUCTION = 1e-4

type Spectrum = tuple[float, float]


class Krylov:
    """Makes and tries KSPs for the free part of one matrix. Collective."""

    def __init__(self, operator: Product, diagonal: np.ndarray, system: System, symmetric: bool) -> None:
        self._operator, self._diagonal, self._system, self._symmetric = operator, diagonal, system, symmetric

    def assembled(self, matrix: PETSc.Mat, preconditioner: str) -> PETSc.KSP:
        """With PETSc's own products."""
        ksp = PETSc.KSP().create(self._system.comm)
        ksp.setOperators(matrix)
        ksp.setType("cg" if self._symmetric else "gmres")
        # On its way CG's residual may grow by the root of the contrast.
        ksp.setTolerances(rtol=TOLERANCE, atol=0.0, divtol=1 / sys.float_info.epsilon)
        ksp.pc.setType(preconditioner)
        return ksp

    def with_jacobi(self, matrix: PETSc.Mat) -> PETSc.KSP:
        ksp = self.assembled(matrix, "jacobi")
        ksp.setOperators(self._free_part(matrix), matrix)
        return ksp

    def with_polynomial(self, like: PETSc.Mat, polynomial: Chebyshev) -> PETSc.KSP:
        ksp = self.assembled(self._free_part(like), "python")
        ksp.pc.setPythonContext(polynomial)
        ksp.setTolerances(max_it=100)
        return ksp

    def try_jacobi(self, matrix: PETSc.Mat, most: int) -> tuple[int | None, Spectrum | None]:
        """Its iterations, if `most` are enough, and bounds on the spectrum of the scaled matrix."""
        ksp = self.with_jacobi(matrix)
        ksp.setComputeSingularValues(self._symmetric)
        iterations, spectrum = self._try(ksp, most), None
        if iterations and self._symmetric:
            greatest, least = ksp.computeExtremeSingularValues()
            spectrum = 0.92 * least, 1.04 * greatest  # the estimates lie inside
        ksp.destroy()
        return iterations, spectrum

    def cheaper_polynomial(
        self, matrix: PETSc.Mat, spectrum: Spectrum, costs: Costs, components: int
    ) -> Chebyshev:
        """One that sweeps each of the `components` by itself, if that wins a trial. `matrix` is spoilt."""
        comm, scales = self._system.comm, scale_to_unit_diagonal(matrix)
        if components > 1:
            # A block on the diagonal has no eigenvalue outside the spectrum of the whole.
            uncoupled = Chebyshev(matrix, scales, spectrum, comm, components)
            uncoupled.aim(TRIAL_REDUCTION, size=1.0)
            budget = costs.iteration + sweeps_needed(spectrum, MARGIN * TRIAL_REDUCTION) * costs.sweep
            iteration = costs.iteration + uncoupled.sweeps_each * costs.sweep_with(uncoupled.matrix)
            ksp = self.with_polynomial(matrix, uncoupled)
            wins = self._try(ksp, max(int(budget / iteration), 1))
            ksp.destroy()
            if wins:
                return uncoupled
        return Chebyshev(matrix, scales, spectrum, comm)

    def _try(self, ksp: PETSc.KSP, most: int) -> int | None:
        """The iterations that noise takes, if `most` are enough."""
        ksp.setTolerances(rtol=TRIAL_REDUCTION, max_it=most)
        if self._symmetric:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        noise = np.random.default_rng(self._system.comm.rank).standard_normal(self._operator.rows)
        noise[self._system.fixed] = 0.0
        answer, rhs = self._system.mass.createVecs()
        rhs.array[:] = noise * np.sqrt(np.abs(self._diagonal))
        ksp.solve(rhs, answer)
        answer.destroy()
        rhs.destroy()
        return ksp.its if ksp.reason > 0 else None

    def _free_part(self, like: PETSc.Mat) -> PETSc.Mat:
        context = _FreePart(self._operator, self._system.fixed)
        return PETSc.Mat().createPython(like.getSizes(), context, comm=self._system.comm).setUp()


class WeightedTest:
    """Ends CG once √Σ weights r² is below `aim`. In PETSc's own norm a light region would hardly count."""

    def __init__(self, weights: np.ndarray, system: System, scratch: PETSc.Vec) -> None:
        self.aim = 0.0
        self._weights, self._comm, self._scratch = weights, system.comm, scratch
        least = reduced(system.comm, weights.min(where=weights > 0, initial=np.inf), MPI.MIN)
        self._least, self._most = math.sqrt(least), math.sqrt(largest(system.comm, weights))

    def __call__(self, ksp: PETSc.KSP, iterations: int, plain_norm: float) -> int:
        reasons = PETSc.KSP.ConvergedReason
        if not math.isfinite(plain_norm):
            return int(reasons.DIVERGED_NANORINF)
        norm = self._most * plain_norm
        if iterations and self._least * plain_norm <= self.aim < norm:
            residual = ksp.buildResidual(self._scratch).array_r
            norm = root_of_dot(self._comm, self._weights * residual, residual)
        return int(reasons.CONVERGED_RTOL if norm <= self.aim else reasons.ITERATING)


class _FreePart:
    """The matrix as PETSc's Krylov methods see it: on vectors that are zero at the fixed unknowns."""

    def __init__(self, operator: Product, fixed: np.ndarray) -> None:
        self._operator, self._fixed = operator, fixed

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        self._operator.mult(x, product)
        product.array[self._fixed] = 0.0
