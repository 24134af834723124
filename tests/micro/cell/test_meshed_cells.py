"""Unit cells given as meshes."""

from dataclasses import replace

import numpy as np
import pytest

from wavehmm.files.meshes import MeshData
from wavehmm.micro.cell import CellSolver, Grid
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial


def quadrilaterals(counts, degree=1):
    """The unit square, with elements numbered like the pixels of an image."""
    nodes = np.arange(np.prod(degree * np.array(counts) + 1)).reshape(degree * np.array(counts) + 1)
    local = [(0, 0), (1, 0), (0, 1), (1, 1)]
    if degree == 2:
        local = [(0, 0), (2, 0), (0, 2), (2, 2), (1, 0), (0, 1), (2, 1), (1, 2), (1, 1)]
    elements = [[nodes[degree * i + p, degree * j + q] for p, q in local] for i, j in np.ndindex(counts)]
    points = np.indices(nodes.shape).reshape(2, -1).T / (np.array(nodes.shape) - 1)
    return MeshData(
        shape="quadrilateral",
        degree=degree,
        points=points,
        elements=np.array(elements),
        regions={},
        boundaries={},
    )


def disc(fraction, count=16):
    """Curved elements whose inner quarter is a disc of that area, and which elements lie in it."""
    data = quadrilaterals((count, count), degree=2)
    points = 2 * data.points - 1
    ring = abs(points).max(axis=1, keepdims=True)
    on_square = points / np.maximum(ring, 1e-30)
    on_circle = (
        2 * np.sqrt(fraction / np.pi) * on_square / np.maximum(np.linalg.norm(on_square, axis=1), 1)[:, None]
    )
    moved = np.where(
        ring <= 0.5, 2 * ring * on_circle, (2 - 2 * ring) * on_circle + (2 * ring - 1) * on_square
    )
    return replace(data, points=moved), ring[data.elements[:, -1], 0] < 0.5


def tensor(geometry, values, **settings):
    with CellSolver(geometry, piecewise_constant=True, **settings) as solver:
        return solver.solve(np.ravel(values)).tensor


@pytest.mark.parametrize(("fraction", "expected"), [(0.3, 1.652036), (0.4, 1.980626), (0.5, 2.415467)])
def test_discs_have_the_values_of_perrins_mckenzie_and_mcphedran(fraction, expected):
    data, inside = disc(fraction, 32)
    np.testing.assert_allclose(
        tensor(data, np.where(inside, 10, 1), degree=2), expected * np.eye(2), atol=2e-5
    )


def test_curved_elements_give_a_nearly_uniform_coefficient_no_corrector():
    data, inside = disc(0.4, 4)
    np.testing.assert_allclose(tensor(data, 1 + 1e-13 * inside), np.eye(2), atol=1e-12)


@pytest.mark.parametrize("coupling", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize("repeats", [1, 2])
def test_mesh_of_any_place_and_scale_equals_the_image(coupling, repeats):
    image = np.random.default_rng(0).choice([1.0, 20.0], (6, 4))
    data = quadrilaterals(image.shape)
    data = replace(data, points=1e-6 * (data.points * [6, 4] - [3, 70]))
    grid = Grid(extent=(repeats, repeats * 4 / 6), elements=(6 * repeats, 4 * repeats))
    np.testing.assert_allclose(
        tensor(data, image, coupling=coupling, repeats=repeats),
        tensor(grid, np.tile(image, (repeats, repeats)), coupling=coupling),
        atol=1e-9,
    )


@pytest.mark.parametrize("piecewise_constant", [False, True])
def test_points_lie_in_their_owners(piecewise_constant):
    for geometry in quadrilaterals((3, 5)), Grid(extent=(1, 1), elements=(3, 5), shape="triangle"):
        solver = CellSolver(geometry, piecewise_constant=piecewise_constant)
        i, j = (solver.points * [[3], [5]]).astype(int)
        assert np.array_equal(solver.owners, 5 * i + j)


def test_faces_that_do_not_match_need_another_coupling():
    data = quadrilaterals((3, 3))
    data.points[7, 0] += 0.05
    values = np.arange(1.0, 10)
    with pytest.raises(InputError, match=r'material\.mesh.*y2.*bottom.*top.*"dirichlet" or "neumann"'):
        tensor(data, values)
    assert tensor(data, values, coupling="neumann")[0, 0] < tensor(data, values, coupling="dirichlet")[0, 0]


@pytest.mark.parametrize("coupling", ["periodic", "neumann"])
def test_holes_and_cracks_are_refused(coupling):
    data = quadrilaterals((3, 3))
    loose = np.vstack([np.delete(data.elements, 4, axis=0), 16 + np.arange(4)])
    hole = replace(data, elements=loose[:-1])
    crack = replace(data, points=np.vstack([data.points, data.points[data.elements[4]]]), elements=loose)
    for broken in hole, crack:
        with pytest.raises(InputError, match="free surface"):
            CellSolver(broken, coupling=coupling)
