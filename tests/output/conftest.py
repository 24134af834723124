import basix
import basix.ufl
import dolfinx
import numpy as np
import pytest
from dolfinx.mesh import CellType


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
def few_samples(monkeypatch):
    """Pictures and windows get no more points than their periods need."""
    monkeypatch.setattr("wavehmm.output.pictures.raster._PIXELS", 64**2)
    monkeypatch.setattr("wavehmm.output.fine_scale.window._FEWEST_ACROSS", (32, 32, 16))


@pytest.fixture
def arch(comm):
    """One second-order element: 0 ≤ x1 ≤ 1, and x2 − 2 x1 (0.7 − x1) between 0 and 1."""
    element = basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,))
    x1, x2 = element.basix_element.points.T
    nodes = np.column_stack([x1, x2 + 2 * x1 * (0.7 - x1)])
    rows = slice(None if comm.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(comm, np.arange(9)[None][rows], element, nodes[rows])
