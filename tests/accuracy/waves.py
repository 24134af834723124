"""Problems with known waves, and their true phase errors by closed forms and SciPy alone."""

import json
import re
from dataclasses import dataclass, replace
from functools import reduce

from mpi4py import MPI

import numpy as np
import scipy.optimize

import wavehmm as wh
from wavehmm.cli.checking import check_case
from wavehmm.runtime.notices import recording

FREE = wh.Boundary(neumann=0)
OPEN = wh.Boundary(absorbing=True)


class Lobatto(int):
    """The degree of spectral elements."""


def box(sides, elements, degree=1, shape=None):
    rule = {"degree": int(degree), "quadrature": "lobatto" if isinstance(degree, Lobatto) else "gauss"}
    return wh.Box(lower=[0] * len(sides), upper=sides, elements=elements, shape=shape, **rule)


def case_of(end, step, scheme="imex", **problem):
    problem.setdefault("material", wh.Material(a=1))
    output = wh.Output(plots=False, fields=False)
    return wh.Case(
        problem=wh.Problem(**problem), time=wh.Time(end=end, step=step, scheme=scheme), output=output
    )


def solved(case):
    return wh.solve(case.problem, **vars(case.time))


def checked(case):
    """The first number in each row of `check` that speaks of waves."""
    rows = dict(check_case(case, MPI.COMM_WORLD))
    return {
        label: [
            float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*\.?\d*(?:e[-+]\d+)?", rows[label])
        ]
        for label in ("wavelength", "period", "phase error")
        if label in rows
    }


def notices_of(action, case):
    with recording() as notices:
        action(case)
    return MPI.COMM_WORLD.bcast(notices)


def advised(notice):
    """The keys of a notice, as for --set."""
    return [f"{key}={value}" for key, value in re.findall(r"(\w+\.\w+) = (\[.*?\]|[\d.e+-]*\d)", notice)]


def changed(case, settings):
    values = {key.strip(): json.loads(value) for key, value in (each.split("=") for each in settings)}
    domain, time = (
        replace(old, **{key.split(".")[1]: value for key, value in values.items() if key.startswith(section)})
        for old, section in ((case.problem.domain, "domain"), (case.time, "time"))
    )
    return replace(case, problem=replace(case.problem, domain=domain), time=time)


def nodes_and_values(function):
    """Of all ranks."""
    space, comm = function.function_space, function.function_space.mesh.comm
    owned = space.dofmap.index_map.size_local
    nodes = space.tabulate_dof_coordinates()[:owned, : space.mesh.topology.dim]
    values = function.x.array.reshape(-1, space.dofmap.index_map_bs)[:owned]
    return (np.concatenate(comm.allgather(each)).T for each in (nodes, values))


@dataclass(frozen=True)
class Mode:
    """u = shape(x) cos(ωt). Its phase error is the angle by which the computed (u, v/ω) is turned."""

    case: wh.Case
    frequency: float
    shape: object

    def phase_error(self, result):
        (x, u), (_, v) = nodes_and_values(result.u), nodes_and_values(result.v)
        shape = np.reshape(self.shape(x), u.shape)
        turn = np.vdot(shape, u) - 1j * np.vdot(shape, v) / self.frequency
        return abs(np.angle(turn * np.exp(-1j * self.frequency * result.time)))


@dataclass(frozen=True)
class Pulse:
    """A phase error that varies with the frequency shows as the relative error of u, which is its RMS."""

    case: wh.Case
    exact: object

    def phase_error(self, result):
        x, u = nodes_and_values(result.u)
        exact = np.reshape(self.exact(x, result.time), u.shape)
        return np.linalg.norm(u - exact) / np.linalg.norm(exact)


def mode(numbers, elements, degree, end, step, scheme="imex", shape=None, material=None, speeds=1.0):
    k = np.pi * np.array(numbers)
    case = case_of(
        end,
        step,
        scheme,
        domain=box([1] * len(k), elements, degree, shape),
        material=material or wh.Material(a=1),
        u0="*".join(f"sin({n}*pi*x{i})" for i, n in enumerate(numbers, 1)),
    )
    return Mode(case, np.linalg.norm(k * speeds), lambda x: reduce(np.multiply, np.sin(k[:, None] * x)))


