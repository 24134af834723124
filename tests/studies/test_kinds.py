"""converge, compare and check for solids, fluids, densities and pores."""

from dataclasses import replace

import numpy as np
import pytest
from dolfinx import fem, mesh

import wavehmm as wh
from wavehmm.cli.checking import check_case
from wavehmm.studies.convergence import converge
from wavehmm.studies.distance import norms_of_difference
from wavehmm.studies.model_runs import compare

SOLID = wh.Material(kind="elastic", lame=2, shear=1, density=4)
LAYERS = "where(y1 < 0.5, 1, 3)"


def case(material, dimension, elements, degree=2, end=0.1, step=0.1, scheme="imex", **data):
    box = wh.Box(lower=[0] * dimension, upper=[1] * dimension, elements=elements, degree=degree)
    problem = wh.Problem(domain=box, material=material, **data)
    return wh.Case(problem=problem, time=wh.Time(end=end, step=step, scheme=scheme))


def test_vector_fields_are_compared_where_both_meshes_have_solid(comm):
    def function(elements, length, values):
        strip = mesh.create_rectangle(comm, [[0, 0], [length, 1]], [elements, 2])
        result = fem.Function(fem.functionspace(strip, ("Lagrange", 1, (2,))))
        result.interpolate(values)
        return result

    short, long = function(3, 1, lambda x: [x[0], 3 * x[1]]), function(4, 2, lambda x: [x[0], x[1]])
    expected = np.sqrt([[4 / 3, 4 / 3 + 4], [2 / 3, 2 / 3 + 2]])
    np.testing.assert_allclose(norms_of_difference(short, long, has_holes=True), expected)
    with pytest.raises(wh.RunError, match="same domain"):
        norms_of_difference(short, long, has_holes=False)


@pytest.mark.parametrize(("refine", "order"), [("space", 1), ("time", 2), ("cell", 2)])
def test_converge_finds_the_orders_in_a_solid(refine, order):
    material = replace(SOLID, shear="2 + sin(2*pi*y1)") if refine == "cell" else SOLID
    data = {"u0": [0, "sin(pi*x1) * sin(pi*x2)"]} | (
        {"unit_cell": wh.UnitCell(resolution=16)} if refine == "cell" else {}
    )
    study = converge(case(material, 2, 8, degree=1, step=0.025, **data), refine=refine)
    assert study.levels[0].unknowns == 2 * 9**2
    assert study.levels[1].difference_order == pytest.approx(order, abs=0.15)


@pytest.mark.serial
@pytest.mark.parametrize(
    ("material", "models"),
    [
        (wh.Material(kind="fluid", speed=1, density=LAYERS, quality=f"5*{LAYERS}", frequency=1), 2),
        (wh.Material(a=LAYERS, density=f"4 - {LAYERS}", quality=5, frequency=1), 2),
        (wh.Material(a=1, density=LAYERS, beta=0.02), 2),
        (wh.Material(a=LAYERS, density=2, quality=f"2*{LAYERS}", frequency=1), 1),
    ],
    ids=["fluid", "one Q", "only the density", "two Q"],
)
def test_each_model_that_takes_the_material_tends_to_the_resolved_run(caplog, material, models):
    study = case(material, 1, 32, end=1, step=0.02, source="t^2 * sin(pi*x1)")
    comparison = compare(study, epsilons=[1 / 16, 1 / 32], per_period=8)
    for model in ("memory", "classical")[:models]:
        coarse, fine = (row.distance for row in comparison.of(model))
        # A uniform a has no corrector of the order ε.
        assert coarse / fine == pytest.approx(4 if material.a == 1 else 2, rel=0.1)
    assert ("classical model is left out" in caplog.text) == (models == 1) == (not comparison.of("classical"))


@pytest.mark.serial
@pytest.mark.parametrize(("end", "is_told"), [(0.5, True), (1, False)])
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_swing_through_zero_is_seen_at_any_density(caplog, unit, end, is_told):
    material = wh.Material(a=2 * unit, density=f"{unit} * {LAYERS}")
    compare(case(material, 1, 8, end=end, step=0.02, u0="sin(pi*x1)"), epsilons=[1 / 8], per_period=8)
    assert ("swings through zero" in caplog.text) == is_told


def test_a_period_that_is_written_as_a_number_in_any_property_is_refused():
    material = replace(SOLID, density="2 + sin(20*pi*x1)", epsilon=0.1)
    with pytest.raises(wh.InputError, match=r"material\.density = .* only --epsilon 0\.1"):
        compare(case(material, 2, 2, u0=["x1", 0]))


def test_compare_derives_the_source_of_a_solid_once_for_all_models():
    material = replace(SOLID, density=f"2*{LAYERS}")
    known = {"exact": ["cos(t) * sin(pi*x1)", 0], "unit_cell": wh.UnitCell(resolution=2)}
    derived = case(material, 2, 2, exact_coefficient=[[4, 2, 0], [2, 4, 0], [0, 0, 1]], **known)
    given = case(material, 2, 2, source=["4*(pi^2 - 1) * cos(t) * sin(pi*x1)", 0], **known)
    first, second = (compare(each, epsilons=[1 / 2], per_period=4).rows for each in (derived, given))
    assert [row.distance for row in first] == pytest.approx([row.distance for row in second], rel=1e-5)
    assert [row.unknowns for row in first] == [2 * 5**2, 2 * 5**2, 2 * 17**2]


def test_check_names_the_kind_and_counts_components(comm):
    material = replace(SOLID, plane="stress", shear=LAYERS, quality=LAYERS, frequency=1, model="memory")
    rows = dict(
        check_case(case(material, 2, 2, source=["t", "x1"], unit_cell=wh.UnitCell(resolution=2)), comm)
    )
    assert rows["kind"] == "elastic in plane stress; u is the displacement, with 2 components"
    assert rows["unknowns"] == "50"
    assert int(rows["memory modes"].split()[0]) > 0
    fluid = wh.Material(kind="fluid", speed=1)
    assert dict(check_case(case(fluid, 1, 2), comm))["kind"] == "fluid; u is the pressure"
    with pytest.raises(wh.InputError, match=r"equation\.source\[1\]"):
        check_case(case(SOLID, 2, 2, source=[0, "sqrt(0.05 - t)"]), comm)


@pytest.mark.parametrize("keys", [{"a": 1}, {"kind": "elastic", "young": 1, "poisson": 0.3}])
def test_the_explicit_limit_follows_the_speed(comm, keys):
    def limit(density, end):
        material = wh.Material(density=density, **keys)
        rows = dict(check_case(case(material, 2, 4, end=end, step=1e-3, scheme="explicit-midpoint"), comm))
        return float(rows["stability limit"].split()[-1])

    assert limit(9, end=3) == pytest.approx(3 * limit(1, end=1), rel=0.01)


@pytest.mark.serial
def test_a_free_body_that_drifts_does_not_swing_through_zero(caplog):
    free = {"all": wh.Boundary(neumann=0)}
    study = case(wh.Material(a=LAYERS), 1, 8, end=0.5, step=0.02, v0="1 + 0.1*cos(pi*x1)", boundary=free)
    compare(study, epsilons=[1 / 8], per_period=8)
    assert "swings through zero" not in caplog.text
