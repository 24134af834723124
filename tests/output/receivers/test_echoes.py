"""Envelope, peaks and spectrum of traces that are given in closed form."""

import numpy as np
import pytest

from wavehmm.output.receivers.echoes import find_echoes

pytestmark = pytest.mark.serial

# The frequency is 1, with about 20 steps a period.
STEP = 0.0493
TIMES = STEP * np.arange(1200)


def burst(t, cycles=5, phase=0.0):
    """Its envelope peaks at t = 0."""
    return np.where(abs(t) < cycles / 2, np.cos(2 * np.pi * t + phase) * np.cos(np.pi * t / cycles) ** 2, 0)


def ricker(t):
    return (1 - 2 * (np.pi * t) ** 2) * np.exp(-((np.pi * t) ** 2))


def peaks(values, times=TIMES):
    found = find_echoes(times, np.reshape(values, (len(times), -1))).peaks
    return np.array([peak.time for peak in found]), np.array([peak.height for peak in found])


@pytest.mark.parametrize("pulse", [burst, lambda t: burst(t, 3, 1.0), ricker])
def test_weak_echoes_after_a_main_bang_are_timed_to_a_fraction_of_a_step(pulse):
    arrivals, sizes = np.array([3.01, 17.33, 30.72, 50.18]), np.array([1, -0.02, 0.3, -0.1])
    times, heights = peaks(pulse(TIMES[:, None] - arrivals) @ sizes + 0.005 * pulse(TIMES - 40))
    np.testing.assert_allclose(times, arrivals, atol=0.2 * STEP)
    np.testing.assert_allclose(heights, abs(sizes), rtol=0.01)


@pytest.mark.parametrize("cycles", [2, 3, 4, 6, 10])
def test_the_skirts_of_a_dispersed_pulse_are_no_echo(cycles):
    # The displacement under a burst of force has a net area, and so the widest skirts.
    spectrum = np.fft.rfft(np.cumsum(burst(TIMES - 20, cycles, np.pi / 2)))
    f = np.fft.rfftfreq(len(TIMES), STEP)
    for phase in np.linspace(-0.6, 0.6, 25):
        assert len(peaks(np.fft.irfft(spectrum * np.exp(1j * phase * f**3)))[0]) == 1


def test_an_offset_and_a_drift_move_no_peak():
    times, heights = peaks(burst(TIMES - 15.2) + 0.1 * burst(TIMES - 33.3) + 7 + 0.01 * TIMES)
    np.testing.assert_allclose(times, [15.2, 33.3], atol=0.2 * STEP)
    np.testing.assert_allclose(heights, [1, 0.1], rtol=0.01)


def test_a_pulse_of_one_sign_keeps_its_time_and_loses_about_a_tenth():
    times, heights = peaks(
        np.exp(-(((TIMES - 20.1) / 0.3) ** 2)) - 0.5 * np.exp(-(((TIMES - 41) / 0.3) ** 2))
    )
    np.testing.assert_allclose(times, [20.1, 41], atol=0.2 * STEP)
    np.testing.assert_allclose(heights, [1, 0.5], rtol=0.13)


@pytest.mark.parametrize("pulse", [burst, lambda t: burst(t, 3, 1.0), lambda t: burst(t, 10, 2.0), ricker])
def test_an_echo_that_the_end_cuts_off_is_listed_rightly_or_not_at_all(pulse):
    counts = []
    for arrival in TIMES[-1] + np.arange(-6, 5, 0.07):
        times, _ = peaks(pulse(TIMES - 10) + pulse(TIMES - arrival))
        np.testing.assert_allclose(times, [10, arrival][: len(times)], atol=0.1)
        counts.append(len(times))
    assert (counts[0], counts[-1]) == (2, 1)


@pytest.mark.parametrize(("gap", "count"), [(3, 1), (4, 2)])
def test_echoes_are_distinct_if_the_envelope_falls_to_half_between_them(gap, count):
    # Half way it is 1.9 cos²(π gap/10): 0.66 and 0.18.
    assert len(peaks(burst(TIMES - 20) + 0.9 * burst(TIMES - 20 - gap))[0]) == count


@pytest.mark.parametrize(("second", "metre"), [(1, 1), (1e-7, 1e-200), (1e5, 1e200)])
def test_a_ricker_pulse_has_its_spectrum_in_any_units_and_directions(second, metre):
    found = find_echoes(second * TIMES, metre * np.outer(ricker(TIMES - 9), [0.6, 0, -0.8]))
    f = found.frequencies * second
    np.testing.assert_allclose(
        found.spectrum / (second * metre), 2 / np.pi**0.5 * f**2 * np.exp(-(f**2)), atol=1e-9
    )
    assert found.peak_frequency * second == pytest.approx(1, rel=1e-5)
    (peak,) = found.peaks
    assert (peak.time / second, peak.height / metre) == pytest.approx((9, 1), rel=0.005)


def test_steps_may_change_on_the_way():
    uneven = np.concatenate([np.arange(0, 20, 0.05), np.arange(20, 40, 0.031)])
    times, _ = peaks(burst(uneven - 8) + burst(uneven - 31), uneven)
    np.testing.assert_allclose(times, [8, 31], atol=0.005)


@pytest.mark.parametrize("values", [np.zeros(50), 3 + 1e-15 * np.sin(np.arange(50))])
def test_a_trace_that_never_changes_has_no_peaks(values):
    found = find_echoes(TIMES[:50], values[:, None])
    assert (found.peaks, found.peak_frequency) == ([], None)


@pytest.mark.parametrize("count", [2, 3, 500])
def test_a_trace_that_only_grows_has_no_echo(count):
    assert len(peaks(np.exp(TIMES[:count]), TIMES[:count])[0]) == 0
