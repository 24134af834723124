import gc

from mpi4py import MPI

import dolfinx
import psutil
import pytest
from output.results import PULSE

import wavehmm as wh
from wavehmm.output.recorder import Recorder
from wavehmm.problem.case_file import load_case
from wavehmm.running import run


def communicators():
    """Their number, up to a constant: MPI reuses all freed handles before it makes new ones."""
    copies = [MPI.COMM_SELF.Dup() for _ in range(600)]
    highest = max(copy.py2f() & 0xFFFF for copy in copies)
    for copy in copies:
        copy.Free()
    return highest


@pytest.mark.parametrize("steps", [200, pytest.param(5000, marks=pytest.mark.slow)])
def test_steps_leak_no_memory_and_no_communicators(shared_path, monkeypatch, steps):
    seen = []
    observe = Recorder.observe

    def observe_and_measure(self, state):
        observe(self, state)
        if state.step in (steps // 5, steps):
            gc.collect()
            seen.append((psutil.Process().memory_info().rss, communicators()))

    monkeypatch.setattr(Recorder, "observe", observe_and_measure)
    settings = ["domain.elements=[48, 48]", "output.every=0.5", "output.checkpoint_every=0.5"]
    run(load_case(PULSE, [*settings, f"time.end={steps / 100}"]), out=shared_path)
    (memory, handle), (later_memory, later_handle) = seen
    print(f"{steps} steps: {(later_memory - memory) / 1e6:.2f} MB")
    # One vector lost a step would be 3 MB in the short run.
    assert later_memory - memory < 1.5e6
    assert later_handle <= handle


def test_whole_runs_leak_no_communicators(shared_path):
    handles = []
    for number in range(1, 7):
        run(load_case(PULSE, [f"time.end={number / 100}"]), out=shared_path, resume=True)
        gc.collect()
        handles.append(communicators())
    assert max(handles[3:]) <= max(handles[:3])


@pytest.mark.parametrize("given_as", ["mesh", "comm"])
def test_a_solve_on_a_communicator_that_is_then_freed_leaks_none(comm, given_as):
    handles = []
    for _ in range(6):
        own = comm.Split(0, -comm.rank)
        if given_as == "mesh":
            domain, where = dolfinx.mesh.create_unit_interval(own, 8), {}
        else:
            domain, where = wh.Box(lower=[0], upper=[1], elements=[8]), {"comm": own}
        problem = wh.Problem(domain=domain, material=wh.Material(a=1), u0="sin(pi*x)")
        wh.solve(problem, end=0.02, step=0.01, **where)
        own.Free()
        gc.collect()
        handles.append(communicators())
    assert max(handles[3:]) <= max(handles[:3])
