"""Elastic tensors against closed forms and independent codes."""

import itertools

import numpy as np
import pytest
import ufl
from dolfinx import fem

from wavehmm.micro.cell import CellSolver, Grid
from wavehmm.physics import Elastic
from wavehmm.runtime.compiling import compile_form
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

COUPLINGS = ["neumann", "periodic", "dirichlet"]
SHAPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def phases(d, young, poisson, plane="strain"):
    young, poisson = np.broadcast_arrays(np.array(young, float), poisson)
    return Elastic(d, plane).stiffness({"young": young, "poisson": poisson})


def ball(n, d):
    return (np.square((np.indices((n,) * d) + 0.5) / n - 0.5).sum(axis=0) < 0.3**2).astype(int)


def image_solver(image, shape=None, **settings):
    grid = Grid(extent=tuple(np.array(image.shape) / max(image.shape)), elements=image.shape, shape=shape)
    return CellSolver(grid, physics=Elastic(image.ndim), piecewise_constant=True, **settings)


def tensor(image, table, **settings):
    with image_solver(image, **settings) as solver:
        return solver.solve(table, labels=image.ravel()).tensor


def backus(table, fractions, across):
    """Layers of any anisotropy: the stresses `across` them and the other strains are uniform."""
    along = np.setdiff1d(range(table.shape[1]), across)
    compliance, skew = np.linalg.inv(table[:, across][..., across]), table[:, across][..., along]
    parts = compliance, compliance @ skew, table[:, along][..., along] - skew.mT @ compliance @ skew
    compliance, coupling, rest = (np.tensordot(fractions, part, 1) for part in parts)
    first = np.linalg.inv(compliance)
    blocks = np.block(
        [[first, first @ coupling], [(first @ coupling).T, rest + coupling.T @ first @ coupling]]
    )
    order = np.argsort([*across, *along])
    return blocks[order][:, order]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_layers_have_the_values_of_backus(shape, degree):
    d = SHAPES[shape]
    s, image = Elastic(d).strains, np.zeros((4, 2, 2)[:d], int)
    image[0] = 1
    roots = np.random.default_rng(0).standard_normal((2, s, s))
    for table in phases(d, [1, 50], [0.499, 0.2]), roots @ roots.mT + np.eye(s):
        expected = backus(table, [0.75, 0.25], [0, 2] if d == 2 else [0, 4, 5])
        np.testing.assert_allclose(tensor(image, table, shape=shape, degree=degree), expected, atol=1e-8)


