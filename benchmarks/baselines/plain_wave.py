"""Baseline: the IMEX scheme as a competent DOLFINx user would script it.

Forms are compiled once with -O3, matrices assembled once, and CG started from the last solution. As in
wavehmm, the mass solve's tolerance is set against v, not against its own small right-hand side. For a solid,
the mass is stored without its zeros, and the setting block-icc takes PETSc's symmetric block matrices.
"""

import itertools
import math
from dataclasses import dataclass, replace

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from ufl import cos, div, grad, inner, pi, sin, sym
from ufl.core.expr import Expr

from benchmarks import workloads
from benchmarks.harness import report
from benchmarks.probing import values_at

comm = MPI.COMM_WORLD


def friction(v: Expr) -> Expr:
    return ufl.sign(v) * ((abs(v) + 1e-4) ** 0.6 - 1e-4**0.6)


def drag(u: Expr, v: Expr) -> Expr:
    return -(u**3) - 0.1 * v * abs(v)


def without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    starts, columns, values = matrix.getValuesCSR()
    kept = values != 0
    starts = np.append(0, np.cumsum(kept))[starts].astype(starts.dtype)
    return PETSc.Mat().createAIJ(matrix.sizes, csr=(starts, columns[kept], values[kept]), comm=comm)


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


@dataclass(frozen=True)
class Equation:
    """The integrands and initial values of a workload. `g` and `f` are None where they are zero."""

    mass: Expr
    stiffness: Expr
    damping: Expr
    u0: Expr
    v0: Expr
    g: Expr | None
    f: Expr | None = None


def equation_of(job: workloads.Workload, t: fem.Constant, u: fem.Function, v: fem.Function) -> Equation:
    space = u.function_space
    x, trial, test = ufl.SpatialCoordinate(space.mesh), ufl.TrialFunction(space), ufl.TestFunction(space)
    mass, viscous = inner(trial, test), job.beta * inner(grad(trial), grad(test))
    if job.equation == "paper":
        u0 = sin(pi * x[0] ** 2) * sin(pi * x[1] ** 2)
        exact, mean = ufl.exp(pi * t) * u0, 0.33 + 0.15 * sin(2 * pi * x[0])
        a = ufl.as_matrix([[ufl.sqrt(mean**2 - 0.15**2), 0], [0, mean]])
        f = pi**2 * exact - div(a * grad(exact)) - job.beta * pi * div(grad(exact)) + friction(pi * exact)
        return Equation(mass, inner(a * grad(trial), grad(test)), viscous, u0, pi * u0, -friction(v), f)

    offset = x - ufl.as_vector(workloads.PULSE_CENTRE[: job.dimension])
    u0 = ufl.exp(-inner(offset, offset) / workloads.PULSE_WIDTH**2)
    if job.equation == "pulse":
        a = 1 + 0.5 * sin(2 * pi * x[0]) * sin(2 * pi * x[1])
        return Equation(mass, a * inner(grad(trial), grad(test)), viscous, u0, -u0.dx(0), drag(u, v))

    a = 1 if job.uniform else 1 + 0.5 * math.prod(sin((5 + i) * x[i]) for i in range(job.dimension))
    density = 1 if job.uniform else 1 + 0.25 * math.prod(cos((4 + i) * x[i]) for i in range(job.dimension))
    shearing = 2 * inner(sym(grad(trial)), sym(grad(test)))
    elastic = a * (workloads.LAME * div(trial) * div(test) + workloads.SHEAR * shearing)
    u0 = u0 * ufl.unit_vector(0, job.dimension)
    g = None if job.linear else ufl.as_vector([drag(u[i], v[i]) for i in range(job.dimension)])
    return Equation(density * mass, elastic, job.beta * elastic, u0, -u0.dx(0), g)


