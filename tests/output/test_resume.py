import json
import resource
import shutil
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from output.results import (
    PULSE,
    assert_refused,
    assert_same_fine_scale,
    contents,
    distance,
    frames,
    summary,
    table,
)
from PIL import Image

from wavehmm.micro import Medium
from wavehmm.problem import Boundary, Material, Mesh
from wavehmm.problem.case_file import load_case
from wavehmm.running import run
from wavehmm.runtime.errors import RunError
from wavehmm.runtime.parallel import on_root

FORMAT_1 = Path(__file__).with_name("format_1")


def pulse(*settings):
    return load_case(PULSE, settings)


def changed(case, **problem):
    return replace(case, problem=replace(case.problem, **problem))


@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["equation.nonlinearity=-u^3", "domain.degree=3", "domain.shape=triangle", "time.source=stages"],
        ["material.model=memory", "material.beta=0.05 + 0.02*cos(2*pi*y2)", "boundary.right.absorbing=true"],
        ["time.scheme=crank-nicolson", "boundary.left.dirichlet=x2*(1 - x2)*sin(3*t)"],
        ["domain.elements=[1, 1]", "domain.degree=2"],
    ],
    ids=["plain", "cubic", "memory", "moving side", "ranks without elements"],
)
def test_a_run_in_three_parts_on_other_ranks_equals_the_whole(shared_path, comm, monkeypatch, settings):
    whole, parts = shared_path / "whole", shared_path / "parts"
    expected = run(pulse(*settings), out=whole)
    run(pulse(*settings, "time.end=0.05"), out=parts, resume=True)
    monkeypatch.delattr(Medium, "sample")
    on_root(comm, lambda: run(pulse(*settings, "time.end=0.15"), out=parts, resume=True, comm=MPI.COMM_SELF))
    result = run(pulse(*settings), out=parts, resume=True)
    assert distance(parts, whole) < 1e-7
    assert (result["steps"], result["cell_problems"], result["resumed_from"]) == (20, 0, 0.15)
    assert result["omitted_damping"] == pytest.approx(expected["omitted_damping"])
    assert len(list((parts / "checkpoint").iterdir())) == 1 + 2 * comm.size


def test_the_fine_scale_field_goes_on_too(shared_path):
    settings = ["material.model=memory", "material.epsilon=0.05", "output.window=[[0.4, 0.4], [0.5, 0.5]]"]
    run(pulse(*settings), out=shared_path / "whole")
    run(pulse(*settings, "time.end=0.18"), out=shared_path / "parts")
    run(pulse(*settings), out=shared_path / "parts", resume=True)
    assert_same_fine_scale(shared_path / "parts", shared_path / "whole", 1e-7)


def test_what_followed_the_checkpoint_is_dropped(shared_path, comm):
    whole, parts, kept = (shared_path / name for name in ("whole", "parts", "kept"))
    run(pulse(), out=whole)
    run(pulse("time.end=0.1"), out=parts)
    on_root(comm, lambda: shutil.copytree(parts / "checkpoint", kept))
    run(pulse("time.end=0.33", "output.every=0.03"), out=parts, resume=True)

    def as_after_a_kill():
        shutil.copytree(kept, parts / "checkpoint", dirs_exist_ok=True)
        (parts / "fields" / "solution_000034.vtu.unfinished").write_text("<?xml")
        with (parts / "probes.csv").open("a") as file:
            file.write("0.34,0.1")

    on_root(comm, as_after_a_kill)
    run(pulse(), out=parts, resume=True)
    assert distance(parts, whole) < 1e-7


def test_resuming_a_finished_run_changes_no_result(shared_path):
    first = run(pulse(), out=shared_path)
    series = table(shared_path / "probes.csv")
    again = run(pulse(), out=shared_path, resume=True)
    assert (again["steps"], again["linear_solves"]) == (20, 40)
    assert again["energy"] == pytest.approx(first["energy"], rel=1e-13)
    assert np.array_equal(table(shared_path / "probes.csv"), series)
    assert len(frames(shared_path)) == 5


