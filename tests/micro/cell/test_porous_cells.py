"""Pores: singular tensors, loose islands, contacts, and what is said of them."""

import numpy as np
import pytest
from scipy import ndimage

from wavehmm.micro.cell import CellSolver, Grid
from wavehmm.micro.cell.element import quadrature
from wavehmm.physics import Elastic, Scalar
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

ROUTES = [{}, {"assembly": "ufl"}, {"options": {"ksp_type": "preonly", "pc_type": "lu"}}]


def table_for(physics):
    """A pore, and a solid with a = 1 or with E = 1 and ν = 0.3."""
    stiffness = np.array([0.0, 1.0])
    if physics.kind == "scalar":
        return stiffness
    return physics.stiffness({"young": stiffness, "poisson": np.full(2, 0.3)})


def solver_for(solid, kind=Scalar, **settings):
    grid = Grid(extent=tuple(np.array(solid.shape) / len(solid)), elements=solid.shape)
    return CellSolver(grid, physics=kind(solid.ndim), piecewise_constant=True, **settings)


def solve(solid, kind=Scalar, correctors=False, **settings):
    with solver_for(solid, kind, **settings) as solver:
        labels = solid.ravel().astype(int)
        return solver.solve(table_for(solver.physics), 0.1, labels=labels, correctors=correctors)


def doubts(solid, kind=Scalar, **settings):
    solver = solver_for(solid, kind, **settings)
    return solver.doubts(table_for(solver.physics), solid.ravel().astype(int))


def frame(n, d=2):
    """Solid around a square pore."""
    return np.pad(np.zeros((n - 6,) * d, bool), 3, constant_values=True)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("correctors", [False, True])
def test_slits_have_stiffness_along_them_alone(route, correctors):
    solid = np.tile(np.arange(24) % 12 >= 3, (20, 1))
    result = solve(solid, correctors=correctors, **route)
    assert result.tensor[0, 0] == pytest.approx(0.75, rel=1e-12)
    assert not result.tensor[1].any() and not result.tensor[:, 1].any()
    assert not result.harmonic.any()
    np.testing.assert_allclose([result.arithmetic, 10 * result.mean_damping], [0.75 * np.eye(2)] * 2)
    np.testing.assert_allclose(result.low_frequency_damping, np.diag([0.075, 0]), atol=1e-12)
    # Each layer is a free plate.
    plates = solve(solid, Elastic, correctors, **route).tensor
    assert plates[0, 0] == pytest.approx(0.75 / (1 - 0.3**2), rel=1e-10)
    assert np.count_nonzero(plates) == 1


@pytest.mark.parametrize("route", ROUTES)
def test_free_fibres_have_youngs_modulus_along_them_alone(route):
    solid = np.zeros((9, 8, 4), bool)
    solid[1:4, 1:5], solid[5:8, 6:], solid[5:8, :1] = True, True, True
    expected = np.diag([0, 0, solid.mean(), 0, 0, 0])
    np.testing.assert_allclose(solve(solid, Elastic, True, **route).tensor, expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("kind", "null"), [(Scalar, [[1, -1]]), (Elastic, [[1, -1, 0], [1, 0, -1]])])
def test_oblique_slits_have_exact_null_directions(kind, null, route):
    i, j = np.indices((32, 32))
    tensor = solve((i - j) % 32 < 20, kind, **route).tensor
    assert abs(np.array(null) @ tensor).max() < 1e-15
    assert np.linalg.eigvalsh(tensor)[-1] > 0.3


