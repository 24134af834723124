import math

from mpi4py import MPI

import numpy as np
import pytest
from measuring import by_position, orders

import wavehmm as wh

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("shape", DIMENSIONS)
def test_order_in_space(shape, degree):
    """The solution is at rest, so the steps add no error."""
    d, errors = DIMENSIONS[shape], []
    for elements in (8, 16) if d < 3 else (6 - degree, 12 - 2 * degree):
        problem = wh.Problem(
            domain=wh.Box(
                lower=[0] * d, upper=[1, 0.8, 0.6][:d], elements=elements, shape=shape, degree=degree
            ),
            material=wh.Material(a="1 + x1", beta=0.3),
            exact="exp(" + " + ".join(["x1", "-0.7*x2", "0.5*x3"][:d]) + ")",
        )
        errors.append(wh.solve(problem, end=0.5, step=0.1).error)
    assert orders(errors) == pytest.approx(degree, abs=0.1)


def test_error_norm_of_an_interpolated_parabola():
    """On one element u_H = x against u = x², and v_H = 2 x against u_t = 2 x²."""
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=1), material=wh.Material(a=1), exact="x1^2*(1 + 2*t)"
    )
    discretization = wh.Discretization(problem)
    error = math.sqrt(1 / 30 + 1 / 3) + 2 * math.sqrt(1 / 30)
    size = math.sqrt(1 / 5 + 4 / 3) + 2 * math.sqrt(1 / 5)
    assert discretization.error(next(wh.states(discretization, end=1, step=1))) == pytest.approx(error / size)


@pytest.mark.parametrize("scheme", ["imex", "crank-nicolson", "explicit-midpoint"])
@pytest.mark.parametrize("elements", [[2, 1], [7, 5]])
def test_ranks_give_the_serial_result_also_where_one_has_no_elements(elements, scheme):
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[2, 1], elements=elements, degree=2),
        material=wh.Material(a="2 + x1 + sin(2*pi*y1)", beta=0.02, model="memory"),
        unit_cell=wh.UnitCell(resolution=8),
        boundary={
            "left": wh.Boundary(dirichlet="x2*sin(3*t)"),
            "right": wh.Boundary(absorbing=True),
            "all": wh.Boundary(neumann="t*x1"),
        },
        nonlinearity="-u^3 - v*abs(v)",
        source="exp(-(x1 - t)^2)",
        u0="sin(x1)",
    )
    alone, shared = (
        wh.solve(problem, end=0.1, step=0.002, scheme=scheme, comm=c) for c in (MPI.COMM_SELF, None)
    )
    np.testing.assert_allclose(by_position(shared.v), by_position(alone.v), atol=1e-7)
    assert shared.energy == pytest.approx(alone.energy, rel=1e-8)
    assert alone.energy > 0.5


@pytest.mark.parametrize("shape", DIMENSIONS)
def test_box_has_its_volume_and_numbers_its_elements_alike_on_any_ranks(shape, comm):
    d = DIMENSIONS[shape]
    box = wh.Box(lower=[-1, 0, 2][:d], upper=[1, 3, 2.5][:d], elements=[4, 3, 2][:d], shape=shape)
    alone, shared = (
        wh.Discretization(wh.Problem(domain=box, material=wh.Material(a=1)), c) for c in (MPI.COMM_SELF, comm)
    )
    assert shared.volume == pytest.approx([2, 6, 3][d - 1])
    in_order = alone.quadrature.points[np.argsort(alone.mesh.topology.original_cell_index)]
    np.testing.assert_array_equal(
        shared.quadrature.points, in_order[shared.mesh.topology.original_cell_index]
    )
