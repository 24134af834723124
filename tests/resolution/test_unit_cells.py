"""What the unit cell's elements cannot see gets a notice, whose remedy gives the right tensor."""

import re

import numpy as np
import pytest

import wavehmm as wh

GLUE = "where(abs(y1 - 0.5) < 0.005, 1e-3, 1)"


def ball(radius, value, dimension=2):
    return f"where({' + '.join(f'(y{i + 1} - 0.5)^2' for i in range(dimension))} < {radius}^2, {value}, 1)"


def advised(messages, key="material.a"):
    (message,) = messages
    assert message.startswith(f"{key} = ")
    return wh.UnitCell(resolution=int(re.search(r"unit_cell\.resolution = (\d+)", message)[1]))


@pytest.mark.serial
@pytest.mark.parametrize(
    ("a", "diagonal"),
    [
        (GLUE, [1 / (0.99 + 10), 0.99001]),
        (lambda y: np.where(abs(y[0] - 0.5) < 0.005, 1e-3, 1), [1 / (0.99 + 10), 0.99001]),
        ("where(abs(y2 - 0.5) < 0.005, 1e3, 1)", [10.99, 1 / 0.99001]),
        ([[GLUE, 0], [0, 1]], [1 / (0.99 + 10), 1]),
        ("where(abs(y1 - 0.3137) < 1e-4, 1e-4, 1)", [1 / (0.9998 + 2)]),
        ("1.001 + sin(2*pi*y1)", [np.sqrt(1.001**2 - 1)]),
        ("1.1 + sin(64*pi*y1)", [np.sqrt(0.21)]),
    ],
)
def test_the_advised_resolution_finds_the_laminate(a, diagonal, notices):
    material, at = wh.Material(a=a), [0] * len(diagonal)
    assert np.diag(wh.homogenize(material, at=at).tensor) != pytest.approx(diagonal, rel=0.1)
    result = wh.homogenize(
        material,
        at=at,
        unit_cell=advised(notices(), "material.a[0][0]" if isinstance(a, list) else "material.a"),
    )
    assert np.diag(result.tensor) == pytest.approx(diagonal, rel=0.04)
    assert notices() == []


@pytest.mark.serial
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_slanted_layer_that_no_grid_finds_asks_for_a_mesh(dimension, notices):
    wh.homogenize(wh.Material(a="where(abs(mod(y1 + y2, 1) - 0.31) < 1e-7, 1e-8, 1)"), at=[0] * dimension)
    (message,) = notices()
    assert "as a mesh" in message


@pytest.mark.serial
def test_a_thin_viscous_layer_is_found_too(notices):
    material = wh.Material(a=1, beta="where(abs(y1 - 0.5) < 0.005, 100, 0)", model="memory")
    assert wh.homogenize(material, at=[0]).damping == 0
    assert wh.homogenize(
        material, at=[0], unit_cell=advised(notices(), "material.beta")
    ).damping == pytest.approx(1)


@pytest.mark.serial
@pytest.mark.parametrize(
    "a",
    [
        *(
            "2 + sin(2*pi*y1)",
            "exp(3*sin(2*pi*y1)*sin(2*pi*y2))",
            "where(y1 < 0.5, 1, 1e6)",
            "where(y1 < 0.3, 1, 4)",
        ),
        *(ball(0.3, 10), ball(0.3, 1e-6), ball(0.005, 1e-6), lambda y: 2 + np.sin(2 * np.pi * y[0])),
    ],
)
def test_sound_unit_cells_get_no_notice(a, notices):
    coarse = wh.homogenize(wh.Material(a=a), at=[0, 0]).tensor
    assert notices() == []
    fine = wh.homogenize(wh.Material(a=a), at=[0, 0], unit_cell=wh.UnitCell(resolution=320)).tensor
    assert np.diag(coarse) == pytest.approx(np.diag(fine), rel=0.05)


def test_a_run_is_told_of_a_layer_that_thins_out_along_the_domain(notices):
    material = wh.Material(a="where(abs(y1 - 0.5) < where(x1 < 0.8, 0.25, 0.005), 1e-3, 1)")
    domain = wh.Box(lower=[0], upper=[1], elements=10)
    wh.Discretization(wh.Problem(domain=domain, material=material))
    wh.Discretization(wh.Problem(domain=domain, material=material, unit_cell=advised(notices())))
    assert notices() == []


def test_a_black_box_with_too_long_a_period(notices):
    material = wh.Material(a="1.1 + sin(2*pi*x1/1e-4)", epsilon=1e-2)
    domain = wh.Box(lower=[0], upper=[1], elements=2)
    wh.Discretization(wh.Problem(domain=domain, material=material))
    tensors = wh.Discretization(
        wh.Problem(domain=domain, material=material, unit_cell=advised(notices()))
    ).element_tensors()
    np.testing.assert_allclose(tensors, np.sqrt(0.21), rtol=0.04)
