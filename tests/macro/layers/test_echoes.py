"""How much a layer sends back. `pytest -s -m ""` on this file prints the figures of docs/layers.md."""

from dataclasses import replace

import numpy as np
import pytest
from macro.layers.bodies import block, body, turn
from macro.layers.shots import FREE, Shot, echo, solid, traces, with_unit_speed

import wavehmm as wh

pytestmark = pytest.mark.serial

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
    "elastic": (Shot(solid(0.25), size=1 / 8, end=11), 1.5e-2),
    "Poisson's ratio 0.4": (Shot(solid(0.4), size=1 / 8, end=11), 1.5e-2),
    "anisotropic solid": (Shot(BACKWARD, size=1 / 8, end=11), 1.5e-2),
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


@pytest.mark.slow
@pytest.mark.parametrize("name", COARSE)
def test_nothing_comes_back_late(name):
    """By then the true wave has passed, and one from the far end of the stretched layer could be back."""
    found = replace(COARSE[name], size=1 / 6, end=40).with_sides(wh.Boundary(layer=2), 2)
    sizes = np.linalg.norm(found, axis=2)
    late = (sizes[220:].max(axis=0) / sizes.max(axis=0)).max()
    print(f"{name}, after t = 11: {late:.1e}")
    assert late < 3e-3


@pytest.mark.parametrize("angle", [60, pytest.param(90, marks=pytest.mark.slow)])
def test_tilted_sides_and_corners_that_are_not_right(angle):
    """On a rhombus whose sides are 3 from its middle. The other one reaches so far that no echo returns."""
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    edges = np.array([[1, 0], [cosine, sine]]) / sine @ turn(0.3)
    points = np.array([[0.6, 0.6], [0.6, -0.6], [0, 0.6]]) @ edges
    found, expected = (
        traces(
            wh.Problem(
                domain=body(block(reach, reach), 5, degree=3, moved=lambda x: x @ edges),
                material=wh.Material(a=1),
                boundary={"all": condition},
                point_sources={"shot": wh.PointSource(at=[0, 0], signal="ricker(t - 1.2, 1)")},
            ),
            points,
            end=9,
            step=0.05,
        )
        for reach, condition in ((3, wh.Boundary(layer=2)), (5, FREE))
    )
    print(f"corners of {angle}°: {echo(found, expected):.1e}")
    assert echo(found, expected) < 5e-3
