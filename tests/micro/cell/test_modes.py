"""Memory modes against direct solves of a + sβ, closed forms and the cell's own evolution."""

import itertools
from dataclasses import fields, replace

import numpy as np
import pytest

from wavehmm.micro.cell import CellSolver, Grid, Modes, compress, mode_error
from wavehmm.physics import Elastic, Scalar

pytestmark = pytest.mark.serial


def inside(y):
    return (y[0] - 0.45) ** 2 + 1.5 * (y[-1] - 0.5) ** 2 + 0.5 * (y[0] - 0.5) * (y[-1] - 0.5) < 0.1


def layers(y):
    return 0.33 + 0.15 * np.sin(2 * np.pi * y[0])


def anisotropic(y):
    return np.where(inside(y)[:, None, None], [[9.0, 2], [2, 3]], np.eye(2))


MATERIALS = {
    "tiny beta": (layers, lambda y: 1e-8),
    "beta(y)": (layers, lambda y: 1.5 + np.cos(2 * np.pi * y.sum(0))),
    "uniform a": (lambda y: np.ones_like(y[0]), lambda y: np.where(inside(y), 1, 0.1)),
    "damped inclusion": (lambda y: np.where(inside(y), 10.0, 1), lambda y: 0.01 * inside(y)),
    "damped matrix": (lambda y: np.where(inside(y), 10.0, 1), lambda y: 0.01 * ~inside(y)),
    "contrast": (lambda y: np.where(inside(y), 1e6, 1), lambda y: 0.01),
    "matrix a": (anisotropic, lambda y: np.where(inside(y), 1e-8, 1)),
}


