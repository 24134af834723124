import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from measuring import largest, orders

import wavehmm as wh
from wavehmm.stepping.loop import SCHEMES


@pytest.fixture
def space(comm):
    return fem.functionspace(dolfinx.mesh.create_unit_interval(comm, 5), ("Lagrange", 1, (2,)))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_vector_valued_forms_with_skew_damping(space, scheme):
    """z = u1 + i u2 is uniform and solves z″ + i z′ + 2 z = 0 from z = 1, z′ = i: it is exp(i t)."""
    u, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    u0, v0 = fem.Function(space), fem.Function(space)
    u0.x.array[0::2], v0.x.array[1::2] = 1, 1
    forms = wh.Forms(
        mass=ufl.inner(u, w) * ufl.dx,
        stiffness=(0.01 * ufl.inner(ufl.grad(u), ufl.grad(w)) + ufl.inner(u, w)) * ufl.dx,
        damping=(u[0] * w[1] - u[1] * w[0]) * ufl.dx,
        nonlinearity=lambda t, u, v: -2 * ufl.inner(u, u) * ufl.inner(u, w) * ufl.dx,
        source=lambda t: (ufl.cos(t) * w[0] + ufl.sin(t) * w[1]) * ufl.dx,
        u0=u0,
        v0=v0,
    )
    tight = wh.Solver(step={"ksp_rtol": 1e-14}, mass={"ksp_rtol": 1e-14})
    results = (wh.solve(forms, end=1, step=step, scheme=scheme, solver=tight) for step in (0.04, 0.02, 0.01))
    errors = [largest(result.u.x.array.reshape(-1, 2) - [np.cos(1), np.sin(1)]) for result in results]
    assert orders(errors) == pytest.approx(SCHEMES[scheme].order, abs=0.1)


def test_boundary_values_hold_and_the_run_settles_between_them(space):
    u, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    x = space.tabulate_dof_coordinates()[:, 0]
    ends = [
        fem.dirichletbc(np.array(value), np.flatnonzero(np.isclose(x, end)).astype(np.int32), space)
        for end, value in ((0, [1.0, 0.0]), (1, [3.0, -1.0]))
    ]
    mass = ufl.inner(u, w) * ufl.dx
    forms = wh.Forms(
        mass=mass, stiffness=ufl.inner(ufl.grad(u), ufl.grad(w)) * ufl.dx, damping=6 * mass, bcs=ends
    )
    result = wh.solve(forms, end=8, step=0.01)
    assert largest(result.u.x.array - np.column_stack([1 + 2 * x, -x]).ravel()) < 1e-8


def test_forms_of_the_wrong_kind_are_refused(space):
    u, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    mass, skew = ufl.inner(u, w) * ufl.dx, (u[0] * w[1] - u[1] * w[0]) * ufl.dx
    with pytest.raises(wh.InputError, match="stiffness is not symmetric"):
        wh.solve(wh.Forms(mass=mass, stiffness=skew), end=1, step=1)
    with pytest.raises(wh.InputError, match="source must give"):
        wh.solve(wh.Forms(mass=mass, stiffness=mass, source=lambda t: mass), end=1, step=1)
