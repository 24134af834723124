"""Known solutions in a solid whose full tensor and density vary."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import sympy
from macro.solids import full_table, nodal, solid
from measuring import orders

import wavehmm as wh

DIMENSIONS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
SCHEMES = ["imex", "implicit-midpoint", "crank-nicolson", "explicit-midpoint"]
NONLINEARITY = ["-u1*u2^2 - 0.1*v2", "-0.2*v2^3 + 0.3*u1_x2", "-sin(u3) + 0.1*u2_x3"]


def anisotropic(d, **damping):
    table = [[f"{entry}*(1 + x1/2)" for entry in row] for row in full_table(d)]
    return wh.Material(kind="elastic", stiffness=table, density="2 + x1 - x2", **damping)


def box(shape, elements, degree):
    d = DIMENSIONS[shape]
    return wh.Box(lower=[0] * d, upper=[1, 0.8, 0.6][:d], elements=elements, shape=shape, degree=degree)


@pytest.mark.parametrize(
    ("shape", "degree"),
    [
        pytest.param(
            shape, degree, marks=[pytest.mark.slow] * (d == 3 and (shape, degree) != ("hexahedron", 1))
        )
        for shape, d in DIMENSIONS.items()
        for degree in (1, 2, 3)
    ],
)
def test_order_in_space(shape, degree):
    """The solution is quadratic in time, so the steps add next to no error."""
    d, errors = DIMENSIONS[shape], []
    last = f"x{d}"
    shapes = [f"exp(x1 - 0.7*{last})", f"sin(1 + x1 + 2*x2 - {last})", "cos(x1 - x2 + 2*x3)"][:d]
    for elements in (6, 12) if d < 3 else (5 - degree, 10 - 2 * degree):
        problem = wh.Problem(
            domain=box(shape, elements, degree),
            material=anisotropic(d),
            exact=[f"(1 + t + {c + 1}*t^2)*{each}" for c, each in enumerate(shapes)],
        )
        errors.append(wh.solve(problem, end=0.2, step=0.02).error)
    assert orders(errors) == pytest.approx(degree, abs=0.12)


@pytest.mark.serial
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", ["quadrilateral", "hexahedron"])
def test_order_in_time(shape, scheme):
    """The solution is linear in x, so the mesh adds no error. The Dirichlet data move."""
    d = DIMENSIONS[shape]
    problem = wh.Problem(
        domain=box(shape, 3, 1),
        material=anisotropic(d, quality=20, frequency=1),
        nonlinearity=NONLINEARITY[:d],
        exact=["sin(3*t + 1)*(1 + x2)", f"cos(2*t)*(x1 - x{d}) + t^3", "exp(t)*(x1 + x3)"][:d],
    )
    discretization = wh.Discretization(problem)
    errors = [wh.solve(discretization, end=0.5, step=step, scheme=scheme).error for step in (0.01, 0.005)]
    assert orders(errors) == pytest.approx(2, abs=0.05)


@pytest.mark.serial
@pytest.mark.parametrize("d", [2, 3])
def test_derived_source_is_that_of_the_tensor_of_fourth_order(d):
    x, t = sympy.symbols("x1:4")[:d], sympy.Symbol("t")
    u = [sympy.sin(x[0] * x[1] - t), t**3 * sympy.exp(x[0] - x[-1]), x[1] ** 2 * x[-1] * sympy.cos(t + x[0])][
        :d
    ]
    v = [each.diff(t) for each in u]
    voigt = {2: [[0, 2], [2, 1]], 3: [[0, 5, 4], [5, 1, 3], [4, 3, 2]]}[d]
    table, axes, retardation = full_table(d), range(d), 1 / (2 * sympy.pi * 3 * 20)
    stress = [
        [
            (1 + x[0] / 2)
            * sum(
                table[voigt[i][j]][voigt[k][m]] * (u[k] + retardation * v[k]).diff(x[m])
                for k in axes
                for m in axes
            )
            for j in axes
        ]
        for i in axes
    ]
    g = [
        -u[0] * u[1] ** 2 - v[1] / 10,
        -(v[1] ** 3) / 5 + 0.3 * u[0].diff(x[1]),
        -sympy.sin(u[-1]) + u[1].diff(x[-1]) / 10,
    ]
    source = [
        (2 + x[0] - x[1]) * v[i].diff(t) - sum(stress[i][j].diff(x[j]) for j in axes) - g[i] for i in axes
    ]

    common = {
        "domain": box("quadrilateral" if d == 2 else "hexahedron", 3, 1),
        "material": anisotropic(d, quality=20, frequency=3),
        "nonlinearity": NONLINEARITY[:d],
        "exact": list(map(str, u)),
    }
    derived, given = (
        wh.solve(wh.Problem(**common, source=each), end=0.4, step=0.1)
        for each in (None, list(map(str, source)))
    )
    np.testing.assert_allclose(derived.v.x.array, given.v.x.array, rtol=0, atol=1e-9)


def test_source_of_a_laminate_is_derived_with_the_given_table_and_the_mean_density():
    """Layers of λ = μ = 1 and 3, so that Backus's averages are 4.5, 1.5, 35/6 and 1.5."""
    errors = []
    for elements in 4, 8:
        problem = wh.Problem(
            domain=box("quadrilateral", elements, 2),
            material=solid(lame="stiff", shear="stiff", density="stiff^2"),
            unit_cell=wh.UnitCell(resolution=4),
            parameters={"stiff": "where(y1 < 0.5, 1, 3)"},
            exact=["(1 + t^2)*sin(x1 + 2*x2)", "t^2*exp(x2 - x1)"],
            exact_coefficient=[[4.5, 1.5, 0], [1.5, "35/6", 0], [0, 0, 1.5]],
        )
        errors.append(wh.solve(problem, end=0.5, step=0.05).error)
    assert orders(errors) == pytest.approx(2, abs=0.05)


