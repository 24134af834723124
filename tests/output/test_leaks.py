import gc

from mpi4py import MPI

import psutil
import pytest
from output.results import PULSE

from wavehmm.case import load_case
from wavehmm.output.recorder import Recorder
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
