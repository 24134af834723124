"""The estimated phase error against the true one, for spectral elements and the schemes of order 4."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
from accuracy.waves import (
    FREE,
    Lobatto,
    box,
    case_of,
    checked,
    driven,
    elastic_gaussian,
    elastic_mode,
    gaussian,
    mode,
    notices_of,
    shot,
    solved,
)

import wavehmm as wh

E4, I4 = "explicit4", "imex4"


def distorted(known, comm):
    """On elements that are no rectangles."""
    domain = known.case.problem.domain
    mesh = dolfinx.mesh.create_unit_square(comm, *domain.elements, dolfinx.mesh.CellType.quadrilateral)
    x = mesh.geometry.x
    x[:, :2] += 0.06 * (np.sin(np.pi * x[:, 0]) * np.sin(2 * np.pi * x[:, 1]))[:, None]
    domain = wh.Mesh(mesh=mesh, degree=domain.degree, quadrature="lobatto")
    return replace(known, case=replace(known.case, problem=replace(known.case.problem, domain=domain)))


KNOWN = {
    "mode, degree 1, cancelling nothing": lambda: mode([3], 30, Lobatto(1), 2, 0.02),
    "mode, degree 2": lambda: mode([6], 14, Lobatto(2), 2, 0.02, E4),
    "mode, degree 4": lambda: mode([7], 5, Lobatto(4), 2, 0.01, E4),
    "mode, degree 8, 4.4 nodes": lambda: mode([11], 3, Lobatto(8), 2, 0.01, E4),
    "mode, degree 8, in a gap": lambda: mode([12], 3, Lobatto(8), 1, 0.01, E4),
    "mode, degree 7, square": lambda: mode([7, 5], 2, Lobatto(7), 4, 0.02, E4),
    "mode, degree 3, cube": lambda: mode([2, 2, 2], 2, Lobatto(3), 2, 0.02, E4),
    "mode, degree 8, cube": lambda: mode([4, 1, 1], 1, Lobatto(8), 4, 0.02, E4),
    "mode, Gauss and explicit4": lambda: mode([3], 14, 1, 2, 0.02, E4),
    "mode, steps of imex4": lambda: mode([3], 12, 3, 8, 0.2, I4),
    "mode, S": lambda: elastic_mode("S", 3, Lobatto(3), 2, 0.01, scheme=E4),
    "mode, P": lambda: elastic_mode("P", 3, Lobatto(3), 2, 0.01, scheme=E4),
    "mode, S of degree 6": lambda: elastic_mode("S", 1, Lobatto(6), 2, 0.01, scheme=E4),
    "Gaussian, degree 1": lambda: gaussian(1, 60, Lobatto(1), 0.02, scheme=E4),
    "Gaussian, degree 4": lambda: gaussian(1, 4, Lobatto(4), 0.02, scheme=E4),
    "Gaussian, degree 6": lambda: gaussian(1, 2, Lobatto(6), 0.02, scheme=E4),
    "Gaussian, steps of imex4": lambda: gaussian(1, 20, 3, 0.14, scheme=I4),
    "Gaussian, 2D": lambda: gaussian(2, 3, Lobatto(4), 0.02, scheme=E4),
    "Gaussian, 3D": lambda: gaussian(3, 2, Lobatto(6), 0.02, scheme=E4),
    "Gaussian, P and S": lambda: elastic_gaussian(4, Lobatto(5), 0.008, E4),
    "Ricker": lambda: driven("ricker", [10], Lobatto(8), 1.8, 0.01, E4),
    "Ricker, steps of imex4": lambda: driven("ricker", [60], 3, 1.8, 0.03, I4),
    "burst": lambda: driven("burst", [15], Lobatto(8), 1.8, 0.005, E4),
    "burst, steps of imex4": lambda: driven("burst", [30], Lobatto(8), 1.8, 0.02, I4),
    "sine, switched on": lambda: driven("switched on", [8], Lobatto(6), 1.8, 0.002),
    "source": lambda: shot(6, Lobatto(5), 0.002),
}
# These run on several ranks too.
SHORT = {"mode, degree 8, in a gap", "mode, degree 3, cube", "Gaussian, 2D", "Ricker"}


def assert_within_a_factor_of_3(known):
    result = solved(known.case)
    true = known.phase_error(result)
    ratios = result.waves.phase_error / true, checked(known.case)["phase error"][0] / true
    print("run and check over true: {:.2f}, {:.2f}".format(*ratios))
    assert 0.01 < true < 0.5
    assert min(ratios) > 1 / 3 and max(ratios) < 3


@pytest.mark.parametrize(
    "name", [name if name in SHORT else pytest.param(name, marks=pytest.mark.serial) for name in KNOWN]
)
def test_check_and_run_are_within_a_factor_of_3(name):
    assert_within_a_factor_of_3(KNOWN[name]())


@pytest.mark.parametrize(
    "known",
    [lambda: gaussian(2, 4, Lobatto(4), 0.008, scheme=E4), lambda: mode([6, 5], 6, Lobatto(4), 4, 0.005, E4)],
    ids=["pulse", "mode"],
)
def test_so_they_are_on_distorted_elements(known, comm):
    assert_within_a_factor_of_3(distorted(known(), comm))


@pytest.mark.serial
@pytest.mark.parametrize("step", [0.25, 0.75])
def test_imex4_takes_far_less_off_a_wave_than_its_phase_error(step):
    known = mode([1], 4, Lobatto(8), 6, step, I4)
    result = solved(known.case)
    assert abs(1 - np.sqrt(result.energy / (np.pi**2 / 4))) < known.phase_error(result) / 10


SOUND = {
    "5.3 nodes in a wavelength": lambda: mode([9], 3, Lobatto(8), 4, 0.01, E4).case,
    "a pulse": lambda: gaussian(2, 3, Lobatto(8), 0.01, scheme=E4).case,
    "a sine that is switched on": lambda: driven("switched on", [16], Lobatto(6), 1.8, 0.002, E4).case,
    "a plucked string": lambda: case_of(
        1.5, 0.002, E4, domain=box([1], 26, Lobatto(8)), u0="min(x1, 1 - x1)"
    ),
    "a step load": lambda: case_of(
        1.5,
        0.002,
        E4,
        domain=box([1], 26, Lobatto(8)),
        boundary={"left": wh.Boundary(neumann="where(t > 0.1, 1, 0)")},
    ),
    "a drift": lambda: case_of(1, 0.01, E4, domain=box([1], 2, Lobatto(8)), v0=1, boundary={"all": FREE}),
    "a load that is held": lambda: case_of(
        2, 0.05, I4, domain=box([1], 2, Lobatto(8)), u0="sin(3*pi*x1)", source="9*pi^2 * sin(3*pi*x1)"
    ),
}


@pytest.mark.serial
@pytest.mark.waves
@pytest.mark.parametrize("action", [checked, solved])
@pytest.mark.parametrize("name", SOUND)
def test_sound_cases_get_no_notice(action, name):
    assert notices_of(action, SOUND[name]()) == []
