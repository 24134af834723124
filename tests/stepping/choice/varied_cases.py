"""Problems for `step = "auto"`, and their true time error."""

import numpy as np

import wavehmm as wh

ORDER_4 = ("imex4", "explicit4")
PULSE = "exp(-200*(x1 - 0.45)^2)"
ROUND = "exp(-60*((x1 - 0.5)^2 + (x2 - 0.45)^2))"
OPEN = {"all": wh.Boundary(absorbing=True)}


def box(*elements, size=1, **more):
    return wh.Box(lower=[0] * len(elements), upper=[size] * len(elements), elements=elements, **more)


def problem(domain, material=None, **more):
    return wh.Problem(domain=domain, material=wh.Material(**(material or {"a": 1})), **more)


def line(material=None, elements=30, degree=3, **more):
    return problem(box(elements, degree=degree), material, **more)


def energy_norm(system, u, v):
    x, y = system.mass.createVecs()
    total = 0.0
    for matrix, values in (system.stiffness, u), (system.mass, v):
        x.array[:] = values[: x.getLocalSize()]
        matrix.mult(x, y)
        total += x.dot(y)
    return np.sqrt(total)


def distance(system, result, reference):
    """In the energy norm."""
    (u, v), (true_u, true_v) = ((each.u.x.array, each.v.x.array) for each in (result, reference))
    return energy_norm(system, u - true_u, v - true_v)


def size(system, state):
    return energy_norm(system, state.u.x.array, state.v.x.array)


def time_error(discretization, result, scheme="imex", start=None):
    """Relative, against imex4 on the same mesh with so many steps that its own error is a few % of this."""
    steps = 3 * result.steps if scheme in ORDER_4 else max(result.steps // 2, 100)
    step = (result.time - (start.time if start else 0)) / steps
    fine = wh.solve(discretization, end=result.time, step=step, scheme="imex4", start=start)
    return distance(discretization.system, result, fine) / size(discretization.system, fine)


STEEL = {"kind": "elastic", "young": 2.1e11, "poisson": 0.3, "density": 7800}
WATER = {"kind": "fluid", "speed": 1480, "density": 1000}
LAYERED = {"a": "1 + 0.5*sin(2*pi*y1)", "beta": 0.01, "model": "memory"}
SMALL_ROUND = "1e-9*exp(-60*((x1/0.01 - 0.5)^2 + (x2/0.01 - 0.45)^2))"

# By name: the problem and its end.
CASES = {
    "standing": (line(u0="sin(pi*x1)", elements=8), 3.3),
    "pulse": (line(u0=PULSE), 1.3),
    "two tones": (line(u0="sin(pi*x1) + 0.0005*sin(20*pi*x1)"), 1.1),
    "damped": (line({"a": 1, "beta": 0.002}, u0=PULSE), 1.3),
    "overdamped": (line({"a": 1, "beta": 1}, v0="x1*(1 - x1)", elements=12), 1),
    "memory": (line(LAYERED, u0="sin(pi*x1)", elements=8, degree=2), 2),
    "cubic": (line(u0="2*sin(pi*x1)", nonlinearity="-5*u^3", elements=10), 2),
    "friction": (line(u0=PULSE, nonlinearity="-v*abs(v) - sin(u)"), 0.8),
    "forced": (line({"a": 1, "beta": 0.05}, source="sin(9*t)*x1*(1 - x1)^2", elements=10), 5),
    "static load": (line(source="sin(pi*x1)", elements=8), 2.6),
    "manufactured": (
        problem(
            box(5, 5, degree=2),
            {"a": "1 + x1", "beta": 0.01},
            exact="exp(-t)*cos(3*t + x1)*sin(2*x2)",
            nonlinearity="-u^3",
        ),
        1,
    ),
    "shaken": (line(boundary={"left": wh.Boundary(dirichlet="burst(t, 3, 2)")}), 1.7),
    "late burst": (line(source=f"ricker(t - 1.5, 5)*{PULSE}"), 2.2),
    "moving source": (line(source="exp(-200*(x1 - 0.3 - 0.2*t)^2)*sin(8*t)^2"), 1.5),
    "point source": (
        problem(
            box(12, 12, degree=3),
            point_sources={"shot": wh.PointSource(at=[0.4, 0.5], signal="ricker(t - 0.4, 3)")},
        ),
        2.5,
    ),
    "half gone": (problem(box(10, 10, degree=3), u0=ROUND, boundary=OPEN), 0.6),
    "triangles": (
        problem(box(12, 12, degree=2, shape="triangle"), {"a": "1 + x1*x2"}, u0="sin(pi*x1)*sin(2*pi*x2)"),
        0.7,
    ),
    "steel": (problem(box(8, 8, size=0.01, degree=3), STEEL, u0=[SMALL_ROUND, 0]), 1.5e-6),
    "water": (
        problem(
            box(40, size=0.02, degree=3),
            WATER,
            boundary={"left": wh.Boundary(neumann="1e3*burst(t, 5e5, 3)")},
        ),
        2e-5,
    ),
    "cube": (
        problem(box(3, 3, 3, degree=2), {"a": 1, "beta": 0.01}, v0="sin(pi*x1)*sin(pi*x2)*sin(pi*x3)"),
        1,
    ),
    "spectral": (problem(box(5, 5, degree=6, quadrature="lobatto"), u0=ROUND), 0.8),
    "layer": (problem(box(40, degree=3), u0=PULSE, boundary={"right": wh.Boundary(layer=0.25)}), 0.9),
}
