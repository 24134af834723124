"""Open MPI refuses a pickled message of over 2 GiB. Here the limit is 64 bytes."""

from mpi4py.util import pkl5

import pytest
from output.results import PULSE

import wavehmm as wh


def test_a_resume_sends_what_passes_the_limit_in_blocks(shared_path, comm, monkeypatch):
    first = wh.run(wh.load_case(PULSE, ["time.end=0.02"]), out=shared_path)
    in_blocks = []

    class Counting(type(pkl5._bigmpi)):
        blocksize = 64

        def __call__(self, buffer):
            in_blocks.append(memoryview(buffer).nbytes > self.blocksize)
            return super().__call__(buffer)

    def alltoall(self, objects, plain=pkl5.Intracomm.alltoall):
        with monkeypatch.context() as patch:
            patch.setattr(pkl5, "_bigmpi", Counting())
            return plain(self, objects)

    monkeypatch.setattr(pkl5.Intracomm, "alltoall", alltoall)
    again = wh.run(wh.load_case(PULSE, ["time.end=0.02"]), out=shared_path, resume=True)
    assert comm.allreduce(sum(in_blocks)) > 0
    assert (again["resumed_from"], again["energy"]) == (0.02, pytest.approx(first["energy"], rel=1e-12))
