"""Data and nonlinearities with several components."""

import re

import numpy as np
import pytest

import wavehmm as wh

pytestmark = pytest.mark.serial

SOLID, SCALAR = wh.Material(kind="elastic", lame=2, shear=1), wh.Material(a=1)
FREE = {"all": wh.Boundary(neumann=0)}


def velocity(material=SOLID, **data):
    problem = wh.Problem(domain=wh.Box(lower=[0, 0], upper=[1, 1], elements=1), material=material, **data)
    return wh.solve(problem, end=1, step=1).v.x.array


@pytest.mark.parametrize(
    ("text", "parameters", "force"),
    [
        ("u2", {}, 3),
        ("U2 + u₂", {}, 6),
        ("v[0] - v1 + u2_x1 + 1", {}, 1),
        ("u2", {"u2": 5}, 5),
        ("u2*u[1] + v1 + u1_x2", {"u2": 5, "v1": 1, "u1_x2": 2}, 18),
        ("pull", {"pull": "2*u2"}, 6),
    ],
)
def test_components_and_parameters_of_their_names(text, parameters, force):
    """A free body is pushed along x1."""
    moved = velocity(boundary=FREE, nonlinearity=[text, 0], u0=[0, 3], parameters=parameters)
    np.testing.assert_allclose(moved, [force, 0] * 4, atol=1e-8)


def test_scalar_problem_keeps_its_parameters():
    parameters = {"u1": 2, "v2": 3, "free": 1}
    moved = velocity(SCALAR, boundary=FREE, nonlinearity="u1*v2 + free", parameters=parameters)
    np.testing.assert_allclose(moved, 7)


def test_zero_stands_for_the_zero_vector_and_an_array_for_a_list():
    moved = velocity(boundary=FREE, u0="0", nonlinearity=0, source=0.0, v0=np.array([1, 2]))
    np.testing.assert_allclose(moved, [1, 2] * 4)


def held(data):
    return {"boundary": {"left": wh.Boundary(dirichlet=data)}}


@pytest.mark.parametrize(
    ("material", "data", "message"),
    [
        (
            SOLID,
            {"u0": "x1"},
            'equation.u0 = "x1" is no list, but u is a vector of 2 components. Give a list',
        ),
        (SOLID, {"source": 1}, 'with one formula for each, like ["sin(x1)", 0].'),
        (SOLID, {"nonlinearity": "-u^3"}, 'like ["-u1^3", "-u2^3"]'),
        (SOLID, {"v0": [0, 0, 1]}, "equation.v0 = [0, 0, 1] has 3 entries, but u is a vector of 2"),
        (SOLID, {"exact": ["t"]}, "has 1 entry"),
        (SOLID, {"u0": [[1, 0], [0, 1]]}, "for a solid a list of them"),
        (SOLID, {"nonlinearity": ["-u^3", 0]}, "so `u` needs a component. Write u1, u2."),
        (SOLID, {"nonlinearity": [0, "u_x1"]}, "Write u1_x1, u1_x2, u2_x1, u2_x2."),
        (SOLID, {"nonlinearity": ["v3", 0]}, "there is no v3 in 2D. Use only v1, v2."),
        (SOLID, {"nonlinearity": ["u1_t", 0]}, "Did you mean v1?"),
        (SOLID, {"nonlinearity": ["U1", 0], "parameters": {"u1": 1}}, "Did you mean u1?"),
        (SOLID, {"source": ["u1", 0]}, 'equation.source[0] = "u1" depends on the solution u'),
        (SOLID, {"u0": [0, "1/x1"]}, 'equation.u0[1] = "1/x1" is not finite'),
        (SOLID, {"u0": lambda x: x[0]}, "Return a real vector a point, here of shape (2, 4)"),
        (SOLID, {"u0": lambda x: x.T}, "Return a real vector a point"),
        (SOLID, {"u0": lambda x: [x[0], 0, 0]}, "Return a real vector a point"),
        (SOLID, {"u0": [lambda x: x, 0]}, "Return one real number a point"),
        (SOLID, held(lambda x: x[1]), "Return a real vector a point, here of shape (2, 2)"),
        (SOLID, held("free"), '"free" leaves a component free'),
        (SOLID, {"boundary": {"top": wh.Boundary(neumann=["free", 1])}}, "wholly free has neumann = 0"),
        (SOLID, {"exact": ["t", 0], "exact_coefficient": 1}, "is not a 3×3 table"),
        (SCALAR, {"u0": ["x1", 0]}, 'Give one formula; vectors belong to material.kind = "elastic".'),
        (SCALAR, held([0]), "boundary.left.dirichlet = [0] is a list"),
        (SCALAR, held("free"), "wholly free has neumann = 0"),
        (SCALAR, {"nonlinearity": "-u1"}, "`u1` is a component of a vector"),
        (SCALAR, {"nonlinearity": "v[0]"}, "A scalar has v."),
    ],
)
def test_refusals(material, data, message):
    with pytest.raises(wh.InputError, match=re.escape(message)):
        velocity(material, **data)
