"""One cell on several ranks. Under mpirun each case runs on 1, 2, ... of them."""

import json
import tracemalloc

from mpi4py import MPI

import numpy as np
import pytest
from launching import launch

import wavehmm as wh
from wavehmm.micro.cell import CellSolver, Grid, mode_error
from wavehmm.micro.cell.lattice import LatticeCell

SOFT, STIFF = {"young": 1.0, "poisson": 0.3}, {"young": 10.0, "poisson": 0.2}
RUBBER = {"young": 0.5, "poisson": 0.499}


@pytest.fixture
def groups(comm):
    """The first 1, 2, ... ranks as communicators, of those that this rank is in."""
    made = [comm.Split(0 if comm.rank < size else MPI.UNDEFINED) for size in range(1, comm.size + 1)]
    own = [group for group in made if group != MPI.COMM_NULL]
    yield own
    for group in own:
        group.Free()


@pytest.fixture
def solves(monkeypatch):
    """Small cells count as large, in several pieces. Lists how many ranks shared each solve of this rank."""
    monkeypatch.setattr("wavehmm.micro.cell.solver._LARGE", 0)
    monkeypatch.setattr("wavehmm.micro.cell.fourier._NUMBERS_IN_A_PIECE", 200)
    monkeypatch.setattr("wavehmm.micro.cell.fourier._COLUMNS", 3)
    seen, solve = [], LatticeCell.solve

    def watched(cell, *arguments):
        seen.append(cell.slabs.comm.size)
        return solve(cell, *arguments)

    monkeypatch.setattr(LatticeCell, "solve", watched)
    return seen


def speckled(shape, share=0.3):
    return (np.random.default_rng(3).random(shape) < share).astype(np.uint8)


def with_an_island(shape):
    image = speckled(shape, 0.15)
    image[(slice(1, 6),) * len(shape)] = 1
    image[(slice(3, 4),) * len(shape)] = 0
    return image


CASES = {
    "uneven slabs": {"image": speckled((7, 8, 9)), "phases": {0: 1, 1: 30}},
    "a rank without planes": {"image": speckled((2, 13, 14)), "phases": {0: 1, 1: 30}},
    "one plane": {"image": speckled((1, 19, 18)), "phases": {0: 1, 1: 30}},
    "a rank without columns": {"image": speckled((101, 3)), "phases": {0: 1, 1: 30}},
    "a table, long voxels, damping": {
        "image": speckled((8, 7, 6)),
        "spacing": [1, 2.5, 0.4],
        "phases": {0: {"a": [[2, 1, 0], [1, 3, 1], [0, 1, 4]], "beta": 0.1}, 1: {"a": 9, "beta": 0.02}},
    },
    "pores": {"image": with_an_island((8, 7, 9)), "phases": {0: 2, 1: "void"}},
    "a solid": {"image": speckled((5, 4, 7)), "kind": "elastic", "phases": {0: SOFT, 1: STIFF}},
    "rubber": {"image": speckled((13, 14)), "kind": "elastic", "phases": {0: RUBBER, 1: STIFF}},
    "a porous solid": {
        "image": with_an_island((14, 13)),
        "kind": "elastic",
        "spacing": [1, 2],
        "phases": {0: SOFT, 1: "void"},
    },
    "a slit": {
        "image": speckled((20, 21), 0.1) | (np.arange(20) == 9)[:, None],
        "phases": {0: 1, 1: "void"},
    },
}


