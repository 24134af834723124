"""Other units of length, time and u change nothing, on every path through the solvers."""

import itertools

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from measuring import largest

import wavehmm as wh
from wavehmm.algebra import costs
from wavehmm.stepping.loop import SCHEMES
from wavehmm.stepping.stability import explicit_limit

pytestmark = pytest.mark.serial

UNITS = list(itertools.product([1e-9, 1e9], repeat=3))


def in_units(length, time, size, elements, friction=1.0, model=None):
    d = len(elements)
    layers = "where(y1 < 0.5, 1, 4)" if model else "1"
    return wh.Discretization(
        wh.Problem(
            domain=wh.Box(
                lower=[0] * d, upper=np.multiply(elements, length / elements[0]), elements=elements
            ),
            material=wh.Material(a=f"{layers}*L^2/T^2", beta="0.01*L^2/T", model=model or "classical"),
            unit_cell=wh.UnitCell(resolution=2 if model else None),
            parameters={"L": length, "T": time, "U": size, "c": friction},
            nonlinearity="-c*U/T^2*((u/U)^3 + v*T/U*(1 + abs(v*T/U)))",
            boundary={"all": wh.Boundary(neumann=0), "right": wh.Boundary(absorbing=True)},
            u0="U*exp(-9*(x1/L - 0.4)^2)*(1 + " + " * ".join(f"x{axis + 1}/L" for axis in range(d)) + ")",
        )
    )


def assert_same_in_all_units(step, scheme, method, options=None, **problem):
    def run(length, time, size):
        *_, state = wh.states(
            in_units(length, time, size, **problem),
            end=4 * step * time,
            step=step * time,
            scheme=scheme,
            solver=wh.Solver(step=options or {}, mass=options or {}),
        )
        assert state._motion._solvers[0].method == method
        return np.stack([state.u.x.array / size, state.v.x.array * time / size]), state.iterations

    plain, iterations = run(1, 1, 1)
    for units in UNITS[1::3]:
        scaled, count = run(*units)
        assert largest(scaled - plain) < 1e-8 * largest(plain), units
        assert count == pytest.approx(iterations, rel=0.15), units


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("elements", "method"), [([20], "cholesky"), ([70, 70], "chebyshev"), ([14] * 3, "chebyshev")]
)
def test_default_solvers(scheme, elements, method):
    assert_same_in_all_units(2e-4, scheme, method, elements=elements)


@pytest.mark.parametrize("elements", [[9, 9], [4, 4, 4]])
@pytest.mark.parametrize("scheme", ["implicit-midpoint", "crank-nicolson"])
def test_newton_and_factorization(scheme, elements):
    assert_same_in_all_units(0.3, scheme, "cholesky", elements=elements, friction=300)


def test_multigrid(monkeypatch):
    monkeypatch.setattr(costs, "MOST_FACTOR_ENTRIES", 0)
    assert_same_in_all_units(1, "imex", "gamg", elements=[2000, 1], friction=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"pc_type": "icc"},
        {"ksp_type": "gmres", "pc_type": "ilu"},
        {"ksp_type": "bcgs", "pc_type": "none"},
        {"pc_type": "jacobi", "ksp_atol": 1e-12},
    ],
)
def test_users_options(options):
    assert_same_in_all_units(0.05, "imex", options["pc_type"], options, elements=[4, 4, 4])


@pytest.mark.parametrize("model", ["classical", "memory"])
@pytest.mark.parametrize("elements", [[12], [3, 3, 2]])
def test_explicit_limit(model, elements):
    plain = explicit_limit(in_units(1, 1, 1, elements, model=model).system, 2.0)
    for length, time, _ in UNITS[::2]:
        limit = explicit_limit(in_units(length, time, 1, elements, model=model).system, 2 * time)
        assert limit / time == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_forms(scheme, comm):
    def run(length, time, size):
        mesh = dolfinx.mesh.create_box(comm, [[0] * 3, [length] * 3], [3] * 3)
        space = fem.functionspace(mesh, ("Lagrange", 1))
        u, w, u0 = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
        u0.x.array[:] = size * np.cos(3 * space.tabulate_dof_coordinates()[:, 0] / length)
        a, cubic, friction = (
            fem.Constant(mesh, c / time) for c in (length**2 / time, 1 / size**2 / time, 1.0)
        )
        forms = wh.Forms(
            mass=u * w * ufl.dx,
            stiffness=a * ufl.inner(ufl.grad(u), ufl.grad(w)) * ufl.dx,
            nonlinearity=lambda t, u, v: -(cubic * u**3 + friction * v) * w * ufl.dx,
            u0=u0,
        )
        return wh.solve(forms, end=0.05 * time, step=0.01 * time, scheme=scheme).v.x.array * time / size

    plain = run(1, 1, 1)
    for units in UNITS:
        assert largest(run(*units) - plain) < 1e-8 * largest(plain), units