def elastic_mode(wave, elements, degree, end, step, shape=None, scheme="imex"):
    """Between rollers, a P or an S wave stands by itself."""
    sign, speed = {"P": (1, 2.0), "S": (-1, 1.0)}[wave]
    across, along = wh.Boundary(dirichlet=[0, "free"]), wh.Boundary(dirichlet=["free", 0])
    case = case_of(
        end,
        step,
        scheme,
        domain=box([1, 1], elements, degree, shape),
        material=wh.Material(kind="elastic", p_speed=2, s_speed=1),
        u0=["sin(2*pi*x1) * cos(2*pi*x2)", f"{sign} * cos(2*pi*x1) * sin(2*pi*x2)"],
        boundary={"left": across, "right": across, "top": along, "bottom": along},
    )

    def of(x):
        sines, cosines = np.sin(2 * np.pi * x), np.cos(2 * np.pi * x)
        return np.array([sines[0] * cosines[1], sign * cosines[0] * sines[1]])

    return Mode(case, speed * np.pi * 8**0.5, of)


def two_layers(elements, degree, end, step):
    """The speed is 1 on the left and 1/3 on the right."""
    frequency = scipy.optimize.brentq(
        lambda w: np.cos(w / 2) * np.sin(1.5 * w) + np.sin(w / 2) * np.cos(1.5 * w) / 3, 7.5, 8.5
    )
    right = np.sin(frequency / 2) / np.sin(1.5 * frequency)

    def of(x):
        return np.where(x[0] < 0.5, np.sin(frequency * x[0]), right * np.sin(3 * frequency * (1 - x[0])))

    material = wh.Material(speed="where(x1 < 0.5, 1, 1/3)")
    return Mode(
        case_of(end, step, domain=box([1], elements, degree), material=material, u0=of), frequency, of
    )


def gaussian(d, elements, degree, step, shape=None, scheme="imex"):
    """From a corner between mirrors, against its Fourier series."""

    def exact(x, t):
        k = np.pi * np.arange(24)
        amplitudes = np.where(k, 2, 1) * np.sqrt(np.pi) * 0.15 / 2 * np.exp(-((0.15 * k) ** 2) / 4)
        series = reduce(np.multiply.outer, [amplitudes] * d) * np.cos(
            t * np.sqrt(reduce(np.add.outer, [k**2] * d))
        )
        operands = [part for axis in range(d) for part in (np.cos(np.outer(k, x[axis])), [axis, d])]
        return np.einsum(series, range(d), *operands, [d], optimize=True)

    squares = " + ".join(f"x{i + 1}^2" for i in range(d))
    problem = {"u0": f"exp(-({squares}) / 0.15^2)", "boundary": {"all": FREE}}
    return Pulse(case_of(1.6, step, scheme, domain=box([1] * d, elements, degree, shape), **problem), exact)


def elastic_gaussian(elements, degree, step, scheme="imex"):
    """P and S waves from one push, between rollers, against their Fourier series."""

    def exact(x, t):
        k = np.pi * (np.indices((41, 41)).reshape(2, -1) - 20)
        size = np.maximum(np.linalg.norm(k, axis=0), 1e-9)
        amplitudes = np.pi * 0.15**2 / 4 * np.exp(-((0.15 * size) ** 2) / 4)
        of_p = k * k[0] / size**2
        series = amplitudes * (of_p * np.cos(2 * size * t) + ([[1], [0]] - of_p) * np.cos(size * t))
        return series @ np.cos(k.T @ x)

    mirror = wh.Boundary(dirichlet=["free", 0])
    case = case_of(
        1.2,
        step,
        scheme,
        domain=box([1, 1], elements, degree),
        material=wh.Material(kind="elastic", p_speed=2, s_speed=1),
        u0=["exp(-(x1^2 + x2^2) / 0.15^2)", 0],
        boundary={"all": mirror},
    )
    return Pulse(case, exact)


