from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
from dolfinx.mesh import CellType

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


@pytest.fixture
def unit_mesh(comm):
    def make(shape, n=2):
        if shape == "interval":
            return dolfinx.mesh.create_unit_interval(comm, n)
        if shape in ("triangle", "quadrilateral"):
            return dolfinx.mesh.create_unit_square(comm, n, n, CellType[shape])
        return dolfinx.mesh.create_unit_cube(comm, n, n, n, CellType[shape])

    return make


@pytest.fixture
def arch(comm):
    """One second-order element: 0 ≤ x1 ≤ 1, and x2 − 2 x1 (0.7 − x1) between 0 and 1."""
    element = basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,))
    x1, x2 = element.basix_element.points.T
    nodes = np.column_stack([x1, x2 + 2 * x1 * (0.7 - x1)])
    rows = slice(None if comm.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(comm, np.arange(9)[None][rows], element, nodes[rows])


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
