from mpi4py import MPI

import numpy as np
import pytest

from wavehmm.micro.cell import CellSolver
from wavehmm.micro.distinct_rows import once_each

DRIFTING = "2 + (0.5 + x1) * sin(2*pi*(y1 + x2)) * cos(2*pi*y2) + 0.3*sin(2*pi*(y1 + y2))"
COARSE = {"resolution": 6}
# With a(x, y1) constant on these four layers, the discrete tensor is exactly the two means.
LAYERED = {"resolution": 4}


def sample(medium, points):
    coefficients, report = medium.sample(points)
    return coefficients.stiffness[coefficients.index], report


def two_layers(k):
    """The tensor of equal layers of 1 and k."""
    return np.stack([2 * k / (1 + k), (1 + k) / 2], axis=-1)[..., None] * np.eye(2)


def bump(x):
    return 3 * np.exp(-((x[0] - 0.3625) ** 2 + (x[1] - 0.6125) ** 2) / 0.004**2)


BUMP = "3*exp(-((x1 - 0.3625)^2 + (x2 - 0.6125)^2)/0.004^2)"


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_the_error_is_within_the_tolerance(medium, points, comm, tolerance):
    x = points(60)
    found, report = sample(
        medium(a="where(y1 < 0.5, 1, 2 + x1*x2)", cell=LAYERED | {"tolerance": tolerance}), x
    )
    np.testing.assert_allclose(found, two_layers(2 + x.prod(axis=1)), rtol=tolerance, atol=1e-13)
    assert 0 < report.error <= tolerance
    assert report.solves <= 40


def test_solves_do_not_grow_with_the_mesh(medium, points, monkeypatch, shared_path):
    counts = []
    for n in (50, 200):
        monkeypatch.setenv("WAVEHMM_TENSOR_CACHE", str(shared_path / str(n)))
        drifting, x = medium(a=DRIFTING, cell=COARSE | {"tolerance": 1e-4}), points(n)
        found, report = sample(drifting, x)
        counts.append(report.solves)
        for i in range(0, len(x), len(x) // 11):
            np.testing.assert_allclose(found[i], drifting.solve_at(x[i], correctors=False).tensor, atol=2e-4)
    assert counts[0] == counts[1] < 50**2 / 4


@pytest.mark.parametrize(
    "a, k",
    [
        (f"where(y1 < 0.5, 1, 2 + x1 + {BUMP})", lambda x: 2 + x[0] + bump(x)),
        (f"1 + (y1 > 0.5)*(1 + x1) + (y1 >= 0.5)*x2 + {BUMP}*floor(2*y1)", lambda x: 2 + x.sum(0) + bump(x)),
        (lambda x, y: np.where(y[0] < 0.5, 1, 2 + x[0] + bump(x)), lambda x: 2 + x[0] + bump(x)),
        (
            "1 + floor(2*y1)*(1 + 3*exp(-(((x1 - 0.3625)*floor(2*y1))^2 + (x2 - 0.6125)^2)/0.004^2))",
            lambda x: 2 + bump(x),
        ),
        (
            "1 + (y1 > 0.5)*x1 + floor(2*y1)*where(x1^2 + x2^2 < 0.5, 1, 9) + (y1 >= 0.5)*x2",
            lambda x: 1 + x.sum(0) + np.where((x**2).sum(0) < 0.5, 1, 9),
        ),
        (
            lambda x, y: np.where(y[0] < 0.5, 1, 2 + x[0] + 5 * (x[0] + x[1] < 0.71)),
            lambda x: 2 + x[0] + 5 * (x.sum(0) < 0.71),
        ),
        (
            "where(x1 > 0.5, 1 + floor(2*y1)*sqrt(x1 - 0.5), 1 + floor(2*y1)*x2)",
            lambda x: 1 + np.where(x[0] > 0.5, abs(x[0] - 0.5) ** 0.5, x[1]),
        ),
        ("where(y1 < 0.5, 1, 10^(6*x1*x2 - 3))", lambda x: 10 ** (6 * x.prod(0) - 3)),
    ],
    ids=["bump", "bump of three", "callable bump", "mixed bump", "jump", "callable jump", "root", "decades"],
)
def test_roughness_in_x_is_not_smoothed_over(medium, points, a, k):
    x = points(40)
    found, report = sample(medium(a=a, cell=LAYERED), x)
    np.testing.assert_allclose(found, two_layers(k(x.T)), rtol=1e-6, atol=1e-9)
    assert report.solves < 40**2 / 2


def test_a_bump_in_a_small_part_of_the_cell_is_found(medium, points):
    def a(x, y):
        spike = 9 * np.exp(-(((x[0] - 0.30125) / 1e-4) ** 2))
        return np.where((y[0] > 0.5) & (y[0] < 0.5 + 1 / 512), 1 + spike, 1) * (1 + x[0])

    x = points(400, 1)
    found, _ = sample(medium(1, {"resolution": 512}, a=a), x)
    expected = (1 + x) / np.where(abs(x - 0.30125) < 1e-6, (511 + 0.1) / 512, 1)
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-6)


def test_a_moving_edge_gives_the_tensors_of_direct_solves(medium, points):
    a = "where((y1 - 0.5)^2 + (y2 - 0.5)^2 < (0.2 + 0.1*x1 + 0.13*x2^2)^2, 10, 1)"
    found, report = sample(medium(a=a, cell=COARSE), points(16))
    direct, every = sample(medium(a=a, cell=COARSE | {"tolerance": 0}), points(16))
    np.testing.assert_allclose(found, direct, atol=1e-9)
    assert 3 < report.solves < 20 < every.solves


