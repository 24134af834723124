"""Ranks sleep as they wait only where they outnumber the cores. A sleep is a voluntary context switch."""

import json
import os
import re
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import pytest
from launching import launch

import wavehmm as wh
from wavehmm.runtime import waiting

pytestmark = [
    pytest.mark.serial,
    pytest.mark.skipif(
        not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2, reason="needs two cores"
    ),
]

SCRIPT = """
import contextlib, json, math, os, resource, subprocess, time
from mpi4py import MPI
import wavehmm as wh
from wavehmm.runtime import waiting

comm, cores = MPI.COMM_WORLD, sorted(os.sched_getaffinity(0))
problem = wh.Problem(
    domain=wh.Box(lower=[0], upper=[1], elements=[8]),
    material=wh.Material(a=1),
    u0=lambda x: time.sleep(delays.pop("set-up", 0)) or x[0] * (1 - x[0]),
)

def sleeps(work):
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
    work()
    return comm.bcast(resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw - before, root=1)

def waits(core, quota=math.inf, rival=False):
    '''How often rank 1 sleeps while rank 0 is late: in the set-up, in a step, and in the caller's code.'''
    os.sched_setaffinity(0, [core])
    waiting.processor_quota = lambda: quota
    waiting._crowd.cache_clear()
    comm.barrier()
    delays["set-up"] = late
    counts = [sleeps(lambda: wh.Discretization(problem))]
    states = wh.states(problem, end=1, step=0.01)
    next(states)
    if rival and comm.rank == 0:
        subprocess.run(["timeout", "1.2", "sh", "-c", "while :; do :; done"])
    comm.barrier()
    counts.append(sleeps(lambda: (time.sleep(late), next(states))))
    return [*counts, sleeps(lambda: (time.sleep(late), comm.barrier()))]

delays, late = {}, 0.3 * (comm.rank == 0)
wh.solve(problem, end=0.01, step=0.01)
own = cores[comm.rank]
seen = {"bound": waits(own), "rationed": waits(own, quota=1)}
waiting._short_turns = lambda: contextlib.nullcontext(False)  # as before Linux 6.12
seen["rival"] = waits(cores[0], rival=True)
if comm.rank == 0:
    print(json.dumps(seen))
"""


SUMS = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
from wavehmm.runtime import entry
from wavehmm.runtime import waiting

def main():
    from mpi4py import MPI
    import numpy as np
    for ranks in range(2, 6):
        comm = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank < ranks)
        own = np.random.default_rng(comm.rank).random(1000)
        sums = own.copy()
        comm.Allreduce(MPI.IN_PLACE, sums)
        assert len(set(comm.allgather(sums.tobytes()))) == 1
        np.testing.assert_allclose(sums, np.sum(comm.allgather(own), axis=0), rtol=1e-14)
    setting = waiting._setting("MPIR_CVAR_ALLREDUCE_INTRA_ALGORITHM")
    print(setting.choices()[setting.replace(0)])

entry.guarded(main, needs_fenics=False)
"""


@pytest.mark.skipif(MPI.get_vendor() < ("MPICH", (5,)) or MPI.get_vendor()[0] != "MPICH", reason="MPICH 5")
def test_sums_in_one_round_are_the_same_on_all_ranks():
    """To the last bit, or the ranks would disagree on when a solve ends."""
    done = launch("-c", SUMS, ranks=5, timeout=120)
    assert (done.stdout, done.returncode) == ("recursive_multiplying\n", 0), done.stderr


def turn():
    """The time slice of this thread in nanoseconds, by the kernel's own report."""
    path = Path("/proc/thread-self/sched")
    found = re.search(r"se\.slice\s*:\s*(\d+)", path.read_text() if path.exists() else "")
    if not found or tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) < (6, 12):
        pytest.skip("needs Linux 6.12")
    return int(found[1])


@pytest.mark.parametrize("is_crowded", [False, True])
def test_turns_are_short_only_while_a_crowded_rank_works(monkeypatch, is_crowded):
    usual, priority, seen = turn(), os.nice(0), set()
    monkeypatch.setattr(waiting, "_crowd", lambda: SimpleNamespace(is_rationed=False) if is_crowded else None)
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=[8]),
        material=wh.Material(a=1),
        nonlinearity=lambda u: seen.add(turn()) or 1 - u,
    )
    for _ in wh.states(problem, end=0.02, step=0.01):
        assert (turn(), os.nice(0)) == (usual, priority)
    assert seen == {100_000 if is_crowded else usual}


def test_waiting_ranks_sleep_where_cores_are_scarce():
    done = launch("-c", SCRIPT, ranks=2, timeout=300)
    assert done.returncode == 0, done.stderr
    slept = {name: [count > 15 for count in counts] for name, counts in json.loads(done.stdout).items()}
    assert slept == {"bound": [False] * 3, "rationed": [True, True, False], "rival": [True, True, False]}, (
        done.stdout
    )
