"""The fast paths against plain FFCx assembly and a direct solver, and the user's PETSc options."""

from petsc4py import PETSc

import numpy as np
import psutil
import pytest
import ufl
from dolfinx import fem
from scipy import ndimage

from wavehmm.micro.cell import CellSolver, Grid, lattice
from wavehmm.micro.cell.assembled import AssembledCell
from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.lattice import LatticeCell
from wavehmm.micro.cell.points import Rows, Sampling
from wavehmm.micro.cell.sparse import SparseSolver
from wavehmm.physics import Elastic, Scalar
from wavehmm.runtime.compiling import compile_form
from wavehmm.runtime.errors import InputError, RunError

pytestmark = pytest.mark.serial

SHAPES = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def random_image(counts, contrast):
    return np.random.default_rng(1).choice([1.0, contrast], np.prod(counts))


def image_tensor(counts, values, **settings):
    grid = Grid(extent=(1.0,) * len(counts), elements=counts)
    with CellSolver(grid, piecewise_constant=True, **settings) as solver:
        return solver.solve(values).tensor


def hold_to_the_form(physics, shape, degree, kinds):
    d, s, random = physics.dimension, physics.strains, np.random.default_rng(0)
    # One, two and more boxes than a chunk, since neighbours wrap around.
    counts = (1, 2, 17 if d < 3 or degree == 1 else 3)[-d:]
    grid = Grid(extent=(0.7, 1.0, 1.6)[-d:], elements=counts, shape=shape)
    for piecewise_constant, kind in kinds:
        mesh = CellMesh(grid, physics, "periodic", degree, piecewise_constant, 1, "")
        plain = AssembledCell(mesh, SparseSolver(d, {}))
        fast = LatticeCell(grid, physics, degree, piecewise_constant, SparseSolver(d, {}))
        sampling = Sampling.of_grid(grid, degree, piecewise_constant)
        labels = random.permutation(sampling.size) % 3 if piecewise_constant else None
        count = 3 if piecewise_constant else sampling.size
        values = random.random(count if kind == "number" else (count, s, s))
        if kind != "number":
            values = values @ values.mT if "matrix" in kind else physics.isotropic(*values[:, 0, :2].T)
        a = Coefficient(values, Rows.of(sampling, labels, count)[0], physics)
        a = a.relieved(random.random(count)) if "relieved" in kind else a
        numbers = np.arange(fast.unknowns)[None]
        order = np.empty(fast.unknowns, int)
        order[plain.at_nodes(numbers, mesh)] = fast.at_nodes(numbers, mesh)
        fields = random.random((s, fast.unknowns))
        image = plain.apply(plain.matrix(a), fields[:, order])
        by_node = numbers.reshape(physics.components, -1).T.ravel()
        sparse_image = (fields[:, by_node] @ fast.stencil.to_csr(fast.stencil.matrix(a)))[
            :, np.argsort(by_node)
        ]
        for ours, theirs in [
            (fast.apply(fast.matrix(a), fields)[:, order], image),
            (sparse_image[:, order], image),
            (fast.loads(a)[:, order], plain.loads(a)),
            (fast.energy(a, fields), plain.energy(a, fields[:, order])),
        ]:
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-11 * abs(theirs).max())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_stencil_equals_the_assembled_form(shape, degree):
    kinds = [(False, "number"), (False, "matrix"), (True, "number")]
    hold_to_the_form(Scalar(SHAPES[shape]), shape, degree, kinds[:: 1 if SHAPES[shape] > 1 else 2])


