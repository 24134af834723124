"""What receivers record, and what becomes of their files."""

import json
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from output.results import PULSE, SOLID, assert_refused, contents, summary, table

import wavehmm as wh
from wavehmm.output import series
from wavehmm.runtime.parallel import on_root

FREE = {"all": wh.Boundary(neumann=0)}
SETTINGS = [
    "receivers.line={line = [[0.5, 0.4], [0.9, 0.8]], count = 7}",
    "receivers.side.boundary=right",
    "boundary.right.absorbing=true",
    "output.fields=false",
]


def case(problem, receivers, end=0.02, step=0.01, **output):
    return wh.Case(
        problem=problem,
        time=wh.Time(end=end, step=step),
        receivers={name: wh.Receivers(**keys) for name, keys in receivers.items()},
        output=wh.Output(**{"plots": False, "fields": False} | output),
    )


def positions(folder):
    return json.loads((folder / "receivers/index.json").read_text())["positions"]


@pytest.mark.parametrize(
    "material",
    [
        wh.Material(speed=2, density=3),
        wh.Material(kind="fluid", speed=2, density=3),
        wh.Material(kind="elastic", p_speed=2, s_speed=1, density=3),
    ],
    ids=lambda material: material.kind,
)
@pytest.mark.parametrize("shape", ["triangle", "hexahedron"])
def test_a_line_a_point_and_a_mean_record_a_polynomial_exactly(shared_path, material, shape):
    d = 2 if shape == "triangle" else 3
    sizes = np.array([1, -2, 3][:d] if material.kind == "elastic" else [1])
    exact = [f"{size}*(x1^2 + x1*x2)*(1 + t)" for size in sizes]
    problem = wh.Problem(
        domain=wh.Box(lower=[0] * d, upper=[2, 1, 3][:d], elements=[3, 2, 1][:d], degree=2, shape=shape),
        material=material,
        exact=exact if len(sizes) > 1 else exact[0],
    )
    ends = np.array([[0, 0, 0.5], [2, 1, 2]])[:, :d]
    side = "top" if d == 2 else "right"
    receivers = {
        "line": {"line": ends, "count": 13},
        "one": {"at": [0.3, 0.7, 1][:d]},
        "mean": {"boundary": side},
    }
    result = wh.run(case(problem, receivers, probes=[[0.3, 0.7, 1][:d]]), out=shared_path)

    points, t = np.linspace(*ends, 13), np.array([0, 0.01, 0.02])[:, None]
    shapes = {
        "line": points[:, 0] * points[:, :2].sum(axis=1),
        "one": [0.3],
        "mean": [7 / 3 if d == 2 else 5],
    }
    for name, values in shapes.items():
        u = np.outer(values, sizes).ravel()
        expected = np.hstack([t, u * (1 + t), u + 0 * t])
        np.testing.assert_allclose(table(shared_path / f"receivers/{name}.csv"), expected, atol=1e-6)
    # Every digit, and the same names.
    one, probes = shared_path / "receivers/one.csv", shared_path / "probes.csv"
    np.testing.assert_array_equal(table(one), table(probes))
    assert one.read_text().split()[0] == probes.read_text().split()[0]
    np.testing.assert_allclose(positions(shared_path)["line"], points)
    np.testing.assert_allclose(positions(shared_path)["mean"], [[1, 1] if d == 2 else [2, 0.5, 1.5]])
    assert result["receivers"]["mean"]["area"] == pytest.approx(d)
    assert result["receivers"]["line"] == {"file": "receivers/line.csv", "count": 13, "line": ends.tolist()}
    assert result == summary(shared_path)


