"""The unknowns of a run, and the operations on them that all schemes share."""

from collections.abc import Callable
from functools import cached_property, partial

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.diagonal import DiagonalProduct, DiagonalSolver
from wavehmm.algebra.linear_solver import LayOut, LinearSolver, require_finite
from wavehmm.algebra.petsc_objects import ghosted_vector
from wavehmm.algebra.predictor import Predictor
from wavehmm.algebra.products import Product, combination, laid_out
from wavehmm.algebra.residuals import largest, reduced
from wavehmm.algebra.system import Snapshot, System
from wavehmm.problem import Solver
from wavehmm.stepping.boundary_path import BoundaryPath, boundary_path

# Entries of M and Q may be off by this share of their mass, so that a uniform mesh stores them once.
_NEGLIGIBLE = 1e-12
# The rows of A must keep their zero sums, so its entries may be off by no more than assembly rounds them.
_ROUNDING = 4e-15


class Motion:
    """u, v and the internal variables, for one step size τ. All methods are collective.

    The velocity is held as w + M⁻¹ p, so that a scheme can leave the mass solve for an impulse p undone
    until someone needs v itself.
    """

    def __init__(self, system: System, start: Snapshot, tau: float, steps: int, options: Solver) -> None:
        self.system, self.tau, self.steps, self._options = system, tau, steps, options
        self.steps_taken = 0
        # The time γτ over which a stage is implicit. The scheme sets it.
        self.implicit_time = tau / 2
        self.u = ghosted_vector(system.space, system.comm)
        self._w, self._impulse, self._momentum, self._elastic, self._work, self._product = self.vectors(6)
        masses, stiffnesses = (np.abs(each.getDiagonal().array) for each in (system.mass, system.stiffness))
        self._slack = _NEGLIGIBLE * masses
        self.mass: Product = (
            DiagonalProduct(system.mass)
            if system.mass_is_diagonal
            else laid_out(system.mass, system.comm, symmetric=True, slack=self._slack)
        )
        rounding = _ROUNDING * np.minimum(np.where(stiffnesses > 0, stiffnesses, np.inf), 2 * masses / tau**2)
        self.stiffness = laid_out(system.stiffness, system.comm, symmetric=True, slack=rounding)
        owned = self.u.getLocalSize()
        self.u.array[:], self._w.array[:] = start.u.x.array[:owned], start.v.x.array[:owned]
        self.memory = system.memory(start) if system.memory else None
        self.velocity_is_known = True
        # The size of the velocity in the last solve: small corrections to it are solved for no better.
        self.scale = 0.0
        self._reach = self._extent(system.initial.u.x.array, system.initial.v.x.array)
        self._solvers: list[LinearSolver] = []
        self._momentum_is_current = self._elastic_is_current = False
        self._starts_off_the_data = not system.moving_boundary and bool(
            largest(system.comm, self.u.array_r[system.fixed] - system.held(start.time))
            or largest(system.comm, self._w.array_r[system.fixed])
        )
        if options.mass:
            _ = self.mass_solver  # bad options are refused now, and not in some later step

    def vectors(self, count: int) -> list[PETSc.Vec]:
        return [self.u.duplicate() for _ in range(count)]

    @cached_property
    def mass_solver(self) -> LinearSolver | DiagonalSolver:
        if self.system.mass_is_diagonal:
            return DiagonalSolver(self.system)
        return self._solver("mass", self.system.mass.copy, lambda _: self.mass)

    @cached_property
    def step_solver(self) -> LinearSolver:
        """For Q = M + γτ B + γ²τ² A."""
        lead = self.implicit_time
        terms = [(lead**2, self.system.stiffness), *((lead, each) for each in self.dampings)]
        build = partial(combination, [(1.0, self.system.mass), *terms])
        lay_out = partial(laid_out, comm=self.system.comm, symmetric=self.system.symmetric, slack=self._slack)
        return self._solver("step", build, lay_out)

    def _solver(self, name: str, build: Callable[[], PETSc.Mat], stencils: LayOut) -> LinearSolver:
        options, steps = getattr(self._options, name), self.steps - self.steps_taken
        self._solvers.append(LinearSolver(name, build, self.system, options, steps=steps, stencils=stencils))
        return self._solvers[-1]

    def reach(self) -> float:
        """The largest |v| or |u|/τ so far: a scale of velocity that does not vanish at rest."""
        self._reach = max(self._reach, self._extent(self.u.array_r, self._w.array_r))
        return self._reach

    def _extent(self, u: np.ndarray, v: np.ndarray) -> float:
        return max(largest(self.system.comm, u) / self.tau, largest(self.system.comm, v))

    @cached_property
    def dampings(self) -> list[PETSc.Mat]:
        """B, and what the internal variables add to it within an implicit stage."""
        matrices, lead = [] if self.system.damping is None else [self.system.damping], self.implicit_time
        if self.memory and lead:
            matrices.append(self.memory.viscosity(lambda rates: lead / (1 + lead * rates)))
        return matrices

    @property
    def linear_solves(self) -> int:
        return sum(solver.solves for solver in self._solvers)

    @property
    def iterations(self) -> int:
        return sum(solver.iterations for solver in self._solvers)

    @cached_property
    def _kicks(self) -> Predictor:
        return Predictor(self.mass, self.system.fixed)

    def velocity(self) -> PETSc.Vec:
        if not self.velocity_is_known:
            self._kicks.guess(self._work, 0.0)
            self.mass_solver.solve(self._impulse, self._work, self.scale)
            self._kicks.record(self._work, self.noise_in(self._work))
            self._w.axpy(1.0, self._work)
            self.velocity_is_known, self._momentum_is_current = True, False
        return self._w

    @property
    def rough_velocity(self) -> PETSc.Vec:
        """v without any open impulse."""
        return self._w

    def noise_in(self, change: PETSc.Vec) -> float:
        """The relative error of a change of velocity that was solved for as accurately as v itself."""
        size = float(np.abs(change.array_r[::61]).max(initial=0.0))
        error = self.mass_solver.tolerance * float(np.abs(self._w.array_r[::61]).max(initial=0.0))
        return error / size if size > error else 1.0

    def energy(self) -> float:
        """½ vᵀ M v + ½ uᵀ A u, plus what the internal variables hold."""
        v = self.velocity()
        momentum, elastic = self.products()
        with np.errstate(over="ignore", invalid="ignore"):
            local = 0.5 * (v.array_r @ momentum.array_r + self.u.array_r @ elastic.array_r)
        energy = reduced(
            self.system.comm, local + (self.memory.local_energy if self.memory else 0.0), MPI.SUM
        )
        require_finite(energy)
        return energy

    def products(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        """M v and A u, computed once for the energy and the next step."""
        if not self._momentum_is_current:
            self.mass.mult(self._w, self._momentum)
            if not self.velocity_is_known:
                self._momentum.axpy(1.0, self._impulse)
            self._momentum_is_current = True
        return self._momentum, self.elastic()

    def elastic(self) -> PETSc.Vec:
        """A u, always in the same vector."""
        if not self._elastic_is_current:
            self.stiffness.mult(self.u, self._elastic)
            self._elastic_is_current = True
        return self._elastic

    def quadratic_forms(self, values: np.ndarray) -> list[float]:
        """wᵀ M w, wᵀ A w and wᵀ B w, for the w that has these own values."""
        self._work.array[:], forms = values, np.zeros(3)
        for i, matrix in enumerate((self.mass, self.stiffness, self.system.damping)):
            if matrix is not None:
                matrix.mult(self._work, self._product)
                forms[i] = values @ self._product.array_r
        self.system.comm.Allreduce(MPI.IN_PLACE, forms)
        return forms.tolist()

    def nonlinearity(self, time: float, load: PETSc.Vec) -> None:
        """g at the present state."""
        g = self.system.nonlinearity
        assert g is not None
        g(time, self.u, self.velocity() if g.uses_velocity else self._w, load)

    @property
    def boundary_moves(self) -> bool:
        """Within the next step. A start may have had other data."""
        return bool(self.system.moving_boundary) or (self._starts_off_the_data and self.steps_taken == 0)

    def boundary_path(self, start: float, end: float, nodes: np.ndarray) -> BoundaryPath:
        fixed = self.system.fixed
        return boundary_path(self.system, self.u.array_r[fixed], self._w.array_r[fixed], start, end, nodes)

    def reach_boundary(self, path: BoundaryPath) -> None:
        """Take off the rounding with which the stages have followed it."""
        self.u.array[self.system.fixed], self._w.array[self.system.fixed] = path.last_u, path.last_v

    def end_step(self, keeps_elastic: bool = False) -> None:
        """`keeps_elastic` says that the vector of `elastic` holds A times the new u."""
        self.steps_taken += 1
        for solver in self._solvers:
            solver.end_step()
        self._momentum_is_current, self._elastic_is_current = False, keeps_elastic

    @cached_property
    def _midpoint_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """q⁺ = 2 q½ − q, and the part of q½ = (q + τ/2 d(v½)) / (1 + τλ/2) that `dampings` leaves."""
        assert self.memory is not None
        decay = 1 / (1 + self.tau / 2 * self.memory.rates)
        return np.stack([2 * decay - 1, self.tau * decay], axis=1), decay[:, None].copy()

    def midpoint_memory_force(self) -> PETSc.Vec:
        """Of the internal variables over the step, besides their share of `dampings`."""
        assert self.memory is not None
        if self.steps_taken == 0:
            self.memory.sweep({}, exerted=self._midpoint_sums[1])
        return self.memory.force

    def boundary_velocities(self, end: float) -> tuple[np.ndarray, np.ndarray]:
        """v½ and v⁺ at the fixed unknowns, such that u⁺ and v⁺ meet the Dirichlet data exactly."""
        boundary, fixed = self.system.moving_boundary, self.system.fixed
        final = boundary.velocity(end) if boundary else np.zeros(len(fixed))
        return (self.system.held(end) - self.u.array_r[fixed]) / self.tau, final

    def midpoint_rhs(self, boundary: tuple[np.ndarray, np.ndarray], rhs: PETSc.Vec) -> None:
        """M v − τ/2 A u: the linear part of the right-hand side for v½."""
        momentum, elastic = self.products()
        rhs.waxpy(-self.tau / 2, elastic, momentum)
        if self.memory:
            rhs.axpy(-self.tau / 2, self.midpoint_memory_force())
        if self.boundary_moves:
            # On the boundary v½ is not the mean of v and v⁺; the difference has inertia too.
            half, final = boundary
            self._work.set(0.0)
            self._work.array[self.system.fixed] = half - (final + self._w.array_r[self.system.fixed]) / 2
            self.mass.mult(self._work, self._product)
            rhs.axpy(1.0, self._product)

    def reflect(self, half: PETSc.Vec, final_on_boundary: np.ndarray, out: PETSc.Vec) -> None:
        """2 v½ − v: the new velocity under the midpoint rule, less any open impulse."""
        if out is not self._w:
            self._w.copy(out)
        out.axpby(2.0, -1.0, half)
        out.array[self.system.fixed] = final_on_boundary

    def finish_midpoint(
        self, half: PETSc.Vec, final_on_boundary: np.ndarray, impulse: PETSc.Vec | None
    ) -> None:
        """End a step with v⁺ = 2 v½ − v + M⁻¹ impulse."""
        self.reflect(half, final_on_boundary, self._w)
        if impulse is not None:
            self._impulse.axpby(1.0, 0.0 if self.velocity_is_known else -1.0, impulse)
            self.velocity_is_known = False
        self.displace(half)

    def displace(self, half: PETSc.Vec) -> None:
        """End a step with u⁺ = u + τ v½."""
        self.u.axpy(self.tau, half)
        if self.memory:
            kept, exerted = self._midpoint_sums
            self.memory.sweep({0: half}, kept=kept, exerted=exerted)
        self.end_step()
