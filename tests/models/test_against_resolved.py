"""The memory model is the limit of the oscillating problem, and the classical model is not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wavehmm as wh
from wavehmm.macro.meshes.point_values import PointSampler
from wavehmm.studies.distance import relative_distance
from wavehmm.studies.model_runs import compare
from wavehmm.studies.paper import example_case

CASES = Path(__file__).parents[2] / "benchmarks" / "cases"
slow = pytest.mark.slow
# Thousands of tiny steps: on more ranks than cores they would only wait for one another.
serial = pytest.mark.serial


def slopes(epsilons, distances):
    return np.diff(np.log(distances)) / np.diff(np.log(epsilons))


def distances(comparison, model):
    return np.array([row.distance for row in comparison.of(model)])


def solved(case, domain=None, **material):
    problem = replace(case.problem, material=replace(case.problem.material, **material))
    problem = replace(problem, domain=replace(problem.domain, **(domain or {})))
    return wh.solve(problem, end=case.time.end, step=case.time.step).u


# From a separate NumPy implementation of the three models.
@serial
@pytest.mark.parametrize(
    ("model", "domain", "expected"),
    [
        ("memory", None, 0.72586),
        ("classical", None, 0.78041),
        pytest.param("resolved", {"elements": [32768], "degree": 1}, 0.72588, marks=slow),
        ("resolved", {"elements": [2048], "degree": 3}, 0.72588),
    ],
)
def test_the_one_dimensional_example(comm, model, domain, expected):
    u = solved(example_case("memory_1d"), domain, model=model)
    sampler = PointSampler(u.function_space, np.array([[0.5]]))
    assert comm.allreduce(sampler.local(u).sum()) == pytest.approx(expected, abs=1e-4)


@serial
def test_distances_for_the_papers_material():
    """The values are those of a separate NumPy implementation, to two digits."""
    comparison = compare(wh.load_case(CASES / "layers.toml"), epsilons=["2^-4", "2^-6", "2^-8"])
    assert distances(comparison, "classical") == pytest.approx([8.4e-2, 7.6e-2, 7.5e-2], rel=0.01)
    assert distances(comparison, "memory") == pytest.approx([2.1e-2, 5.3e-3, 1.3e-3], rel=0.04)


@serial
def test_with_damping_that_varies_in_the_unit_cell():
    case, epsilons = wh.load_case(CASES / "damping_layers.toml"), [2**-4, 2**-6, 2**-8]
    memory, classical = solved(case, model="memory"), solved(case, beta="0.01 * (1 + 0.5*x1)")
    resolved = [solved(case, {"elements": [round(16 / e)]}, model="resolved", epsilon=e) for e in epsilons]
    assert slopes(epsilons, [relative_distance(memory, u) for u in resolved]) == pytest.approx(
        [1, 1], abs=0.1
    )
    # The cell's mean of β does not save the classical model.
    assert abs(slopes(epsilons, [relative_distance(classical, u) for u in resolved])[-1]) < 0.1


@slow
def test_in_a_medium_that_is_not_layered():
    epsilons = [1 / 8, 1 / 16, 1 / 32]
    comparison = compare(wh.load_case(CASES / "woven.toml"), epsilons=epsilons)
    assert slopes(epsilons, distances(comparison, "memory")) == pytest.approx([1, 1], abs=0.1)
    assert abs(slopes(epsilons, distances(comparison, "classical"))[-1]) < 0.1


@slow
def test_in_a_solid_that_is_not_layered():
    epsilons = [1 / 8, 1 / 16, 1 / 32]
    comparison = compare(wh.load_case(CASES / "woven_solid.toml"), epsilons=epsilons)
    assert slopes(epsilons, distances(comparison, "memory")) == pytest.approx([1, 1], abs=0.1)


@serial
def test_in_a_solid_that_is_not_layered_with_few_periods():
    settings = ["time.step=0.1", "domain.elements=[8, 8]", "unit_cell.resolution=8"]
    epsilons = [1 / 4, 1 / 8]
    comparison = compare(wh.load_case(CASES / "woven_solid.toml", settings), epsilons=epsilons)
    assert slopes(epsilons, distances(comparison, "memory")) == pytest.approx([1], abs=0.2)
    assert not comparison.of("classical")


@serial
def test_in_a_medium_that_is_not_layered_with_few_periods():
    """Halving ε halves the distance only in the limit, which these periods are not near."""
    case, epsilons = wh.load_case(CASES / "woven.toml", ["time.step=0.1"]), [1 / 4, 1 / 8]
    comparison = compare(case, epsilons=epsilons)
    assert slopes(epsilons, distances(comparison, "memory")) == pytest.approx([1], abs=0.2)
    assert abs(slopes(epsilons, distances(comparison, "classical"))[0]) < 0.2
