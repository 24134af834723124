"""Our products and sweeps against PETSc's own product, in every layout."""

import numpy as np
import pytest
from measuring import largest

import wavehmm as wh
from wavehmm.algebra import stencils
from wavehmm.algebra.chebyshev import Chebyshev, scale_to_unit_diagonal
from wavehmm.algebra.stencils import Stencils

BOXES = [("triangle", 2, [45, 9]), ("hexahedron", 1, [61, 4, 3])]


def solid(shape, degree, elements, factor):
    d = len(elements)
    box = wh.Box(lower=[0] * d, upper=[1] * d, elements=elements, shape=shape, degree=degree)
    material = wh.Material(kind="elastic", young=factor, poisson=0.3, density=factor)
    return wh.Discretization(wh.Problem(domain=box, material=material)).system


@pytest.fixture(scope="module", params=BOXES, ids=lambda box: box[0])
def varying(request):
    return solid(*request.param, factor="exp(x1*x2 + x1)")


@pytest.fixture(params=[False, True], ids=["whole", "mirrored"])
def mirrored(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(stencils, "_worth_mirroring", lambda *_: True)
        monkeypatch.setattr(stencils, "_CACHED_BYTES", 0)
    return request.param


def noise_for(matrix):
    x = matrix.createVecRight()
    x.array[:] = np.random.default_rng(x.comm.rank).standard_normal(x.getLocalSize())
    return x


def test_products(varying, mirrored):
    for matrix in varying.mass, varying.stiffness:
        x, product = noise_for(matrix), noise_for(matrix)
        ours = Stencils(matrix, varying.comm, symmetric=True)
        ours.mult(x, product)
        assert ours.mirrored == mirrored
        assert largest((product - matrix * x).array) < 1e-14 * largest(product.array)


@pytest.mark.parametrize("uncoupled", [False, True])
def test_sweeps_reduce_the_residual_as_far_as_they_aim(varying, mirrored, uncoupled):
    """The scaled mass has its eigenvalues between those of one element, and couples no components."""
    matrix, rhs, answer = varying.mass.copy(), noise_for(varying.mass), noise_for(varying.mass)
    scales = scale_to_unit_diagonal(matrix)
    polynomial = Chebyshev(matrix, scales, (0.1, 3.5), varying.comm, varying.components if uncoupled else 1)
    assert polynomial.matrix.mirrored == mirrored
    polynomial.aim(1e-4, 1.0)
    for _ in range(2):  # the first must leave nothing behind
        polynomial.apply(None, rhs, answer)
    left, given = (each.copy() for each in (rhs - varying.mass * answer, rhs))
    left.array[:] *= scales
    given.array[:] *= scales
    assert left.norm() < (0.05 if uncoupled else 1e-4) * given.norm()


def test_a_stride_leaves_out_the_coupling_of_components(varying, mirrored):
    matrix, count = varying.stiffness, varying.components
    x, product = noise_for(matrix), noise_for(matrix)
    Stencils(matrix, varying.comm, symmetric=True, stride=count).mult(x, product)
    for component in range(count):
        alone = 0 * x
        alone.array[component::count] = x.array[component::count]
        difference = (product - matrix * alone).array[component::count]
        assert largest(difference) < 1e-14 * largest(product.array)


@pytest.mark.serial
def test_heavy_and_light_regions_each_share_coefficients_within_their_own_slack(mirrored):
    system = solid("quadrilateral", 1, [190, 30], "where(x2 < 0.5, 1e5*(1 + 1e-13*x1), 1 + 1e-8*x1*x2)")
    matrix, masses = system.mass, system.mass.getDiagonal().array
    x, product = noise_for(matrix), noise_for(matrix)
    by_row, least = (
        Stencils(matrix, system.comm, symmetric=True, slack=1e-12 * each) for each in (masses, masses.min())
    )
    by_row.mult(x, product)
    assert largest((product - matrix * x).array / masses) < 2e-11
    assert by_row.nbytes < 0.8 * least.nbytes