def with_everything(elements, **changes):
    settings = {
        "domain": wh.Box(lower=[0, 0], upper=[2, 1], elements=elements, degree=2),
        "material": solid(
            shear="2 + sin(2*pi*y1)*cos(2*pi*y2)",
            density="2 + x1 + cos(2*pi*y2)",
            shear_viscosity="0.02 + 0.01*cos(2*pi*y1)",
            model="memory",
        ),
        "unit_cell": wh.UnitCell(resolution=6, tolerance=1e-3),
        "boundary": {
            "left": wh.Boundary(dirichlet=["x2*sin(3*t)", "free"]),
            "right": wh.Boundary(absorbing=True),
            "all": wh.Boundary(neumann=[0, "t*x1"]),
        },
        "nonlinearity": NONLINEARITY[:2],
        "source": ["exp(-(x1 - t)^2)", "t"],
        "u0": ["sin(x1)", "x1*x2"],
    }
    return wh.Problem(**settings | changes)


@pytest.mark.parametrize(("elements", "scheme"), [([2, 1], "explicit-midpoint"), ([7, 5], "imex")])
def test_ranks_give_the_serial_result_also_where_one_has_no_elements(elements, scheme):
    alone, shared = (
        wh.solve(with_everything(elements), end=0.04, step=0.002, scheme=scheme, comm=c)
        for c in (MPI.COMM_SELF, None)
    )
    np.testing.assert_allclose(nodal(shared.v)[1], nodal(alone.v)[1], atol=1e-7)
    assert shared.energy == pytest.approx(alone.energy, rel=1e-8)
    assert alone.energy > 0.5


@pytest.mark.parametrize("scheme", SCHEMES[:3])
def test_energy_never_grows_without_forcing(scheme):
    boundary = {"left": wh.Boundary(dirichlet=[0, "free"]), "right": wh.Boundary(absorbing=True)}
    problem = with_everything(
        [4, 2], boundary=boundary, nonlinearity=0, source=0, u0=["x1*x2*(1 - x2)", "sin(pi*x2)"]
    )
    discretization = wh.Discretization(problem)
    for step in 0.01, 0.5:
        run = wh.states(discretization, end=30 * step, step=step, scheme=scheme)
        energies, modes = zip(*((state.energy, state.modes.shape[2]) for state in run), strict=True)
        assert modes[0] > 0
        assert np.all(np.diff(energies) < 0)