@pytest.mark.parametrize("route", ROUTES)
def test_a_soft_direction_is_not_taken_for_one_without_stiffness(route):
    labels = np.tile(np.arange(24) // 8, (20, 1))
    with solver_for(labels, **route) as solver:
        tensor = solver.solve(np.array([1, 1e-12, 1]), labels=labels.ravel()).tensor
        assert tensor[1, 1] == pytest.approx(3e-12, rel=1e-6, abs=0)
    # A square frame of thin bars shears by bending: E t³ / 2, with the bars' length as the unit.
    bars = (np.indices((100, 100)) < 1).any(axis=0)
    shear = solve(bars, Elastic, degree=2, **route).tensor[2, 2]
    assert shear == pytest.approx(0.01**3 / 2 / (1 - 0.3**2), rel=0.04)


@pytest.mark.parametrize(("fraction", "expected"), [(0.3, 0.537580), (0.5, 0.324657)])
@pytest.mark.parametrize(("shape", "degree"), [("quadrilateral", 1), ("triangle", 2)])
def test_formula_pores_tend_to_the_values_of_perrins_mckenzie_and_mcphedran(
    fraction, expected, shape, degree
):
    errors = []
    for n in 16 // degree, 128 // degree:
        with CellSolver(Grid(extent=(1, 1), elements=(n, n), shape=shape), degree=degree) as solver:
            solid = np.square(solver.points - 0.5).sum(axis=0) > fraction / np.pi
            errors.append(abs(solver.solve(1.0 * solid).tensor - expected * np.eye(2)).max())
            assert solver.doubts(1.0 * solid) == []
    assert solver.mean(solver.bearing(solid)) == pytest.approx(1 - fraction, abs=1e-3)
    assert errors[1] < 3e-3


@pytest.mark.parametrize("coupling", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize(("shape", "degree"), [("quadrilateral", 2), ("triangle", 3), ("hexahedron", 1)])
def test_elements_that_pores_cut_count_by_their_share_of_solid(shape, degree, coupling):
    d = 2 + (shape == "hexahedron")
    grid, physics = Grid(extent=(1,) * d, elements=(9,) * d, shape=shape), Elastic(d)
    with CellSolver(grid, physics=physics, degree=degree, coupling=coupling) as solver:
        solid = (np.square(solver.points - 0.48).sum(axis=0) > 0.3**2)[:, None, None]
        unit = table_for(physics)[1]
        result = solver.solve(solid * unit, correctors=True)
        weights = quadrature(grid.cell_type, degree)[1]
        by_element = solid.reshape(-1, len(weights), grid.boxes)
        shares = np.average(by_element, axis=1, weights=weights, keepdims=True) + 0 * by_element
        soft = solver.solve(shares.clip(1e-11).reshape(solid.shape) * unit).tensor
    np.testing.assert_allclose(result.tensor, soft, atol=1e-6)
    assert np.isfinite(result.correctors).all()


@pytest.mark.parametrize("kind", [Scalar, Elastic])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("coupling", ["periodic", "dirichlet", "neumann"])
def test_islands_change_nothing_and_are_not_strained(kind, d, coupling):
    plain = frame(12, d)
    solid = plain.copy()
    solid[(slice(4, 7),) * d] = True
    if coupling == "periodic":  # the island then lies in all corners of the cell
        plain, solid = (np.roll(each, -5, range(d)) for each in (plain, solid))
    without = solve(plain, kind, coupling=coupling)
    with solver_for(solid, kind, coupling=coupling) as solver:
        physics, labels = solver.physics, solid.ravel().astype(int)
        assert np.array_equal(solver.bearing(solid.ravel()), plain.ravel())
        result = solver.solve(table_for(physics)[labels], 0.1, correctors=True)
        (doubt,) = solver.doubts(table_for(physics), labels)
    assert doubt.startswith(f"{100 * 3**d / solid.sum():.2g} % of the solid lies in 1 loose island.")
    for name in "tensor", "arithmetic", "mean_damping", "low_frequency_damping":
        np.testing.assert_allclose(getattr(result, name), getattr(without, name), atol=1e-6)
    np.testing.assert_allclose(result.tensor, without.tensor, atol=1e-10)
    space = solver.space
    nodes = space.dofmap.list[(solid & ~plain).ravel()[space.mesh.topology.original_cell_index]]
    uniform = space.tabulate_dof_coordinates()[:, :d] @ physics.unit_gradients.mT
    motions = (uniform + result.correctors.reshape(uniform.shape))[:, nodes]
    assert abs(motions - motions[:, :, :1]).max() < 1e-12
    assert abs(result.correctors).max() < 2


def test_under_dirichlet_coupling_what_touches_the_boundary_bears_load():
    solid = np.zeros((12, 12), bool)
    solid[:, 2:4] = solid[4:7, 9:] = True
    assert solver_for(solid, coupling="dirichlet").bearing(solid.ravel()).sum() == 33
    assert solver_for(solid).bearing(solid.ravel()).sum() == 24
    (doubt,) = doubts(solid, coupling="dirichlet")
    assert "does not connect along y2" in doubt


def test_bearing_agrees_with_a_flood_through_many_copies():
    """What wraps round the cell is what reaches, from the middle copy, the rim of many copies."""
    for seed, (counts, share) in enumerate([((7, 9), 0.42), ((2, 9), 0.4), ((4, 5, 3), 0.15)] * 10):
        solid, d = np.random.default_rng(seed).random(counts) < share, len(counts)
        pieces = ndimage.label(np.tile(solid, (13,) * d), np.ones((3,) * d))[0]
        rim = np.concatenate([pieces.take([0, -1], axis).ravel() for axis in range(d)])
        expected = solid & np.isin(pieces[*(slice(6 * n, 7 * n) for n in counts)], rim)
        if expected.any():
            assert np.array_equal(solver_for(solid).bearing(solid.ravel()), expected.ravel())
        else:
            with pytest.raises(InputError, match="Nothing in the unit cell bears load"):
                solver_for(solid).bearing(solid.ravel())


@pytest.mark.parametrize("coupling", ["periodic", "dirichlet", "neumann"])
def test_cells_in_which_nothing_bears_load_are_refused(coupling):
    with pytest.raises(InputError, match="Nothing in the unit cell bears load"):
        solve(np.arange(9) != 4, coupling=coupling)
    for solid in ~frame(10), np.zeros((4, 4), bool):
        with pytest.raises(InputError, match="pores touch" if coupling == "neumann" else "bears load"):
            solve(solid, coupling=coupling)


def test_neumann_coupling_is_refused_where_pores_touch_the_boundary():
    solid = np.roll(frame(10), 3, 0)
    with pytest.raises(
        InputError, match=r'pores touch it\. Set unit_cell\.coupling to "periodic" or "dirichlet"'
    ):
        solve(solid, coupling="neumann")
    assert solve(solid).tensor[0, 0] < solve(solid, coupling="dirichlet").tensor[0, 0]


@pytest.mark.parametrize("route", ROUTES)
def test_a_piece_on_a_hinge_swings_freely(route):
    plain = frame(20)
    plain[3:6, 3:6] = True
    solid = plain.copy()
    solid[6:10, 6:10] = True
    result = solve(solid, Elastic, True, **route)
    np.testing.assert_allclose(result.tensor, solve(plain, Elastic).tensor, atol=1e-10)
    assert abs(result.correctors).max() < 2
    (doubt,) = doubts(solid, Elastic)
    assert doubt.startswith("7 % of the solid is held only through single corners")


@pytest.mark.parametrize("route", ROUTES)
def test_a_checkerboard_is_held_by_its_corners(route):
    solid = np.kron(np.eye(2), np.ones((10, 10))) > 0
    soft = solver_for(solid, Elastic).solve(
        table_for(Elastic(2))[[1, 1]] * [[[1e-10]], [[1]]], labels=1 * solid.ravel()
    )
    np.testing.assert_allclose(solve(solid, Elastic, **route).tensor, soft.tensor, atol=1e-7)
    (doubt,) = doubts(solid)
    assert doubt.startswith("the solid connects along y1 and y2 only through single corners")


def test_only_doubtful_cells_are_doubted():
    sound = frame(40)
    sound[3, 3] = sound[4, 4] = True  # a corner that does not matter
    assert doubts(sound) == doubts(sound, Elastic, coupling="neumann") == doubts(frame(8, 3)) == []
    pieces, axis = doubts(np.tile(np.arange(24) % 12 >= 3, (20, 1)))
    assert pieces.startswith("the solid falls into 2 pieces")
    assert axis.startswith("the solid does not connect along y2,")
    i, j = np.indices((16, 16))
    assert doubts((i - j) % 16 < 9)[0].startswith("the solid does not connect along y1 and y2,")


def test_one_solver_serves_pores_that_move():
    for settings in ROUTES[:2]:
        with solver_for(frame(14), Elastic, **settings) as solver:
            for solid in (
                frame(14),
                np.ones((14, 14), bool),
                np.roll(frame(14), 5, 0),
                frame(14) | np.eye(14, dtype=bool),
            ):
                ours = solver.solve(table_for(Elastic(2)), labels=1 * solid.ravel()).tensor
                np.testing.assert_allclose(ours, solve(solid, Elastic).tensor, atol=1e-10)
