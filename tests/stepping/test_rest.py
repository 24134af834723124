"""Stopping rules where the quantity that they follow vanishes: at rest, from rest and in decay."""

import numpy as np
import pytest
import scipy.integrate
from measuring import largest, nodes_of

import wavehmm as wh
from wavehmm.stepping.loop import SCHEMES

IMPLICIT = ["implicit-midpoint", "crank-nicolson"]
JACOBI = {"ksp_type": "cg", "pc_type": "jacobi"}
every_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def string(elements=4, degree=1, beta=0.1, **equation):
    domain = wh.Box(lower=[0], upper=[1], elements=elements, degree=degree)
    return wh.Problem(domain=domain, material=wh.Material(a=1, beta=beta), **equation)


@pytest.mark.serial
@pytest.mark.parametrize("scheme", ["imex", *IMPLICIT])
def test_a_loaded_string_comes_to_rest(scheme, caplog):
    x = np.linspace(0, 1, 50)
    steady = scipy.integrate.solve_bvp(
        lambda x, y: [y[1], y[0] ** 3 - 10], lambda a, b: [a[0], b[0]], x, np.zeros((2, 50)), tol=1e-9
    )
    problem = string(32, 2, nonlinearity="-u^3 - 2*v", source=10)
    result = wh.solve(problem, end=30, step=0.05, scheme=scheme)
    assert largest(result.u.x.array - steady.sol(nodes_of(result.u)[0])[0]) < 1e-6
    assert largest(result.v.x.array) < 1e-6
    assert not caplog.text


@pytest.mark.serial
@pytest.mark.parametrize(
    ("scheme", "stiffness"), [*((each, 9) for each in SCHEMES), *((each, 3000) for each in IMPLICIT)]
)
@pytest.mark.parametrize(
    ("force", "u0", "rest"), [("1 - exp(u)", 0.1, 0), ("sin(u)", 3, np.pi), ("(8 - u^3)/12", 2.1, 2)]
)
def test_rest_where_g_is_all_rounding(scheme, stiffness, force, u0, rest, caplog):
    """The damping is critical, and in the stiff case the fixed-point iteration diverges."""
    problem = string(
        beta=0.02,
        nonlinearity=f"{stiffness}*({force}) - 2*sqrt({stiffness})*v",
        u0=f"{u0} + 0.01*x1",
        boundary={"all": wh.Boundary(neumann=0)},
    )
    result = wh.solve(problem, end=15, step=0.05, scheme=scheme)
    assert largest(result.u.x.array - rest) < 1e-10
    assert not caplog.text


@every_scheme
@pytest.mark.parametrize("nonlinearity", ["0", "-u^3 - v*abs(v)"])
def test_rest_stays_rest(scheme, nonlinearity, caplog):
    result = wh.solve(string(nonlinearity=nonlinearity), end=0.2, step=0.01, scheme=scheme)
    assert largest(result.u.x.array) == largest(result.v.x.array) == 0
    assert not caplog.text


@pytest.mark.parametrize(
    ("scheme", "friction"), [*((each, 3) for each in SCHEMES), *((each, 3000) for each in IMPLICIT)]
)
@pytest.mark.parametrize("options", [{}, JACOBI])
@pytest.mark.serial
def test_values_whose_squares_underflow_keep_their_digits(scheme, friction, options):
    def run(size):
        domain = wh.Box(lower=[0] * 3, upper=[1] * 3, elements=10)
        problem = wh.Problem(
            domain=domain, material=wh.Material(a=1), nonlinearity=f"-{friction}*v", source=f"{size}*x1*t"
        )
        solver = wh.Solver(step=options, mass=options)
        return wh.solve(problem, end=0.02, step=0.002, scheme=scheme, solver=solver).v.x.array / size

    plain = run(1)
    for size in 1e-150, 1e-280:
        assert largest(run(size) - plain) < 1e-8 * largest(plain)


@every_scheme
@pytest.mark.parametrize("options", [{}, JACOBI])
@pytest.mark.serial
def test_decay_goes_through_underflow(scheme, options, caplog):
    """Each mode falls like exp(−5 t) or faster."""
    problem = string(beta=0.02, nonlinearity="-12*v - 40*u - u^3", u0="1e-285*x1*(1 - x1)^2")
    result = wh.solve(problem, end=20, step=0.05, scheme=scheme, solver=wh.Solver(step=options, mass=options))
    assert largest(result.u.x.array) < 1e-303
    assert not caplog.text


@every_scheme
@pytest.mark.serial
def test_a_pulse_that_rises_from_underflow(scheme, caplog):
    """A uniform force leaves its integral as the velocity."""
    problem = string(
        nonlinearity="exp(-3000*(t - 0.55)^2) - 1e-12*v*abs(v)", boundary={"all": wh.Boundary(neumann=0)}
    )
    result = wh.solve(problem, end=0.7, step=0.005, scheme=scheme)
    assert largest(result.v.x.array - np.sqrt(np.pi / 3000)) < 1e-9
    assert not caplog.text


@pytest.mark.parametrize("scheme", IMPLICIT)
def test_an_equation_without_a_solution_is_not_taken_for_rest(scheme):
    with pytest.raises(wh.RunError, match="Newton"):
        wh.solve(string(nonlinearity="-50*sign(v)", u0="sin(pi*x1)"), end=1, step=0.1, scheme=scheme)
