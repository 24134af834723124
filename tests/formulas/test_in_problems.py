"""What the manual says of formulas holds where users write them."""

import numpy as np
import pytest

import wavehmm as wh

pytestmark = pytest.mark.serial


@pytest.mark.parametrize(
    ("text", "function", "u0", "v0"),
    [
        ("floor(u/v)", lambda u, v: np.floor(u / v), 49, 49),
        ("floor(u/49)", lambda u: np.floor(u / 49), 49, 0),
        ("u^2/(u^2 + v^2)", lambda u, v: u**2 / (u**2 + v**2), 1e-160, 0),
    ],
)
def test_compiled_nonlinearity_is_the_callable_one(text, function, u0, v0):
    """A free string in uniform motion, so that its quadrature points start at the edge: 49 * (1/49) < 1."""
    velocities = []
    for nonlinearity in text, function:
        problem = wh.Problem(
            domain=wh.Box(lower=[0], upper=[1], elements=4),
            material=wh.Material(a=1),
            boundary={"all": wh.Boundary(neumann=0)},
            nonlinearity=nonlinearity,
            u0=u0,
            v0=v0,
        )
        velocities.append(wh.solve(problem, end=0.01, step=0.01, scheme="explicit-midpoint").v.x.array)
    np.testing.assert_allclose(*velocities, rtol=1e-9)


def test_number_with_a_unit_gets_a_remedy_that_works(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(
        'domain = {box = [[0], [1]], elements = 4}\nmaterial.a = 1\ntime = {end = "15us", step = 1e-6}'
    )
    with pytest.raises(wh.InputError, match=r'^time\.end = "15us": numbers have no units') as caught:
        wh.load_case(path)
    advised = str(caught.value).split()[-1].rstrip(".")
    assert wh.load_case(path, [f"time.end={advised}"]).time.end == 15e-6
