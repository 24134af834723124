"""Speeds, reflections and losses against closed forms, for each kind of wave."""

import math

import numpy as np
import pytest
from macro.solids import along, centre, moving_only, nodal, solid, strip
from scipy.optimize import brentq

import wavehmm as wh

pytestmark = pytest.mark.serial

PULSE = {"pulse": "exp(-((x1 - start)/width)^2)", "forward": "2*speed*(x1 - start)/width^2*pulse"}


def pulse_on_a_line(material, speed, length=1.0, elements=100, **more):
    """It starts at a quarter of the length."""
    return wh.Problem(
        domain=wh.Box(lower=[0], upper=[length], elements=elements, degree=3),
        material=material,
        parameters=PULSE | {"start": length / 4, "width": length / 20, "speed": speed},
        u0="pulse",
        v0="forward",
        **more,
    )


def pulse_in_a_strip(material, speed, component, length=1.0, boundary=None, **more):
    return wh.Problem(
        domain=strip(length, 50),
        material=material,
        parameters=PULSE | {"start": length / 4, "width": length / 20, "speed": speed},
        boundary={"all": moving_only(component)} | (boundary or {}),
        u0=along(component, "pulse"),
        v0=along(component, "forward"),
        **more,
    )


def measured_speed(problem, component=0):
    start, end = problem.parameters["start"], 2 * problem.parameters["start"] / problem.parameters["speed"]
    return (centre(wh.solve(problem, end=end, step=end / 400).u, component) - start) / end


E, NU, RHO = 70e9, 0.33, 2700
SHEAR_SPEED = math.sqrt(E / (2 + 2 * NU) / RHO)


@pytest.mark.parametrize(
    ("plane", "component", "speed"),
    [
        ("strain", 0, math.sqrt(E * (1 - NU) / ((1 + NU) * (1 - 2 * NU)) / RHO)),
        ("stress", 0, math.sqrt(E / (1 - NU**2) / RHO)),
        ("strain", 1, SHEAR_SPEED),
        ("stress", 1, SHEAR_SPEED),
    ],
)
def test_p_and_s_waves_in_aluminium(plane, component, speed):
    aluminium = wh.Material(kind="elastic", young=E, poisson=NU, density=RHO, plane=plane)
    problem = pulse_in_a_strip(aluminium, speed, component, length=0.01)
    assert measured_speed(problem, component) == pytest.approx(speed, rel=1e-3)


@pytest.mark.parametrize("ratio", [0.35, 0.6])
def test_rayleigh_wave(ratio):
    """Two of them meet under a free surface, and stand between rollers half a wavelength apart."""

    def decays(speed):
        return math.sqrt(1 - (ratio * speed) ** 2), math.sqrt(1 - speed**2)

    speed = brentq(lambda c: (2 - c**2) ** 2 - 4 * math.prod(decays(c)), 0.5, 1)
    p, s = decays(speed)
    problem = wh.Problem(
        domain=wh.Box(lower=[0, -24], upper=[math.pi, 0], elements=[3, 24], degree=3),
        material=wh.Material(kind="elastic", p_speed=1 / ratio, s_speed=1, density=3),
        boundary=dict.fromkeys(("left", "right"), moving_only(1)) | {"top": wh.Boundary(neumann=0)},
        parameters={"p": p, "s": s},
        u0=[
            "sin(x1)*(exp(p*x2) - 2*p*s/(1 + s^2)*exp(s*x2))",
            "-p*cos(x1)*(exp(p*x2) - 2/(1 + s^2)*exp(s*x2))",
        ],
    )
    discretization, end = wh.Discretization(problem), 2.5 * math.pi / speed
    first = nodal(next(wh.states(discretization, end=end, step=end)).u)[1]
    last = nodal(wh.solve(discretization, end=end, step=end / 300).u)[1]
    # After five quarters of a period the wave passes through zero, in every point.
    assert np.abs(last).max() < 2.5 * math.pi * 5e-4 * np.abs(first).max()


STEEL_AND_EPOXY = {"density": "where(y1 < 0.5, 7850, 1200)"}
LAYERS = "where(y1 < 0.5, 5900, 2600)"


@pytest.mark.parametrize(("model", "elements"), [("classical", 50), ("resolved", 1600)])
def test_steel_and_epoxy_layers(model, elements):
    material = wh.Material(speed=LAYERS, **STEEL_AND_EPOXY, epsilon=0.1 / 400, model=model)
    problem = pulse_on_a_line(material, 1866, length=0.1, elements=elements)
    assert measured_speed(problem) == pytest.approx(1866, rel=2e-3)


