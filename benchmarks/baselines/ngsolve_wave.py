"""Baseline: the pulse in NGSolve, with the fastest means found for each part of the IMEX step.

The load comes from sparse matrices to and from the quadrature points, with G evaluated by NumPy. That
beat a compiled LinearForm and `nonassemble` sixfold, and `nonlinear_matrix_free_bdb` by a quarter (it has
no hexahedra); `geom_free` is for linear forms only. P2 uses the nodal basis, which suits Jacobi. CG starts
from a cubic extrapolation, and the mass solve's tolerance is set against v.
"""

import math
from collections import deque
from dataclasses import replace

import ngsolve as ng
import numpy as np
from ngsolve import krylovspace, meshes

from benchmarks import workloads
from benchmarks.harness import report

_MAX_ITERATIONS = 1000


class Solver:
    """Solves with one matrix for a right-hand side that changes a little from step to step."""

    def __init__(self, matrix: ng.BaseMatrix, free: ng.BitArray, setting: str) -> None:
        self.earlier = deque(matrix.CreateColVector() for _ in range(4))  # newest first
        self.known = 0
        self.direct = setting == "sparsecholesky"
        if self.direct:
            self.inverse = matrix.Inverse(free, inverse="sparsecholesky")
        else:
            smoother = matrix.CreateSmoother(free, GS=setting == "gauss-seidel")
            self.inverse = krylovspace.CGSolver(matrix, smoother, tol=0.0, maxiter=_MAX_ITERATIONS)

    def __call__(self, rhs: ng.BaseVector, tolerance: float) -> ng.BaseVector:
        if self.direct:
            self.earlier[0].data = self.inverse * rhs
            return self.earlier[0]
        first, second, third, answer = self.earlier
        if self.known >= 4:
            answer *= -1
            answer.data += 4 * first - 6 * second + 4 * third
        elif self.known:
            answer.data = first
        else:
            answer[:] = 0
        self.inverse.atol = tolerance
        self.inverse.Solve(rhs, answer, initialize=False)
        if self.inverse.iterations >= _MAX_ITERATIONS:
            raise RuntimeError("CG did not converge")
        self.earlier.rotate()
        self.known += 1
        return answer


class Wave:
    def __init__(self, job: workloads.Workload) -> None:
        n = job.elements
        if job.dimension == 2:
            self.mesh = meshes.MakeStructured2DMesh(
                quads=False, nx=n, ny=n, flip_triangles=True, secondorder=True
            )
        else:
            self.mesh = meshes.MakeStructured3DMesh(hexes=True, nx=n)
        space = (ng.NodalFESpace if job.degree == 2 else ng.H1)(self.mesh, order=job.degree, dirichlet=".*")
        points = ng.comp.IntegrationRuleSpace(self.mesh, order=job.degree)
        dx = ng.dx(intrules=points.GetIntegrationRules())
        self.free, self.tau = space.FreeDofs(), job.step
        self.u, self.v = ng.GridFunction(space), ng.GridFunction(space)

        nodes = self.mesh.ngmesh.Coordinates()
        offset = (nodes - workloads.PULSE_CENTRE[: job.dimension]) / workloads.PULSE_WIDTH
        self.u0 = np.exp(-np.sum(offset**2, axis=1)) * np.fromiter(self.free, bool)
        self.v0 = 2 * offset[:, 0] / workloads.PULSE_WIDTH * self.u0

        trial, test = space.TnT()
        viscous = ng.grad(trial) * ng.grad(test)
        elastic = (1 + 0.5 * ng.sin(2 * math.pi * ng.x) * ng.sin(2 * math.pi * ng.y)) * viscous
        step = trial * test + self.tau / 2 * job.beta * viscous + self.tau**2 / 4 * elastic
        self.mass, self.stiffness, self.step = (
            ng.BilinearForm(form * dx).Assemble().mat for form in (trial * test, elastic, step)
        )
        weighted = ng.BilinearForm(trial * points.TestFunction() * dx).Assemble().mat
        weights = ng.LinearForm(points.TestFunction() * dx).Assemble().vec.FV().NumPy()
        self.to_points = ng.DiagonalMatrix(ng.BaseVector(1 / weights)).CreateSparseMatrix() @ weighted
        self.from_points = weighted.CreateTranspose()
        self.at_points = [weighted.CreateColVector() for _ in range(3)]

    def nonlinearity(self, u: ng.BaseVector, v: ng.BaseVector, load: ng.BaseVector) -> None:
        self.at_points[0].data = self.to_points * u
        self.at_points[1].data = self.to_points * v
        us, vs, g = (vector.FV().NumPy() for vector in self.at_points)
        vs *= np.abs(vs, out=g)
        vs *= -0.1
        np.multiply(us, us, out=g)
        np.subtract(vs, np.multiply(g, us, out=g), out=g)
        load.data = self.from_points * self.at_points[2]

    def start(self, setting: str) -> workloads.Advance:
        """Go back to t = 0, and give the function that takes a step."""
        step_solver, mass_solver = (Solver(matrix, self.free, setting) for matrix in (self.step, self.mass))
        u, v, tau = self.u.vec, self.v.vec, self.tau
        u.FV().NumPy()[:], v.FV().NumPy()[:] = self.u0, self.v0
        rhs, g_old = u.CreateVector(), u.CreateVector()

        def advance() -> None:
            self.nonlinearity(u, v, g_old)
            rhs.data = self.mass * v
            tolerance = workloads.SOLVER_TOLERANCE * math.sqrt(rhs.InnerProduct(v))
            rhs.data += tau / 2 * g_old - tau / 2 * self.stiffness * u
            half = step_solver(rhs, tolerance)
            u.data += tau / 2 * half
            self.nonlinearity(u, half, rhs)
            rhs.data -= g_old
            change = mass_solver(rhs, tolerance / tau)
            u.data += tau / 2 * half
            v.data = -1 * v
            v.data += 2 * half + tau * change

        return advance


def main() -> None:
    parser = workloads.contender_parser(__doc__)
    parser.add_argument("threads", type=int)
    parser.add_argument("settings", nargs="+", choices=("jacobi", "gauss-seidel", "sparsecholesky"))
    arguments = parser.parse_args()
    job = replace(workloads.WORKLOADS[arguments.workload], elements=arguments.elements)
    ng.SetNumThreads(arguments.threads)
    with ng.TaskManager():
        wave = Wave(job)
        setting, trials = workloads.best_setting(wave.start, arguments.settings)
        milliseconds = workloads.milliseconds_a_step(wave.start(setting), arguments.warm_up, arguments.steps)
    probes = wave.mesh(*job.probes.T)
    u, v = wave.u(probes).ravel(), wave.v(probes).ravel()
    report(milliseconds=milliseconds, setting=setting, trials=trials, u=u, v=v)


if __name__ == "__main__":
    main()
