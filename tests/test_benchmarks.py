"""The benchmarks run at their smallest sizes, and refuse a contender that misses the aim."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from launching import launch

pytestmark = pytest.mark.serial

ROOT = Path(__file__).parents[1]


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"benchmarks.{name}")


def rows_of(name):
    done = launch("-m", "benchmarks", "--quick", name, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    lines = [line for line in done.stdout.splitlines() if line.startswith("|")]
    return [[entry.strip() for entry in line.split("|")[1:-1]] for line in lines]


def test_wavehmm_and_the_bare_kernel_have_the_same_error_on_the_same_mesh():
    header, _, ours, kernel = rows_of("pulse")
    error = header.index("error")
    assert float(ours[error]) == pytest.approx(float(kernel[error]), rel=0.03)


def test_the_papers_example_reaches_its_aim():
    header, _, ours = rows_of("paper")
    assert 0 < float(ours[header.index("error")]) < 1e-3


@pytest.mark.slow
def test_the_elastic_pulse_has_one_error_on_1_and_2_ranks_and_its_products_are_counted():
    header, _, one, two, traffic, _, *counts = rows_of("elastic")
    assert one[header.index("error")] == two[header.index("error")]
    assert [int(float(row[traffic.index("products")])) for row in counts] == [3, 3]


@pytest.mark.slow
def test_scaling_counts_three_products_in_a_step_of_explicit4():
    rows = rows_of("scaling")
    first = next(i for i, row in enumerate(rows) if "products and sweeps" in row)
    assert [row[2] for row in rows[first : first + 6] if "explicit4" in row[0]] == ["3", "3"]


def test_the_fourier_reference_agrees_with_the_closed_form(module):
    pulse = module("problems.elastic_pulse")
    exact = pulse.closed_form(300)
    assert np.abs(pulse.by_fourier_method("uniform", 300) - exact).max() < 1e-4 * np.abs(exact).max()


@pytest.mark.parametrize("material", ["uniform", "varying"])
def test_the_sine_series_starts_as_the_pulse(module, material):
    pulse, sampling = module("problems.plane_pulse"), module("problems.sampling")
    start = pulse.initial(sampling.grid([sampling.sample_axis(2)] * 2), material)
    assert np.abs(pulse.exact_samples(material, 0) - start).max() < 1e-12


def test_a_contender_that_misses_the_aim_fails_the_benchmark(module):
    accuracy, exact = module("accuracy"), module("problems.plane_pulse").exact_samples("uniform")
    coarse = accuracy.Entry("bare kernel", "", ("benchmarks.baselines.spectral_kernel", "uniform", 4, 12, 60))
    with pytest.raises(accuracy.BenchmarkError, match="the error of bare kernel is"):
        accuracy.race("pulse", 1e-3, exact, [coarse], quick=True)


def test_what_is_not_installed_is_left_out_with_the_way_to_get_it(module, monkeypatch, tmp_path, capsys):
    peers, released = module("peers"), module("released")
    monkeypatch.setattr(peers, "_PYTHON", tmp_path / "missing")
    monkeypatch.setattr(released, "_FOLDER", tmp_path / "missing")
    assert peers.measure_peer("benchmarks.baselines.devito_pulse") is None
    assert released.measure_released("benchmarks.contenders.to_the_end") is None
    assert capsys.readouterr().out.count("`make peers`") == 2
