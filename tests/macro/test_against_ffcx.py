"""The tuned path against plain FFCx assembly of forms written by hand."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from macro.solids import full_table
from measuring import largest

import wavehmm as wh


def bent_mesh(comm, shape, geometry_degree):
    """A coarse mesh of the unit box, moved so that no element is a parallelogram."""
    kind = dolfinx.mesh.CellType[shape]
    if shape == "interval":
        mesh = dolfinx.mesh.create_unit_interval(comm, 11)
    elif shape in ("triangle", "quadrilateral"):
        mesh = dolfinx.mesh.create_unit_square(comm, 4, 3, kind)
    else:
        mesh = dolfinx.mesh.create_unit_cube(comm, 2, 2, 3, kind)
    d = mesh.topology.dim
    if geometry_degree > 1:
        element = basix.ufl.element("Lagrange", shape, geometry_degree, shape=(d,))
        mesh = fem.interpolate_geometry(mesh, fem.coordinate_element(element.basix_element))
    x = mesh.geometry.x[:, :d]
    x += 0.15 * np.roll(x, 1, axis=1) * np.sin(2 * x)
    return mesh


def measures(degree, quadrature):
    gauss = {"quadrature_degree": 2 * degree}
    lobatto = {"quadrature_degree": 2 * degree - 1, "quadrature_rule": "GLL"}
    return ufl.dx(metadata=gauss if quadrature == "gauss" else lobatto), ufl.ds(metadata=gauss)


def assert_same_run(tuned, forms):
    plain = wh.solve(forms, end=0.2, step=0.02)
    assert largest(tuned.u.x.array - plain.u.x.array) < 1e-8
    assert largest(tuned.v.x.array - plain.v.x.array) < 1e-7
    assert tuned.energy == pytest.approx(plain.energy, rel=1e-8)


@pytest.mark.parametrize(
    ("shape", "degree", "geometry_degree", "quadrature"),
    [
        ("interval", 3, 1, "gauss"),
        ("triangle", 3, 2, "gauss"),
        ("quadrilateral", 2, 1, "gauss"),
        ("tetrahedron", 2, 1, "gauss"),
        ("hexahedron", 1, 1, "gauss"),
        ("interval", 8, 1, "lobatto"),
        ("quadrilateral", 5, 2, "lobatto"),
        ("hexahedron", 2, 1, "lobatto"),
    ],
)
def test_whole_run(comm, shape, degree, geometry_degree, quadrature):
    mesh = bent_mesh(comm, shape, geometry_degree)
    d = mesh.topology.dim
    tensor = [[f"{2 + i} + x{i + 1}" if i == j else "0.3*x1" for j in range(d)] for i in range(d)]
    problem = wh.Problem(
        domain=wh.Mesh(mesh=mesh, degree=degree, quadrature=quadrature),
        material=wh.Material(a=tensor, beta="0.1*x1^2"),
        boundary={"all": wh.Boundary(neumann="x1*cos(t)")},
        nonlinearity=f"-u^3 - (1 + x1)*v*abs(v) + cos(t)*u_x{d}",
        source=f"sin(t)*x1 + exp(-(x{d} - t)^2)",
        u0=f"cos(2*x{d})",
        v0="x1",
    )
    tuned = wh.solve(problem, end=0.2, step=0.02)

    space, x = fem.functionspace(mesh, ("Lagrange", degree)), ufl.SpatialCoordinate(mesh)
    trial, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx, ds = measures(degree, quadrature)
    a = ufl.as_matrix([[2 + i + x[i] if i == j else 0.3 * x[0] for j in range(d)] for i in range(d)])
    u0, v0 = fem.Function(space), fem.Function(space)
    u0.interpolate(lambda x: np.cos(2 * x[d - 1]))
    v0.interpolate(lambda x: x[0])
    forms = wh.Forms(
        mass=trial * w * dx,
        stiffness=ufl.inner(a * ufl.grad(trial), ufl.grad(w)) * dx,
        damping=0.1 * x[0] ** 2 * ufl.inner(ufl.grad(trial), ufl.grad(w)) * dx,
        nonlinearity=lambda t, u, v: (-(u**3) - (1 + x[0]) * v * abs(v) + ufl.cos(t) * u.dx(d - 1)) * w * dx,
        source=lambda t: (
            (ufl.sin(t) * x[0] + ufl.exp(-((x[d - 1] - t) ** 2))) * w * dx + x[0] * ufl.cos(t) * w * ds
        ),
        u0=u0,
        v0=v0,
    )
    assert_same_run(tuned, forms)


def voigt_strain(u):
    pairs = {2: [(0, 1)], 3: [(1, 2), (0, 2), (0, 1)]}[len(u)]
    return ufl.as_vector([*(u[i].dx(i) for i in range(len(u))), *(u[i].dx(j) + u[j].dx(i) for i, j in pairs)])


@pytest.mark.parametrize("loads", ["auto", "ufl"])
@pytest.mark.parametrize(
    ("shape", "degree", "geometry_degree", "quadrature"),
    [
        ("triangle", 2, 2, "gauss"),
        ("hexahedron", 1, 1, "gauss"),
        ("quadrilateral", 4, 2, "lobatto"),
        ("hexahedron", 1, 1, "lobatto"),
    ],
)
def test_whole_run_of_a_solid(comm, shape, degree, geometry_degree, quadrature, loads):
    mesh = bent_mesh(comm, shape, geometry_degree)
    d = mesh.topology.dim
    table = full_table(d)
    problem = wh.Problem(
        domain=wh.Mesh(mesh=mesh, degree=degree, quadrature=quadrature),
        material=wh.Material(
            kind="elastic",
            stiffness=[[f"{entry}*(2 + x1)" for entry in row] for row in table],
            density="2 + x2",
            quality=5,
            frequency="1/pi",
        ),
        boundary={"all": wh.Boundary(neumann=["x1*cos(t)", 0, "x2"][:d])},
        nonlinearity=[f"-u1*u{d}^2 + cos(t)*u2_x1", "-(1 + x1)*v[1]*abs(v1) + u1_x2", "u3_x1 - v2"][:d],
        source=["sin(t)*x1", f"exp(-(x{d} - t)^2) + sin(t)*x2", 1][:d],
        u0=[f"cos(2*x{d})", "x1*x2", 0][:d],
        v0=[1, "x1", "x2"][:d],
    )
    tuned = wh.solve(problem, end=0.2, step=0.02, solver=wh.Solver(loads=loads))

    space, x = fem.functionspace(mesh, ("Lagrange", degree, (d,))), ufl.SpatialCoordinate(mesh)
    trial, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx, ds = measures(degree, quadrature)
    elastic = (2 + x[0]) * ufl.dot(ufl.as_matrix(table) * voigt_strain(trial), voigt_strain(w))
    u0, v0 = fem.Function(space), fem.Function(space)
    u0.interpolate(lambda x: np.array([np.cos(2 * x[d - 1]), x[0] * x[1], 0 * x[0]][:d]))
    v0.interpolate(lambda x: np.array([1 + 0 * x[0], x[0], x[1]][:d]))

    def work(*force):
        return ufl.dot(ufl.as_vector(force[:d]), w)

    def nonlinearity(t, u, v):
        first = -u[0] * u[d - 1] ** 2 + ufl.cos(t) * u[1].dx(0)
        return work(first, -(1 + x[0]) * v[1] * abs(v[0]) + u[0].dx(1), u[d - 1].dx(0) - v[1]) * dx

    def source(t):
        inside = work(ufl.sin(t) * x[0], ufl.exp(-((x[d - 1] - t) ** 2)) + ufl.sin(t) * x[1], 1)
        return inside * dx + work(x[0] * ufl.cos(t), 0, x[1]) * ds

    forms = wh.Forms(
        mass=(2 + x[1]) * ufl.dot(trial, w) * dx,
        stiffness=elastic * dx,
        damping=0.1 * elastic * dx,
        nonlinearity=nonlinearity,
        source=source,
        u0=u0,
        v0=v0,
    )
    assert_same_run(tuned, forms)


def test_callables_give_what_formulas_give():
    """The mesh is larger than one chunk of the load's pass."""
    common = {"domain": wh.Box(lower=[0, 0], upper=[1, 2], elements=[111, 113]), "material": wh.Material(a=1)}
    formulas = wh.Problem(
        **common,
        nonlinearity="-u^3 - x2*v + t*u_x2",
        source="sin(x1 - t) + x2*t",
        exact="cos(x1 + 2*x2 - 3*t)",
    )
    callables = wh.Problem(
        **common,
        nonlinearity=lambda x, t, u, v, grad_u: -(u**3) - x[1] * v + t * grad_u[1],
        source=lambda x, t: np.sin(x[0] - t) + x[1] * t,
        exact=lambda x, t: np.cos(x[0] + 2 * x[1] - 3 * t),
    )
    first, second = (wh.solve(problem, end=0.03, step=0.01) for problem in (formulas, callables))
    assert largest(first.v.x.array - second.v.x.array) < 1e-7
    assert first.error == pytest.approx(second.error, rel=1e-7)


def test_callable_that_raises_on_one_rank_fails_all():
    def fussy(x, u):
        if x.max() > 0.9:
            raise ZeroDivisionError("too far right")
        return u

    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=9), material=wh.Material(a=1), nonlinearity=fussy
    )
    with pytest.raises(wh.InputError, match="too far right"):
        wh.solve(problem, end=1, step=1)
