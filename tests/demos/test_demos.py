"""Each demo against a closed form or a computation that shares no code with wavehmm."""

import runpy
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from periodic_cells import periodic_tensor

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


def white_in(name):
    return np.asarray(PIL.Image.open(DEMOS / "inputs" / name))[::-1].T == 255


def test_composite_against_fourier_modes(run_demo):
    times, probes, _ = run_demo("composite.toml")
    a = np.where(white_in("fibres.png"), 10, 0.25)
    tensor = periodic_tensor(a[..., None, None] * np.eye(2), [[(0, 0)], [(0, 1)]])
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
    times, probes, _ = run_demo("block_3d.toml")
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


@pytest.mark.serial
def test_elastic_composite_against_damped_fourier_modes(run_demo):
    times, probes, _ = run_demo("elastic_composite.toml")
    epoxy, glass = (
        young / (1 - nu**2) * np.array([[1, nu, 0], [nu, 1, 0], [0, 0, (1 - nu) / 2]])
        for young, nu in [(3.5e9, 0.35), (72e9, 0.22)]
    )
    white = white_in("fibres.png")
    tensor = periodic_tensor(
        np.where(white[..., None, None], glass, epoxy), [[(0, 0)], [(1, 1)], [(0, 1), (1, 0)]]
    )
    k1, k2 = k = 2 * np.pi / 0.06 * (np.indices((71, 71)).reshape(2, -1) - 35)  # the modes of a box of 6 cm
    strains = np.array([[k1, 0 * k1], [0 * k1, k2], [k2, k1]]).transpose(2, 0, 1)
    squares, shapes = np.linalg.eigh(strains.mT @ tensor @ strains / np.where(white, 2550, 1200).mean())
    decay = squares / (2 * np.pi * 5e5 * 50) / 2
    swing, t = np.sqrt(np.maximum(squares - decay**2, 0)), times[:, None, None]
    histories = np.exp(-decay * t) * (np.cos(swing * t) + decay * t * np.sinc(swing * t / np.pi))
    amplitudes = 1e-6 * np.pi * (0.002 / 0.06) ** 2 * np.exp(-(0.002**2) * (k**2).sum(axis=0) / 4)
    for point, u in zip([(0.005, 0.005), (0.005, -0.005)], np.reshape(probes, (2, 2, -1)), strict=True):
        expected = np.einsum(
            "k,kcw,kw,tkw->ct", amplitudes * np.cos(point @ k), shapes, shapes[:, 0], histories
        )
        assert np.abs(u - expected).max() < 0.01 * np.abs(expected).max()


@pytest.mark.serial
def test_porous_solid_carries_its_pulse_at_the_speed_of_a_separate_cell_solve(run_demo):
    times, probes, _ = run_demo("porous_solid.toml")
    solid = tifffile.imread(DEMOS / "inputs" / "foam.tif") == 255
    shear, lame = 70e9 / 2.66, 70e9 * 0.33 / (1.33 * 0.34)
    aluminium = np.diag([2 * shear] * 3 + [shear] * 3) + np.pad(np.full((3, 3), lame), (0, 3))
    strains = [[(i, i)] for i in range(3)] + [[(i, j), (j, i)] for i, j in [(1, 2), (0, 2), (0, 1)]]
    density = 2700 * solid.mean()
    speed = np.sqrt(periodic_tensor(solid[..., None, None] * aluminium, strains)[0, 0] / density)
    assert round(speed) == 3868
    for place, u in zip([0.02, 0.05], probes[::3], strict=True):
        phase = np.pi * np.clip((times - place / speed) / 1e-5, 0, 1)
        impulse = 1e6 * 1e-5 / np.pi * (3 * phase / 8 - np.sin(2 * phase) / 4 + np.sin(4 * phase) / 32)
        assert np.abs(u * density * speed - impulse).max() < 0.002 * impulse.max()
