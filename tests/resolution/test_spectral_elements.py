"""What spectral elements miss, above all a jump that is not on their faces."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

import wavehmm as wh
from wavehmm.runtime.notices import recording
from wavehmm.simulation import CheckedProblem


def problem_of(elements, degree, material=None, **rest):
    d = len(elements)
    domain = wh.Box(lower=[0] * d, upper=[1] * d, elements=elements, degree=degree, quadrature="lobatto")
    return wh.Problem(domain=domain, material=material or wh.Material(a=1), **rest)


def error_of_two_layers(place, elements):
    """Of a mode's frequency, where a is 1 up to that place and then 9."""
    at = float(place)
    frequency = scipy.optimize.brentq(
        lambda w: np.cos(w * at) * np.sin(w / 3 * (1 - at)) + 3 * np.sin(w * at) * np.cos(w / 3 * (1 - at)),
        3,
        7,
    )
    right = np.sin(frequency * at) / np.sin(frequency / 3 * (1 - at))
    shape = f"where(x1 < {place}, sin({frequency!r}*x1), {right} * sin({frequency!r}/3 * (1 - x1)))"
    problem = problem_of([elements], 6, wh.Material(a=f"where(x1 < {place}, 1, 9)"), u0=shape)
    system = wh.Discretization(problem).system
    u, product = system.mass.createVecs()
    u.array[:] = system.initial.u.x.array[: u.getLocalSize()]
    forms = []
    for matrix in system.stiffness, system.mass:
        matrix.mult(u, product)
        forms.append(u.dot(product))
    return abs(np.sqrt(forms[0] / forms[1]) / frequency - 1)


def test_a_jump_that_misses_a_face_by_a_little_gets_a_notice_whose_remedy_works(notices):
    assert error_of_two_layers("0.3333", 3) > 1e-3
    (notice,) = notices()
    assert "misses a face of the elements by 3.3e-05" in notice
    assert error_of_two_layers(re.search(r"at x1 = (\S+) there", notice)[1], 3) < 1e-8
    assert notices() == []


def test_a_jump_inside_an_element_gets_a_notice_whose_remedy_works(notices):
    assert error_of_two_layers("0.4", 3) > 1e-3
    (notice,) = notices()
    assert "jumps inside an element, at x = (0.4)" in notice
    assert error_of_two_layers("0.4", int(re.search(r"elements = \[(\d+)\]", notice)[1])) < 1e-8
    assert notices() == []


@pytest.mark.parametrize(
    ("elements", "material", "finding"),
    [
        ([2, 3], wh.Material(a=1, density="where(x2 < 0.6667, 1, 2)"), "at x2 = 0.666666666666667 there"),
        ([2, 2, 3], wh.Material(a="where(x3 < 0.3334, 1, 2)"), "at x3 = 0.333333333333333 there"),
        ([3], wh.Material(a=lambda x: np.where(x[0] < 0.3333, 1, 2)), "misses a face"),
        ([3], wh.Material(a="where(x1 < 0.3333, 1, 2) * (2 + sin(2*pi*y1))"), "misses a face"),
        ([4, 4], wh.Material(a="where((x1 - 0.5)^2 + (x2 - 0.5)^2 < 0.1, 3, 1)"), "Use a mesh file"),
        ([2, 2], wh.Material(a="where(x1 < 0.3 and x2 < 0.75, 3, 1)"), "domain.elements = [10, 4]"),
    ],
    ids=["density", "3D", "function", "with a unit cell", "disc", "corner"],
)
def test_cuts_are_found_in_every_kind_of_material(notices, elements, material, finding):
    CheckedProblem(problem_of(elements, 8, material))
    (notice,) = notices()
    assert finding in notice


@pytest.mark.waves
def test_a_cut_that_long_waves_do_not_feel_gets_a_notice_from_a_short_one(notices):
    problem = problem_of([24], 8, wh.Material(a="where(x1 < 0.51, 1, 4)"), u0="sin(pi*x1)^4")
    wh.solve(problem, end=0.05, step=1e-3)
    assert notices() == []
    wh.solve(replace(problem, u0="sin(24*pi*x1) * exp(-((x1 - 0.25)/0.1)^2)"), end=0.02, step=2e-4)
    (notice,) = notices()
    assert "jumps inside an element" in notice


