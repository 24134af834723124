"""wavehmm works on one thread, and its caller keeps the settings that it had."""

import os
from dataclasses import replace

import numpy as np
import pytest
import threadpoolctl

import wavehmm as wh


@pytest.fixture
def threads():
    """The caller wants two threads. Gives a function for the counts that the libraries have now."""
    _ = wh.solve  # loads them
    pools, environment = threadpoolctl.ThreadpoolController(), dict(os.environ)

    def counts():
        return {pool.get_num_threads() for pool in threaded}

    with pools.limit(limits=2):
        threaded = [pool for pool in pools.lib_controllers if pool.get_num_threads() == 2]
        if not threaded:
            pytest.skip("no library here has threads")
        yield counts
        assert counts() == {2}
    assert {k: v for k, v in os.environ.items() if environment.get(k) != v and "PYTEST" not in k} == {}


@pytest.fixture
def seen():
    return {}


@pytest.fixture
def problem(threads, seen):
    def look(name, value):
        seen.setdefault(name, set()).update(threads())
        return value

    return wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=[12]),
        material=wh.Material(a=lambda x, y: look("a", 2 + x[0] * np.sin(2 * np.pi * y[0]))),
        unit_cell=wh.UnitCell(resolution=16),
        nonlinearity=lambda u, v: look("nonlinearity", -(u**3) - v),
        source=lambda x, t: look("source", x[0] * t),
        u0=lambda x: look("u0", np.sin(np.pi * x[0])),
    )


def on_all_ranks(seen, comm):
    return {(name, count) for each in comm.allgather(seen) for name in each for count in each[name]}


ALL_ON_ONE = {("a", 1), ("nonlinearity", 1), ("source", 1), ("u0", 1)}


def test_solve(problem, seen, comm):
    wh.solve(problem, end=0.02, step=0.01)
    assert on_all_ranks(seen, comm) == ALL_ON_ONE


def test_run(problem, seen, comm, shared_path):
    case = wh.Case(problem=problem, time=wh.Time(end=0.02, step=0.01), output=wh.Output(plots=False))
    wh.run(case, out=shared_path)
    assert on_all_ranks(seen, comm) == ALL_ON_ONE


@pytest.mark.parametrize("scheme", ["imex", "implicit-midpoint"])
def test_the_caller_has_its_threads_between_states(problem, threads, seen, comm, scheme):
    for state in wh.states(wh.Discretization(problem), end=0.03, step=0.01, scheme=scheme):
        assert threads() == {2}
        assert state.energy > 0
        assert threads() == {2}
    assert on_all_ranks(seen, comm) == ALL_ON_ONE


def test_homogenize_and_its_correctors(problem, threads, seen):
    result = wh.homogenize(problem.material, at=[0.5])
    assert (seen.pop("a"), threads()) == ({1}, {2})
    assert len(result.correctors) == 1
    assert seen == {"a": {1}}


def test_a_failure_gives_the_threads_back(problem, threads):
    with pytest.raises(wh.RunError, match="finite"):
        wh.solve(replace(problem, nonlinearity="1e300 * u^3"), end=0.1, step=0.01)
    assert threads() == {2}
