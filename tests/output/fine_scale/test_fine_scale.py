"""The reconstructed field against resolved solutions and closed forms."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import mesh
from output.fine_scale.windows import box, reconstruct, run_with_window

import wavehmm as wh
from wavehmm.output.fine_scale.field import FineScale
from wavehmm.runtime.parallel import on_root

LAYERS = "(0.33 + 0.15*sin(2*pi*y1)) * (1 + x1)"
SPOTS = "exp(sin(2*pi*y1)*cos(2*pi*y2) + 0.4*sin(2*pi*(y1 + y2)))"


def distances(model, a, beta, periods, dimension, end, step=0.02, **data):
    """Of the reconstructed and of the macro gradient from the resolved one, relative in the mean square."""
    window = [[0.25] * dimension, [0.75] * dimension]
    data = data or {"source": "t^2 * " + "*".join(f"sin(pi*x{i + 1})" for i in range(dimension))}
    per_period = 32 if dimension == 1 else 8
    fields = []
    for name, elements in (model, 256 if dimension == 1 else 32), ("resolved", per_period * periods):
        problem = wh.Problem(
            domain=box(*[elements] * dimension),
            material=wh.Material(a=a, beta=beta, epsilon=1 / periods, model=name),
            unit_cell=wh.UnitCell(resolution=per_period, degree=2),
            **data,
        )
        fields.append(reconstruct(problem, window, end, step))
    np.testing.assert_allclose(fields[0].lines, fields[1].lines)
    exact = fields[1].fine[..., 1:]
    return [
        np.linalg.norm(part[..., 1:] - exact) / np.linalg.norm(exact)
        for part in (fields[0].fine, fields[0].macro)
    ]


def assert_first_order(rows, least_macro_distance=0.1):
    fine, macro = np.transpose(rows)
    np.testing.assert_allclose(np.log2(fine[:-1] / fine[1:]), 1, atol=0.15)
    assert macro.min() > least_macro_distance
    assert macro[-1] > 0.8 * macro[-2]


@pytest.mark.parametrize(
    ("model", "beta"), [("classical", 0), ("memory", 0.1), ("memory", "0.1*(1.5 + cos(2*pi*y1))")]
)
@pytest.mark.serial  # thousands of tiny parallel solves would take minutes
def test_gradient_converges_to_the_resolved_one_in_1d(model, beta):
    assert_first_order([distances(model, LAYERS, beta, periods, 1, end=1.0) for periods in (8, 16, 32)])


@pytest.mark.slow
@pytest.mark.parametrize(("model", "beta"), [("classical", 0), ("memory", 0.3)])
def test_gradient_converges_to_the_resolved_one_in_2d(model, beta):
    assert_first_order(
        [distances(model, SPOTS, beta, periods, 2, end=1.0, step=0.05) for periods in (4, 8, 16)]
    )


def test_classical_corrector_misses_the_lag_that_damping_causes():
    classical, memory = (
        distances(model, LAYERS, 0.1, 32, 1, end=1.0)[0] for model in ("classical", "memory")
    )
    assert classical > 5 * memory


@pytest.mark.parametrize("beta", ["0.1", "0.1*(1.5 + cos(2*pi*y1))", f"0.3*{LAYERS}"])
@pytest.mark.serial  # thousands of tiny parallel solves would take minutes
def test_memory_corrector_grows_from_smooth_initial_data(beta):
    rows = [distances("memory", LAYERS, beta, n, 1, end=0.2, step=0.002, u0="sin(pi*x1)^3") for n in (16, 32)]
    assert_first_order(rows)


def linear(domain, material, **more):
    """A problem whose first state has the gradient (1, 0, 0)."""
    return wh.Problem(
        domain=domain, material=material, u0="x1", boundary={"all": wh.Boundary(dirichlet="x1")}, **more
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("unit_cell", [{}, {"freeze": False}, {"size": 3.0, "coupling": "neumann"}])
def test_layered_image_carries_a_uniform_flux(dimension, unit_cell):
    layers = np.array([1, 0, 0, 0])
    image = np.broadcast_to(layers.reshape(4, *[1] * (dimension - 1)), (4, 2, 3)[:dimension])
    material = wh.Material(image=image, phases={0: 1, 1: 5}, epsilon=0.03)
    problem = linear(box(*[2] * dimension, degree=1), material, unit_cell=wh.UnitCell(**unit_cell))
    field = reconstruct(problem, [[0.46, 0.5, 0.1][:dimension], [0.56, 0.53, 0.12][:dimension]])
    y = (field.lines[0] / 0.03 % 1).reshape(-1, *[1] * (dimension - 1))
    np.testing.assert_allclose(field.fine[..., 1] * np.where(y < 0.25, 5, 1), 1.25, atol=1e-8)
    np.testing.assert_allclose(field.fine[..., 2:], 0, atol=1e-8)
    corrector = np.interp(y, [0, 0.25, 1], [0.09375, -0.09375, 0.09375])
    np.testing.assert_allclose(field.fine[..., 0] - field.macro[..., 0] - 0.03 * corrector, 0, atol=1e-9)


def test_regions_have_their_own_correctors_and_the_files_hold_them(comm, shared_path):
    square = mesh.create_unit_square(comm, 4, 4)
    left = mesh.locate_entities(square, 2, lambda x: x[0] < 0.51)
    domain = wh.Mesh(mesh=square, element_tags=mesh.meshtags(square, 2, left, 1))
    layered = wh.Material(a="where(y1 < 0.5, 3, 1)", epsilon=0.05)
    problem = linear(domain, wh.Material(a=2), regions={1: layered})
    run_with_window(problem, [[0.4, 0.9], [0.6, 1.1]], shared_path)
    file = on_root(comm, lambda: meshio.read(shared_path / "fine_scale.vtu"))
    x1, x2, _ = file.points.T
    assert 0.99 < x2.max() <= 1
    expected = np.where(x1 > 0.5, 1, np.where(x1 / 0.05 % 1 < 0.5, 0.5, 1.5))
    np.testing.assert_allclose(file.point_data["grad_u"], np.outer(expected, [1, 0, 0]), atol=1e-8)
    np.testing.assert_allclose(file.point_data["u_H"], x1, atol=1e-12)
    first, second, _, last = file.points[file.cells_dict["quad"]].swapaxes(0, 1)
    assert np.cross(second - first, last - first)[:, 2].sum() == pytest.approx(np.ptp(x1) * np.ptp(x2))
    assert (shared_path / "fine_scale.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("upper", "name"), [([0.6, 0.6, 0.6], "hexahedron"), ([0.6, 0.5, 0.6], "quad"), ([0.5, 0.6, 0.5], "line")]
)
def test_window_may_be_a_box_a_slice_or_a_line(comm, shared_path, upper, name):
    material = wh.Material(a="2 + sin(2*pi*y2)", epsilon=0.05)
    problem = linear(box(1, 1, 1, degree=1), material, unit_cell=wh.UnitCell(resolution=4))
    run_with_window(problem, [[0.5] * 3, upper], shared_path)
    file = on_root(comm, lambda: meshio.read(shared_path / "fine_scale.vtu"))
    assert list(file.cells_dict) == [name]
    np.testing.assert_allclose(file.point_data["u"], file.points[:, 0], atol=1e-9)


def test_restored_history_goes_on_as_if_unbroken():
    material = wh.Material(a=LAYERS, beta=0.1, epsilon=0.01, model="memory")
    problem, window = wh.Problem(domain=box(8), material=material, u0="sin(pi*x1)"), [[0.2], [0.3]]
    discretization = wh.Discretization(problem)
    before, after, late = (FineScale(discretization, window) for _ in range(3))
    for state in wh.states(discretization, end=0.1, step=0.02):
        before.observe(state)
    after.restore(before.element_data())
    middle = wh.solve(discretization, end=0.1, step=0.02)
    for state in wh.states(discretization, end=0.2, step=0.02, start=middle):
        after.observe(state)
    resumed = MPI.COMM_WORLD.bcast(after.field(state))
    np.testing.assert_allclose(resumed.fine, reconstruct(problem, window, end=0.2).fine, atol=1e-7)
    with pytest.raises(wh.InputError, match="from t = 0"):
        late.observe(state)


@pytest.mark.parametrize(
    ("window", "epsilon", "message"),
    [
        ([[0.1], [0.2]], 0.01, "not a point in 2D"),
        ([[0.2, 0.2], [0.1, 0.3]], 0.01, "first corner should lie below"),
        ([[0.2, 0.2], [0.2, 0.2]], 0.01, "first corner should lie below"),
        ([[1.5, 0], [1.6, 1]], 0.01, "outside the domain"),
        ([[0, 0], [1, 1]], 1e-5, "too many.*8e-05"),
        ([[0, 0], [1, 1]], None, r"Set material\.epsilon"),
    ],
)
def test_bad_windows_are_refused(window, epsilon, message, shared_path):
    problem = wh.Problem(domain=box(2, 2), material=wh.Material(a=SPOTS, epsilon=epsilon))
    with pytest.raises(wh.InputError, match=f"output.window.*{message}"):
        run_with_window(problem, window, shared_path)