def test_nodes_that_no_point_has_may_be_invalid(medium, points):
    """x1 and x2 never both exceed 0.6 here, so a is positive, but not on the whole bounding box."""
    x = points(50)
    x = x[x.min(axis=1) < 0.6]
    found, _ = sample(medium(a="1 + floor(2*y1)*(0.9 - x1) - (y1 > 0.5)*x2", cell=LAYERED), x)
    np.testing.assert_allclose(found, two_layers(1.9 - x.sum(axis=1)), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("a, solves", [(DRIFTING, 25), ("2 + x1*sin(2*pi*y1)", 5), ("2 + sin(2*pi*y1)", 1)])
def test_tolerance_zero_solves_each_distinct_problem(medium, points, a, solves):
    for _ in range(2):
        _, report = sample(medium(a=a, cell=COARSE | {"tolerance": 0}), points(5))
        assert (report.solves, report.error) == (solves, 0)


def test_points_that_differ_by_rounding_share_a_solve(medium):
    x = np.array([[0.3], [0.1 + 0.2], [0.7 - 0.4]])
    assert sample(medium(1, {"tolerance": 0}, a="2 + x1*sin(2*pi*y1)"), x)[1].solves == 1


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scaling_a_scales_the_tensor_and_nothing_else(medium, points, scale):
    a = "2 + (0.5 + x1*x2)*sin(2*pi*y1)*cos(2*pi*(y1 + y2))"
    plain, report = sample(medium(a=a, beta=1, cell=COARSE), points(20))
    scaled, scaled_report = sample(medium(a=f"{scale}*({a})", beta=1, cell=COARSE), points(20))
    np.testing.assert_allclose(scaled / scale, plain, atol=1e-9)
    assert scaled_report.solves == report.solves
    assert scaled_report.omitted_damping == pytest.approx(report.omitted_damping, rel=1e-6)


def test_an_anisotropic_tensor_is_accurate_in_its_soft_direction(medium, points):
    rotated = [
        ["k*cos(x1)^2 + sin(x1)^2", "(k - 1)*sin(x1)*cos(x1)"],
        ["(k - 1)*sin(x1)*cos(x1)", "k*sin(x1)^2 + cos(x1)^2"],
    ]
    a = [[entry.replace("k", "1e4") for entry in row] for row in rotated]
    x = np.pad(points(500, 1), ((0, 0), (0, 1)))
    found, report = sample(medium(image=np.zeros((2, 2)), phases={0: a}), x)
    soft = np.stack([-np.sin(x[:, 0]), np.cos(x[:, 0])], axis=1)
    np.testing.assert_allclose(np.einsum("ni,nij,nj->n", soft, found, soft), 1, rtol=1e-6)
    assert report.solves < 500


@pytest.mark.parametrize("a", [DRIFTING, lambda x, y: 2 + np.sin(2 * np.pi * y[0]) * abs(x[0] - 0.3) * x[1]])
def test_the_ranks_do_not_change_the_result(medium, points, comm, monkeypatch, tmp_path, a):
    x, cell = points(36), COARSE | {"tolerance": 1e-3}
    shared, report = sample(medium(a=a, cell=cell), x)
    monkeypatch.setenv("WAVEHMM_TENSOR_CACHE", str(tmp_path / f"alone{comm.rank}"))
    everything = np.concatenate(comm.allgather(x))
    order = np.random.default_rng(comm.rank).permutation(len(everything))
    alone, alone_report = sample(medium(a=a, cell=cell, comm=MPI.COMM_SELF), everything[order])
    np.testing.assert_allclose(np.concatenate(comm.allgather(shared))[order], alone, atol=1e-12)
    assert report.solves == alone_report.solves < 36**2 / 2


@pytest.mark.parametrize("tolerance", [0, 1e-6])
def test_ranks_without_points_share_the_solves(medium, comm, monkeypatch, tolerance):
    solve, calls = CellSolver.solve, []
    monkeypatch.setattr(CellSolver, "solve", lambda *given, **more: calls.append(1) or solve(*given, **more))
    x = np.linspace(0, 1, 12 * (comm.rank == comm.size - 1))[:, None]
    found, _ = sample(medium(1, {"tolerance": tolerance}, a="where(y1 < 0.5, 1, 2 + x1)"), x)
    np.testing.assert_allclose(found[:, 0, 0], two_layers(2 + x[:, 0])[:, 0, 0])
    assert len(calls) in (12 // comm.size, -(-12 // comm.size))


@pytest.mark.parametrize("model", ["classical", "memory", "resolved"])
def test_no_points_at_all(medium, model):
    material = medium(a="2 + x1*sin(2*pi*y1) + (x2 < 0.5)", beta="x1", model=model, epsilon=0.1)
    coefficients, report = material.sample(np.empty((0, 2)))
    assert (coefficients.index.shape, coefficients.stiffness.shape, report.solves) == ((0,), (0, 2, 2), 0)


def test_equal_rows_on_any_ranks_are_worked_on_once(comm):
    rows = np.random.default_rng(comm.rank).integers(4, size=(200, 2)).astype(float)
    seen = []
    results = once_each(comm, rows, 2, lambda part: seen.append(len(part)) or part @ [[1.0], [10.0]])
    np.testing.assert_array_equal(results[:, 0], rows @ [1, 10])
    assert comm.allreduce(sum(seen)) == 16
