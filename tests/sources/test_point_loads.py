"""What holds for point sources on any mesh and any number of ranks."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from recording import misfit, record

import wavehmm as wh

SOLID = wh.Material(kind="elastic", young=1, poisson=0.3)
FREE = {"all": wh.Boundary(neumann=0)}
SHAPES = {"interval": 1, "quadrilateral": 2, "triangle": 2, "hexahedron": 3, "tetrahedron": 3}


def square(material=SOLID, boundary=FREE, **source):
    return wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1, 1], elements=6, degree=2),
        material=material,
        boundary=boundary,
        point_sources={"shot": {"at": [0.5, 0.5], "signal": "t"} | source},
    )


def integral(form, comm):
    return comm.allreduce(fem.assemble_scalar(fem.form(form)))


@pytest.mark.parametrize("shape", SHAPES)
def test_each_source_gives_its_momentum_once(shape, comm):
    """Inside an element, at a vertex between ranks, on a side and in a corner, at a scale of micrometres."""
    d, size = SHAPES[shape], 1e-6
    places = [[0.37] * d, [0.5] * d, [1, 0.5, 0.21][:d], [0] * d]
    problem = wh.Problem(
        domain=wh.Box(lower=[0] * d, upper=[size] * d, elements=2, shape=shape, degree=2),
        material=wh.Material(speed=size, density=3),
        boundary=FREE,
        point_sources={
            k: wh.PointSource(at=np.multiply(at, size), signal=f"{10**k} * t") for k, at in enumerate(places)
        },
    )
    result = wh.solve(problem, end=2, step=0.5)
    assert integral(3 * result.v * ufl.dx, comm) == pytest.approx(1111 * 2**2 / 2, rel=1e-8)


@pytest.mark.parametrize("at", [[0.5, 0.5], [0.31, 0.62], [1, 0.4]])
def test_moment_tensor_is_the_limit_of_pairs_of_forces(at, shared_path):
    moment, gap = np.array([[1, 0.7], [0.7, -0.4]]), 1e-6
    # Just inside on the side, and round the point elsewhere.
    middle = np.minimum(at, 1 - 2 * gap)
    pairs = {
        f"{axis}{sign}": {
            "at": middle + sign * gap * np.eye(2)[axis],
            "signal": "t",
            "direction": sign * moment[axis] / (2 * gap),
        }
        for axis in (0, 1)
        for sign in (1, -1)
    }
    whole = square(at=at, moment=moment)
    ours, theirs = (
        record(each, shared_path, [[0.2, 0.1]], 1, 0.1)[1]
        for each in (whole, replace(whole, point_sources=pairs))
    )
    assert misfit(ours, theirs) < 1e-3


PATCHY = "1 + 0.5*sin(3*x1 + 2*x2)"
FIBRES = "where((y1 - 0.5)^2 + (y2 - 0.4)^2 < 0.1, 4, 1)"
HETEROGENEOUS = {
    "scalar": wh.Material(a=[[PATCHY, 0.2], [0.2, 1]], density="1 + x2", beta="0.01*x1"),
    "fluid": wh.Material(kind="fluid", speed=PATCHY, density="1 + x2", quality=20, frequency=1),
    "elastic": wh.Material(kind="elastic", young=PATCHY, poisson="0.2 + 0.1*x1", density="1 + x2"),
    "memory": wh.Material(a=f"({PATCHY}) * {FIBRES}", beta=0.05, model="memory"),
}


@pytest.mark.parametrize(
    ("name", "scheme", "step"),
    [
        *((name, "imex", 0.05) for name in HETEROGENEOUS),
        ("elastic", "crank-nicolson", 0.05),
        ("elastic", "implicit-midpoint", 0.05),
        ("elastic", "explicit-midpoint", 0.02),
    ],
)
def test_source_and_receiver_may_swap(name, scheme, step, shared_path):
    ends = [([0.23, 0.31], [0.6, 0.8]), ([0.81, 1], [1, -0.3])]
    boundary = {"top": wh.Boundary(neumann=0), "left": wh.Boundary(absorbing=True)}
    readings = []
    for (at, direction), (receiver, axis) in ends, ends[::-1]:
        force = {"direction": direction} if name == "elastic" else {}
        problem = square(HETEROGENEOUS[name], boundary, at=at, signal="burst(t, 1, 2)", **force)
        problem = replace(problem, unit_cell=wh.UnitCell(resolution=8))
        trace = record(problem, shared_path, [receiver], 2, step, scheme)[1][0]
        readings.append(trace @ axis if force else trace)
    assert misfit(*readings) < 1e-7


@pytest.mark.parametrize("source", [{"direction": [1, 2]}, {"moment": [[1, 2], [2, 3]]}])
@pytest.mark.parametrize("loads", ["auto", "ufl"])
def test_any_number_of_ranks_and_either_assembly_give_the_same(source, loads, comm):
    problem = replace(square(**source), source=["x1*t", 0])
    together = wh.solve(problem, end=1, step=0.1, solver=wh.Solver(loads=loads))
    assert together.energy == pytest.approx(
        wh.solve(problem, end=1, step=0.1, comm=MPI.COMM_SELF).energy, rel=1e-8
    )


def test_a_resumed_run_keeps_its_sources_and_refuses_others(shared_path):
    problem = square(direction=[1, 0])
    whole = record(problem, shared_path, [[0.2, 0.1]], 1, 0.1)[1]
    record(problem, shared_path, [[0.2, 0.1]], 0.5, 0.1)
    case = wh.load_case(shared_path / "run" / "case_as_run.toml", ["time.end=1"])
    with pytest.raises(wh.InputError, match=r"point_sources\.shot\.direction was"):
        wh.run(replace(case, problem=square(direction=[0, 1])), out=shared_path / "run", resume=True)
    summary = wh.run(case, out=shared_path / "run", resume=True)
    assert summary["probes"][0]["u"] == pytest.approx(whole[0, -1], rel=1e-8)


@pytest.mark.parametrize(
    ("material", "source", "message"),
    [
        (SOLID, {}, "needs a direction or a moment"),
        (SOLID, {"direction": [1, 0], "moment": 1}, "has direction and moment"),
        (SOLID, {"direction": [1, 0, 0]}, "does not fit"),
        (SOLID, {"direction": [0, 0]}, "is zero"),
        (SOLID, {"moment": [[1, 2], [3, 4]]}, "not symmetric"),
        (SOLID, {"moment": [[1, 2]]}, "not a 2×2 table"),
        (SOLID, {"at": [0.5], "moment": 1}, "not a point in 2D"),
        (SOLID, {"at": [0.5, 1.001], "moment": 1}, "outside the domain"),
        (SOLID, {"signal": "x1", "moment": 1}, "depends on the position"),
        (SOLID, {"signal": "sqrt(0.15 - t)", "moment": 1}, "not finite"),
        (wh.Material(a=1), {"direction": [1, 0]}, 'is for material.kind = "elastic"'),
        (wh.Material(a=1, void="abs(x1 - 0.5) < 1/6 and abs(x2 - 0.5) < 1/6"), {}, "lies in a pore"),
    ],
)
def test_bad_sources_are_refused(material, source, message):
    with pytest.raises(wh.InputError, match=f"point_sources.shot.*{message}"):
        wh.solve(square(material, **source), end=0.3, step=0.1)


@pytest.mark.parametrize(
    ("boundary", "source", "expected"),
    [
        ({}, {"at": [0.4, 1], "direction": [1, 1]}, "has no effect"),
        ({"top": {"dirichlet": ["free", 0]}}, {"at": [0.4, 1], "direction": [0, 1]}, "has no effect"),
        ({"top": {"dirichlet": ["free", 0]}}, {"at": [0.4, 1], "direction": [1, 0]}, None),
        ({"top": {"layer": 1 / 3}}, {"at": [0.4, 0.7], "direction": [1, 0]}, "in an absorbing layer"),
        ({"top": {"layer": 1 / 3}}, {"at": [0.4, 2 / 3], "direction": [1, 0]}, None),
        ({}, {"at": [0.4, 0.99], "direction": [0, 1]}, None),
        ({}, {"signal": "ricker(t - 0.13, 100)", "moment": 1}, "faster than the time steps"),
    ],
)
def test_a_source_that_is_lost_gets_a_notice(boundary, source, expected, shared_path):
    notices = record(square(SOLID, boundary, **source), shared_path, [[0.5, 0.5]], 0.3, 0.1)[2]
    found = [each for each in notices if each.startswith("point_sources.shot")]
    assert [expected in each for each in found] == [True] * bool(expected)