def test_a_mean_weighs_by_area_on_the_uneven_groups_of_a_mesh(shared_path, comm):
    mesh = dolfinx.mesh.create_unit_square(comm, 4, 4)
    mesh.topology.create_entities(1)
    top, middle = (
        dolfinx.mesh.locate_entities(mesh, 1, lambda x, y=y: np.isclose(x[1], y)) for y in (1, 0.5)
    )
    facets, numbers = np.concatenate([top, middle]), np.repeat([7, 8], [len(top), len(middle)])
    tags = dolfinx.mesh.meshtags(mesh, 1, np.sort(facets), numbers[facets.argsort()].astype(np.int32))
    mesh.geometry.x[:, 0] **= 3
    problem = wh.Problem(
        domain=wh.Mesh(mesh=mesh, facet_tags=tags, degree=2),
        material=wh.Material(a=1),
        u0="x1^2 + x2",
        boundary=FREE,
    )
    wh.run(case(problem, {"top": {"boundary": 7}, "inside": {"boundary": "8"}}), out=shared_path)
    first = [table(shared_path / f"receivers/{name}.csv")[0, 1] for name in ("top", "inside")]
    assert first == pytest.approx([1 / 3 + 1, 1 / 3 + 0.5])


@pytest.mark.serial
@pytest.mark.parametrize("kind", ["scalar", "fluid", "elastic"])
def test_echoes_of_a_back_wall_are_twice_its_depth_over_the_speed_apart(tmp_path, kind):
    depth, speed, f, cycles, step = 0.006, 5900, 5e6, 5, 4e-9
    drive, impedance = f"burst(t, {f}, {cycles})", 1 / (7850 * speed) if kind == "fluid" else 7850 * speed
    if kind == "elastic":
        material = wh.Material(kind=kind, p_speed=speed, s_speed=3200, density=7850)
        domain = wh.Box(lower=[0, 0], upper=[depth, 1e-3], elements=[32, 1], degree=3, shape="quadrilateral")
        sides = {
            "left": {"neumann": [drive, 0]},
            "right": {"neumann": [0, 0]},
            "all": {"dirichlet": ["free", 0]},
        }
    else:
        material = wh.Material(kind=kind, speed=speed, density=7850)
        domain = wh.Box(lower=[0], upper=[depth], elements=[32], degree=3)
        sides = {"left": {"neumann": drive}, "right": {"neumann": 0}}
    problem = wh.Problem(domain=domain, material=material, boundary=sides)
    receivers = {"face": {"boundary": "left"}, "wall": {"at": [depth, 0][: len(domain.lower)]}}
    result = wh.run(case(problem, receivers, end=5.2e-6, step=step), out=tmp_path)
    face, wall = (result["receivers"][name] for name in receivers)

    # The midpoint rule slows a pulse down by (ωτ/2)², which is 4 steps over the whole run.
    trip = depth / speed * (1 + (np.pi * f * step) ** 2)
    for found, trips in (face, [0, 2, 4]), (wall, [1, 3]):
        times = [peak["time"] for peak in found["peaks"]]
        np.testing.assert_allclose(times, cycles / (2 * f) + trip * np.array(trips), atol=0.3 * step, rtol=0)
    assert face["peaks"][1]["delay"] == pytest.approx(2 * trip, abs=0.1 * step, rel=0)
    # u is the integral of the load over the impedance, and a free face doubles what arrives.
    height = (1 + 1 / (1 - cycles**-2)) / 2 / (2 * np.pi * f * impedance)
    np.testing.assert_allclose(
        [peak["height"] for peak in face["peaks"]], height * np.array([1, 2, 2]), rtol=0.01
    )
    # The tooth of the comb that is next to f. Phases lag by a third of what pulses do.
    spacing = speed / (2 * depth) / (1 + (np.pi * f * step) ** 2 / 3)
    assert face["peak_frequency"] == pytest.approx(spacing * round(f / spacing), rel=1e-3)


@pytest.mark.parametrize("path", [PULSE, SOLID], ids=["scalar", "elastic"])
def test_a_resumed_run_has_the_traces_of_an_unbroken_one(shared_path, comm, path):
    def until(end):
        return wh.load_case(path, [*SETTINGS, f"time.end={end}"])

    whole, broken = shared_path / "whole", shared_path / "broken"
    expected = wh.run(until(0.1), out=whole)["receivers"]
    on_root(comm, lambda: wh.run(until(0.04), out=broken, comm=MPI.COMM_SELF))

    def as_after_a_kill():
        with (broken / "receivers/line.csv").open("a") as file:
            file.write("0.05,1,2\n0.06,3")

    on_root(comm, as_after_a_kill)
    found = wh.run(until(0.1), out=broken, resume=True)["receivers"]
    for name in "line", "side":
        ours, theirs = (table(each / f"receivers/{name}.csv") for each in (broken, whole))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8 * abs(theirs).max())
    assert found["side"]["peak_frequency"] == pytest.approx(expected["side"]["peak_frequency"])
    assert positions(broken)["line"] == positions(whole)["line"]


