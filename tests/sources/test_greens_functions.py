"""Point sources against the waves that they are known to make."""

from dataclasses import replace

import numpy as np
import pytest
from point_source_waves import force_wave, lamb_wave, moment_wave, ricker, scalar_wave
from recording import misfit, record

import wavehmm as wh

pytestmark = [pytest.mark.serial, pytest.mark.waves]

DELAY = 1.2
SIGNAL = f"ricker(t - {DELAY}, 1)"
SOLID = {"p_speed": 1.7, "s_speed": 1.0, "density": 2.0}
# A vertex, and a place that is in no way special.
PLACES = [pytest.param((0, 0), marks=pytest.mark.slow), (0.071, -0.043)]


def signal(t):
    return ricker(t - DELAY)


def problem_of(half_width, size, material, at, shape=None, **source):
    d = len(at)
    return wh.Problem(
        domain=wh.Box(
            lower=[-half_width] * d,
            upper=[half_width] * d,
            elements=round(2 * half_width / size),
            degree=3,
            shape=shape,
        ),
        material=material,
        point_sources={"shot": wh.PointSource(at=at, signal=SIGNAL, **source)},
    )


def assert_meets(problem, offsets, exact, folder, end=3.2, step=0.004, within=0.005):
    points = np.add(problem.point_sources["shot"].at, offsets)
    times, traces, notices = record(problem, folder, points, end, step)
    errors = [misfit(trace, exact(times, np.array(x))) for trace, x in zip(traces, offsets, strict=True)]
    print("errors:", *(f"{error:.2%}" for error in errors))
    assert max(errors) < within
    assert notices == []


@pytest.mark.parametrize("at", PLACES)
@pytest.mark.parametrize("shape", [pytest.param("quadrilateral", marks=pytest.mark.slow), "triangle"])
def test_scalar_source_in_an_anisotropic_plane(at, shape, tmp_path):
    a = [[2, 1], [1, 2.6]]
    problem = problem_of(2.7, 0.15, wh.Material(a=a, density=2), at, shape)
    offsets = [(1, 0.2), (-0.5, 0.7)]
    assert_meets(problem, offsets, lambda t, x: scalar_wave(signal, t, x, a, 2), tmp_path)


@pytest.mark.parametrize("at", PLACES)
def test_force_in_a_plane(at, tmp_path):
    force = np.array([0.6, -1.5])
    problem = problem_of(2.88, 0.16, wh.Material(kind="elastic", **SOLID), at, direction=force)
    offsets = [(1, 0.2), (-0.5, 0.7)]
    assert_meets(problem, offsets, lambda t, x: force_wave(signal, t, x, force, *SOLID.values()), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("at", PLACES)
@pytest.mark.parametrize("moment", [1.5, [[1, 0.7], [0.7, -0.4]]])
def test_moment_tensor_in_a_plane(at, moment, tmp_path):
    problem = problem_of(3.2, 0.08, wh.Material(kind="elastic", **SOLID), at, moment=moment)
    tensor = moment if np.ndim(moment) else moment * np.eye(2)
    offsets = [(1, 0.2), (-0.5, 0.7)]
    assert_meets(problem, offsets, lambda t, x: moment_wave(signal, t, x, tensor, *SOLID.values()), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("at", [(0, 0, 0), (0.071, -0.043, 0.02)])
def test_scalar_source_in_space(at, tmp_path):
    a = np.diag([2, 2.4, 2.2])
    problem = problem_of(1.8, 0.2, wh.Material(a=a, density=2), at)
    exact = lambda t, x: scalar_wave(signal, t, x, a, 2)  # noqa: E731
    assert_meets(problem, [(0.6, 0.5, -0.4)], exact, tmp_path, end=2.7, step=0.005)


@pytest.mark.slow
def test_force_in_space(tmp_path):
    """An eighth of the body, between planes of symmetry and antisymmetry, takes an eighth of the force."""
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0, 0], upper=[2.6] * 3, elements=13, degree=3),
        material=wh.Material(kind="elastic", **SOLID),
        boundary={
            "left": wh.Boundary(dirichlet=[0, "free", "free"]),
            "bottom": wh.Boundary(dirichlet=["free", 0, "free"]),
            "back": wh.Boundary(dirichlet=[0, 0, "free"]),
        },
        point_sources={"shot": wh.PointSource(at=[0, 0, 0], signal=SIGNAL, direction=[0, 0, 1 / 8])},
    )
    exact = lambda t, x: force_wave(signal, t, x, np.array([0, 0, 1]), *SOLID.values())  # noqa: E731
    assert_meets(problem, [(0.6, 0.5, 0.4)], exact, tmp_path, end=2.7, step=0.005)


def test_lambs_problem(tmp_path):
    """In SI units: a line force of 1 kN/m and 10 Hz on rock."""
    rock = {"p_speed": 3200, "s_speed": 1850, "density": 2200}
    problem = wh.Problem(
        domain=wh.Box(lower=[-500, -625], upper=[825, 0], elements=[53, 25], degree=3),
        material=wh.Material(kind="elastic", **rock),
        boundary={"top": wh.Boundary(neumann=0)},
        point_sources={
            "shot": wh.PointSource(at=[7, 0], signal="1e3*ricker(t - 0.12, 10)", direction=[0, -1])
        },
    )

    def exact(times, x):
        return lamb_wave(lambda t: 1e3 * ricker(t - 0.12, 10), times, x[0], -x[1], *rock.values()) * [1, -1]

    assert_meets(problem, [(350, 0), (300, -90)], exact, tmp_path, end=0.42, step=5e-4, within=0.02)


@pytest.mark.parametrize(("at", "is_told"), [((0.001, 0.002), True), ((0, 0), False)])
def test_a_moment_tensor_that_its_elements_misplace_gets_a_notice(at, is_told, tmp_path):
    """At degree 1 the slope is that at the element's middle, and on a vertex the mean of those round it."""
    moment = np.array([[0, 1], [1, 0]])
    problem = problem_of(1.6, 0.025, wh.Material(kind="elastic", **SOLID), at, moment=moment)
    problem = replace(problem, domain=replace(problem.domain, degree=1))
    times, (trace,), notices = record(problem, tmp_path, [np.add(at, (0.4, 0))], 2, 0.01)
    error = misfit(trace, moment_wave(signal, times, np.array([0.4, 0]), moment, *SOLID.values()))
    assert (error > 0.05) == is_told
    assert ["The elements at point_sources.shot" in each for each in notices] == [True] * is_told
