"""Baseline: one periodic cell problem per point, as a competent DOLFINx user would script it.

    python -m benchmarks.baselines.plain_cells RESOLUTION [POINTS]

Reports the milliseconds a point, the points and their tensors, for a material that drifts with x.
The forms are compiled once, and the sparsity pattern and symbolic factorization are reused.
"""

import sys
import time

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from ufl import cos, grad, inner, pi, sin

from benchmarks.harness import report


def compiled(form: ufl.Form) -> fem.Form:
    return fem.form(form, jit_options={"cffi_extra_compile_args": ["-O3", "-march=native"]})


n = int(sys.argv[1])
cell = mesh.create_unit_square(MPI.COMM_SELF, n, n)
space = fem.functionspace(cell, ("Lagrange", 1))
x, y = fem.Constant(cell, np.zeros(2)), ufl.SpatialCoordinate(cell)
a = 2 + (0.5 + x[0]) * sin(2 * pi * (y[0] + x[1])) * cos(2 * pi * y[1]) + 0.3 * sin(2 * pi * (y[0] + y[1]))
dx = ufl.dx(metadata={"quadrature_degree": 2})
trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
bilinear, mean = compiled(a * inner(grad(trial), grad(test)) * dx), compiled(a * dx)
loads = [compiled(a * test.dx(i) * dx) for i in range(2)]

# Identify opposite sides, and pin one unknown.
i, j = (np.rint(space.tabulate_dof_coordinates()[:, :2] * n).astype(int) % n).T
glue = scipy.sparse.csr_matrix((np.ones(len(i)), (np.arange(len(i)), i * n + j)))[:, 1:].tocsr()
glue = PETSc.Mat().createAIJ(glue.shape, csr=(glue.indptr, glue.indices, glue.data), comm=MPI.COMM_SELF)

ksp = PETSc.KSP().create(MPI.COMM_SELF)
ksp.setType("preonly")
ksp.pc.setType("cholesky")
ksp.pc.setFactorOrdering("nd")
stiffness, periodic = petsc.create_matrix(bilinear), None
rhs, corrector = glue.createVecRight(), glue.createVecRight()


def effective_tensor(point: np.ndarray) -> np.ndarray:
    global periodic
    x.value = point
    stiffness.zeroEntries()
    petsc.assemble_matrix(stiffness, bilinear)
    stiffness.assemble()
    periodic = stiffness.ptap(glue, periodic)
    ksp.setOperators(periodic)
    sides, solutions = [], []
    for load in loads:
        glue.multTranspose(petsc.assemble_vector(load), rhs)
        ksp.solve(rhs, corrector)
        sides.append(rhs.array.copy())
        solutions.append(corrector.array.copy())
    return fem.assemble_scalar(mean) * np.eye(2) - np.array(sides) @ np.array(solutions).T


points = np.random.default_rng(0).random((int(sys.argv[2]) if len(sys.argv) > 2 else 40, 2))
effective_tensor(points[0])  # the symbolic factorization is not timed
start = time.perf_counter()
tensors = [effective_tensor(point) for point in points]
report(milliseconds=(time.perf_counter() - start) / len(points) * 1e3, points=points, tensors=tensors)
