"""Lobatto quadrature: its matrices against the UFL forms, and its answers against closed forms."""

import itertools

import basix.ufl
import dolfinx
import numpy as np
import pytest
from measuring import largest

import wavehmm as wh
from wavehmm.algebra.products import combination, matrix_free
from wavehmm.algebra.spectral.matrix import MatrixFree

SHAPES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


def box(elements, degree, **keys):
    d = len(elements)
    keys = {"lower": [0] * d, "upper": [1] * d} | keys
    return wh.Box(elements=elements, degree=degree, quadrature="lobatto", **keys)


def jumbled_mesh(comm, d, n):
    """The unit box with its inner vertices moved, and each element turned or mirrored at random."""
    random, grid = np.random.default_rng(1), np.arange((n + 1) ** d).reshape((n + 1,) * d)
    points = np.array(list(itertools.product(range(n + 1), repeat=d))) / n
    points += 0.2 / n * random.uniform(-1, 1, points.shape) * (points % 1 > 0)
    elements = []
    for corner in random.permutation(list(itertools.product(range(n), repeat=d))):
        block = grid[tuple(slice(i, i + 2) for i in corner)].transpose(random.permutation(d))
        elements.append(np.flip(block, np.flatnonzero(random.integers(2, size=d))).ravel())
    rows, geometry = (
        slice(None if comm.rank == 0 else 0),
        basix.ufl.element("Lagrange", SHAPES[d], 1, shape=(d,)),
    )
    return dolfinx.mesh.create_mesh(comm, np.array(elements)[rows], geometry, points[rows])


