import numpy as np
import pytest

import wavehmm as wh
from wavehmm.formulas import Scope

pytestmark = pytest.mark.serial

T = np.linspace(-2e-6, 5e-6, 141)


def values(text, **parameters):
    return Scope(dimension=1, parameters=parameters).formula("signal", text, {"t"})(t=T)


def test_ricker():
    square = (np.pi * 1e6 * (T - 1e-6)) ** 2
    assert values("ricker(t - 1e-6, 1e6)") == pytest.approx((1 - 2 * square) * np.exp(-square), abs=1e-14)


@pytest.mark.parametrize("cycles", [3, 2.5])
def test_burst(cycles):
    wave = np.sin(2e6 * np.pi * T) * np.sin(1e6 * np.pi * T / cycles) ** 2
    expected = np.where((T >= 0) & (cycles / 1e6 >= T), wave, 0)
    assert values("Burst(t, f, n)", f=1e6, n=cycles) == pytest.approx(expected, abs=1e-14)


def test_a_parameter_wins_over_a_pulse():
    assert values("ricker * burst", ricker="2*t", burst=3) == pytest.approx(6 * T)


def test_a_missing_argument_is_named():
    with pytest.raises(wh.InputError, match="burst takes three arguments, not 2"):
        values("burst(t, 1e6)")
