"""Baseline: the IMEX scheme as a competent DOLFINx user would script it.

Forms are compiled once with -O3, matrices assembled once, and CG started from the last solution. As in
wavehmm, the mass solve's tolerance is set against v, not against its own small right-hand side.
"""

import itertools
from dataclasses import replace

from mpi4py import MPI
from petsc4py import PETSc

import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from ufl import div, grad, inner, pi, sin

from benchmarks import workloads
from benchmarks.harness import report
from benchmarks.probing import values_at

comm = MPI.COMM_WORLD


def friction(v: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    return ufl.sign(v) * ((abs(v) + 1e-4) ** 0.6 - 1e-4**0.6)


def compiled(form: ufl.Form) -> fem.Form:
    return fem.form(form, jit_options={"cffi_extra_compile_args": ["-O3", "-march=native"]})


def solver(operator: PETSc.Mat, preconditioner: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(comm)
    ksp.setOperators(operator)
    by_blocks = preconditioner == "icc" and comm.size > 1
    ksp.pc.setType("asm" if by_blocks else preconditioner)
    if by_blocks:
        ksp.pc.setASMOverlap(0)
    if preconditioner == "cholesky":
        ksp.setType("preonly")
        ksp.pc.setFactorSolverType("mumps")
    else:
        ksp.setType("cg")
        ksp.setTolerances(rtol=workloads.SOLVER_TOLERANCE)
        ksp.setInitialGuessNonzero(True)
    ksp.setErrorIfNotConverged(True)
    ksp.setUp()
    if by_blocks:
        ksp.pc.getASMSubKSP()[0].pc.setType("icc")
    return ksp


class Wave:
    def __init__(self, job: workloads.Workload) -> None:
        create = mesh.create_unit_cube if job.dimension == 3 else mesh.create_unit_square
        domain = create(comm, *[job.elements] * job.dimension, mesh.CellType[job.shape])
        space = fem.functionspace(domain, ("Lagrange", job.degree))
        domain.topology.create_connectivity(job.dimension - 1, job.dimension)
        facets = mesh.exterior_facet_indices(domain.topology)
        self.bcs = [
            fem.dirichletbc(0.0, fem.locate_dofs_topological(space, job.dimension - 1, facets), space)
        ]
        self.u, self.v, self.u0, self.v0, self.stage_u, self.stage_v = (fem.Function(space) for _ in range(6))
        self.t, self.tau = fem.Constant(domain, 0.0), job.step

        x, trial, test = ufl.SpatialCoordinate(domain), ufl.TrialFunction(space), ufl.TestFunction(space)
        dx = ufl.dx(metadata={"quadrature_degree": 2 * job.degree + (job.shape != "triangle")})
        if job.equation == "paper":
            u0 = sin(pi * x[0] ** 2) * sin(pi * x[1] ** 2)
            v0, exact = pi * u0, ufl.exp(pi * self.t) * u0
            mean = 0.33 + 0.15 * sin(2 * pi * x[0])
            a = ufl.as_matrix([[ufl.sqrt(mean**2 - 0.15**2), 0], [0, mean]])
            f = pi**2 * exact - div(a * grad(exact)) - job.beta * pi * div(grad(exact)) + friction(pi * exact)
            self.source, g = compiled(f * test * dx), -friction(self.stage_v)
        else:
            offset = x - ufl.as_vector(workloads.PULSE_CENTRE[: job.dimension])
            u0 = ufl.exp(-inner(offset, offset) / workloads.PULSE_WIDTH**2)
            v0 = -u0.dx(0)
            a = 1 + 0.5 * sin(2 * pi * x[0]) * sin(2 * pi * x[1])
            self.source, g = None, -(self.stage_u**3) - 0.1 * self.stage_v * abs(self.stage_v)
        self.nonlinear = compiled(g * test * dx)
        for function, start in ((self.u0, u0), (self.v0, v0)):
            function.interpolate(fem.Expression(start, space.element.interpolation_points))
            petsc.set_bc(function.x.petsc_vec, self.bcs)

        elastic, viscous = inner(a * grad(trial), grad(test)), job.beta * inner(grad(trial), grad(test))
        self.mass, self.stiffness = self.matrix(trial * test * dx), self.matrix(elastic * dx)
        self.step = self.matrix((trial * test + self.tau / 2 * viscous + self.tau**2 / 4 * elastic) * dx)

    def matrix(self, form: ufl.Form) -> PETSc.Mat:
        assembled = petsc.assemble_matrix(compiled(form), self.bcs)
        assembled.assemble()
        return assembled

    def vector(self, form: fem.Form) -> PETSc.Vec:
        assembled = petsc.assemble_vector(form)
        assembled.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(assembled, self.bcs)
        return assembled

    def nonlinearity(self, u: PETSc.Vec, v: PETSc.Vec) -> PETSc.Vec:
        for values, stage in ((u, self.stage_u), (v, self.stage_v)):
            values.copy(stage.x.petsc_vec)
            stage.x.scatter_forward()
        return self.vector(self.nonlinear)

    def start(self, preconditioner: str) -> workloads.Advance:
        """Go back to t = 0, and give the function that takes a step."""
        step_solver, mass_solver = solver(self.step, preconditioner), solver(self.mass, preconditioner)
        u, v, tau = (
            self.u0.x.petsc_vec.copy(self.u.x.petsc_vec),
            self.v0.x.petsc_vec.copy(self.v.x.petsc_vec),
            self.tau,
        )
        half, change, steps = v.copy(), 0 * v, itertools.count(1)
        self.t.value = 0.0
        f_old = self.vector(self.source) if self.source else None

        def advance() -> None:
            nonlocal f_old
            g_old = self.nonlinearity(u, v)
            force = g_old - self.stiffness * u
            if self.source:
                self.t.value = next(steps) * tau
                f_new = self.vector(self.source)
                force.maxpy([0.5, 0.5], [f_old, f_new])
                f_old = f_new
            force.aypx(tau / 2, self.mass * v)
            step_solver.solve(force, half)
            u.axpy(tau / 2, half)
            mass_solver.setTolerances(atol=workloads.SOLVER_TOLERANCE * half.norm() / tau)
            mass_solver.solve(self.nonlinearity(u, half) - g_old, change)
            u.axpy(tau / 2, half)
            v.axpby(2, -1, half)
            v.axpy(tau, change)

        return advance


def main() -> None:
    parser = workloads.contender_parser(__doc__)
    parser.add_argument(
        "settings", nargs="+", choices=("jacobi", "icc", "cholesky"), help="the best is timed"
    )
    arguments = parser.parse_args()
    job = replace(workloads.WORKLOADS[arguments.workload], elements=arguments.elements)
    wave = Wave(job)
    setting, trials = workloads.best_setting(wave.start, arguments.settings, comm.bcast)
    milliseconds = workloads.milliseconds_a_step(wave.start(setting), arguments.warm_up, arguments.steps)
    u, v = values_at(wave.u, job.probes), values_at(wave.v, job.probes)
    if comm.rank == 0:
        report(milliseconds=milliseconds, setting=setting, trials=trials, u=u, v=v)


if __name__ == "__main__":
    main()
