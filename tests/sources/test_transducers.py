"""Parts of the boundary that `where` marks out."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem
from point_source_waves import scalar_wave
from recording import misfit, record

import wavehmm as wh
from wavehmm.runtime.notices import recording

STRIP = "x2 == 0.02 and abs(x1 - 0.015) < 0.005"


def block(where=STRIP, name="probe", shape=None, d=2, **others):
    return wh.Problem(
        domain=wh.Box(lower=[0] * d, upper=[0.03, 0.02, 0.01][:d], elements=[6, 4, 2][:d], shape=shape),
        material=wh.Material(speed=1, density=2),
        boundary={name: wh.Boundary(where=where, neumann=3), "all": wh.Boundary(neumann=0), **others},
    )


@pytest.fixture
def pushed(comm):
    """The momentum after a time 1, and the notices about parts."""

    def of(problem):
        with recording() as notices:
            result = wh.solve(problem, end=1, step=1)
        momentum = comm.allreduce(fem.assemble_scalar(fem.form(2 * result.v * ufl.dx)))
        return momentum, [each for each in comm.bcast(notices) if ".where" in each]

    return of


@pytest.mark.parametrize(
    ("shape", "d", "area"),
    [("quadrilateral", 2, 0.01), ("triangle", 2, 0.01), ("hexahedron", 3, 1e-4), ("tetrahedron", 3, 1e-4)],
)
def test_a_part_has_its_area_and_leaves_its_side(shape, d, area, pushed):
    momentum, notices = pushed(block(shape=shape, d=d, top=wh.Boundary(neumann=-1)))
    assert momentum == pytest.approx(3 * area - 2 * area, rel=1e-6)
    assert notices == []


def test_a_part_may_be_a_function_and_lie_beside_a_hole(pushed):
    problem = block(lambda x: (x[1] == 0.02) & (abs(x[0] - 0.015) < 0.005))
    drilled = replace(problem.material, void="x1 < 0.005 and abs(x2 - 0.01) < 0.005")
    assert pushed(replace(problem, material=drilled))[0] == pytest.approx(0.03, rel=1e-6)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("x2 == 0.02 and abs(x1 - 0.015) < 0.00375", "33% too large"),
        ("abs(x1 - 0.015) < 0.005", "both the bottom and the top"),
    ],
)
def test_a_part_that_is_not_what_was_meant_gets_a_notice(where, expected, pushed):
    (message,) = pushed(block(where))[1]
    assert expected in message


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (block("x2 == 20"), "holds nowhere"),
        (block("x2 == 0.02 and abs(x1 - 0.012) < 0.001"), "less than half"),
        (block("x1"), "is no condition"),
        (block("t < 1"), "depends on the time"),
        (block(name="Top"), "names one already"),
        (block(second=wh.Boundary(where="x2 == 0.02", neumann=1)), "share facets"),
    ],
)
def test_bad_parts_are_refused(problem, message):
    with pytest.raises(wh.InputError, match=message):
        wh.solve(problem, end=1, step=1)


@pytest.mark.serial
@pytest.mark.waves
def test_a_delayed_transducer_steers_its_beam(tmp_path):
    """Rayleigh's integral: the face is a row of point sources, each doubled by the rigid wall. In water."""
    speed, density, frequency, half, slowness = 1500, 1000, 1e6, 1.5e-3, 0.5 / 1500
    problem = wh.Problem(
        domain=wh.Box(lower=[-6e-3, 0], upper=[6e-3, 6e-3], elements=[32, 16], degree=3),
        material=wh.Material(kind="fluid", speed=speed, density=density),
        parameters={"f": frequency, "half": half, "p": slowness},
        boundary={
            "array": wh.Boundary(
                where="x2 == 0 and abs(x1) < half", neumann="burst(t - p*(x1 + half), f, 3)"
            ),
            "bottom": wh.Boundary(neumann=0),
        },
    )
    points = np.array([[1.5e-3, 2.6e-3], [-1e-3, 2.6e-3]])
    times, traces, notices = record(problem, tmp_path, points, 5.5e-6, 5e-9)

    def burst(t):
        cycles = frequency * t
        return np.sin(2 * np.pi * cycles) * np.sin(np.pi * cycles / 3) ** 2 * (np.abs(cycles - 1.5) < 1.5)

    def from_one_place(x, point):
        delayed = lambda t: burst(t - slowness * (x + half))  # noqa: E731
        return 2 * scalar_wave(
            delayed, times[::20], point - [x, 0], np.eye(2) / density, 1 / (density * speed**2)
        )

    places, weights = half * np.array(np.polynomial.legendre.leggauss(24))
    expected = np.array([weights @ [from_one_place(x, point) for x in places] for point in points])
    assert misfit(traces[:, ::20], expected) < 0.005
    assert notices == []
