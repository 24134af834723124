from mpi4py import MPI

import pytest

from wavehmm.runtime.parallel import on_root
from wavehmm.runtime.waiting import giving_way


def pytest_collection_modifyitems(config, items):
    if MPI.COMM_WORLD.size > 1:
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("serial")])
        items[:] = [item for item in items if not item.get_closest_marker("serial")]


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm, tmp_path):
    """A temporary folder that is the same on all ranks."""
    yield on_root(comm, lambda: tmp_path)
    comm.barrier()


@pytest.fixture(autouse=True)
def sharing_cores():
    """Also for tests below the public interface, which would see to it."""
    with giving_way():
        yield


@pytest.fixture(autouse=True)
def coarse_on_purpose(request, monkeypatch):
    """Most tests are coarse to be quick. Their waves are judged, but only those marked `waves` are told."""
    if not request.node.get_closest_marker("waves"):
        monkeypatch.setattr("wavehmm.accuracy.advice.notice", lambda comm, message: None)


@pytest.fixture(autouse=True)
def cold_tensor_cache(tmp_path_factory, monkeypatch):
    """No test may pass on tensors that an earlier one computed."""
    monkeypatch.setenv("WAVEHMM_TENSOR_CACHE", str(tmp_path_factory.mktemp("tensors")))
