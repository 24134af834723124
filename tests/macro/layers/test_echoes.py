"""How much a layer sends back. `pytest -s -m ""` on this file prints the figures of docs/layers.md."""

from dataclasses import replace

import numpy as np
import pytest
from macro.layers.bodies import at, block, body, turn
from macro.layers.shots import FREE, Shot, echo, solid, traces, with_unit_speed

import wavehmm as wh

pytestmark = pytest.mark.serial

RICKER = "ricker(t - 1.2, 1)"
SQUARE, RESOLVED = "abs(y1 - 0.5) < 0.25 and abs(y2 - 0.5) < 0.25", {"epsilon": 0.05, "model": "resolved"}
TILTED = {"a": [[1, 0.5], [0.5, 0.8]]}
# Some of its waves carry energy against their phase along x1, so a perfectly matched layer grows in it.
BACKWARD = {"kind": "elastic", "stiffness": [[0.4, 0.45, 0], [0.45, 1, 0], [0, 0, 0.2]]}

COARSE = {
    "isotropic": Shot(size=1 / 4, end=10, step=0.05),
    "tilted": Shot(TILTED, size=1 / 4, end=9, step=0.05),
    "elastic": Shot(solid(0.25), size=1 / 4, end=9, step=0.05),
}
# Each with the error that it must stay below.
FINE = {
    "isotropic": (Shot(), 3e-3),
    "tilted": (Shot(TILTED, end=11), 3e-3),
    "elastic": (Shot(solid(0.25), size=1 / 8, end=11), 3e-3),
    "Poisson's ratio 0.4": (Shot(solid(0.4), size=1 / 8, end=11), 1.5e-2),
    "anisotropic solid": (Shot(BACKWARD, size=1 / 8, end=17), 1.5e-2),
    "Rayleigh waves": (Shot(solid(0.25), size=1 / 9, surface=True, end=11), 1.5e-2),
    "tilted, 8 to 1": (Shot(with_unit_speed([[1, 0.7], [0.7, 0.8]]), size=1 / 8, end=11), 1.5e-2),
    "fluid": (Shot({"kind": "fluid", "density": "2 + sin(2*pi*(y1 + y2))", "speed": 0.9}), 1.5e-2),
    "degree 1": (Shot(degree=1, size=1 / 20), 1.5e-2),
    "degree 2, triangles": (Shot(degree=2, size=1 / 8, shape="triangle"), 1.5e-2),
    "burst": (Shot(signal="burst(t, 1, 3)"), 1.5e-2),
    "grazing": (Shot(reach=(6, 1)), 1.5e-2),
    "one wavelength": (Shot(layer=1), 1.5e-2),
    "three wavelengths": (Shot(layer=3, end=14), 1e-3),
    "a pulse as from u0": (Shot(signal="(t - 1.2)*exp(-9*(t - 1.2)^2)"), 1.5e-2),
    "a signal with a mean": (Shot(signal="exp(-9*(t - 1.2)^2)"), 5e-2),
    "3D": (Shot(size=1 / 3, reach=(1, 1, 1), layer=2, signal="ricker(t - 1.6, 0.7)", end=7, step=0.07), 5e-2),
}


@pytest.mark.parametrize("name", COARSE)
def test_two_wavelengths_send_back_little_on_a_coarse_mesh(name):
    error = COARSE[name].error()
    print(f"{name}: {error:.1e}")
    assert error < 1.5e-2


@pytest.mark.slow
@pytest.mark.parametrize("name", FINE)
def test_layers_against_first_order_sides(name):
    shot, allowed = FINE[name]
    expected = shot.in_open_space()
    error = echo(shot.with_sides(wh.Boundary(layer=shot.layer), shot.layer), expected)
    first_order = echo(shot.with_sides(wh.Boundary(absorbing=True), 0), expected)
    print(f"{name}: {error:.1e}, first order {first_order:.2g}")
    assert error < min(allowed, first_order / 3)


LATE = {f"{name}, coarse": (shot, 1.5e-2) for name, shot in COARSE.items()} | dict(list(FINE.items())[:7])
# On the mesh of FINE its slowest wave has only 7 nodes a wavelength, and 1.8e-2 of it comes back late.
LATE["anisotropic solid"] = Shot(BACKWARD, size=1 / 12, end=11), 1.5e-2


@pytest.mark.slow
@pytest.mark.parametrize("name", LATE)
def test_little_comes_back_late(name):
    """When the run in open space ends the true wave has passed, but the echoes of slow waves have not."""
    shot, allowed = LATE[name]
    sizes = np.linalg.norm(replace(shot, end=26).with_sides(wh.Boundary(layer=2), 2), axis=2)
    late = (sizes[round(shot.end / shot.step) :].max(axis=0) / sizes.max(axis=0)).max()
    print(f"{name}, after t = {shot.end}: {late:.1e}")
    assert late < allowed


@pytest.mark.parametrize(("angle", "surface"), [(60, False), pytest.param(60, True, marks=pytest.mark.slow)])
def test_tilted_sides_and_corners_that_are_not_right(angle, surface):
    """On a rhombus whose sides are 3 from its middle, or on its upper half with a free surface."""
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    edges = np.array([[1, 0], [cosine, sine]]) / sine @ turn(0.3)
    points = np.array([[0.6, 0.6], [-0.6, 0.6], [0, 0.6], [0.6, 0], [-0.6, 0]]) @ edges

    def heard(reach, condition):
        bricks = [each for each in block(reach, reach) if each[1] >= 0 or not surface]
        problem = wh.Problem(
            domain=body(bricks, 5, degree=3, moved=lambda x: x @ edges, sides=[at(1, 0)]),
            material=wh.Material(a=1),
            boundary={"all": condition} | ({1: FREE} if surface else {}),
            point_sources={"shot": wh.PointSource(at=[0, 0], signal=RICKER)},
        )
        return traces(problem, points, end=9, step=0.05)

    error = echo(heard(3, wh.Boundary(layer=2)), heard(5, FREE))
    print(f"corners of {angle}°, free surface {surface}: {error:.1e}")
    assert error < 5e-3


@pytest.mark.parametrize(
    ("material", "load", "height", "elements", "degree", "far"),
    [
        ({"a": f"where({SQUARE}, 0.1, 1.2)", **RESOLVED}, RICKER, 0.05, (80, 4), 2, 6),
        ({"a": 1.2, "void": SQUARE, **RESOLVED}, RICKER, 0.05, (80, 4), 2, 6),
        (solid(0.3), [RICKER, 0], 0.1, (10, 1), 3, 6),
        (solid(0.3), [0, RICKER], 0.1, (10, 1), 3, 9),
        pytest.param(solid(0.3), [0, f"x2*{RICKER}"], 0.6, (8, 5), 3, 9, marks=pytest.mark.slow),
    ],
    ids=["resolved inclusions", "resolved pores", "stretched plate", "bent plate", "thick plate"],
)
def test_guided_waves_leave_a_strip(material, load, height, elements, degree, far):
    """`elements` counts those in a unit of length, and across."""

    def heard(length, right):
        counts = [length * elements[0], elements[1]]
        problem = wh.Problem(
            domain=wh.Box(lower=[0, 0], upper=[length, height], elements=counts, degree=degree),
            material=wh.Material(**material),
            boundary={"all": FREE, "left": wh.Boundary(neumann=load), "right": right},
        )
        return traces(problem, [[0.6, height]], end=2 * far - 2, step=0.04)

    error = echo(heard(3, wh.Boundary(layer=2)), heard(far, FREE))
    print(f"{error:.1e}")
    assert error < 1.5e-2