SOUND = {
    "jumps on faces": lambda: problem_of(
        [3, 2, 2], 8, wh.Material(a="where(x1 < 1/3, 1, 9)", density="where(x3 > 0.5, 1, 3)")
    ),
    "a steep but smooth material": lambda: problem_of([8, 2], 8, wh.Material(a="2 + tanh(30*(x1 - 0.4))")),
    "a growing inclusion": lambda: problem_of([4], 6, wh.Material(a="where(y1 < 0.3 + 0.4*x1, 1, 3)")),
    "a load that ends at a face": lambda: problem_of([4, 4], 5, source="where(x1 < 0.25, sin(t), 0)"),
    "a pulse within one element": lambda: problem_of([5, 5], 8, u0="exp(-200*((x1 - 0.5)^2 + (x2 - 0.5)^2))"),
    "five nodes in a wavelength": lambda: problem_of([5, 1], 8, v0="sin(16*pi*x1) * sin(pi*x2)"),
    "data on a side": lambda: problem_of(
        [2, 2, 2], 6, boundary={"top": wh.Boundary(neumann="sin(9*x1 - t)")}
    ),
    "a resolved laminate": lambda: problem_of(
        [16], 5, wh.Material(a="where(y1 < 0.5, 1, 4)", epsilon=1 / 8, model="resolved")
    ),
    "a hole that ends at faces": lambda: problem_of(
        [4, 4], 8, wh.Material(a=1, void="abs(x1 - 0.5) < 0.25 and abs(x2 - 0.5) < 0.25")
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_cases_get_no_notice(notices, name):
    CheckedProblem(SOUND[name]()).check_data(0.0, wh.Time(end=1, step=0.01))
    assert notices() == []


@pytest.mark.parametrize("d", [1, 3])
def test_a_source_that_falls_between_the_points_of_degree_8_gets_a_notice(notices, d):
    source = "exp(-({}) / 0.01^2)".format(" + ".join(f"(x{i + 1} - 0.295)^2" for i in range(d)))
    CheckedProblem(problem_of([2] * d, 8, source=source)).check_data(0.0, wh.Time(end=1, step=0.1))
    (notice,) = notices()
    assert "changes faster than the mesh can follow" in notice


def test_a_body_that_pores_shorten_swings_like_a_short_one(notices):
    problem = problem_of(
        [3, 1],
        8,
        wh.Material(a="where(x1 > 2/3, 0, 1)", void="x1 > 2/3"),
        exact="cos(1.5*pi*x1) * cos(1.5*pi*t)",
        source=0,
        boundary={"all": wh.Boundary(neumann=0)},
    )
    assert wh.solve(problem, end=0.2, step=0.004, scheme="explicit4").error < 1e-7
    assert notices() == []


def test_degree_1_locks_under_lobatto_too(notices):
    rubber = wh.Material(kind="elastic", young=1, poisson=0.499)
    for degree, count in (1, 1), (4, 0):
        wh.Discretization(problem_of([2, 2], degree, rubber))
        assert sum("lock" in each for each in notices()) == count


@pytest.mark.parametrize("quadrature", ["gauss", "lobatto"])
def test_data_that_cancel_to_rounding_get_no_notice(comm, quadrature):
    # A damped mode at rest: v0 and the source, both derived from it, are 0.
    wavenumber = 3 * np.pi / 0.02
    decay = 3.0 * wavenumber**2 / 2
    omega = np.sqrt(3.481e7 * wavenumber**2 - decay**2)
    mode = f"1e-9*sin({wavenumber}*x1)*exp(-{decay}*t)*(cos({omega}*t) + {decay / omega}*sin({omega}*t))"

    def notices(**data):
        domain = wh.Box(lower=[0], upper=[0.02], elements=12, degree=3, quadrature=quadrature)
        problem = wh.Problem(domain=domain, material=wh.Material(a=3.481e7, beta=3.0), **data)
        with recording() as found:
            wh.solve(problem, end=2e-6, step=1e-7, scheme="imex4")
        return comm.bcast(found)

    assert notices(exact=mode) == []
    assert "faster than the mesh" in notices(u0="(1 + 1e-9*sin(1e5*x1)*sin(pi*x1/0.02)) - 1")[0]