@pytest.fixture
def begun(shared_path):
    run(pulse("time.end=0.02"), out=shared_path)
    return shared_path


def test_a_changed_case_is_refused_by_name(begun):
    for setting, message in {
        "parameters.width=0.2000001": "parameters.width was 0.2 and is now 0.2000001",
        "equation.source=x2*sin(6*t)": r'equation.source was "x2\*sin\(5\*t\)"',
        "equation.v0=x1": "equation.v0 was not set",
        "material.beta=0": "material.beta was 0.01 and is now not set",
        "material.model=memory": "material.model",
        "unit_cell.resolution=9": "unit_cell.resolution",
        "domain.elements=[5, 6]": "domain.elements",
        "domain.shape=triangle": "domain.shape",
        "domain.degree=2": "domain.degree",
        "boundary.top.neumann=0": "boundary.top.neumann",
        "time.step=0.005": "time.step",
        "time.scheme=crank-nicolson": "time.scheme",
        "time.end=0.01": "time.end = 0.01 lies before the checkpoint",
        "output.probes=[[0.5, 0.4]]": "output.probes",
    }.items():
        assert_refused(begun, pulse(setting), message)


def test_a_resume_that_fails_at_once_keeps_the_results(begun):
    before = contents(begun)
    with pytest.raises(RunError, match="Step 1"):
        run(pulse("solver.step={ksp_type='cg', pc_type='none', ksp_max_it=1}"), out=begun, resume=True)
    assert contents(begun) == before


def test_other_spacing_solvers_and_output_are_no_change(begun):
    settings = ["equation.source=x2 * sin( 5*t )", "solver.step.ksp_rtol=1e-13", "output.every=0.1"]
    assert run(pulse(*settings, "material.beta='1e-2'"), out=begun, resume=True)["resumed_from"] == 0.02


def test_files_count_by_their_contents_and_not_their_place(shared_path, comm):
    def case(name, corner):
        labels = np.array([[corner, 1], [1, 0]], dtype=np.uint8)
        on_root(comm, lambda: Image.fromarray(labels).save(shared_path / name))
        return changed(
            pulse("time.end=0.02"), material=Material(image=shared_path / name, phases={0: 1, 1: 3})
        )

    run(case("a.png", 0), out=shared_path / "out")
    comm.barrier()
    on_root(comm, lambda: (shared_path / "out").rename(shared_path / "moved"))
    assert run(case("b.png", 0), out=shared_path / "moved", resume=True)["resumed_from"] == 0.02
    assert_refused(shared_path / "moved", case("a.png", 1), "material.image is not the same")


def test_callables_are_told_apart_in_any_unit(shared_path):
    def saturating(unit):
        return lambda u: -np.tanh(u / unit)

    run(changed(pulse("time.end=0.02"), nonlinearity=saturating(1e-9)), out=shared_path)
    assert_refused(
        shared_path, changed(pulse(), nonlinearity=saturating(2e-9)), "equation.nonlinearity is not"
    )


def test_callables_count_by_their_values(shared_path):
    run(changed(pulse("time.end=0.02"), source=lambda x, t: t * x[0]), out=shared_path)
    assert_refused(shared_path, changed(pulse(), source=lambda x, t: t * x[1]), "equation.source is not")
    assert run(changed(pulse(), source=lambda t, x: x[0] * t), out=shared_path, resume=True)["steps"] == 20


