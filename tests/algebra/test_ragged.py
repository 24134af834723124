"""The layouts for unstructured meshes, against PETSc's own products and factorizations."""

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import dolfinx
import numpy as np
import pytest
import scipy.sparse
import scipy.spatial
import ufl
from measuring import largest

import wavehmm as wh
from wavehmm.algebra import ragged
from wavehmm.algebra.chebyshev import Chebyshev, scale_to_unit_diagonal
from wavehmm.algebra.stencils import Stencils
from wavehmm.algebra.sweeps import GaussSeidelSweeps

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
# Dimension, elements a side, degree, and whether it is a solid.
MESHES = {"P2": (2, 36, 2, False), "solid P3": (2, 9, 3, True), "P2 tetrahedra": (3, 5, 2, False)}


def delaunay(dimension, elements, size=1.0):
    random = np.random.default_rng(1)
    lattice = np.indices((elements + 1,) * dimension).reshape(dimension, -1).T
    moves = (lattice % elements > 0) * random.uniform(-0.25, 0.25, lattice.shape)
    vertices = random.permutation(lattice + moves) / elements
    corners = scipy.spatial.Delaunay(vertices).simplices.astype(np.int64)
    shape = basix.ufl.element("Lagrange", ["triangle", "tetrahedron"][dimension - 2], 1, shape=(dimension,))
    mine = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(
        MPI.COMM_WORLD, cells=corners[mine], x=size * vertices[mine], e=ufl.Mesh(shape)
    )


def wave(dimension, elements, degree, is_solid, size=1.0):
    bump = "*".join(f"sin(pi*x{axis + 1}/{size})" for axis in range(dimension))
    stiffness = f"{size**2}*(1 + x1*x2/{size**2})"
    keys = {"kind": "elastic", "young": stiffness, "poisson": 0.3} if is_solid else {"a": stiffness}
    return wh.Problem(
        domain=wh.Mesh(mesh=delaunay(dimension, elements, size), degree=degree),
        material=wh.Material(**keys),
        nonlinearity=["-u1^3", "-v2*abs(v2)"] if is_solid else "-u^3 - v*abs(v)",
        u0=[bump, bump] if is_solid else bump,
    )


@pytest.fixture(scope="module", params=MESHES)
def discretization(request):
    return wh.Discretization(wave(*MESHES[request.param]))


@pytest.fixture(params=["short", "long"])
def offsets(request, monkeypatch):
    if request.param == "long":
        monkeypatch.setattr(ragged, "_SHORT_REACH", 0)


def noise_for(matrix):
    x = matrix.createVecRight()
    x.array[:] = np.random.default_rng(x.comm.rank).standard_normal(x.getLocalSize())
    return x


def test_products(discretization, offsets):
    system = discretization.system
    for matrix in system.mass.copy(), system.stiffness.copy():
        x, product = noise_for(matrix), noise_for(matrix)
        matrix.diagonalScale(x, None)  # no longer symmetric
        ours = Stencils(matrix, system.comm)
        ours.mult(x, product)
        assert ours.is_ragged
        assert largest((product - matrix * x).array) < 1e-14 * largest(product.array)


@pytest.mark.serial
def test_columns_that_lie_far_apart_and_empty_rows():
    size, random = 70_001, np.random.default_rng(0)
    entries = scipy.sparse.csr_array(
        (random.random(size), random.integers(size, size=(2, size))), (size, size)
    )
    csr = entries.indptr.astype(np.int32), entries.indices.astype(np.int32), entries.data
    matrix = PETSc.Mat().createAIJ(entries.shape, csr=csr, comm=MPI.COMM_SELF)
    x, product = noise_for(matrix), noise_for(matrix)
    Stencils(matrix, MPI.COMM_SELF).mult(x, product)
    assert largest(product.array - entries @ x.array) < 1e-14 * largest(product.array)


def test_gauss_seidel_sweeps_are_fewer_and_reduce_the_residual_as_far_as_they_aim(discretization, offsets):
    mass, comm = discretization.system.mass, discretization.comm
    matrix, rhs, answer = mass.copy(), noise_for(mass), noise_for(mass)
    scales = scale_to_unit_diagonal(matrix)
    polynomial = Chebyshev(matrix, scales, (0.1, 4.5), comm)
    assert isinstance(polynomial.matrix, GaussSeidelSweeps)
    polynomial.aim(1e-4, 1.0)
    for _ in range(2):  # the first must leave nothing behind
        polynomial.apply(None, rhs, answer)
    left = rhs - mass * answer
    left.array[:] *= scales
    rhs.array[:] *= scales
    assert left.norm() < 1e-4 * rhs.norm()
    assert polynomial.sweeps_each < 20  # 40 for the bounds that were given


def test_ranks_without_rows(comm):
    size, random = 300, np.random.default_rng(0)
    couplings = scipy.sparse.csr_array(
        (random.random(900), random.integers(size, size=(2, 900))), (size, size)
    )
    entries = couplings + couplings.T + scipy.sparse.csr_array(10 * np.eye(size))
    rows = entries[: size if comm.rank == comm.size - 1 else 0]
    csr = rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
    matrix = PETSc.Mat().createAIJ([(rows.shape[0], size)] * 2, csr=csr, comm=comm)
    x, rhs, answer = (noise_for(matrix) for _ in range(3))
    Stencils(matrix, comm).mult(x, rhs)
    polynomial = Chebyshev(matrix, scale_to_unit_diagonal(matrix), (0.1, 2.0), comm)
    polynomial.aim(1e-4, 1.0)
    polynomial.apply(None, rhs, answer)
    assert isinstance(polynomial.matrix, GaussSeidelSweeps)
    assert (answer - x).norm() < 1e-4 * x.norm()


@pytest.mark.parametrize("scheme", ["imex", "implicit-midpoint"])
def test_steps_agree_with_factorizations(discretization, scheme):
    ours, direct = (
        wh.solve(discretization, end=0.004, step=0.0005, scheme=scheme, solver=solver)
        for solver in (wh.Solver(), wh.Solver(step=DIRECT, mass=DIRECT))
    )
    assert largest(ours.u.x.array - direct.u.x.array) < 1e-9 * largest(direct.u.x.array)
    assert largest(ours.v.x.array - direct.v.x.array) < 1e-7 * largest(direct.v.x.array)


def test_units_and_the_users_numbering():
    problem = wave(2, 36, 2, False, size=1e-7)
    small, plain = (wh.solve(each, end=0.04, step=0.005) for each in (problem, wave(*MESHES["P2"])))
    own = dolfinx.fem.functionspace(problem.domain.mesh, ("Lagrange", 2))
    np.testing.assert_array_equal(small.u.function_space.dofmap.list, own.dofmap.list)
    assert largest(small.u.x.array - plain.u.x.array) < 1e-9
