import numpy as np
import pytest
from macro.solids import nodal, solid

import wavehmm as wh

SQUARE = wh.Box(lower=[0, 0], upper=[1, 1], elements=2)
YOUNG, POISSON, PULL = 5, 0.3, 0.1


@pytest.mark.parametrize(
    ("d", "plane", "strains"),
    [
        (2, "stress", [1, -POISSON]),
        (2, "strain", [1 - POISSON**2, -POISSON * (1 + POISSON)]),
        (3, "strain", [1, -POISSON, -POISSON]),
    ],
)
def test_block_on_rollers_comes_to_rest_under_a_traction(d, plane, strains):
    sides = ["left", "bottom", "back"][:d]
    rollers = {
        side: wh.Boundary(dirichlet=[0 if c == i else "free" for c in range(d)])
        for i, side in enumerate(sides)
    }
    problem = wh.Problem(
        domain=wh.Box(lower=[0] * d, upper=[2, 1, 1][:d], elements=2),
        material=wh.Material(
            kind="elastic", young=YOUNG, poisson=POISSON, plane=plane, quality=1, frequency=0.2
        ),
        boundary=rollers | {"right": wh.Boundary(neumann=[PULL, 0, 0][:d]), "all": wh.Boundary(neumann=0)},
    )
    x, u = nodal(wh.solve(problem, end=24, step=0.2).u)
    np.testing.assert_allclose(u, PULL / YOUNG * np.array(strains)[:, None] * x, atol=1e-8)


def corners(boundary, **more):
    """u at the start, at (0, 0), (1, 0), (0, 1) and (1, 1)."""
    conditions = {side: wh.Boundary(dirichlet=data) for side, data in boundary.items()}
    problem = wh.Problem(domain=SQUARE, material=solid(), boundary=conditions, u0=[9, 9], **more)
    x, u = nodal(next(wh.states(problem, end=1, step=1)).u)
    return u[:, (x.round(9) % 1 == 0).all(axis=0)].T.tolist()


def test_constraints_combine_by_component_and_free_overrides_none():
    boundary = {"left": [1, 2], "bottom": ["free", 3], "right": [4, "free"], "top": ["free", "Free"]}
    assert corners(boundary) == [[1, 3], [4, 3], [1, 2], [4, 9]]


def test_side_without_a_condition_holds_the_ends_of_a_roller():
    assert corners({"bottom": ["free", 3]}) == [[0, 3], [0, 3], [0, 0], [0, 0]]
    assert corners({"bottom": ["free", 3]}, exact=["5 + x1", 7]) == [[5, 3], [6, 3], [5, 7], [6, 7]]


def test_parameter_called_free_wins():
    assert corners({"all": ["free", 1]}, parameters={"free": 2}) == [[2, 1]] * 4


def test_free_body_moves_under_the_sum_of_its_forces():
    """Its mass is 3, with the forces (2, 0) inside and (0, 1) on top. A turn of it holds no energy."""
    problem = wh.Problem(
        domain=SQUARE,
        material=solid(density="2 + 2*x1"),
        boundary={"all": wh.Boundary(neumann=0), "top": wh.Boundary(neumann=[0, "2*x1"])},
        source=[2, 0],
        u0=["-x2", "x1"],
    )
    discretization = wh.Discretization(problem)
    assert abs(next(wh.states(discretization, end=1, step=1)).energy) < 1e-13
    x, v = nodal(wh.solve(discretization, end=2, step=0.5).v)
    # ∫ ρ φ for the nodes at 0, ½ and 1 along each axis.
    along_x1, along_x2 = (
        np.array(w)[np.rint(2 * x[i]).astype(int)] for i, w in enumerate(([7, 18, 11], [1, 2, 1]))
    )
    np.testing.assert_allclose(v @ (along_x1 * along_x2 / 48), [4, 2], rtol=1e-8)