def test_a_moved_node_or_tag_is_another_mesh(shared_path, comm):
    def case(shift=0.0, side=0.0, n=4):
        mesh = dolfinx.mesh.create_unit_square(comm, n, 4)
        mesh.geometry.x[np.isclose(mesh.geometry.x[:, :2], 0.25).all(axis=1), 0] += shift
        facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], side))
        tags = dolfinx.mesh.meshtags(mesh, 1, np.sort(facets), 7)
        domain = Mesh(mesh=mesh, facet_tags=tags)
        return changed(pulse("time.end=0.02"), domain=domain, boundary={7: Boundary(neumann=0)})

    run(case(), out=shared_path)
    assert_refused(shared_path, case(shift=1e-6), "its nodes are not those")
    assert_refused(shared_path, case(n=5), "other elements")
    assert_refused(shared_path, case(side=1), "side 7 is not the same")
    assert run(case(), out=shared_path, resume=True)["resumed_from"] == 0.02

    def listening(side):
        free = changed(case(side=side), boundary={"all": Boundary(neumann=0)})
        return replace(free, receivers={"face": {"boundary": 7}})

    run(listening(0), out=shared_path, overwrite=True)
    assert_refused(shared_path, listening(1), "side 7 is not the same")


def test_damage_is_refused_with_its_reason(begun, comm):
    def flip(data):
        return data[:300] + bytes([data[300] ^ 1]) + data[301:]

    last = comm.size - 1
    for name, damage, message in [
        (f"checkpoint/state_1_{last}.npz", flip, f"state_1_{last}.npz does not match its checksum"),
        ("checkpoint/elements_0.npz", lambda data: data[:-1], "elements_0.npz does not match"),
        ("checkpoint/elements_0.npz", None, "elements_0.npz cannot be read"),
        ("checkpoint/checkpoint.json", lambda data: data[:50], "checkpoint.json cannot be read"),
        ("checkpoint/checkpoint.json", lambda data: data.replace(b'"steps": 2', b'"steps": 1'), "checksum"),
        ("checkpoint/checkpoint.json", lambda _: json.dumps({"format": 2}).encode(), "format 2.*Upgrade"),
        ("checkpoint/checkpoint.json", None, "finished run, but checkpoint/checkpoint.json is missing"),
        ("energy.csv", lambda data: data[:-5], "energy.csv is missing or was changed"),
    ]:
        path = begun / name
        whole = on_root(comm, path.read_bytes)
        if comm.rank == 0:
            path.write_bytes(damage(whole)) if damage else path.unlink()
        comm.barrier()
        assert_refused(begun, pulse(), message)
        comm.barrier()
        if comm.rank == 0:
            path.write_bytes(whole)


@pytest.mark.parametrize("fields", [False, True])
def test_a_full_disk_on_one_rank_leaves_the_last_checkpoint_whole(shared_path, comm, fields):
    settings = ["domain.elements=[24, 24]", "output.checkpoint_every=0.05"]
    whole, parts = shared_path / "whole", shared_path / "parts"
    run(pulse(*settings), out=whole)
    run(pulse(*settings, "time.end=0.05"), out=parts)
    before = contents(parts / "checkpoint")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        if comm.rank == comm.size - 1:
            resource.setrlimit(resource.RLIMIT_FSIZE, (8000, limits[1]))
        with pytest.raises(
            RunError, match="Cannot write .*vtu" if fields else r"checkpoint at t = 0\.05 is whole"
        ):
            run(pulse(*settings, f"output.fields={fields}"), out=parts, resume=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(parts / "checkpoint") == before
    run(pulse(*settings), out=parts, resume=True)
    assert distance(parts, whole) < 1e-7


def test_a_checkpoint_of_format_1_still_resumes(shared_path, comm):
    """The fixture was written on two ranks by release 0.1. It must never be written again."""
    on_root(comm, lambda: shutil.copytree(FORMAT_1, shared_path / "old"))
    case = load_case(shared_path / "old" / "case.toml", ["time.end=0.2"])
    run(case, out=shared_path / "whole")
    run(case, out=shared_path / "old", resume=True)
    assert summary(shared_path / "old")["resumed_from"] == 0.1
    for name in ("probes.csv", "energy.csv"):
        # Today's cell problems may differ from the stored ones within unit_cell.tolerance.
        expected = table(shared_path / "whole" / name)
        np.testing.assert_allclose(table(shared_path / "old" / name), expected, rtol=1e-5, atol=1e-5)
    assert_same_fine_scale(shared_path / "old", shared_path / "whole", 1e-5)
