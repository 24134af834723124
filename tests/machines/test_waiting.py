"""Ranks sleep as they wait only where they outnumber the cores. A sleep is a voluntary context switch."""

import json
import os

import pytest
from launching import launch

pytestmark = [
    pytest.mark.serial,
    pytest.mark.skipif(
        not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2, reason="needs two cores"
    ),
]

SCRIPT = """
import json, math, os, resource, subprocess, time
from mpi4py import MPI
import wavehmm as wh
from wavehmm import waiting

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
seen = {"bound": waits(own), "rationed": waits(own, quota=1), "rival": waits(cores[0], rival=True)}
if comm.rank == 0:
    print(json.dumps(seen))
"""


def test_waiting_ranks_sleep_where_cores_are_scarce():
    done = launch("-c", SCRIPT, ranks=2, timeout=300)
    assert done.returncode == 0, done.stderr
    slept = {name: [count > 15 for count in counts] for name, counts in json.loads(done.stdout).items()}
    assert slept == {"bound": [False] * 3, "rationed": [True, True, False], "rival": [True, True, False]}, (
        done.stdout
    )
