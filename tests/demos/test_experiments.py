"""The demos with sources and receivers, against computations that share no code with wavehmm."""

from pathlib import Path

import numpy as np
import pytest
from periodic_cells import periodic_tensor
from point_source_waves import lamb_wave, ricker
from recording import misfit

import wavehmm as wh

pytestmark = [pytest.mark.serial, pytest.mark.waves]

DEMOS = Path(__file__).parents[2] / "demos"


def run_demo(name, folder, *overrides):
    summary = wh.run(wh.load_case(DEMOS / name, ["output.fields=false", *overrides]), out=folder)
    assert summary["notices"] == []
    return summary


def test_pulse_echo_finds_the_hole_and_without_it_the_back_wall(tmp_path):
    def loudest_echo(folder, *overrides):
        _, *echoes = run_demo("pulse_echo.toml", folder, *overrides)["receivers"]["a_scan"]["peaks"]
        return max(echoes, key=lambda peak: peak["height"])

    hole = loudest_echo(tmp_path, "time.end=1.2e-5")
    wall = loudest_echo(tmp_path / "sound", "material.void=0", "output.plots=false")

    epoxy, glass = (
        young / (1 + nu) / (1 - 2 * nu) * np.array([[1 - nu, nu, 0], [nu, 1 - nu, 0], [0, 0, 0.5 - nu]])
        for young, nu in [(3.5e9, 0.35), (72e9, 0.22)]
    )
    fibre = np.hypot(*(np.indices((96, 96)) + 0.5) / 96 - 0.5) < 0.35
    strains = [[(0, 0)], [(1, 1)], [(0, 1), (1, 0)]]
    tensor = periodic_tensor(np.where(fibre[..., None, None], glass, epoxy), strains)
    speed = np.sqrt(tensor[1, 1] / np.where(fibre, 2550, 1200).mean())
    assert wall["delay"] * speed / 2 == pytest.approx(0.02, rel=0.01)
    # Waves that creep round the hole overlap its echo, so its delay tells the depth to a quarter wavelength.
    assert hole["delay"] * speed / 2 == pytest.approx(0.008, abs=speed / 8e5 / 4)
    assert (tmp_path / "receivers" / "a_scan.png").exists()


def test_shot_is_lambs_wave_and_then_a_reflection(tmp_path):
    run_demo("shot.toml", tmp_path, "time.end=0.47", "output.plots=false")
    table = np.loadtxt(tmp_path / "receivers" / "surface.csv", delimiter=",", skiprows=1)
    times, trace = table[:, 0], table[:, 1 : 1 + 2 * 96].reshape(-1, 96, 2)[:, 5]  # 100 m from the shot
    ground = 2000, 2000 / np.sqrt(3), 310 * 2000**0.25
    direct, mirrored = (
        lamb_wave(lambda t: 1e6 * ricker(t - 0.15, 8), times, 100, depth, *ground) * [1, -1]
        for depth in (0, 2 * 295)
    )
    before = times < 0.32
    assert misfit(trace[before], direct[before]) < 0.01
    # A stiffer bed turns the motion over. 5 ms are 5 m in its depth.
    reflected = np.where(before, 0, (trace - direct)[:, 1])
    assert times[reflected.argmin()] == pytest.approx(times[mirrored[:, 1].argmax()], abs=0.005)