@pytest.mark.parametrize("assembly", ["auto", "ufl"])
def test_layers_under_plane_stress_have_the_values_of_moose(assembly):
    table = phases(2, [72.5, 400], [0.33, 0.2], "stress")
    result = tensor(np.indices((4, 3))[0] // 2, table, assembly=assembly)
    expected = [[136.1375, 36.0764, 0], [36.0764, 245.8103, 0], [0, 0, 46.8498]]
    np.testing.assert_allclose(result, expected, atol=6e-5)


@pytest.mark.parametrize(("d", "sizes"), [(2, (16, 32, 64)), (3, (8, 16, 32))])
def test_phases_of_one_shear_modulus_tend_to_hills_value_from_above(d, sizes):
    lame, coarse = np.array([0.5, 6.0]), np.random.default_rng(0).integers(2, size=(4,) * d)
    table = Elastic(d).isotropic(lame, np.ones(2))
    exact = Elastic(d).isotropic(1 / np.mean(1 / (lame[coarse] + 2)) - 2, np.array(1.0))
    errors = [tensor(np.kron(coarse, np.ones((n // 4,) * d, int)), table) - exact for n in sizes]
    assert np.linalg.eigvalsh(errors).min() > -1e-9
    first, second, third = (error[0, 0] for error in errors)
    assert third < second / 2.5 < first / 2.5**2
    assert third < 0.01 * exact[0, 0]


@pytest.mark.parametrize(
    ("n", "d", "young", "expected"),
    [
        (64, 2, 10, (2.03148235, 0.77666700, 0.54710843)),
        (64, 2, 0, (0.61409564, 0.18412038, 0.12938515)),
        (16, 3, 10, (1.66266815, 0.66530777, 0.47271698)),
        (64, 3, 10, (1.62012488, 0.65818337, 0.46192229)),
    ],
)
def test_pixel_cells_have_the_values_of_other_codes(n, d, young, expected):
    """From fedoo, muGrid and a separate SciPy code."""
    for assembly in ["auto", "ufl"][: 1 + (n**d < 5000)]:
        result = tensor(ball(n, d), phases(d, [1, young], 0.3), assembly=assembly)
        np.testing.assert_allclose([result[0, 0], result[0, 1], result[-1, -1]], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("counts", [(14, 19), (5, 6, 7)])
def test_rotating_an_image_rotates_its_tensor(counts, coupling):
    d, image = len(counts), np.random.default_rng(0).integers(2, size=counts)
    image[2:4, 2:4, ...][..., 2:4] = 2
    physics, table = Elastic(d), phases(d, [1, 20, 0], [0.49, 0.2, 0.3])
    plain = tensor(image, table, coupling=coupling)
    for i, j in itertools.combinations(range(d), 2):
        turn = np.eye(d)
        turn[[i, i, j, j], [i, j, i, j]] = 0, -1, 1, 0
        back = np.einsum("sci,tci->st", physics.operator, turn.T @ physics.unit_gradients @ turn)
        turned = tensor(np.rot90(image, axes=(i, j)), table, coupling=coupling)
        np.testing.assert_allclose(turned, back.T @ plain @ back, atol=1e-8)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("young", [10, 0])
def test_couplings_are_ordered_between_the_means(shape, young):
    d = SHAPES[shape]
    image = np.pad(np.random.default_rng(1).random((4,) * d) < 0.3, 1).astype(int)
    results = []
    for coupling in COUPLINGS:
        with image_solver(image, shape, coupling=coupling) as solver:
            results.append(solver.solve(phases(d, [1, young], 0.3), labels=image.ravel()))
    chain = [results[0].harmonic, *(result.tensor for result in results), results[0].arithmetic]
    assert np.linalg.eigvalsh(np.diff(chain, axis=0)).min() > 1e-5


@pytest.mark.parametrize("young", [10, 0])
def test_neumann_coupling_is_a_uniform_traction(young):
    """The compliance is the work of uniform tractions, from a plain form and a pseudo-inverse."""
    image = np.pad(np.random.default_rng(1).random((4, 4)) < 0.3, 1).astype(int)
    physics, table = Elastic(2), phases(2, [1, young], 0.3)
    with image_solver(image, coupling="neumann") as solver:
        result, space = solver.solve(table, labels=image.ravel()).tensor, solver.space
    a = fem.Function(fem.functionspace(space.mesh, ("DG", 0, (3, 3))))
    a.x.array[:] = table[image.ravel()[space.mesh.topology.original_cell_index]].ravel()
    u, z, normal = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(space.mesh)
    matrix = fem.assemble_matrix(compile_form(physics.stiffness_form(a, u, z) * ufl.dx)).to_dense()
    stress = fem.Constant(space.mesh, np.zeros((2, 2)))
    traction, loads = compile_form(ufl.dot(stress * normal, z) * ufl.ds), []
    for stress.value in physics.operator:
        loads.append(fem.assemble_vector(traction).array.copy())
    compliance = np.array(loads) @ np.linalg.pinv(matrix, rtol=1e-10) @ np.transpose(loads)
    np.testing.assert_allclose(result @ compliance, np.eye(3), atol=1e-9)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_correctors_give_the_tensor_in_plain_ufl_and_do_not_rotate(coupling):
    physics, grid = Elastic(2), Grid(extent=(1.0, 1.5), elements=(5, 6), shape="triangle")
    unit = phases(2, 1, 0.3)
    with CellSolver(grid, physics=physics, degree=2, coupling=coupling) as solver:
        y = solver.points
        result = solver.solve((1 + 9 * y[0] * y[1])[:, None, None] * unit, correctors=True)
        assert result.correctors.shape == (3, 2 * 11 * 13)
        chi = solver.function(result.correctors[2])
    y = ufl.SpatialCoordinate(solver.space.mesh)
    stress = (
        (1 + 9 * y[0] * y[1]) * ufl.as_matrix(unit.tolist()) * (physics.strain(chi) + ufl.unit_vector(2, 3))
    )
    integrands = ufl.as_vector([*stress, chi[0].dx(1), chi[1].dx(0)])
    test = ufl.TestFunction(fem.functionspace(solver.space.mesh, ("DG", 0, (5,))))
    sums = fem.assemble_vector(compile_form(ufl.inner(integrands, test) * ufl.dx)).array.reshape(-1, 5).sum(0)
    np.testing.assert_allclose(sums / 1.5, [*result.tensor[2], 0, 0], atol=1e-9)


@pytest.mark.parametrize("counts", [(24, 20), (7, 8, 9)])
@pytest.mark.parametrize("young", [1e-6, 30, 1e6, 0])
@pytest.mark.parametrize("poisson", [0.3, 0.4999])
def test_default_solver_is_accurate_at_any_contrast(counts, young, poisson):
    image = (np.random.default_rng(1).random(counts) < 0.3).astype(int)
    table = phases(len(counts), [1, young], [poisson, 0.2])
    ratio = np.linalg.solve(tensor(image, table, options=DIRECT), tensor(image, table))
    np.testing.assert_allclose(ratio, np.eye(len(ratio)), atol=5e-10)


@pytest.mark.parametrize("young", [10, 0])
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_options_take_effect_and_multigrid_knows_the_rotations(coupling, young):
    image, table = ball(48, 2), phases(2, [1, young], 0.3)
    expected = tensor(image, table, coupling=coupling)
    for options in {"ksp_rtol": 1e-9}, {"pc_type": "gamg", "ksp_rtol": 1e-7, "ksp_max_it": 45}:
        np.testing.assert_allclose(
            tensor(image, table, coupling=coupling, options=options), expected, atol=1e-9
        )


def test_grey_levels_equal_the_same_matrices_at_each_point():
    random = np.random.default_rng(0)
    image = random.integers(2**16, size=(20, 21)).astype(np.uint16)
    table = phases(2, np.geomspace(1, 30, 2**16), np.linspace(0.499, 0, 2**16))
    table[np.setdiff1d(range(2**16), image)] = np.nan
    with image_solver(image) as solver:
        expected = solver.solve(table[image.ravel()]).tensor
    np.testing.assert_allclose(tensor(image, table), expected, atol=1e-9)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_units_change_nothing(coupling):
    image, table = ball(16, 2), phases(2, [1, 0], 0.49)
    for scale in 1e-30, 1e30:
        np.testing.assert_allclose(
            tensor(image, scale * table, coupling=coupling) / scale,
            tensor(image, table, coupling=coupling),
            atol=1e-9,
        )


def test_unknowns_and_memory_count_components():
    image = ball(8, 3)
    scalar = CellSolver(Grid(extent=(1, 1, 1), elements=image.shape), piecewise_constant=True)
    assert image_solver(image).unknowns == 3 * scalar.unknowns == 3 * 8**3
    assert image_solver(image).bytes_needed > 2 * scalar.bytes_needed


def test_damping_that_feeds_a_wave_is_refused():
    image, table = ball(8, 2), phases(2, [1, 10], 0.3)
    for beta in Elastic(2).isotropic(np.array([1, -2.0]), np.ones(2)), np.array([np.diag([1, -1e-3, 1])] * 2):
        with pytest.raises(InputError, match="semi-definite"):
            image_solver(image).solve(table, beta, labels=image.ravel())


@pytest.mark.parametrize("poisson", [0.49, 0.4999])
def test_rubber_does_not_lock(poisson):
    """Against elements of degree 2 on the same pixels."""
    image, table = ball(64, 2), phases(2, [1, 10], [poisson, 0.3])
    assert image_solver(image).doubts(table, image.ravel()) == []
    ours, converged = tensor(image, table), tensor(image, table, degree=2)
    for strain in np.array([[0, 0, 1], [1, -1, 0]]):
        assert strain @ ours @ strain == pytest.approx(strain @ converged @ strain, rel=0.02)


def test_the_treatment_of_locking_starts_without_a_jump():
    image = ball(16, 2)
    below, at, above = (tensor(image, phases(2, [1, 10], [0.45 + step, 0.3])) for step in (-1e-6, 0, 1e-6))
    assert abs(above - at).max() < 2 * abs(at - below).max()


@pytest.mark.parametrize("shape", ["triangle", "tetrahedron"])
def test_simplices_that_lock_are_doubted_and_the_remedies_end_that(shape):
    d = SHAPES[shape]
    image = ball(6, d)

    def doubts(poisson, plane="strain", **settings):
        return image_solver(image, **settings).doubts(
            phases(d, [1, 10], [poisson, 0.3], plane), image.ravel()
        )

    (doubt,) = doubts(0.49, shape=shape)
    assert "lock" in doubt and "unit_cell.degree = 2" in doubt
    assert doubts(0.45, shape=shape) == doubts(0.49, shape=shape, degree=2) == doubts(0.49) == []
    assert d == 3 or doubts(0.4999, "stress", shape=shape) == []
    assert "degree 2 lock" in doubts(0.49999, shape=shape, degree=2)[0]