@pytest.mark.parametrize("shape", list(SHAPES)[1:])
@pytest.mark.parametrize("degree", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_elastic_stencil_equals_the_assembled_form(shape, degree):
    kinds = [(False, "isotropic, relieved"), (True, "matrix")]
    if degree == 1:
        kinds += [(True, "number"), (True, "isotropic"), (False, "matrix")]
        kinds += [(True, "isotropic, relieved"), (True, "matrix, relieved"), (False, "isotropic")]
    hold_to_the_form(Elastic(SHAPES[shape]), shape, degree, kinds)


@pytest.mark.parametrize("coupling", ["periodic", "dirichlet", "neumann"])
def test_correctors_give_the_tensor_and_the_damping_in_plain_ufl(coupling):
    grid = Grid(extent=(1.0, 1.5), elements=(5, 6), shape="triangle")
    with CellSolver(grid, degree=2, coupling=coupling) as solver:
        y = solver.points
        result = solver.solve(1 + y[0] * y[1], 2 + y[1], correctors=True)
        first, second = map(solver.function, result.correctors)
    y = ufl.SpatialCoordinate(solver.space.mesh)
    a, beta = 1 + y[0] * y[1], 2 + y[1]
    strain = ufl.Identity(2) + ufl.grad(ufl.as_vector([first, second])).T
    product, flux = strain.T * strain, a * strain
    integrands = ufl.as_vector([a * product[0, 1], flux[1, 0], beta * product[1, 1], strain[1, 0], first])
    test = ufl.TestFunction(fem.functionspace(solver.space.mesh, ("DG", 0, (5,))))
    means = (
        fem.assemble_vector(compile_form(ufl.inner(integrands, test) * ufl.dx)).array.reshape(-1, 5).sum(0)
        / 1.5
    )
    expected = [result.tensor[0, 1], result.tensor[0, 1], result.low_frequency_damping[1, 1], 0]
    np.testing.assert_allclose(means[:4], expected, atol=1e-9)
    assert coupling == "dirichlet" or abs(means[4]) < 1e-12
    assert result.mean_damping == pytest.approx(2.75 * np.eye(2))


def test_large_phases_share_their_stencils_without_changing_the_tensor():
    image = np.ones((40, 50))
    image[5:22, 3:36], image[30, 20] = 8, 0.1
    direct = image_tensor(image.shape, image.ravel(), options=DIRECT)
    np.testing.assert_allclose(image_tensor(image.shape, image.ravel()), direct, atol=1e-9)


@pytest.mark.parametrize("counts", [(50,), (40, 40), (9, 9, 9)])
@pytest.mark.parametrize("contrast", [1e-6, 30, 1e6])
def test_default_solver_is_accurate_at_any_contrast(counts, contrast):
    values = random_image(counts, contrast)
    direct = image_tensor(counts, values, options=DIRECT)
    ratio = np.linalg.solve(direct, image_tensor(counts, values))
    np.testing.assert_allclose(ratio, np.eye(len(counts)), atol=2e-10)


@pytest.mark.parametrize("counts", [(400, 1), (1, 400), (400, 1, 1), (1, 400, 1), (1, 1, 400)])
@pytest.mark.parametrize("options", [{}, DIRECT])
def test_grids_one_element_thick(counts, options):
    values = np.linspace(1, 9, 400)
    expected = np.where(np.array(counts) > 1, 1 / np.mean(1 / values), values.mean())
    np.testing.assert_allclose(image_tensor(counts, values, options=options), np.diag(expected), atol=1e-9)


@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_one_layer_stands_in_only_where_all_layers_are_alike(shape):
    """Asking for correctors solves the whole cell."""
    with CellSolver(Grid(extent=(1, 1, 1), elements=(5, 6, 7), shape=shape), degree=2) as solver:
        y = solver.points
        a = (2 + np.sin(2 * np.pi * y[0]) * y[2])[:, None, None] * (np.eye(3) + 0.2)
        for beta in 0.1, 1 + y[0], 1.0 + (y[1] > 0.9):
            thin, whole = (solver.solve(a, beta, correctors=flag) for flag in (False, True))
            np.testing.assert_allclose(thin.tensor, whole.tensor, atol=1e-9)
            np.testing.assert_allclose(thin.low_frequency_damping, whole.low_frequency_damping, atol=1e-5)


def test_strong_anisotropy_and_a_change_of_it():
    grid = Grid(extent=(1.0, 1.0), elements=(20, 20))
    scalars = random_image(grid.elements, 5.0)[:, None, None]
    with (
        CellSolver(grid, piecewise_constant=True) as fast,
        CellSolver(grid, piecewise_constant=True, options=DIRECT) as direct,
    ):
        for matrix in [np.diag([1e5, 1]), np.array([[1, 0.999], [0.999, 1]]), np.eye(2)]:
            ratio = np.linalg.solve(
                direct.solve(scalars * matrix).tensor, fast.solve(scalars * matrix).tensor
            )
            np.testing.assert_allclose(ratio, np.eye(2), atol=1e-8)


@pytest.mark.parametrize("contrast", [100, pytest.param(1e6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("coupling", ["neumann", pytest.param("dirichlet", marks=pytest.mark.slow)])
def test_multigrid_on_a_large_cell(coupling, contrast):
    """Under uniform flux a laminate has its harmonic mean across, and under uniform strain its mean along."""
    counts = (30, 30, 30)
    tensor = image_tensor(
        counts, np.where(np.indices(counts)[0].ravel() < 10, contrast, 1), coupling=coupling
    )
    if coupling == "neumann":
        assert tensor[0, 0] == pytest.approx(3 / (1 / contrast + 2), rel=1e-10)
    else:
        assert tensor[1, 1] == pytest.approx((contrast + 2) / 3, rel=1e-10)


@pytest.mark.parametrize("coupling", ["periodic", "dirichlet"])
def test_options_take_effect(coupling):
    counts = (12, 12)
    values = random_image(counts, 10.0)
    expected = image_tensor(counts, values, coupling=coupling)
    for options in [{"ksp_rtol": 1e-9}, {"pc_type": "jacobi"}, {"ksp_type": "gmres", "pc_type": "gamg"}]:
        np.testing.assert_allclose(
            image_tensor(counts, values, coupling=coupling, options=options), expected, atol=1e-9
        )
    with pytest.raises(RunError, match=r"DIVERGED_\w+ after 1 iterations.*solver\.cell"):
        image_tensor(counts, values, coupling=coupling, options={"pc_type": "jacobi", "ksp_max_it": 1})
    for untested in [
        {"ksp_type": "preonly"},
        {"ksp_norm_type": "none", "ksp_max_it": 3},
        {"ksp_convergence_test": "skip", "ksp_max_it": 3},
    ]:
        with pytest.raises(RunError, match=r"not solved.*direct solver"):
            image_tensor(counts, values, coupling=coupling, options={"pc_type": "jacobi", **untested})
    with pytest.raises(InputError, match="nonsense"):
        image_tensor(counts, values, coupling=coupling, options={"pc_type": "nonsense"})
    assert not PETSc.Options("wavehmm_cell_").getAll()


@pytest.mark.parametrize("options", [{}, DIRECT, {"pc_type": "jacobi"}])
@pytest.mark.parametrize("coupling", ["periodic", "neumann"])
def test_units_of_a_and_beta_change_nothing(coupling, options):
    grid = Grid(extent=(1.0, 1.0), elements=(18, 18))
    a, s = random_image(grid.elements, 10.0), 1j * np.geomspace(0.01, 100, 9)

    def response(stress, time):
        with CellSolver(grid, piecewise_constant=True, coupling=coupling, options=options) as solver:
            modes = solver.solve(stress * a, stress * time * a[::-1], mode_tolerance=1e-6).modes
        return modes.effective(s / time) / stress

    plain = response(1, 1)
    for units in (1e-36, 1e9), (1e36, 1e-9):
        assert np.all(abs(response(*units) - plain) < 1e-6 * abs(plain).max(axis=(1, 2), keepdims=True))


def test_petscs_own_options_limit_the_fft_solver():
    options = PETSc.Options("wavehmm_cell_")
    options["ksp_max_it"] = 1
    try:
        with pytest.raises(RunError, match="after 1 iterations"):
            image_tensor((12, 12), random_image((12, 12), 10.0))
    finally:
        del options["ksp_max_it"]


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["periodic", "neumann"])
def test_many_cell_problems_leak_nothing(coupling):
    """MPICH has 2,046 communicators, so the long run fails if each solver keeps one."""

    def run(times):
        for _ in range(times):
            image_tensor((18, 18), random_image((18, 18), 10.0), coupling=coupling)
        return psutil.Process().memory_info().rss

    before = run(50)
    after = run(3000)
    assert after - before < 3e6


def test_the_fft_solver_goes_on_where_no_other_would_fit(monkeypatch):
    counts = (40, 40)
    values = np.geomspace(1, 1e4, 1600)[np.random.default_rng(0).permutation(1600)]
    expected = image_tensor(counts, values, options=DIRECT)
    monkeypatch.setattr(lattice, "BYTES_AN_ENTRY", 1e15)
    monkeypatch.setattr(SparseSolver, "solve", None)
    monkeypatch.setitem(lattice._ITERATION_LIMIT, 2, 20)
    np.testing.assert_allclose(image_tensor(counts, values), expected, atol=1e-8)
    monkeypatch.setattr(lattice, "_PATIENCE", 1)
    with pytest.raises(RunError, match=r"within 20 iterations.*fewer elements"):
        image_tensor(counts, values)


@pytest.mark.parametrize("counts", [(48, 48), (14, 14, 14)])
def test_porous_solids_stay_with_the_fft_solver(counts, monkeypatch):
    physics, noise = Elastic(len(counts)), np.random.default_rng(0).random(counts)
    blobs = ndimage.gaussian_filter(noise, 2, mode="wrap").ravel()
    labels, table = 1 * (blobs > np.quantile(blobs, 0.2)), physics.isotropic(*np.array([[0, 1.5], [0, 1]]))

    def tensor(**settings):
        grid = Grid(extent=(1,) * len(counts), elements=counts)
        with CellSolver(grid, physics=physics, piecewise_constant=True, **settings) as solver:
            return solver.solve(table, labels=labels).tensor

    expected = tensor(assembly="ufl")
    monkeypatch.setattr(SparseSolver, "solve", None)
    np.testing.assert_allclose(np.linalg.solve(expected, tensor()), np.eye(physics.strains), atol=1e-10)