@pytest.mark.serial
@pytest.mark.parametrize(("d", "axis", "component"), [(2, 0, 0), (2, 1, 0), (3, 2, 1), (3, 0, 2)])
def test_plane_wave_with_memory_is_the_scalar_one(d, axis, component):
    """Across layers, a P wave meets λ + 2μ and an S wave μ, each with its viscosity."""

    def layers(i):
        return {
            name: f"where(y{i} < 0.5, {values})" for name, values in [("mu", "1, 6"), ("eta", "0.4, 0.1")]
        }

    stiff, viscous = (4, 4 / 3) if axis == component else (1, 1)
    line = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=8),
        material=wh.Material(a=f"{stiff}*mu", beta=f"{viscous}*eta", density="1 + mu", model="memory"),
        parameters=layers(1),
        u0="sin(pi*x1)",
    )
    ends = [("left", "right"), ("bottom", "top"), ("back", "front")][axis]
    sliding, wave = (
        [value * (c == component) or 0 for c in range(d)] for value in ("free", f"sin(pi*x{axis + 1})")
    )
    bar = wh.Problem(
        domain=wh.Box(lower=[0] * d, upper=[1] * d, elements=[8 if i == axis else 1 for i in range(d)]),
        material=solid(lame="2*mu", shear="mu", shear_viscosity="eta", density="1 + mu", model="memory"),
        unit_cell=wh.UnitCell(resolution=2),
        parameters=layers(axis + 1),
        boundary=dict.fromkeys(ends, wh.Boundary(dirichlet=0)) | {"all": wh.Boundary(dirichlet=sliding)},
        u0=wave,
    )
    scalar, elastic = (wh.solve(problem, end=0.6, step=0.02) for problem in (line, bar))
    x, u = nodal(elastic.u)
    np.testing.assert_allclose(
        u[component], nodal(scalar.u)[1][0, np.rint(8 * x[axis]).astype(int)], atol=1e-6
    )
    assert elastic.energy == pytest.approx(scalar.energy, rel=1e-5)


@pytest.mark.serial
@pytest.mark.parametrize(
    ("length", "time", "mass"), [(1e-9, 1e9, 1e-9), (1e9, 1e-9, 1e9), (1e-3, 1e-6, 1e-6)]
)
def test_units_change_nothing(length, time, mass):
    def velocity(L, T, M):
        problem = wh.Problem(
            domain=wh.Box(lower=[0, 0], upper=[2 * L, L], elements=[6, 4]),
            material=solid(
                lame="2*P", shear="P*(1 + s)", density="M/L^3*(2 - s/2)", shear_viscosity="P*T/50"
            ),
            parameters={"L": L, "T": T, "M": M, "P": "M/L/T^2", "s": "x1/L"},
            boundary={
                "left": wh.Boundary(dirichlet=[lambda t: L * (t / T) ** 2, "free"]),
                "right": wh.Boundary(absorbing=True),
                "all": wh.Boundary(neumann=[0, "P*s*t/T"]),
            },
            nonlinearity=["-P/L*(u2/L)^3", "P/L*(u1_x2 - v2*T/L)"],
            u0=[0, "L*sin(s)"],
        )
        return nodal(wh.solve(problem, end=T / 2, step=T / 40).v)[1] * T / L

    np.testing.assert_allclose(velocity(length, time, mass), velocity(1, 1, 1), atol=1e-7)


def test_regions_give_what_a_formula_gives(comm):
    mesh = dolfinx.mesh.create_unit_square(comm, 4, 3)
    right = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] > 0.49)
    domain = wh.Mesh(mesh=mesh, element_tags=dolfinx.mesh.meshtags(mesh, 2, right, 7))
    common = {"domain": domain, "boundary": {"all": wh.Boundary(absorbing=True)}, "v0": ["x2", "x1^2"]}
    by_region, by_formula = (
        wh.solve(wh.Problem(**common, **materials), end=0.5, step=0.1)
        for materials in (
            {"material": solid(), "regions": {7: solid(shear=3, density=9)}},
            {"material": solid(shear="where(x1 < 0.5, 1, 3)", density="where(x1 < 0.5, 4, 9)")},
        )
    )
    np.testing.assert_allclose(by_region.v.x.array, by_formula.v.x.array, atol=1e-9)