@pytest.mark.parametrize("coupling", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize("name", MATERIALS)
def test_modes_reproduce_direct_solves(name, coupling):
    with CellSolver(Grid(extent=(1, 1), elements=(18, 18)), coupling=coupling) as solver:
        a, beta = (coefficient(solver.points) for coefficient in MATERIALS[name])
        modes = solver.solve(a, beta, mode_tolerance=1e-6).modes
        samples = np.array(
            [0, *np.geomspace(0.01 * a.min(where=a > 0, initial=1), 100 * a.max(), 7)]
        ) / np.max(beta)
        viscosity = beta if a.ndim == 1 else beta[:, None, None] * np.eye(2)
        direct = np.array([solver.solve(a + s * viscosity).tensor for s in samples])
    errors = abs(np.linalg.eigvals(np.linalg.solve(direct, modes.effective(samples))) - 1)
    assert errors[0].max() < 2e-10
    assert errors.max() < 1e-6
    assert modes.rates.min() > 0
    assert np.linalg.eigvalsh(modes.damping).min() > -1e-15 * np.max(beta)


@pytest.mark.parametrize("beta", [lambda y: 0.3 + 0 * y, lambda y: 0.2 + y, lambda y: 1.0 * (y < 0.5)])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_1d_modes_match_the_closed_form_at_complex_frequencies(beta, tolerance):
    """The flux σ is uniform, and (a + sβ) e = σ + β e(0) for the strain e, which starts at ∇u0 = 1."""
    with CellSolver(Grid(extent=(1,), elements=(64,)), piecewise_constant=True) as solver:
        a, beta = layers(solver.points), beta(solver.points[0])
        modes = solver.solve(a, beta, mode_tolerance=tolerance).modes
    s = np.outer([1, 1j], np.geomspace(1e-3, 1e2, 50)).ravel()
    coefficient = a + s[:, None] * beta
    effective = 1 / np.mean(1 / coefficient, axis=1)
    size = 1 / np.mean(1 / (a + abs(s)[:, None] * beta), axis=1)
    held = effective * np.mean(a / coefficient, axis=1)  # s σ while ∇u stays 1
    assert max(abs(modes.effective(s)[:, 0, 0] - effective) / size) < tolerance
    assert max(abs((modes.stiffness + modes.start_response(s))[:, 0, 0] - held) / size) < tolerance


def test_layers_of_the_paper_need_few_modes_and_omit_twelve_percent():
    with CellSolver(Grid(extent=(1, 1), elements=(64, 4), shape="triangle"), degree=2) as solver:
        result = solver.solve(layers(solver.points), 0.01, mode_tolerance=1e-6)
    assert len(result.modes.rates) <= 4
    assert np.array_equal(result.modes.damping, 0.01 * np.eye(2))
    # mean (a_eff / a)² for a = A + B sin
    np.testing.assert_allclose(
        result.low_frequency_damping, 0.01 * np.diag([0.33 / np.sqrt(0.33**2 - 0.15**2), 1]), atol=1e-8
    )


def test_no_modes_without_damping_or_where_beta_is_a_multiple_of_a():
    with CellSolver(Grid(extent=(1, 1), elements=(8, 8))) as solver:
        a = np.where(inside(solver.points), 10.0, 1)
        for factor in 0, 0.1:
            result = solver.solve(a, factor * a, mode_tolerance=1e-6)
            assert result.modes.weights.shape == (0, 2)
            np.testing.assert_allclose(result.modes.damping, factor * result.tensor, atol=1e-9)


@pytest.mark.parametrize("k", [22.0, 26.0, 30.0])
def test_rounding_in_an_undamped_matrix_makes_no_modes(k):
    """The inclusion's own rate is 10 k, and the matrix around it adds little."""
    image = np.zeros((24, 24))
    image[4:14, 6:18] = image[12:18, 2:10] = 1
    with CellSolver(Grid(extent=(1, 1), elements=image.shape), piecewise_constant=True) as solver:
        result = solver.solve(1 + (k - 1) * image.ravel(), 0.1 * image.ravel(), mode_tolerance=1e-9)
    assert 10 * k < result.modes.rates.min() < result.modes.rates.max() < 20 * k
    assert result.uncompressed.rates.max() < 300 * k
    assert abs(result.modes.damping).max() < 1e-12


def test_shapes_cancel_the_corrector_at_the_start():
    with CellSolver(Grid(extent=(1, 1), elements=(8, 8))) as solver:
        a, beta = (coefficient(solver.points) for coefficient in MATERIALS["beta(y)"])
        result = solver.solve(a, beta, correctors=True, mode_tolerance=1e-6)
    np.testing.assert_allclose(result.uncompressed.start.T @ result.shapes, result.correctors, atol=1e-6)


def test_compression_of_many_points_equals_that_of_each():
    random = np.random.default_rng(0)
    rates = np.geomspace(1, [1.5, 30, 2], 25).T
    weights, start = 0.2 * random.standard_normal((2, 3, 25, 2)) * np.array([1, 1, 0])[:, None, None]
    identities = np.tile(np.eye(2), (3, 1, 1))
    rich = Modes(stiffness=identities, damping=0.1 * identities, rates=rates, weights=weights, start=start)
    small = compress(rich, 1e-4)
    counts = small.weights.any(axis=2).sum(axis=1)
    assert counts[2] == 0 < counts[0] < counts[1] == small.rates.shape[1] < 25
    assert mode_error(small, rich).max() <= 1e-4
    s = np.tile(1j * np.geomspace(0.01, 1e3, 200), (3, 1))
    assert (
        abs(small.effective(s) - rich.effective(s))
        < 1e-4 * abs(rich.effective(abs(s))).max((2, 3), keepdims=True)
    ).all()
    for point in range(3):
        alone = compress(
            Modes(**{field.name: getattr(rich, field.name)[point] for field in fields(rich)}), 1e-4
        )
        np.testing.assert_allclose(alone.rates, small.rates[point, : counts[point]], rtol=1e-6)


def solids(physics, young, poisson=0.3):
    return physics.stiffness(
        {"young": np.array(young, float), "poisson": np.broadcast_to(poisson, len(young))}
    )


def viscous(physics, bulk, shear):
    return physics.isotropic(np.array(bulk) - 2 * np.array(shear) / physics.dimension, np.array(shear, float))


DAMPINGS = {
    "Q by phase": lambda physics, a: a * np.array([0.1, 0.001, 0])[:, None, None],
    "one damped phase": lambda physics, a: a * np.array([0, 0.1, 0])[:, None, None],
    "viscosities": lambda physics, a: viscous(physics, [0.1, 0.02, 0], [0.03, 0.2, 0]),
    "bulk viscosity": lambda physics, a: viscous(physics, [0.1, 0.3, 0], [0, 0, 0]),
    "shear viscosity": lambda physics, a: viscous(physics, [0, 0, 0], [0.1, 0.3, 0]),
}


def cell_with(pores, d):
    y = (np.indices((14, 14) if d == 2 else (5, 5, 5)) + 0.5) / (14 if d == 2 else 5)
    labels = inside(y).astype(int)
    if pores == "slit":
        labels[:, 0] = 2
    elif pores:
        labels[(slice(2, len(labels) // 2 + 1),) * d] = 2
    return Grid(extent=(1,) * d, elements=labels.shape), labels.ravel()


@pytest.mark.parametrize("name", DAMPINGS)
@pytest.mark.parametrize(
    ("d", "coupling", "pores"),
    [
        *itertools.product([2], ["periodic", "dirichlet", "neumann"], [None, "inner"]),
        (2, "periodic", "slit"),
        (3, "periodic", "inner"),
        (3, "periodic", "slit"),
    ],
)
def test_elastic_modes_reproduce_direct_solves(name, d, coupling, pores):
    """On simplices, where a + sβ gets no treatment of locking that a and β lack."""
    physics, (grid, labels) = Elastic(d), cell_with(pores, d)
    a = solids(physics, [1, 10, 0])
    beta, samples = DAMPINGS[name](physics, a), np.array([0, *np.geomspace(0.1, 1e4, 6)])
    grid = replace(grid, shape="triangle" if d == 2 else "tetrahedron")
    with CellSolver(grid, physics=physics, coupling=coupling, piecewise_constant=True) as solver:
        result = solver.solve(a, beta, labels=labels, mode_tolerance=1e-6)
        direct = np.array([solver.solve(a + s * beta, labels=labels).tensor for s in samples])
    values, axes = np.linalg.eigh(result.tensor)
    stiff, null = axes[:, values > 1e-9], axes[:, values <= 1e-9]
    assert null.shape[1] == (d if pores == "slit" else 0)
    effective = result.modes.effective(samples)
    ratios = np.linalg.eigvals(np.linalg.solve(stiff.T @ direct @ stiff, stiff.T @ effective @ stiff))
    assert abs(ratios - 1).max() < 1e-6
    assert abs(effective @ null).max(initial=0) < 1e-14 * abs(effective).max()
    assert mode_error(result.modes, result.uncompressed) < 1e-6
    assert result.modes.rates.min() > 0
    assert np.linalg.eigvalsh(result.modes.damping).min() > -1e-15


@pytest.mark.parametrize("pores", [None, "inner", "slit"])
@pytest.mark.parametrize("name", ["Q by phase", "one damped phase"])
def test_modes_of_rubber_reproduce_direct_solves(name, pores):
    physics, (grid, labels) = Elastic(2), cell_with(pores, 2)
    a = solids(physics, [1, 10, 0], [0.499, 0.47, 0])
    beta, samples = DAMPINGS[name](physics, a), np.geomspace(0.1, 1e4, 6)
    with CellSolver(grid, physics=physics, piecewise_constant=True) as solver:
        modes = solver.solve(a, beta, labels=labels, mode_tolerance=1e-6).modes
        direct = np.array([solver.solve(a + s * beta, labels=labels).tensor for s in samples])
    assert (abs(modes.effective(samples) - direct) <= 1e-6 * direct.max(axis=(1, 2), keepdims=True)).all()


@pytest.mark.parametrize("pores", [None, "inner", "slit"])
def test_one_quality_throughout_an_elastic_cell_gives_no_modes(pores):
    physics, (grid, labels) = Elastic(2), cell_with(pores, 2)
    a = solids(physics, [1, 10, 0], [0.499, 0.3, 0])
    with CellSolver(grid, physics=physics, piecewise_constant=True) as solver:
        result = solver.solve(a, a / 30, labels=labels, mode_tolerance=1e-6)
        shaped = solver.solve(a, a / 30, labels=labels, mode_tolerance=1e-6, correctors=True)
    for modes in result.modes, result.uncompressed, shaped.modes:
        assert modes.weights.shape == (0, 3)
        np.testing.assert_allclose(modes.damping, modes.stiffness / 30, rtol=1e-14)
    assert mode_error(result.modes, shaped.modes) < 1e-9
    np.testing.assert_allclose(shaped.uncompressed.start.T @ shaped.shapes, shaped.correctors, atol=1e-12)
    np.testing.assert_allclose(shaped.uncompressed.rates, 30)


@pytest.mark.parametrize("pores", ["inner", "slit"])
def test_scalar_modes_with_pores_and_one_beta_in_the_solid(pores):
    (grid, labels), a, samples = cell_with(pores, 2), np.array([1, 10.0, 0]), np.geomspace(0.1, 1e4, 6)
    with CellSolver(grid, physics=Scalar(2), piecewise_constant=True) as solver:
        modes = solver.solve(a, 0.1, labels=labels, mode_tolerance=1e-6).modes
        direct = np.array([solver.solve(a + s * 0.1 * (a > 0), labels=labels).tensor for s in samples])
    assert (abs(modes.effective(samples) - direct) <= 1e-6 * direct.max(axis=(1, 2), keepdims=True)).all()


@pytest.mark.parametrize(
    ("physics", "counts", "degree", "by_pixel", "contrast"),
    [
        (Scalar(2), (8, 20), 1, True, 3e4),
        (Elastic(2), (21, 2), 1, True, 60),
        (Elastic(2), (9, 7), 2, False, 50),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_modes_of_ragged_cells_with_pores_and_an_undamped_phase(
    physics, counts, degree, by_pixel, contrast, seed
):
    """They have many motions without energy, and with cut elements, rates without an end."""
    random, moduli = np.random.default_rng(seed), np.array([0, 1.0, contrast])
    a = moduli if physics.kind == "scalar" else solids(physics, moduli, [0, 0.49, 0.3])
    beta, samples = (a.T * [0, 0, 0.1]).T, np.array([1, 30, 300.0])
    grid = Grid(extent=(1, 1), elements=counts)
    with CellSolver(grid, physics=physics, degree=degree, piecewise_constant=by_pixel) as solver:
        labels = random.choice(3, len(solver.owners), p=[0.3, 0.35, 0.35])
        modes = solver.solve(a, beta, labels=labels, mode_tolerance=1e-6).modes
        direct = np.array([solver.solve(a + s * beta, labels=labels).tensor for s in samples])
    assert (abs(modes.effective(samples) - direct) <= 1e-6 * direct.max(axis=(1, 2), keepdims=True)).all()


@pytest.mark.parametrize("seed", range(3))
def test_modes_keep_to_the_constraints_of_neumann_coupling(seed):
    physics, samples = Elastic(2), np.array([1, 300.0])
    a = solids(physics, [1, 300], 0.4999)
    beta = a * [[[0]], [[1]]]
    with CellSolver(
        Grid(extent=(1, 1), elements=(20, 2)), physics=physics, degree=2, coupling="neumann"
    ) as solver:
        y = solver.points + seed / 7
        labels = 1 * (np.cos(6 * np.pi * y[0]) + np.sin(2 * np.pi * (2 * y[0] - 3 * y[1])) > 0)
        modes = solver.solve(a, beta, labels=labels, mode_tolerance=1e-6).modes
        direct = np.array([solver.solve(a + s * beta, labels=labels).tensor for s in samples])
    assert abs(np.linalg.eigvals(np.linalg.solve(direct, modes.effective(samples))) - 1).max() < 1e-6
