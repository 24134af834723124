"""Effective tensors against closed forms, published values and the error bound's slopes."""

import numpy as np
import pytest

from wavehmm.micro.cell import CellSolver, Grid
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

COUPLINGS = ["neumann", "periodic", "dirichlet"]
SHAPES = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def solve(a, elements, *, size=1.0, shape=None, closely=False, **settings):
    with CellSolver(
        Grid(extent=tuple(np.broadcast_to(size, len(elements))), elements=elements, shape=shape), **settings
    ) as solver:
        return solver.solve(a(solver.points), correctors=closely)


def image_tensor(image, **settings):
    grid = Grid(extent=tuple(np.array(image.shape) / image.shape[0]), elements=image.shape)
    with CellSolver(grid, piecewise_constant=True, **settings) as solver:
        return solver.solve(image.ravel()).tensor


def cosine(y):
    return 1 / (2 + np.cos(2 * np.pi * y[0]))


def wavy(y):
    return np.exp(np.sin(2 * np.pi * y[0]) * np.cos(2 * np.pi * y[-1]) + 0.5 * np.sin(2 * np.pi * y.sum(0)))


def extrapolated(values):
    """Aitken's limit of three values on meshes that double."""
    first, second, third = values
    return third - (third - second) ** 2 / (third - 2 * second + first)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("contrast", [1e-6, 10, 1e6])