def assert_same_report(ours, theirs):
    for name, tolerance in ("tensor", 1e-9), ("damping", 1e-5), ("inertia", 1e-12), ("harmonic", 1e-12):
        wanted = getattr(theirs, name)
        np.testing.assert_allclose(getattr(ours, name), wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


def assembled(material):
    return wh.homogenize(material, unit_cell=wh.UnitCell(assembly="ufl"))


@pytest.mark.parametrize("by_messages", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_any_number_of_ranks_gives_the_tensor_of_the_assembled_form(
    name, by_messages, groups, solves, monkeypatch
):
    if by_messages:  # as on several nodes
        monkeypatch.setattr("wavehmm.micro.cell.slabs._IN_MEMORY", ())
    material = wh.Material(**CASES[name])
    expected = assembled(material)
    for group in groups:
        solves.clear()
        result = wh.homogenize(material, comm=group)
        assert_same_report(result, expected)
        assert set(solves) == {group.size}
        assert len({each.tobytes() for each in group.allgather(result.tensor)}) == 1


def test_the_sparse_solver_takes_over_from_all_ranks(groups, solves, monkeypatch):
    monkeypatch.setattr("wavehmm.micro.cell.lattice._ITERATION_LIMIT", {2: 1, 3: 1})
    for name in "a rank without planes", "a porous solid", "a slit":
        material = wh.Material(**CASES[name])
        for group in groups:
            assert_same_report(wh.homogenize(material, comm=group), assembled(material))


def test_memory_modes_are_shared_too(groups, solves):
    labels, grid = speckled((19, 17)).ravel(), Grid(extent=(1.0, 0.8), elements=(19, 17))
    given = {"a": np.array([1.0, 8.0]), "beta": np.array([0.3, 0.0]), "labels": labels}
    with CellSolver(grid, piecewise_constant=True, assembly="ufl") as solver:
        expected = solver.solve(**given, mode_tolerance=1e-8).uncompressed
    for group in groups:
        solves.clear()
        with CellSolver(grid, piecewise_constant=True, by_label=True) as solver, solver.shared_by(group):
            modes = solver.solve(**given, mode_tolerance=1e-5).modes
        assert mode_error(modes, expected) < 1e-5
        assert set(solves) == {group.size}


@pytest.mark.parametrize(
    "settings",
    [
        {"unit_cell": wh.UnitCell(coupling="dirichlet")},
        {"unit_cell": wh.UnitCell(degree=2)},
        {"options": {"ksp_rtol": 1e-10}},
    ],
)
def test_what_cannot_be_shared_is_solved_by_rank_0(settings, comm, solves):
    material = wh.Material(**CASES["a rank without columns"])
    result = wh.homogenize(material, comm=comm, **settings)
    assert set(solves) <= ({1} if comm.rank == 0 else set())
    assert_same_report(result, wh.homogenize(material, **settings))


def test_without_comm_and_after_it_nothing_is_collective(comm, solves):
    material = wh.Material(**CASES["pores"])
    shared = wh.homogenize(material, comm=comm)
    if comm.rank == comm.size - 1:
        assert_same_report(wh.homogenize(material), shared)
        assert len(shared.correctors) == 3
        assert shared.loose == pytest.approx(1 / np.count_nonzero(material.image == 0))


def test_all_ranks_fail_together(comm, solves, monkeypatch):
    material = wh.Material(**CASES["uneven slabs"])
    with pytest.raises(wh.InputError, match="Nothing in the unit cell bears load"):
        wh.homogenize(wh.Material(image=speckled((9, 9, 9), 0.02), phases={0: "void", 1: 1}), comm=comm)
    with monkeypatch.context() as patch:
        patch.setattr("wavehmm.micro.cell.lattice._ITERATION_LIMIT", {3: 1})
        patch.setattr("wavehmm.micro.cell.lattice._PATIENCE", 2)
        patch.setattr(LatticeCell, "_sparse_fits", False)
        with pytest.raises(wh.RunError, match="not solved within 2 iterations"):
            wh.homogenize(material, comm=comm)
    with pytest.raises(wh.InputError, match="Give an MPI communicator"):
        wh.homogenize(material, comm=2)
    if comm.size > 1:
        with pytest.raises(wh.InputError, match="different arguments"):
            wh.homogenize(material, at=[comm.rank, 0, 0], comm=comm)
        if comm.rank == 1:
            monkeypatch.setattr("wavehmm.micro.cell.iteration.Waves", lambda *_: np.empty(2**59))
        with pytest.raises(wh.RunError, match="Out of memory"):
            wh.homogenize(material, comm=comm)


@pytest.mark.parametrize("has_room", [True, False])
def test_a_run_shares_one_cell_and_deals_out_many_that_fit(
    has_room, medium, points, comm, solves, monkeypatch
):
    if not has_room:
        monkeypatch.setattr("wavehmm.micro.reuse.solving.memory_of_a_rank", lambda comm: 0)
    image, own = speckled((19, 18)), points(2)
    for a, ranks in (5, comm.size), ("5 + x1 + 3*x2", 1 if has_room else comm.size):
        solves.clear()
        found = medium(image=image, phases={0: 1, 1: a}, cell={"tolerance": 0}).sample(own)[0]
        assert set(solves) == {ranks}
        for x, tensor in zip(own, found.stiffness[found.index], strict=True):
            value = 5 if a == 5 else 5 + x[0] + 3 * x[1]
            expected = assembled(wh.Material(image=image, phases={0: 1, 1: value})).tensor
            np.testing.assert_allclose(tensor, expected, atol=1e-9)


def test_small_cells_are_not_shared(comm, solves, monkeypatch):
    monkeypatch.setattr("wavehmm.micro.cell.solver._LARGE", 505)
    wh.homogenize(wh.Material(**CASES["uneven slabs"]), comm=comm)
    assert solves == [1] * (comm.rank == 0)


@pytest.mark.parametrize(
    "keys", [{"phases": {0: 1, 1: "void"}}, {"phases": {0: SOFT, 1: STIFF}, "kind": "elastic"}]
)
def test_the_estimate_covers_what_a_rank_allocates(keys, comm):
    """Arrays are counted, which unlike the resident memory does not depend on the machine."""
    side = 48 if "kind" in keys else 80
    image = np.zeros((side,) * 3, np.uint8)
    image[5:20, 8:30, 3:25] = 1
    wh.homogenize(wh.Material(image=image[:8, 4:12, :8], **keys))  # loads the modules
    material = wh.Material(image=image, **keys)
    tracemalloc.start()
    result = wh.homogenize(material, comm=comm)
    assert result.fractions[1] == 15 * 22 * 22 / image.size
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    estimate, pieces = result.medium.cell_solver.bytes_on(comm.rank, comm.size), 3e6
    assert 0.7 * estimate < peak < estimate + pieces
    assert estimate < 110 * result.physics.components * image.size


def test_a_cell_is_refused_by_what_the_ranks_have_between_them(comm, solves, monkeypatch):
    """With a limit for each process, as `ulimit` sets it."""
    material = wh.Material(**CASES["uneven slabs"])
    solver = wh.homogenize(material).medium.cell_solver
    most = max(solver.bytes_on(rank, comm.size, on_the_node=comm.size) for rank in range(comm.size))
    assert most <= solver.bytes_needed * (0.2 + 1 / comm.size)
    monkeypatch.setattr("wavehmm.micro.materials.checks.memory_of_a_rank", lambda comm: most)
    wh.homogenize(material, comm=comm)
    monkeypatch.setattr("wavehmm.micro.materials.checks.memory_of_a_rank", lambda comm: most - 1)
    with pytest.raises(wh.InputError, match=r"needs about .* Ranks on more nodes would share it"):
        wh.homogenize(material, comm=comm)


@pytest.mark.serial
def test_the_command_reports_once_under_mpirun(tmp_path):
    image = with_an_island((53, 50, 50))
    np.save(tmp_path / "scan.npy", image)
    (tmp_path / "case.toml").write_text('[material]\nimage = "scan.npy"\nphases = {0 = 2, 1 = "void"}\n')
    done = launch("-m", "wavehmm", "homogenize", "case.toml", "--json", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("loose island") == 1
    alone = wh.homogenize(wh.Material(image=image, phases={0: 2, 1: "void"}))
    assert alone.medium.cell_solver.is_for_sharing
    np.testing.assert_allclose(json.loads(done.stdout)["tensors"][0], alone.tensor, atol=1e-9)
