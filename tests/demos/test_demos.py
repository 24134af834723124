"""Each demo, at a small size, against a closed form or a computation that shares no code with wavehmm."""

import runpy
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import scipy.sparse
import scipy.sparse.linalg

import wavehmm as wh
from wavehmm.runtime.parallel import on_root

DEMOS = Path(__file__).parents[2] / "demos"


@pytest.fixture
def run_demo(comm, shared_path):
    """Returns the times, u at each probe over time, and the energy over time."""

    def run_demo(name, *overrides):
        case = wh.load_case(DEMOS / name, ["output.fields=false", "output.plots=false", *overrides])
        wh.run(case, out=shared_path / "out")
        probes, energy = on_root(
            comm,
            lambda: [
                np.genfromtxt(shared_path / "out" / file, delimiter=",", names=True)
                for file in ("probes.csv", "energy.csv")
            ],
        )
        return probes["t"], [probes[name] for name in probes.dtype.names if name[0] == "u"], energy["energy"]

    return run_demo


def periodic_tensor(a):
    """Bilinear elements on the pixels of a square a[i1, i2], with 2×2 Gauss points."""
    n = len(a)
    same = scipy.sparse.eye_array(n)
    shift = scipy.sparse.eye_array(n, k=1) + scipy.sparse.eye_array(n, k=1 - n)
    values = scipy.sparse.vstack([(1 - s) * same + s * shift for s in 0.5 + np.array([-1, 1]) / np.sqrt(12)])
    slopes = scipy.sparse.vstack([shift - same] * 2)
    gradient = scipy.sparse.vstack([scipy.sparse.kron(slopes, values), scipy.sparse.kron(values, slopes)])
    gradient = gradient.tocsc()[:, 1:]
    weights = np.tile(np.tile(a, (2, 2)).ravel(), 2)[:, np.newaxis] / (4 * n * n)
    directions = np.repeat(np.eye(2), 4 * n * n, axis=0)
    correctors = scipy.sparse.linalg.spsolve(
        (gradient.T @ (gradient * weights)).tocsc(), -gradient.T @ (weights * directions)
    )
    return directions.T @ (weights * (directions + gradient @ correctors))


def test_composite_against_fourier_modes(run_demo):
    times, probes, _ = run_demo("composite.toml", "domain.elements=[48,48]", "time.step=0.003")
    white = np.asarray(PIL.Image.open(DEMOS / "inputs" / "fibres.png"))[::-1].T == 255
    tensor = periodic_tensor(np.where(white, 10, 0.25))
    k = np.pi / 2 * (np.indices((101, 101)).reshape(2, -1) - 50)  # the modes of a box of side 4
    amplitudes = np.pi * 0.1**2 / 4**2 * np.exp(-(0.1**2) * (k**2).sum(axis=0) / 4)
    phases = np.cos(np.outer(times, np.sqrt((k * (tensor @ k)).sum(axis=0))))
    for point, u in zip([(0.3, 0.3), (0.3, -0.3)], probes, strict=True):
        expected = phases @ (amplitudes * np.cos(point @ k))
        assert np.abs(u - expected).max() < 0.01 * expected.max()


def test_part_reflects_and_transmits_by_the_impedances(run_demo):
    times, (before, behind, _), energy = run_demo("part.toml", "time.step=0.004")

    def pulse(delay):
        return np.sin(2 * np.pi * np.clip(times - delay, 0, 0.5)) ** 4

    assert np.abs(before - (pulse(0.5) - pulse(1.5) / 3)).max() < 0.005
    until_the_echo = times < 1.9
    assert np.abs(behind - 2 / 3 * pulse(1.1))[until_the_echo].max() < 0.005
    driven_in = 5 * np.pi**2 / 4  # the integral of the squared slope of the pulse
    assert energy[times.searchsorted(0.9)] == pytest.approx(driven_in, rel=2e-3)
    assert energy[-1] < 0.95 * driven_in


def test_block_against_the_spherical_wave(run_demo):
    times, probes, _ = run_demo("block_3d.toml", "domain.elements=[10,10,10]", "time.step=0.01")
    travelled = np.sqrt(np.sqrt(3) / 2) * times
    for radius, u in zip([0.4, 0.3 * np.sqrt(3)], probes, strict=True):
        expected = (
            sum(r * np.exp(-((r / 0.2) ** 2)) for r in (radius - travelled, radius + travelled)) / radius / 2
        )
        assert np.abs(u - expected).max() < 0.01 * expected.max()


def spectral_sheet(n, end, steps):
    """The sheet's equation in strong form on a periodic grid of n² points, by classical Runge-Kutta."""
    x = np.indices((n, n)) * 2 / n - 1
    k = 2 * np.pi * np.array(np.meshgrid(*[np.fft.fftfreq(n, 2 / n)] * 2, indexing="ij"))

    def rate(t, state):
        u, v = state
        modes = np.fft.fft2(u + 1e-3 * v)
        elastic = -np.fft.ifft2(0.25 * (k**2).sum(0) * modes + 0.75 * k * (k * modes).sum(0)).real
        force = elastic + 2 * np.array([v[1], -v[0]]) - 400 * (u**2).sum(0) * u
        force[0] += 200 * np.exp(-(x**2).sum(0) / 0.12**2 - ((t - 0.15) / 0.05) ** 2)
        return np.array([v, force])

    state, tau = np.zeros((2, 2, n, n)), end / steps
    for t in tau * np.arange(steps):
        k1 = rate(t, state)
        k2 = rate(t + tau / 2, state + tau / 2 * k1)
        k3 = rate(t + tau / 2, state + tau / 2 * k2)
        state = state + tau / 6 * (k1 + 2 * k2 + 2 * k3 + rate(t + tau, state + tau * k3))
    return state[0]


def test_elastic_sheet_against_a_spectral_solution(comm, shared_path):
    demo = runpy.run_path(str(DEMOS / "elastic_sheet.py"))
    u = wh.solve(demo["sheet"](elements=32), end=0.4, step=0.004).u
    expected = spectral_sheet(128, end=0.4, steps=80)
    i1, i2 = np.rint((u.function_space.tabulate_dof_coordinates()[:, :2].T + 1) * 64).astype(int) % 128
    assert np.abs(u.x.array.reshape(-1, 2) - expected[:, i1, i2].T).max() < 0.02 * np.abs(expected).max()

    demo["draw"](u, shared_path / "sheet.png")
    assert on_root(comm, lambda: np.asarray(PIL.Image.open(shared_path / "sheet.png")).std()) > 0