class Wave:
    def __init__(self, job: workloads.Workload) -> None:
        create = mesh.create_unit_cube if job.dimension == 3 else mesh.create_unit_square
        domain = create(comm, *[job.elements] * job.dimension, mesh.CellType[job.shape])
        shape = (job.dimension,) if job.equation == "elastic" else ()
        space = fem.functionspace(domain, ("Lagrange", job.degree, shape))
        domain.topology.create_connectivity(job.dimension - 1, job.dimension)
        facets = mesh.exterior_facet_indices(domain.topology)
        nodes = fem.locate_dofs_topological(space, job.dimension - 1, facets)
        self.bcs = [fem.dirichletbc(np.zeros(shape), nodes, space)]
        self.u, self.v, self.u0, self.v0, self.stage_u, self.stage_v = (fem.Function(space) for _ in range(6))
        self.t, self.tau = fem.Constant(domain, 0.0), job.step

        equation, test = equation_of(job, self.t, self.stage_u, self.stage_v), ufl.TestFunction(space)
        dx = ufl.dx(metadata={"quadrature_degree": 2 * job.degree + (job.shape != "triangle")})
        self.nonlinear, self.source = (
            None if load is None else compiled(inner(load, test) * dx) for load in (equation.g, equation.f)
        )
        for function, start in ((self.u0, equation.u0), (self.v0, equation.v0)):
            function.interpolate(fem.Expression(start, space.element.interpolation_points))
            petsc.set_bc(function.x.petsc_vec, self.bcs)

        step = equation.mass + self.tau / 2 * equation.damping + self.tau**2 / 4 * equation.stiffness
        self.mass, self.stiffness, self.step = (
            self.matrix(each * dx) for each in (equation.mass, equation.stiffness, step)
        )
        if shape:
            self.mass = without_zeros(self.mass)

    def matrix(self, form: ufl.Form) -> PETSc.Mat:
        assembled = petsc.assemble_matrix(compiled(form), self.bcs)
        assembled.assemble()
        assembled.setOption(PETSc.Mat.Option.SYMMETRIC, True)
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

    def start(self, setting: str) -> workloads.Advance:
        """Go back to t = 0, and give the function that takes a step."""
        stiffness, step, preconditioner = self.stiffness, self.step, setting.removeprefix("block-")
        if preconditioner != setting:
            stiffness, step = (each.convert("sbaij", PETSc.Mat()) for each in (stiffness, step))
        step_solver, mass_solver = solver(step, preconditioner), solver(self.mass, preconditioner)
        u, v, tau = (
            self.u0.x.petsc_vec.copy(self.u.x.petsc_vec),
            self.v0.x.petsc_vec.copy(self.v.x.petsc_vec),
            self.tau,
        )
        half, change, force, steps = v.copy(), 0 * v, v.duplicate(), itertools.count(1)
        self.t.value = 0.0
        f_old = self.vector(self.source) if self.source else None

        def advance() -> None:
            nonlocal f_old
            stiffness.mult(u, force)
            force.scale(-1)
            if self.nonlinear:
                g_old = self.nonlinearity(u, v)
                force.axpy(1, g_old)
            if self.source:
                self.t.value = next(steps) * tau
                f_new = self.vector(self.source)
                force.maxpy([0.5, 0.5], [f_old, f_new])
                f_old = f_new
            force.scale(tau / 2)
            self.mass.multAdd(v, force, force)
            step_solver.solve(force, half)
            u.axpy(tau / 2, half)
            v.axpby(2, -1, half)
            if self.nonlinear:
                mass_solver.setTolerances(atol=workloads.SOLVER_TOLERANCE * half.norm() / tau)
                mass_solver.solve(self.nonlinearity(u, half) - g_old, change)
                v.axpy(tau, change)
            u.axpy(tau / 2, half)

        return advance


def main() -> None:
    parser = workloads.contender_parser(__doc__)
    parser.add_argument(
        "settings", nargs="+", choices=("jacobi", "icc", "block-icc", "cholesky"), help="the best is timed"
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