def ricker(t):
    square = (np.pi * 5 * (t - 0.3)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def burst(t, delay=0.0):
    t = np.clip(t - delay, 0, 0.4)
    return np.sin(20 * np.pi * t) * np.sin(2.5 * np.pi * t) ** 2


SIGNALS = {
    "ricker": ("ricker(t - 0.3, 5)", ricker),
    "burst": ("burst(t, 10, 4)", burst),
    "late burst": ("burst(t - 4, 10, 4)", lambda t: burst(t, 4)),
    "switched on": ("sin(8*pi*t)", lambda t: np.sin(8 * np.pi * np.maximum(t, 0))),
}


def driven(signal, elements, degree, end, step, scheme="imex", shape=None, material=None, component=None):
    """A plane wave of speed 1 from the left end of a bar of length 2."""
    text, function = SIGNALS[signal]
    boundary, unit = {"left": wh.Boundary(dirichlet=text), "all": FREE}, 1.0
    if component is not None:
        unit = np.eye(2)[component, :, None]
        sliding = wh.Boundary(dirichlet=["free" if c == component else 0 for c in range(2)])
        boundary = {
            "left": wh.Boundary(dirichlet=[text if c == component else 0 for c in range(2)]),
            "all": sliding,
        }
    case = case_of(
        end,
        step,
        scheme,
        domain=box([2, 0.02][: len(elements)], elements, degree, shape),
        material=material or wh.Material(a=1),
        boundary=boundary,
    )
    return Pulse(case, lambda x, t: unit * function(t - x[0]))


def pushed(elements, degree, step):
    """By a flux that is the slope of a Ricker pulse."""
    flux = "-2*(5*pi)^2*(t - 0.3) * (3 - 2*(5*pi*(t - 0.3))^2) * exp(-(5*pi*(t - 0.3))^2)"
    case = case_of(1.8, step, domain=box([2], elements, degree), boundary={"left": wh.Boundary(neumann=flux)})
    return Pulse(case, lambda x, t: ricker(t - x[0]))


def shot(elements, degree, step, shape=None):
    """A narrow source in a corner between mirrors, against Duhamel's integral of each Fourier mode."""

    def exact(x, t):
        k, times = np.pi * np.arange(40), np.linspace(0, 0.6, 601)
        amplitudes = np.where(k, 2, 1) * np.sqrt(np.pi) * 0.05 / 2 * np.exp(-((0.05 * k) ** 2) / 4)
        responses = (t - times) * np.sinc(np.hypot.outer(k, k)[..., None] * (t - times) / np.pi)
        series = np.outer(amplitudes, amplitudes) * (responses @ ricker(times)) * times[1]
        return np.sum(np.cos(np.outer(k, x[0])) * (series @ np.cos(np.outer(k, x[1]))), axis=0)

    source = "ricker(t - 0.3, 5) * exp(-(x1^2 + x2^2) / 0.05^2)"
    return Pulse(
        case_of(
            1.1, step, domain=box([1, 1], elements, degree, shape), source=source, boundary={"all": FREE}
        ),
        exact,
    )


LAYERS = wh.Material(a="where(y1 < 0.5, 1, 4)")
WATER = wh.Material(kind="fluid", density=1000, speed=1)
KNOWN = {
    "mode, mesh": lambda: mode([3], 30, 1, 2, 0.004),
    "mode, steps": lambda: mode([3], 30, 3, 2, 0.02),
    "mode, partly cancelling": lambda: mode([3], 20, 1, 4, 0.025),
    "mode, under a period": lambda: mode([1], 6, 1, 1, 0.02),
    "mode, degree 2": lambda: mode([6], 14, 2, 1, 0.002, "crank-nicolson"),
    "mode, degree 3": lambda: mode([8], 10, 3, 1, 0.001, "implicit-midpoint"),
    "mode, explicit": lambda: mode([4], 32, 1, 1, 0.002, "explicit-midpoint"),
    "mode, fluid": lambda: mode([2, 2], 16, 1, 2, 0.01, material=WATER),
    "mode, square, half a Courant number": lambda: mode([2, 2], 12, 1, 4, 0.035),
    "mode, triangles": lambda: mode([2, 1], 14, 1, 2, 0.01, shape="triangle"),
    "mode, triangles of degree 2": lambda: mode([3, 2], 8, 2, 2, 0.005, shape="triangle"),
    "mode, triangles of degree 3": lambda: mode([3, 2], 4, 3, 2, 0.004, shape="triangle"),
    "mode, square of degree 3": lambda: mode([4, 3], 4, 3, 2, 0.002),
    "mode, long elements": lambda: mode([1, 4], [5, 32], 1, 2, 0.005),
    "mode, homogenized": lambda: mode([2, 2], 6, 2, 2, 0.002, material=LAYERS, speeds=np.sqrt([1.6, 2.5])),
    "mode, cube": lambda: mode([1, 1, 1], 8, 1, 2, 0.02),
    "mode, cube of degree 2": lambda: mode([2, 2, 2], 4, 2, 2, 0.005),
    "mode, tetrahedra": lambda: mode([1, 1, 1], 8, 1, 1, 0.02, shape="tetrahedron"),
    "mode, tetrahedra of degree 2": lambda: mode([1, 1, 1], 4, 2, 2, 0.01, shape="tetrahedron"),
    "mode, slow region": lambda: two_layers(60, 1, 3, 0.005),
    "mode, P": lambda: elastic_mode("P", 16, 1, 1, 0.004),
    "mode, P of degree 2": lambda: elastic_mode("P", 5, 2, 1, 0.002),
    "mode, S": lambda: elastic_mode("S", 20, 1, 1, 0.005),
    "mode, S in triangles": lambda: elastic_mode("S", 8, 2, 2, 0.005, "triangle"),
    "Gaussian, 1D": lambda: gaussian(1, 60, 1, 0.004),
    "Gaussian, 1D, degree 3": lambda: gaussian(1, 6, 3, 0.002),
    "Gaussian, steps": lambda: gaussian(2, 12, 3, 0.016),
    "Gaussian, 2D": lambda: gaussian(2, 40, 1, 0.005),
    "Gaussian, triangles": lambda: gaussian(2, 14, 2, 0.004, "triangle"),
    "Gaussian, 3D": lambda: gaussian(3, 8, 2, 0.008),
    "Gaussian, P and S": lambda: elastic_gaussian(14, 2, 0.003),
    "Ricker": lambda: driven("ricker", [400], 1, 1.8, 0.001),
    "Ricker, degree 3": lambda: driven("ricker", [36], 3, 1.8, 0.001),
    "Ricker, steps": lambda: driven("ricker", [100], 3, 1.8, 0.005, "crank-nicolson"),
    "burst, degree 2": lambda: driven("burst", [120], 2, 1.8, 0.0005),
    "burst, late": lambda: driven("late burst", [200], 2, 4.8, 0.002),
    "burst in a strip": lambda: driven("burst", [120, 1], 2, 1, 0.0005, material=WATER),
    "sine, switched on": lambda: driven("switched on", [200], 1, 1.8, 0.002),
    "sine, switched on, steps": lambda: driven("switched on", [100], 3, 1.8, 0.008),
    "P wave": lambda: driven(
        "ricker",
        [70, 1],
        2,
        1.5,
        0.001,
        component=0,
        material=wh.Material(kind="elastic", p_speed=1, s_speed=0.4),
    ),
    "S wave": lambda: driven(
        "ricker",
        [70, 1],
        2,
        1.5,
        0.001,
        component=1,
        material=wh.Material(kind="elastic", p_speed=2, s_speed=1),
    ),
    "flux": lambda: pushed(80, 2, 0.001),
    "source": lambda: shot(24, 2, 0.002),
    "source, triangles": lambda: shot(14, 3, 0.002, "triangle"),
}
