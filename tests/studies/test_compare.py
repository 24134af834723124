import csv
from dataclasses import replace

import meshio
import numpy as np
import pytest
from dolfinx import fem, mesh

import wavehmm as wh
from wavehmm.runtime.parallel import on_root
from wavehmm.studies.distance import relative_distance
from wavehmm.studies.model_runs import compare

LAYERS = wh.Material(a="0.33 + 0.15*sin(2*pi*y1)", beta=0.02)
PROBLEM = wh.Problem(
    domain=wh.Box(lower=[0], upper=[1], elements=16, degree=2),
    material=LAYERS,
    unit_cell=wh.UnitCell(degree=2),
    u0="sin(pi*x1)",
)


def case(end=1.8, **changes):
    return wh.Case(problem=replace(PROBLEM, **changes), time=wh.Time(end=end, step=0.1))


def distances(comparison, model):
    return [row.distance for row in comparison.of(model)]


def told(comm, caplog):
    return comm.bcast(caplog.messages)


@pytest.mark.parametrize("size", [1, 1e-9])
def test_the_distance_between_meshes_that_do_not_match(comm, size):
    def function(elements, shape, values):
        square = mesh.create_rectangle(comm, [[0, 0], [size, size]], [elements] * 2, mesh.CellType[shape])
        result = fem.Function(fem.functionspace(square, ("Lagrange", 2)))
        result.interpolate(lambda x: values(x / size))
        return result

    coarse, fine = function(1, "triangle", lambda x: x[0] ** 2), function(5, "quadrilateral", lambda x: x[0])
    assert relative_distance(coarse, fine) == pytest.approx(np.sqrt((1 / 30) / (1 / 3)))


def test_results_are_written_and_not_replaced_unasked(comm, shared_path):
    comparison = compare(case(), epsilons=["1/16", 0.125, 0.125], out=shared_path)
    table = shared_path / "compare.csv"
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [(row["epsilon"], row["model"]) for row in rows] == [
        (epsilon, model) for epsilon in ("0.125", "0.0625") for model in ("classical", "memory", "resolved")
    ]
    assert [float(row["distance"]) for row in rows] == [row.distance for row in comparison.rows]
    assert all(f"{row.distance:.2e}" in comparison.table() for row in comparison.rows)
    assert (shared_path / "compare.png").read_bytes().startswith(b"\x89PNG")

    with pytest.raises(wh.InputError, match="--overwrite"):
        compare(case(), epsilons=[0.25], out=shared_path)
    assert len(table.read_text().splitlines()) == 7
    compare(case(), epsilons=[0.25], out=shared_path, overwrite=True)
    assert len(table.read_text().splitlines()) == 4


@pytest.mark.serial
def test_the_resolved_mesh_is_refined_until_it_sees_fine_layers(comm, caplog):
    fine_layers = case(
        material=replace(LAYERS, a="0.33 + 0.25*sin(10*pi*y1)"), unit_cell=wh.UnitCell(resolution=256)
    )
    automatic, finest = (compare(fine_layers, epsilons=[1 / 8], per_period=n) for n in (None, 512))
    assert distances(automatic, "memory") == pytest.approx(distances(finest, "memory"), rel=0.1)
    assert not any("say little" in message for message in told(comm, caplog))

    assert compare(fine_layers, epsilons=[1 / 8], per_period=8).of("resolved")[0].unknowns == 2 * 64 + 1
    assert any("say little" in message for message in told(comm, caplog))


@pytest.mark.serial
def test_resolved_elements_line_up_with_the_pixels():
    image = wh.Material(image=np.array([0, 1, 1]), phases={0: 0.2, 1: 0.5}, beta=0.02)
    comparison = compare(case(material=image), epsilons=[1 / 16, 1 / 32])
    assert [(row.unknowns - 1) * row.epsilon % 3 for row in comparison.of("resolved")] == [0, 0]
    coarse, fine = distances(comparison, "memory")
    assert coarse / fine == pytest.approx(2, rel=0.1)


def test_a_mesh_file_with_regions_and_sides_agrees_with_its_box(comm, shared_path):
    """The box holds the same two materials as one formula."""
    path, lines = shared_path / "bar.msh", np.stack([np.arange(16), np.arange(1, 17)], axis=1)
    tags = [np.array([3]), np.repeat([1, 2], 8)]
    bar = meshio.Mesh(
        np.linspace(0, 1, 17)[:, None] * [1, 0, 0],
        [("vertex", [[16]]), ("line", lines)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"plain": [2, 1], "right": [3, 0]},
    )
    on_root(comm, lambda: bar.write(path, "gmsh22", binary=False))
    side = {"right": wh.Boundary(neumann="0.1*t")}
    as_file = case(
        domain=wh.Mesh(mesh=path, degree=2), regions={"plain": wh.Material(a=0.5, beta=0.02)}, boundary=side
    )
    as_box = case(material=replace(LAYERS, a=f"where(x1 > 0.5, 0.5, {LAYERS.a})"), boundary=side)
    from_file, from_box = (compare(each, epsilons=[1 / 16], per_period=8) for each in (as_file, as_box))
    for model in ("classical", "memory", "resolved"):
        assert distances(from_file, model) == pytest.approx(distances(from_box, model), rel=1e-4)


@pytest.mark.serial
def test_all_models_get_the_source_that_is_derived_for_the_classical_one():
    known = {"u0": None, "exact": "cos(t) * sin(pi*x1)"}
    derived = case(end=0.5, exact_coefficient=0.33, **known)
    given = case(end=0.5, source="((0.33*pi^2 - 1)*cos(t) - 0.02*pi^2*sin(t)) * sin(pi*x1)", **known)
    first, second = (compare(each, epsilons=[1 / 8]) for each in (derived, given))
    assert [row.distance for row in first.rows] == pytest.approx(
        [row.distance for row in second.rows], rel=1e-5
    )


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (case(material=replace(LAYERS, beta="0.02 + 0.01*cos(2*pi*y1)")), "classical model is left out"),
        (case(end=0.9), "swings through zero"),
        (case(domain=replace(PROBLEM.domain, elements=3, degree=1)), "falls much more slowly"),
        (replace(case(), time=wh.Time(end=1.8, step=0.1, scheme="explicit-midpoint")), "takes the imex"),
    ],
)
@pytest.mark.serial
def test_what_would_mislead_is_said_once(comm, caplog, study, words):
    compare(study, epsilons=[1 / 16, 1 / 32])
    assert sum(words in message for message in told(comm, caplog)) == 1


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        (case(), {"epsilons": [0]}, "--epsilon 0 cannot"),
        (case(), {"epsilons": [2]}, "--epsilon 2 cannot"),
        (case(), {"epsilons": ["x1"]}, "must be a constant"),
        (case(), {"per_period": 0}, "--per-period 0"),
        (case(domain=wh.Box(lower=[0] * 3, upper=[1] * 3, elements=2)), {"epsilons": [0.5, 1e-4]}, "GB"),
        (case(material=wh.Material(a="1 + x1")), {}, "no microstructure"),
        (case(material=wh.Material(a="2 + sin(20*pi*x1)", epsilon=0.1)), {}, "only --epsilon 0.1"),
        (case(u0=0), {}, "solution is zero"),
    ],
)
def test_what_cannot_be_compared_is_refused(shared_path, study, options, words):
    with pytest.raises(wh.InputError, match=words):
        compare(study, out=shared_path, **options)
