"""Unit cells given as meshes."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from wavehmm.files.meshes import MeshData
from wavehmm.micro.cell import CellSolver, Grid
from wavehmm.physics import Elastic, Scalar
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
def test_cracks_are_refused(coupling):
    data = quadrilaterals((3, 3))
    loose = np.vstack([np.delete(data.elements, 4, axis=0), 16 + np.arange(4)])
    crack = replace(data, points=np.vstack([data.points, data.points[data.elements[4]]]), elements=loose)
    overlap = replace(crack, elements=np.vstack([data.elements, loose[-1]]))
    for broken in crack, overlap:
        with pytest.raises(InputError, match=r"free surface.*BooleanFragments"):
            CellSolver(broken, coupling=coupling)


def without(data, holes):
    elements = data.elements[~np.ravel(holes)]
    used, numbers = np.unique(elements, return_inverse=True)
    return replace(data, points=data.points[used], elements=numbers.reshape(elements.shape))


@pytest.mark.parametrize(("fraction", "expected"), [(0.3, 0.537580), (0.5, 0.324657)])
def test_round_holes_have_the_values_of_perrins_mckenzie_and_mcphedran(fraction, expected):
    data, inside = disc(fraction, 32)
    with CellSolver(without(data, inside), degree=2, piecewise_constant=True) as solver:
        ones = np.ones((~inside).sum())
        np.testing.assert_allclose(solver.solve(ones).tensor, expected * np.eye(2), atol=1e-5)
        assert solver.mean(solver.bearing(ones > 0)) == pytest.approx(1 - fraction, abs=1e-6)
        assert solver.has_holes and solver.doubts(ones) == []


@pytest.mark.parametrize("physics", [Scalar(2), Elastic(2)])
@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize(
    ("coupling", "shift"),
    [("neumann", 0), *itertools.product(["periodic", "dirichlet"], [0, (-2, 0), (-2, -2), (2, 6)])],
)
def test_a_hole_equals_a_void_phase_and_the_image(physics, coupling, shift, repeats):
    """The hole has an island in it, and may end at a face or cross it."""
    image = np.random.default_rng(0).integers(1, 3, (10, 9))
    image[2:7, 2:7], image[4, 4] = 0, 1
    image, data = np.roll(image, shift, (0, 1)), quadrilaterals(image.shape)
    moduli = np.array([0, 1, 20.0])
    table = moduli if physics.kind == "scalar" else physics.isotropic(moduli * [0, 40, 1], moduli)
    settings = {"physics": physics, "coupling": coupling, "piecewise_constant": True}
    grid = Grid(extent=(repeats,) * 2, elements=(10 * repeats, 9 * repeats))
    results, said = [], []
    for solver, labels in [
        (CellSolver(without(data, image == 0), repeats=repeats, **settings), image[image > 0]),
        (CellSolver(data, repeats=repeats, **settings), image.ravel()),
        (CellSolver(grid, **settings), np.tile(image, (repeats, repeats)).ravel()),
    ]:
        with solver:
            assert solver.has_holes == (not results)
            results.append(solver.solve(table, 0.1, labels=labels, correctors=True))
            said.append(solver.doubts(table, labels))
    assert said[0] == said[1] == said[2]
    for name in "tensor", "harmonic", "arithmetic", "mean_damping", "low_frequency_damping":
        for other in results[1:]:
            np.testing.assert_allclose(getattr(results[0], name), getattr(other, name), atol=1e-8)


def test_neumann_coupling_is_refused_where_a_hole_cuts_a_face():
    holed = without(quadrilaterals((4, 4)), np.arange(16) == 1)
    with pytest.raises(InputError, match="pores touch"):
        tensor(holed, np.ones(15), coupling="neumann")


@pytest.mark.parametrize("counts", [(16, 16), (16, 8), (8, 16)])
def test_a_disc_that_was_meshed_apart_is_no_island(counts):
    (outer, hole), (inner, inside) = (disc(0.3, count) for count in counts)
    parts = without(outer, hole), without(inner, ~inside)
    points = np.vstack([part.points for part in parts])
    elements = np.vstack([parts[0].elements, parts[1].elements + len(parts[0].points)])
    curved = replace(outer, points=points, elements=elements)
    for data in (
        curved,
        without(replace(curved, degree=1, elements=elements[:, :4]), np.zeros(len(elements), bool)),
    ):
        with pytest.raises(InputError, match="BooleanFragments"):
            CellSolver(data)


def test_a_thin_slit_is_no_crack():
    data = quadrilaterals((4, 5))
    data.points[:, 1] = np.interp(data.points[:, 1], [0, 0.4, 0.6, 1], [0, 0.4995, 0.5005, 1])
    slit = without(data, np.arange(20) % 5 == 2)
    np.testing.assert_allclose(tensor(slit, np.ones(16)), np.diag([0.999, 0]), rtol=1e-12, atol=0)


@pytest.mark.parametrize("coupling", ["periodic", "dirichlet", "neumann"])
def test_distorted_elements_keep_a_uniform_strain_in_rubber(coupling):
    data, inside = disc(0.4, 4)
    table = Elastic(2).isotropic(np.array([1e3, 1e3 + 1e-9]), np.ones(2))
    with CellSolver(data, physics=Elastic(2), coupling=coupling, piecewise_constant=True) as solver:
        np.testing.assert_allclose(solver.solve(table, labels=1 * inside).tensor, table[0], atol=1e-8)


def test_a_curved_wall_that_bulges_past_the_box_is_no_crack():
    data, inside = disc(0.3, 12)
    c, s = np.cos(0.05), np.sin(0.05)
    grain = without(replace(data, points=data.points @ [[c, s], [-s, c]]), ~inside)
    solver = CellSolver(grain, coupling="dirichlet", piecewise_constant=True)
    assert solver.mean(np.ones(36)) == pytest.approx(np.pi / 4, rel=0.01)
