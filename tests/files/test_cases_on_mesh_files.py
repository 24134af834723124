"""Mesh files of every format through the public interface."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from files.mesh_samples import ABAQUS, ENDS, NUMBERS, PLATES, POINTS, TRIANGLES, tagged_plate

import wavehmm as wh
from wavehmm.runtime.parallel import on_root
from wavehmm.studies.convergence import converge
from wavehmm.studies.model_runs import compare


def written(comm, folder, name):
    on_root(comm, lambda: PLATES[name][0](folder / name))
    return wh.Mesh(mesh=folder / name, facet_tags=folder / "facets.xdmf" if name == "plate.xdmf" else None)


def pulled(domain, names=NUMBERS):
    """Two materials in series, at rest under a pull. Any misplaced region or side sets them moving."""
    soft, hard, left, right = names
    return wh.Problem(
        domain=domain,
        regions={soft: wh.Material(a=1), hard: wh.Material(a=4)},
        boundary={
            left: wh.Boundary(dirichlet=0),
            right: wh.Boundary(neumann=4),
            "all": wh.Boundary(neumann=0),
        },
        exact="min(4*x1, 3 + x1)",
        source=0,
    )


ON_RANKS = ("plate.inp", "plate.exo", "plate.xdmf")


@pytest.mark.parametrize(
    "name", [name if name in ON_RANKS else pytest.param(name, marks=pytest.mark.serial) for name in PLATES]
)
def test_as_the_domain(comm, shared_path, caplog, name):
    result = wh.solve(pulled(written(comm, shared_path, name), PLATES[name][1]), end=1, step=0.5)
    assert result.error < 1e-7
    assert result.energy == pytest.approx((1 * 4**2 + 4 * 2) / 2)
    assert caplog.messages == []


@pytest.mark.serial
@pytest.mark.parametrize("name", PLATES)
def test_as_the_unit_cell(comm, tmp_path, caplog, name):
    soft, hard, *_ = PLATES[name][1]
    material = wh.Material(mesh=written(comm, tmp_path, name).mesh, phases={soft: 1, hard: 4})
    assert wh.homogenize(material).tensor == pytest.approx(
        np.diag([3 / (1 + 2 / 4), (1 + 2 * 4) / 3]), abs=1e-9
    )
    assert caplog.messages == []


@pytest.mark.parametrize("name", [pytest.param("plate.inp", marks=pytest.mark.serial), "plate.xdmf"])
def test_converge_keeps_the_sets(comm, shared_path, name):
    problem = pulled(written(comm, shared_path, name), PLATES[name][1])
    levels = converge(wh.Case(problem=problem, time=wh.Time(end=1, step=0.5)), levels=2).levels
    assert [level.unknowns for level in levels] == [6, 15]
    assert max(level.error for level in levels) < 1e-7


@pytest.mark.serial
def test_compare_with_a_facet_file_agrees_with_its_box(tmp_path):
    points = np.linspace(0, 1, 9)[:, None] * [1, 0, 0]
    meshio.write(tmp_path / "bar.vtu", meshio.Mesh(points, {"line": np.arange(8)[:, None] + [0, 1]}))
    meshio.write(tmp_path / "end.vtu", meshio.Mesh(points[-1:], {"vertex": [[0]]}, cell_data={"f": [[3]]}))
    domains = {
        3: wh.Mesh(mesh=tmp_path / "bar.vtu", facet_tags=tmp_path / "end.vtu", degree=2),
        "right": wh.Box(lower=[0], upper=[1], elements=8, degree=2),
    }
    distances = []
    for side, domain in domains.items():
        material = wh.Material(a="2 + sin(2*pi*y1)")
        problem = wh.Problem(domain=domain, material=material, boundary={side: wh.Boundary(neumann="t")})
        study = compare(wh.Case(problem=problem, time=wh.Time(end=0.5, step=0.1)), epsilons=[1 / 8])
        distances.append([row.distance for row in study.of("classical")])
    assert distances[0] == pytest.approx(distances[1], rel=1e-4)


def test_a_run_with_a_facet_file_is_saved_and_resumed(comm, shared_path):
    problem = pulled(written(comm, shared_path, "plate.xdmf"))
    case = wh.Case(
        problem=problem, time=wh.Time(end=1, step=0.5), output=wh.Output(plots=False, fields=False)
    )
    wh.run(case, out=shared_path / "out")
    saved = wh.load_case(shared_path / "out" / "case_as_run.toml", ["time.end=2"])
    assert saved.problem.domain == problem.domain
    assert wh.run(saved, out=shared_path / "out", resume=True)["error"] < 1e-7

    swapped = meshio.Mesh(POINTS, {"line": ENDS}, cell_data={"f": [[6, 5]]})
    on_root(comm, lambda: swapped.write(shared_path / "facets.xdmf"))
    with pytest.raises(wh.InputError, match="side 5 is not the same"):
        wh.run(replace(saved, time=wh.Time(end=3, step=0.5)), out=shared_path / "out", resume=True)


@pytest.mark.serial
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_facets_are_matched_in_any_unit(tmp_path, unit):
    def problem(stretch):
        meshio.write(tmp_path / "part.vtu", meshio.Mesh(unit * POINTS, {"triangle": TRIANGLES}))
        facets = meshio.Mesh(stretch * unit * POINTS, {"line": ENDS}, cell_data={"f": [[5, 6]]})
        facets.write(tmp_path / "facets.vtu")
        domain = wh.Mesh(mesh=tmp_path / "part.vtu", facet_tags=tmp_path / "facets.vtu")
        sides = {5: wh.Boundary(dirichlet=0), 6: wh.Boundary(dirichlet=3), "all": wh.Boundary(neumann=0)}
        return wh.Problem(domain=domain, material=wh.Material(a=1), boundary=sides, u0=f"x1 / {unit}")

    assert wh.solve(problem(1 + 1e-6), end=unit, step=unit).energy == pytest.approx(3 / 2)
    with pytest.raises(wh.InputError, match=r"domain\.facet_tags: .* not sides of the elements"):
        wh.Discretization(problem(1.1))


@pytest.mark.parametrize(
    ("cells", "reason"),
    [({"triangle": TRIANGLES[:1]}, "no tagged 1D elements"), ({"line": [[0, 3]]}, "domain.mesh has two")],
)
def test_facet_files_that_cannot_be_matched(comm, shared_path, cells, reason):
    def write():
        split = meshio.Mesh([*POINTS, *POINTS * [-1, 1, 1]], {"triangle": [*TRIANGLES, *TRIANGLES + 6]})
        split.write(shared_path / "part.vtu")
        meshio.Mesh(POINTS, cells, cell_data={"f": [[5]]}).write(shared_path / "facets.vtu")

    on_root(comm, write)
    domain = wh.Mesh(mesh=shared_path / "part.vtu", facet_tags=shared_path / "facets.vtu")
    with pytest.raises(wh.InputError, match=rf"domain\.facet_tags: .*{reason}"):
        wh.Discretization(wh.Problem(domain=domain, material=wh.Material(a=1)))


@pytest.mark.parametrize(
    ("cards", "reason"),
    [
        ("*Nset, nset=odd\n10, 40, 30", r"is a node set .* such as the one at \(3, 0, 0\)"),
        ("*Surface, name=odd\nsoft", "is a surface that does not list elements with their sides"),
        ("*Surface, name=odd\nsoft, SPOS", "holds faces of shells"),
    ],
)
def test_a_set_that_is_no_boundary_is_refused_once_it_is_named(comm, shared_path, caplog, cards, reason):
    on_root(comm, lambda: (shared_path / "plate.inp").write_text(ABAQUS + cards))
    problem = wh.Problem(domain=wh.Mesh(mesh=shared_path / "plate.inp"), material=wh.Material(a=1))
    wh.Discretization(problem)
    assert caplog.messages == []
    with pytest.raises(wh.InputError, match=rf"^boundary\.odd {reason}.*It has right, upper, left"):
        wh.Discretization(replace(problem, boundary={"odd": wh.Boundary(neumann=1)}))


@pytest.mark.parametrize("binary", [False, pytest.param(True, marks=pytest.mark.serial)])
@pytest.mark.parametrize("file_format", ["gmsh22", "gmsh"])
def test_periodic_sides_get_a_notice_in_a_domain_but_not_in_a_unit_cell(
    comm, shared_path, caplog, file_format, binary
):
    plate = meshio.Mesh(POINTS, {"triangle": TRIANGLES}, gmsh_periodic=[[1, (2, 1), None, ENDS.T[:, ::-1]]])
    on_root(comm, lambda: plate.write(shared_path / "plate.msh", file_format, binary=binary))
    wh.Discretization(wh.Problem(domain=wh.Mesh(mesh=shared_path / "plate.msh"), material=wh.Material(a=1)))
    (notice,) = comm.bcast(caplog.messages)
    assert "($Periodic), but they are not joined" in notice

    caplog.clear()
    cell = tagged_plate("gmsh:physical")
    cell.gmsh_periodic = plate.gmsh_periodic
    on_root(comm, lambda: cell.write(shared_path / "cell.msh", "gmsh22", binary=binary))
    wh.homogenize(wh.Material(mesh=shared_path / "cell.msh", phases={1: 1, 2: 4}))
    assert caplog.messages == []
