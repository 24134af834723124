import itertools

import numpy as np
import pytest
from dolfinx import fem

from wavehmm.macro.meshes.point_values import PointSampler

SHAPES = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def cubic(x):
    return (1 + x[0] - 2 * sum(x[1:])) ** 3


def sample(mesh, degree, formula, points):
    function = fem.Function(fem.functionspace(mesh, ("Lagrange", degree)))
    function.interpolate(formula)
    sampler = PointSampler(function.function_space, np.array(points, dtype=float))
    return mesh.comm.bcast(sampler.gather(sampler.local(function)))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_cubic_is_exact_on_vertices_facets_and_inside(unit_mesh, shape):
    mesh = unit_mesh(shape)
    points = np.array(list(itertools.product([0, 0.13, 0.5, 0.75, 1], repeat=mesh.topology.dim)))
    np.testing.assert_allclose(sample(mesh, 3, cubic, points), cubic(points.T), atol=1e-11)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e6, 0), (1, 1e5)])
def test_just_outside_is_outside_in_any_unit(unit_mesh, shape, scale, shift):
    mesh = unit_mesh(shape)
    dimension = mesh.topology.dim
    mesh.geometry.x[:, :dimension] = shift + scale * mesh.geometry.x[:, :dimension]
    points = np.full((4, dimension), 0.3)
    points[:, 0] = [-1e-7, 0, 1, 1 + 1e-7]
    values = sample(mesh, 1, lambda x: (x[0] - shift) / scale, shift + scale * points)
    np.testing.assert_allclose(values, [np.nan, 0, 1, np.nan], atol=1e-9)


def test_a_curved_element_is_not_the_hull_of_its_nodes(arch):
    # At x1 = 0.35 the element spans 0.245 ≤ x2 ≤ 1.245; its highest node has x2 = 1.2.
    points = [[0.35, 1.244], [0.35, 1.246], [0.35, 0.246], [0.35, 0.244]]
    values = sample(arch, 2, lambda x: x[1], points)
    np.testing.assert_allclose(values, [1.244, np.nan, 0.246, np.nan], atol=1e-12)