def test_steel_and_epoxy_layers_as_a_solid():
    material = wh.Material(
        kind="elastic", p_speed=LAYERS, s_speed="where(y1 < 0.5, 3200, 1100)", **STEEL_AND_EPOXY
    )
    problem = pulse_in_a_strip(material, 1866, 0, length=0.1, unit_cell=wh.UnitCell(resolution=4))
    assert measured_speed(problem) == pytest.approx(1866, rel=1e-3)


@pytest.mark.parametrize(("kind", "sign"), [("scalar", -1), ("fluid", 1)])
def test_reflection_at_an_interface(kind, sign):
    """Of a displacement and of a pressure, from the impedance 2 into 6."""
    material = wh.Material(kind=kind, density="where(x1 < 0.5, 1, 4)", speed="where(x1 < 0.5, 2, 1.5)")
    x, u = nodal(wh.solve(pulse_on_a_line(material, 2), end=0.25, step=0.0005).u)
    reflected, transmitted = u[0, x[0] < 0.5], u[0, x[0] > 0.5]
    assert reflected[np.argmax(np.abs(reflected))] == pytest.approx(sign / 2, rel=2e-3)
    assert transmitted.max() == pytest.approx(1 + sign / 2, rel=2e-3)


def energy_left(problem, end):
    energies = [state.energy for state in wh.states(problem, end=end, step=end / 400)]
    return energies[-1] / energies[0]


ABSORBING = {"right": wh.Boundary(absorbing=True)}


@pytest.mark.parametrize("kind", ["scalar", "fluid"])
def test_absorbing_end_knows_the_density(kind):
    problem = pulse_on_a_line(wh.Material(kind=kind, density=1000, speed=1500), 1500, boundary=ABSORBING)
    assert energy_left(problem, 1.1 / 1500) < 1e-7


@pytest.mark.parametrize(("component", "speed"), [(0, 1), (1, 0.5)])
def test_absorbing_side_lets_out_p_and_s_waves(component, speed):
    assert energy_left(pulse_in_a_strip(solid(), speed, component, boundary=ABSORBING), 1.1 / speed) < 1e-6


def test_absorbing_sides_of_a_singular_material(capfd):
    """Slits along x1 leave plates, whose speed is 1 here. The top has no impedance at all."""
    material = wh.Material(kind="elastic", young=3.75, poisson=0.25, density=4, void="y2 < 0.25")
    boundary = {"all": wh.Boundary(absorbing=True)}
    problem = pulse_in_a_strip(material, 1, 0, boundary=boundary, unit_cell=wh.UnitCell(resolution=4))
    assert energy_left(problem, 1.1) < 1e-6
    assert "incompressible" not in capfd.readouterr().err


def decibels_a_length(material, speed, component=None):
    """Lost by a standing wave of the frequency 2, over five periods."""
    shape, half_wave = f"sin(4*pi*x1/{speed})", speed / 4
    if component is None:
        data = {"domain": wh.Box(lower=[0], upper=[half_wave], elements=4, degree=3), "u0": shape}
    else:
        sides = dict.fromkeys(("top", "bottom"), moving_only(component))
        data = {"domain": strip(half_wave, 4), "boundary": sides, "u0": along(component, shape)}
    left = energy_left(wh.Problem(material=material, **data), 2.5)
    return -10 * math.log10(left) / (2.5 * speed)


def of_quality(quality, speed):
    return 8.686 * math.pi * 2 / (quality * speed)


@pytest.mark.parametrize("kind", ["scalar", "fluid"])
@pytest.mark.parametrize(
    ("loss", "decibels"), [({"quality": 40}, of_quality(40, 3)), ({"attenuation": 0.3}, 0.3)]
)
def test_stated_loss(kind, loss, decibels):
    material = wh.Material(kind=kind, speed=3, density=5, frequency=2, **loss)
    assert decibels_a_length(material, 3) == pytest.approx(decibels, rel=3e-3)


@pytest.mark.parametrize(
    ("loss", "of_p", "of_s"),
    [({"quality": [60, 25]}, of_quality(60, 1), of_quality(25, 0.5)), ({"attenuation": 0.8}, 0.8, 1.6)],
)
def test_stated_loss_of_p_and_s_waves(loss, of_p, of_s):
    material = solid(frequency=2, **loss)
    assert decibels_a_length(material, 1, component=0) == pytest.approx(of_p, rel=3e-3)
    assert decibels_a_length(material, 0.5, component=1) == pytest.approx(of_s, rel=3e-3)