def test_laminate_is_harmonic_across_and_arithmetic_along(shape, contrast):
    d = SHAPES[shape]
    result = solve(lambda y: np.where(y[-1] < 0.25, contrast, 1), (3, 5, 8)[-d:], shape=shape)
    across, along = 1 / (0.25 / contrast + 0.75), 0.25 * contrast + 0.75
    expected = np.array([along] * (d - 1) + [across])
    np.testing.assert_allclose(result.tensor / np.sqrt(np.outer(expected, expected)), np.eye(d), atol=1e-10)
    np.testing.assert_allclose(result.harmonic, across * np.eye(d), rtol=1e-13)
    np.testing.assert_allclose(result.arithmetic, along * np.eye(d), rtol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_error_falls_with_twice_the_degree(shape, degree):
    d = SHAPES[shape]
    expected = np.diag([1 / 2, 1 / np.sqrt(3), 1 / np.sqrt(3)][:d])
    errors = [
        abs(
            solve(
                cosine, (n, 1, 1)[:d], size=(1, 1 / n, 1 / n)[:d], shape=shape, degree=degree, closely=True
            ).tensor
            - expected
        ).max()
        for n in (24, 48)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree, abs=0.1)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_slope_in_a_medium_that_is_not_layered(shape, degree):
    # a = f(y1) f(y2) has the tensor (harmonic mean of f) (arithmetic mean of f) in both directions.
    errors = [
        abs(
            solve(
                lambda y: cosine(y) * cosine(y[::-1]), (n, n), shape=shape, degree=degree, closely=True
            ).tensor[0, 0]
            - 0.5 / 3**0.5
        )
        for n in (24, 48)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree, abs=0.1)


@pytest.mark.parametrize("coupling", ["dirichlet", "neumann"])
def test_boundary_layer_error_falls_like_one_over_size(coupling):
    periodic = solve(wavy, (8, 8)).tensor
    errors = [
        np.linalg.norm(solve(wavy, (8 * size,) * 2, size=size, coupling=coupling).tensor - periodic)
        for size in (6, 12)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_a_broken_period_in_1d_gives_its_own_harmonic_mean(coupling):
    size = 1.3
    tensor = solve(cosine, (40,), size=size, degree=3, coupling=coupling).tensor
    assert tensor[0, 0] == pytest.approx(1 / (2 + np.sin(2 * np.pi * size) / (2 * np.pi * size)), rel=1e-8)


def test_checkerboard_tends_to_the_square_root():
    board = np.array([[1.0, 4], [4, 1]])
    values = [image_tensor(np.kron(board, np.ones((n, n))))[0, 0] for n in (16, 32, 64)]
    assert extrapolated(values) == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("k", [1e-6, 10, 1e6])
def test_square_inclusion_has_obnosovs_value(k):
    square = np.array([[k, 1], [1, 1]])
    values = [image_tensor(np.kron(square, np.ones((n, n))))[0, 0] for n in (16, 32, 64)]
    assert extrapolated(values) == pytest.approx(np.sqrt((1 + 3 * k) / (3 + k)), rel=5e-5)


def test_inverse_coefficient_gives_the_dual_tensor():
    tensor, dual = (solve(a, (24, 24), degree=3).tensor for a in (wavy, lambda y: 1 / wavy(y)))
    np.testing.assert_allclose(dual, tensor / np.linalg.det(tensor), atol=1e-7)


@pytest.mark.parametrize("shape", ["triangle", "hexahedron"])
def test_couplings_are_ordered_between_the_means(shape):
    results = [solve(wavy, (6,) * SHAPES[shape], shape=shape, coupling=coupling) for coupling in COUPLINGS]
    chain = [results[0].harmonic, *(result.tensor for result in results), results[0].arithmetic]
    assert np.linalg.eigvalsh(np.diff(chain, axis=0)).min() > 1e-4


@pytest.mark.parametrize("coupling", ["periodic", "neumann"])
def test_matrix_laminate(coupling):
    """Across the layers, Neumann coupling too gives the exact value if the flux there is uniform."""
    phases = np.array([[[3.0, 1], [1, 2]], [[1, -0.5], [-0.5, 40]]])
    if coupling == "neumann":
        phases = phases * np.eye(2)
    tensor = solve(lambda y: phases[(y[0] > 0.5).astype(int)], (4, 3), coupling=coupling).tensor
    across = 1 / np.mean(1 / phases[:, 0, 0])
    skew = np.mean(phases[:, 0, 1] / phases[:, 0, 0])
    np.testing.assert_allclose(tensor[0], [across, across * skew], atol=1e-10)
    if coupling == "periodic":
        along = np.mean(np.linalg.det(phases) / phases[:, 0, 0]) + across * skew**2
        assert tensor[1, 1] == pytest.approx(along, rel=1e-10)


@pytest.mark.parametrize("counts", [(17, 21), (7, 6, 9)])
def test_rolling_and_scaling_an_image(counts):
    image = np.random.default_rng(0).choice([1.0, 30.0], counts)
    tensor = image_tensor(image)
    for axis in range(len(counts)):
        np.testing.assert_allclose(image_tensor(np.roll(image, 3, axis)), tensor, atol=1e-9)
    for coupling in COUPLINGS:
        plain = image_tensor(image, coupling=coupling)
        for scale in (1e-12, 1e12):
            np.testing.assert_allclose(
                image_tensor(scale * image, coupling=coupling) / scale, plain, atol=1e-9
            )


def test_stripes_that_rise_to_the_right_give_a_positive_a12():
    i, j = np.indices((16, 16))
    assert image_tensor(np.where((i - j) % 16 < 8, 10.0, 1))[0, 1] > 1


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_uniform_coefficient_returns_itself(coupling):
    assert np.array_equal(image_tensor(np.full((3, 4), 0.7), coupling=coupling), 0.7 * np.eye(2))
    matrix = np.array([[2, 0.3], [0.3, 1]])
    result = solve(lambda y: np.tile(matrix, (y.shape[1], 1, 1)), (2, 2), coupling=coupling)
    assert np.array_equal(result.tensor, matrix)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_one_element_has_no_corrector(coupling):
    result = solve(cosine, (1,), size=0.4, coupling=coupling)
    np.testing.assert_allclose(result.tensor, result.arithmetic, rtol=1e-14)


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf])
def test_coefficient_that_is_not_positive_is_refused(bad):
    with pytest.raises(InputError, match="positive definite"):
        solve(lambda y: np.where(y[0] > 0.9, bad, 1), (8, 8))
    with pytest.raises(InputError, match="positive definite"):
        solve(lambda y: np.tile([[1, 0], [0, bad]], (y.shape[1], 1, 1)), (2, 2))


@pytest.mark.parametrize("diagonal", [(1, 0), (0, 1)])
def test_a_singular_matrix_is_no_pore(diagonal):
    with pytest.raises(InputError, match="positive definite, or 0 in a pore"):
        solve(lambda y: np.tile(np.diag(diagonal), (y.shape[1], 1, 1)), (2, 2))


def test_shape_of_another_dimension_is_refused():
    with pytest.raises(InputError, match=r"unit_cell\.shape.*quadrilateral or triangle"):
        Grid(extent=(1, 1), elements=(4, 4), shape="tetrahedron")