def test_turns_and_shifts_are_the_free_motions():
    domain = wh.Box(lower=[1e3, 0, 0], upper=[1e3 + 2, 1, 1], elements=2)
    system = wh.Discretization(wh.Problem(domain=domain, material=anisotropic(3))).system
    motions, (u, force) = system.free_motions, system.stiffness.createVecs()
    assert np.linalg.cond(system.comm.allreduce(motions @ motions.T)) < 100
    assert len(motions) == 6
    for motion in motions:
        u.array[:] = motion
        system.stiffness.mult(u, force)
        assert force.norm() < 1e-11 * system.stiffness.norm()


def test_element_data_give_the_same_run_without_cell_problems():
    problem = with_everything([3, 2])
    first = wh.Discretization(problem)
    second = wh.Discretization(problem, stored=lambda _: first.element_data())
    solved, stored = (wh.solve(each, end=0.1, step=0.02) for each in (first, second))
    assert stored.cell_problems == 0 < solved.cell_problems
    np.testing.assert_array_equal(stored.v.x.array, solved.v.x.array)


def test_callables_give_what_formulas_give():
    """The mesh is larger than one chunk of the load's pass."""

    def exact(x, t):
        return np.array([np.cos(x[0] + 2 * x[1] - 3 * t), t * x[0] ** 2])

    def nonlinearity(x, u, v, grad_u):
        return [-u[0] * u[1] ** 2 - x[1] * v[1], grad_u[0, 1] - 2 * grad_u[1, 0]]

    text = {
        "nonlinearity": ["-u1*u2^2 - x2*v2", "u1_x2 - 2*u2_x1"],
        "source": ["sin(x1 - t)", "x2"],
        "exact": ["cos(x1 + 2*x2 - 3*t)", "t*x1^2"],
        "boundary": {"top": wh.Boundary(neumann=["t", 1]), "left": wh.Boundary(dirichlet=["free", "t^2"])},
    }
    whole = {
        "nonlinearity": nonlinearity,
        "source": lambda x, t: (np.sin(x[0] - t), x[1]),
        "exact": exact,
        "boundary": text["boundary"] | {"top": wh.Boundary(neumann=lambda t: np.array([t, 1]))},
    }
    mixed = {
        "nonlinearity": [text["nonlinearity"][0], lambda grad_u: grad_u[0, 1] - 2 * grad_u[1, 0]],
        "source": ["sin(x1 - t)", lambda x: x[1]],
        "exact": [lambda x, t: exact(x, t)[0], "t*x1^2"],
        "boundary": text["boundary"] | {"left": wh.Boundary(dirichlet=["free", lambda t: t**2])},
    }
    domain = wh.Box(lower=[0, 0], upper=[1, 2], elements=[65, 67])
    first, *others = (
        wh.solve(wh.Problem(domain=domain, material=solid(), **data), end=0.03, step=0.01)
        for data in (text, whole, mixed)
    )
    for other in others:
        np.testing.assert_allclose(other.v.x.array, first.v.x.array, rtol=0, atol=1e-7)
        assert other.error == pytest.approx(first.error, rel=1e-7)


def test_error_norm_and_unknowns_count_all_components():
    """On one element u_H = (x1, 2 x2) against u = (x1², 2 x2²)."""
    domain = wh.Box(lower=[0, 0], upper=[1, 1], elements=1)
    discretization = wh.Discretization(wh.Problem(domain=domain, material=solid(), exact=["x1^2", "2*x2^2"]))
    assert discretization.unknowns == 8
    error = discretization.error(next(wh.states(discretization, end=1, step=1)))
    assert error == pytest.approx(np.sqrt((1 / 30 + 1 / 3) / (1 / 5 + 4 / 3)))
