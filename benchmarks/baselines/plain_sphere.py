"""Baseline: a periodic voxel cell with a sphere of contrast 100, by DOLFINx with CG and GAMG.

    python -m benchmarks.baselines.plain_sphere RESOLUTION

Reports the tensor, and the milliseconds for assembly and solves. Meshing and compilation are not timed.
The tensor is in the energy form, so a loose tolerance gives it to 1e-10.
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

from benchmarks.harness import report


def compiled(form: ufl.Form) -> fem.Form:
    return fem.form(form, jit_options={"cffi_extra_compile_args": ["-O3", "-march=native"]})


n = int(sys.argv[1])
cell = mesh.create_unit_cube(MPI.COMM_SELF, n, n, n, mesh.CellType.hexahedron)
space = fem.functionspace(cell, ("Lagrange", 1))
a = fem.Function(fem.functionspace(cell, ("DG", 0)))
a.interpolate(lambda y: np.where(((y - 0.5) ** 2).sum(axis=0) < 0.35**2, 100.0, 1.0))
dx = ufl.dx(metadata={"quadrature_degree": 2})
trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
bilinear = compiled(a * ufl.inner(ufl.grad(trial), ufl.grad(test)) * dx)
loads = [compiled(a * test.dx(i) * dx) for i in range(3)]

# Identify opposite sides.
nodes = np.ravel_multi_index(np.rint(space.tabulate_dof_coordinates() * n).astype(int).T, (n,) * 3, "wrap")
glue = scipy.sparse.csr_matrix((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)))
glue = PETSc.Mat().createAIJ(glue.shape, csr=(glue.indptr, glue.indices, glue.data), comm=MPI.COMM_SELF)

start = time.perf_counter()
stiffness = petsc.assemble_matrix(bilinear)
stiffness.assemble()
periodic = stiffness.ptap(glue)
periodic.setOption(PETSc.Mat.Option.SPD, True)
periodic.setNullSpace(PETSc.NullSpace().create(constant=True, comm=MPI.COMM_SELF))
PETSc.Options()["mg_coarse_pc_type"] = "svd"
ksp = PETSc.KSP().create(MPI.COMM_SELF)
ksp.setOperators(periodic)
ksp.setType("cg")
ksp.setNormType(PETSc.KSP.NormType.NATURAL)
ksp.setTolerances(rtol=1e-6)
ksp.setErrorIfNotConverged(True)
ksp.pc.setType("gamg")
rhs, corrector, image = (glue.createVecRight() for _ in range(3))
rows = []
for load in loads:
    glue.multTranspose(petsc.assemble_vector(load), rhs)
    ksp.solve(rhs, corrector)
    periodic.mult(corrector, image)
    rows.append([vector.array.copy() for vector in (rhs, corrector, image)])
sides, solutions, images = np.array(rows).transpose(1, 0, 2)
tensor = a.x.array.mean() * np.eye(3) - sides @ solutions.T - solutions @ (sides - images).T
report(milliseconds=(time.perf_counter() - start) * 1e3, tensor=tensor)
