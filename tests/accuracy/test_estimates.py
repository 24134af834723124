"""The estimated phase error against the true one."""

import numpy as np
import pytest
from accuracy.waves import KNOWN, checked, mode, solved

from wavehmm.stepping.loop import SCHEMES

# These take few steps, and so run on several ranks too.
SHORT = {
    "mode, under a period",
    "mode, cube",
    "mode, triangles",
    "Gaussian, steps",
    "sine, switched on, steps",
}


@pytest.mark.parametrize(
    "name", [name if name in SHORT else pytest.param(name, marks=pytest.mark.serial) for name in KNOWN]
)
def test_check_and_run_are_within_a_factor_of_3(name):
    known = KNOWN[name]()
    result = solved(known.case)
    true = known.phase_error(result)
    assert 0.01 < true < 0.5
    assert true / 3 < result.waves.phase_error < 3 * true
    assert true / 3 < checked(known.case)["phase error"][0] < 3 * true


@pytest.mark.serial
def test_the_figures_of_a_mode():
    """sin(3πx) cos(3πt), on 30 elements with steps of 0.004 up to t = 2."""
    case = KNOWN["mode, mesh"]().case
    of_mesh, of_steps = 6 * np.pi * (0.1 * np.pi) ** 2 / 24, 6 * np.pi * (0.012 * np.pi) ** 2 / 12
    expected = [2 / 3, 2 / 3, 20, 2 / 3 / 0.004, of_mesh - of_steps, of_mesh, of_steps]
    assert list(vars(solved(case).waves).values()) == pytest.approx(expected, rel=0.03)
    (wavelength, nodes), (period, steps), errors = checked(case).values()
    assert [wavelength, period, nodes, steps, *errors] == pytest.approx(expected, rel=0.05)


@pytest.mark.serial
@pytest.mark.parametrize("scheme", [name for name, scheme in SCHEMES.items() if scheme.order == 2])
def test_each_scheme_states_the_phase_error_that_it_makes(scheme):
    known = mode([1], 16, 3, 1, 0.002, scheme)
    stated = SCHEMES[scheme].frequency_error(np.array([np.pi * 0.002]))[0] * np.pi
    result = solved(known.case)
    assert known.phase_error(result) == pytest.approx(abs(stated), rel=0.02)
    assert (stated > 0) == (scheme == "explicit-midpoint")