OPEN = {"left": wh.Boundary(layer=0.3), "right": wh.Boundary(absorbing=True), "all": wh.Boundary(layer=0.25)}
SOLID = {"kind": "elastic", "lame": "2 + x1", "shear": 1, "density": "1 + x2", "shear_viscosity": "0.1*x1"}
LAYERED = {"a": "2 + sin(2*pi*y1)", "beta": 0.05, "model": "memory"}
PROBLEMS = {
    "a rod with memory": lambda _: wh.Problem(
        domain=box([19], 7), material=wh.Material(**LAYERED), boundary=OPEN
    ),
    "a fluid": lambda _: wh.Problem(
        domain=box([19, 4], 3),
        material=wh.Material(kind="fluid", speed="1 + x2", density=3, quality=4, frequency=1),
        boundary=OPEN,
    ),
    "a solid in layers": lambda _: wh.Problem(
        domain=box([13, 4], 4), material=wh.Material(**SOLID), boundary=OPEN
    ),
    "a block": lambda _: wh.Problem(
        domain=box([17, 2, 1], 2),
        material=wh.Material(**SOLID),
        boundary={"left": wh.Boundary(layer=0.3), "top": wh.Boundary(absorbing=True)},
    ),
    "jumbled hexahedra": lambda comm: wh.Problem(
        domain=wh.Mesh(mesh=jumbled_mesh(comm, 3, 2), degree=3, quadrature="lobatto"),
        material=wh.Material(a="1 + x1*x3", beta=0.1),
        boundary={"all": wh.Boundary(absorbing=True)},
    ),
    "damping at one end": lambda _: wh.Problem(
        domain=box([12, 2], 3), material=wh.Material(**SOLID | {"shear_viscosity": "x1 < 1/12"})
    ),
    "too large for the cache": lambda _: wh.Problem(
        domain=box([130, 130], 3), material=wh.Material(a="1 + x1*x2", beta=0.1)
    ),
    "one element": lambda _: wh.Problem(domain=box([1, 1], 3), material=wh.Material(a=2, beta=1)),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_products_diagonals_and_entries_are_those_of_the_forms(comm, name):
    problem = PROBLEMS[name](comm)
    systems = [wh.Discretization(problem, solver=wh.Solver(matrices=way)).system for way in ("auto", "ufl")]
    ours, of_forms = (
        [*each, combination(list(zip((1, 0.01, 0.2), each, strict=True)))]
        for each in ((system.mass, system.stiffness, system.damping) for system in systems)
    )
    assert [bool(matrix_free(each)) for each in ours] == [False, True, True, True]
    assert not any(map(matrix_free, of_forms))
    x, found, expected = (systems[0].mass.createVecRight() for _ in range(3))
    x.array[:] = np.random.default_rng(comm.rank).standard_normal(x.getLocalSize())
    for matrix, reference in zip(ours, of_forms, strict=True):
        reference.mult(x, expected)
        for each in [matrix, free.assembled()] if (free := matrix_free(matrix)) else [matrix]:
            each.mult(x, found)
            assert largest(found.array - expected.array) < 1e-12 * largest(expected.array)
            np.testing.assert_allclose(each.getDiagonal().array, reference.getDiagonal().array, 1e-11, 1e-13)


def sine_error(domain, d, wavenumber):
    """Of a solution that is linear in time, so that the steps add no error."""
    shape = "*".join(f"sin({wavenumber - i}*x{i + 1} + 1)" for i in range(d))
    problem = wh.Problem(
        domain=domain, material=wh.Material(a="2 + sin(x1)"), exact=f"(1 + t)*{shape}", nonlinearity="-sin(u)"
    )
    return wh.solve(problem, end=0.5, step=0.25, scheme="crank-nicolson").error


@pytest.mark.parametrize(("d", "degree"), [*((1, p) for p in range(1, 9)), (2, 4), (2, 8), (3, 4)])
def test_the_error_falls_like_the_power_of_the_degree(d, degree):
    n = {1: 32, 2: 8, 3: 4}[d]
    wavenumber = n * degree / 4
    coarse, fine = (sine_error(box([k] * d, degree), d, wavenumber) for k in (n, 2 * n))
    assert np.log2(coarse / fine) == pytest.approx(degree, abs=0.35)


def test_the_error_falls_with_the_degree_on_a_jumbled_mesh(comm):
    mesh = jumbled_mesh(comm, 2, 4)
    errors = [sine_error(wh.Mesh(mesh=mesh, degree=p, quadrature="lobatto"), 2, 7) for p in (4, 6, 8)]
    assert errors[2] < errors[1] / 30 < errors[0] / 900
    assert errors[2] < 1e-6


@pytest.mark.parametrize("length", [1, 1e-6])
def test_a_jump_on_the_elements_faces_is_met_exactly(length):
    # The flux and u are continuous at x1 = 0.3, and the wave has the phase π/2 there.
    left, right = "sin(pi/2*x1/(0.3*L))", "cos(pi/2*(x1 - 0.3*L)/(0.6*L))"
    problem = wh.Problem(
        domain=box([3], 8, upper=[0.9 * length]),
        parameters={"L": length},
        material=wh.Material(speed="L*(1 + (x1 > 0.3*L))", density="1 + 4*(x1 > 0.3*L)"),
        exact=f"cos(pi/0.6*t)*((x1 <= 0.3*L)*{left} + (x1 > 0.3*L)*{right})",
        source=0,
    )
    assert wh.solve(problem, end=0.02, step=5e-5).error < 1e-7


@pytest.mark.parametrize("options", [{}, {"pc_type": "gamg"}, {"pc_type": "jacobi", "ksp_max_it": 5000}])
@pytest.mark.parametrize("step", [1e-3, 0.5])
def test_implicit_steps_agree_with_stored_matrices(step, options):
    problem = wh.Problem(
        domain=box([9, 3], 4), material=wh.Material(**SOLID), u0=["sin(pi*x1)*sin(pi*x2)", 0], v0=[0, 0]
    )
    free, stored = (
        wh.solve(problem, end=4 * step, step=step, solver=wh.Solver(matrices=way, step=options))
        for way in ("auto", "ufl")
    )
    assert largest(free.u.x.array - stored.u.x.array) < 1e-8


def test_memory_agrees_with_gauss_quadrature():
    energies = [
        wh.solve(
            wh.Problem(domain=domain, material=wh.Material(**LAYERED), u0="sin(pi*x1)*sin(pi*x2)"),
            end=0.3,
            step=0.01,
        ).energy
        for domain in (box([2, 2], 7), wh.Box(lower=[0, 0], upper=[1, 1], elements=12, degree=3))
    ]
    assert energies[0] == pytest.approx(energies[1], rel=1e-6)


def test_the_mass_needs_no_solve(comm, caplog):
    problem = wh.Problem(domain=box([4], 5), material=wh.Material(a=1), exact="sin(pi*x1)*cos(pi*t)")
    result = wh.solve(
        problem, end=0.02, step=1e-3, scheme="explicit-midpoint", solver=wh.Solver(mass={"pc_type": "lu"})
    )
    assert ("solver.mass has no effect" in caplog.text) == (comm.rank == 0)
    assert result.linear_solves == 0
    assert result.error < 1e-4


def test_simplices_are_refused(unit_mesh):
    with pytest.raises(wh.InputError, match=r'"lobatto" needs intervals.*"triangle"'):
        box([2, 2], 2, shape="triangle")
    domain = wh.Mesh(mesh=unit_mesh("tetrahedron"), quadrature="lobatto")
    with pytest.raises(wh.InputError, match=r'"lobatto" needs intervals.*"tetrahedron"'):
        wh.Discretization(wh.Problem(domain=domain, material=wh.Material(a=1)))


def test_high_degrees_name_their_quadrature():
    with pytest.raises(wh.InputError, match=r'domain\.degree = 4.*quadrature = "lobatto"'):
        wh.Mesh(mesh="part.msh", degree=4)
    with pytest.raises(wh.InputError, match=r"domain\.degree = 9"):
        box([2], 9)


def test_a_matrix_too_large_to_store_is_solved_by_its_products(monkeypatch):
    problem = wh.Problem(domain=box([3, 3], 6), material=wh.Material(a=1), u0="sin(pi*x1)*sin(pi*x2)")
    stored = wh.solve(problem, end=1, step=0.25)
    monkeypatch.setattr("wavehmm.algebra.spectral.matrix.tightest_memory_limit", lambda _: (1e4, "a test"))
    monkeypatch.setattr(MatrixFree, "assembled", None)
    assert largest(wh.solve(problem, end=1, step=0.25).u.x.array - stored.u.x.array) < 1e-8
    with pytest.raises(wh.InputError, match=r"solver\.step need the entries.*Remove the options"):
        wh.solve(problem, end=1, step=0.25, solver=wh.Solver(step={"pc_type": "lu"}))


@pytest.mark.parametrize("as_callable", [False, True])
def test_a_nonlinearity_without_x_is_found_once_a_node(as_callable):
    def velocity(nonlinearity):
        problem = wh.Problem(
            domain=box([7, 5], 3),
            material=wh.Material(**SOLID, void="(x1 > 3/7)*(x2 > 0.6)"),
            boundary={"left": wh.Boundary(layer=0.3)},
            nonlinearity=nonlinearity,
            u0=["exp(-80*((x1 - 0.6)^2 + (x2 - 0.3)^2))", 0],
        )
        return wh.solve(problem, end=0.2, step=0.02).v.x.array

    second = (lambda u: -9 * u[0] ** 3) if as_callable else "-9*u1^3"
    by_elements = velocity(["-v2*cos(t) * (x1 > -1)", second])
    assert largest(velocity(["-v2*cos(t)", second]) - by_elements) < 1e-9 * largest(by_elements)
    assert largest(velocity([0, 0]) - by_elements) > 1e-2 * largest(by_elements)