def test_a_resume_needs_the_same_receivers_and_their_traces_but_not_the_index(shared_path, comm):
    wh.run(wh.load_case(PULSE, [*SETTINGS, "time.end=0.02"]), out=shared_path)
    assert_refused(
        shared_path, wh.load_case(PULSE, [*SETTINGS, "receivers.line.count=8"]), "receivers.line.count"
    )
    on_root(comm, (shared_path / "receivers/index.json").unlink)
    wh.run(wh.load_case(PULSE, [*SETTINGS, "time.end=0.03"]), out=shared_path, resume=True)
    assert len(positions(shared_path)["line"]) == 7
    on_root(comm, (shared_path / "receivers/side.csv").unlink)
    assert_refused(shared_path, wh.load_case(PULSE, SETTINGS), "side.csv is missing")


def test_the_case_as_run_has_the_receivers(shared_path):
    given = wh.load_case(PULSE, [*SETTINGS, "time.end=0.01", "receivers.one.at=[0.5, 'width']"])
    wh.run(given, out=shared_path)
    assert wh.load_case(shared_path / "case_as_run.toml").receivers == given.receivers


def test_overwrite_clears_the_receivers_but_no_file_of_the_user(shared_path, comm):
    first, place = wh.load_case(PULSE, [*SETTINGS, "time.end=0.01"]), shared_path / "receivers"
    wh.run(first, out=shared_path)
    theirs = {"measured.csv", "line.png"}
    on_root(comm, lambda: [(place / name).write_text("mine") for name in theirs])
    before = contents(shared_path)
    for clashing in (
        replace(first, receivers={"measured": wh.Receivers(at=[0.5, 0.5])}),
        replace(first, output=wh.Output(plots=True)),
    ):
        with pytest.raises(
            wh.InputError, match=r"would replace .*(measured.csv|line.png).* Move or delete it"
        ):
            wh.run(clashing, out=shared_path, overwrite=True)
        assert contents(shared_path) == before

    wh.run(replace(first, receivers={"line": wh.Receivers(at=[0.5, 0.5])}), out=shared_path, overwrite=True)
    assert {path.name for path in place.iterdir()} == theirs | {"line.csv", "index.json"}
    assert "receivers" not in wh.run(replace(first, receivers={}), out=shared_path, overwrite=True)
    assert {path.name: path.read_text() for path in place.iterdir()} == dict.fromkeys(theirs, "mine")


@pytest.mark.parametrize("name", ["receivers", "receivers/index.json"])
def test_a_file_in_the_way_is_kept_and_stops_only_a_run_with_receivers(shared_path, comm, name):
    path, given = shared_path / name, wh.load_case(PULSE, [*SETTINGS, "time.end=0.01"])
    on_root(comm, lambda: (path.parent.mkdir(exist_ok=True), path.write_text('{"files": []}')))
    wh.run(replace(given, receivers={}), out=shared_path)
    with pytest.raises(wh.InputError, match="Move"):
        wh.run(given, out=shared_path, overwrite=True)
    assert path.read_text() == '{"files": []}'


def test_the_rows_held_back_are_bounded_in_size(shared_path, monkeypatch):
    held, flush = [], series.Series.flush

    def counting(self, to_disk=False):
        held.append(sum(values.nbytes for values in self._values))
        flush(self, to_disk)

    monkeypatch.setattr(series.Series, "flush", counting)
    monkeypatch.setattr(series, "_SECONDS_BETWEEN_WRITES", 1e9)
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=[4]), material=wh.Material(a=1), exact="x*t"
    )
    wh.run(case(problem, {"many": {"line": [[0], [1]], "count": 10_000}}, end=0.4), out=shared_path)
    assert max(held) <= 2**21
    found = table(shared_path / "receivers/many.csv")
    np.testing.assert_allclose(
        found[:, 1:10_001], np.outer(np.arange(41) / 100, np.linspace(0, 1, 10_000)), atol=1e-9
    )
