import gc

import psutil
import pytest
from output.results import PULSE

from wavehmm.case import load_case
from wavehmm.output.recorder import Recorder
from wavehmm.running import run


def free_communicator(comm):
    """MPI hands out the lowest free handles, so the highest of several rises when others are not freed."""
    copies = [comm.Dup() for _ in range(40)]
    highest = max(copy.py2f() & 0xFFFF for copy in copies)
    for copy in copies:
        copy.Free()
    return highest


@pytest.mark.parametrize("steps", [500, pytest.param(5000, marks=pytest.mark.slow)])
def test_steps_leak_no_memory_and_no_communicators(shared_path, comm, monkeypatch, steps):
    seen = []
    observe = Recorder.observe

    def observe_and_measure(self, state):
        observe(self, state)
        if state.step in (steps // 5, steps):
            gc.collect()
            seen.append((psutil.Process().memory_info().rss, free_communicator(comm)))

    monkeypatch.setattr(Recorder, "observe", observe_and_measure)
    settings = ["domain.elements=[32, 32]", "output.every=0.5", "output.checkpoint_every=0.5"]
    run(load_case(PULSE, [*settings, f"time.end={steps / 100}"]), out=shared_path)
    (memory, handle), (later_memory, later_handle) = seen
    print(f"{steps} steps: {(later_memory - memory) / 1e6:.2f} MB")
    # One vector lost a step would be 3.5 MB in the short run.
    assert later_memory - memory < 1.5e6
    assert later_handle <= handle


def test_whole_runs_leak_no_communicators(shared_path, comm):
    handles = []
    for number in range(1, 7):
        run(load_case(PULSE, [f"time.end={number / 100}"]), out=shared_path, resume=True)
        gc.collect()
        handles.append(free_communicator(comm))
    assert max(handles[3:]) <= max(handles[:3])
