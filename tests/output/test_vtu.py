import dolfinx
import meshio
import numpy as np
import pytest
from dolfinx import fem

from wavehmm.output.vtu import VtuWriter

SHAPES = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]

# VTK's edges, whose nodes follow the vertices and run from the first vertex to the second.
# For hexahedra this is the order of file version 1.0.
EDGES = {
    "interval": ["01"],
    "triangle": ["01", "12", "20"],
    "quadrilateral": ["01", "12", "32", "03"],
    "tetrahedron": ["01", "12", "20", "03", "13", "23"],
    "hexahedron": ["01", "12", "32", "03", "45", "56", "76", "47", "04", "15", "37", "26"],
}


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_meshio_reads_every_node_in_its_place(unit_mesh, shared_path, shape, degree):
    def polynomial(x):
        return (1 + x[0] - 2 * x[1] + 3 * x[2]) ** degree

    mesh = unit_mesh(shape)
    dimension = mesh.topology.dim
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", degree)))
    u.interpolate(polynomial)
    elements = mesh.topology.index_map(dimension)
    centres = dolfinx.mesh.compute_midpoints(mesh, dimension, np.arange(elements.size_local, dtype=np.int32))
    tensors = centres[:, :dimension, None] * np.arange(1, dimension + 1)
    VtuWriter(mesh, degree).write(shared_path / "a.vtu", {"u": u}, {"a": tensors})

    read = meshio.read(shared_path / "a.vtu")
    assert len(read.points) == (2 * degree + 1) ** dimension
    np.testing.assert_allclose(read.point_data["u"], polynomial(read.points.T), atol=1e-11)
    nodes = read.points[read.cells[0].data]
    assert len(nodes) == elements.size_global
    place = vertices = 1 + max(map(int, "".join(EDGES[shape])))
    for first, second in EDGES[shape]:
        for k in range(1, degree):
            expected = nodes[:, int(first)] * (1 - k / degree) + nodes[:, int(second)] * k / degree
            np.testing.assert_allclose(nodes[:, place], expected, atol=1e-14)
            place += 1
    columns = np.pad(np.arange(1, dimension + 1), (0, 3 - dimension))
    expected = nodes[:, :vertices].mean(axis=1)[:, :, None] * columns
    np.testing.assert_allclose(read.cell_data["a"][0].reshape(-1, 3, 3), expected, atol=1e-14)


def test_curved_geometry_stays_curved_under_linear_elements(arch, shared_path):
    u = fem.Function(fem.functionspace(arch, ("Lagrange", 1)))
    u.interpolate(lambda x: x[0])
    VtuWriter(arch, 1).write(shared_path / "a.vtu", {"u": u})
    read = meshio.read(shared_path / "a.vtu")
    middle = np.isclose(read.points[:, 0], 0.5)
    np.testing.assert_allclose(sorted(read.points[middle, 1]), [0.2, 0.7, 1.2])
    np.testing.assert_allclose(read.point_data["u"], read.points[:, 0], atol=1e-14)
