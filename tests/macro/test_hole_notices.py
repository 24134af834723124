"""What is said about pores that the mesh meets, and what is not."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import wavehmm as wh
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.runtime.notices import recording

R = "sqrt((x1 - 0.5)^2 + (x2 - 0.5)^2)"
CRACK = "abs(x1 - 0.25) < 0.02 and abs(x2 - 0.5) < 0.3"
HAIRLINE = "abs(x1 - 0.21) < 1e-5 and abs(x2 - 0.5) < 0.3"
ROUND = "(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.3^2"
PIXELS = (np.hypot(*np.indices((13, 13)) - 6) > 2.5) & (np.arange(13) != 1)[:, None] | (np.arange(13) < 3)
IMAGE = {"image": PIXELS.astype(int), "phases": {0: "void", 1: 1}, "epsilon": 0.5, "model": "resolved"}


def problem_of(elements, shape=None, degree=1, boundary=None, source=None, **material):
    return wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1, 1], elements=elements, shape=shape, degree=degree),
        material=wh.Material(**(material if "phases" in material else {"a": 1} | material)),
        boundary=boundary or {},
        source=source,
    )


@pytest.fixture
def notices(comm):
    def of(problem):
        with recording() as found:
            CheckedProblem(problem)
        return comm.bcast(found)

    return of


@pytest.mark.serial
@pytest.mark.parametrize(
    ("problem", "finding"),
    [
        (problem_of(8, "quadrilateral", void=CRACK), "get lost"),
        (
            problem_of(32, "quadrilateral", void=f"({CRACK.replace('0.02', '0.005')}) or {R} < 0.2"),
            "get lost",
        ),
        (problem_of(4, "quadrilateral", void=f"{R} < 0.1"), "get lost"),
        (problem_of(4, "quadrilateral", void=lambda x: np.hypot(*(x - 0.5)) < 0.1), "get lost"),
        (problem_of(20, void=f"{R} < 0.3 and abs(x2 - 0.5) > 0.005"), "get lost"),
        (problem_of(5, "quadrilateral", void=f"{R} < 0.25"), "misplaces"),
        (
            problem_of(20, "quadrilateral", void="y1 < 0.74 and y2 < 0.74", epsilon=0.5, model="resolved"),
            "less room",
        ),
        (problem_of(20, "quadrilateral", **IMAGE), "Set domain.elements = [26, 26]"),
    ],
    ids=["crack", "beside a hole", "small", "callable", "bridge", "stairs", "mass", "image"],
)
def test_a_mesh_that_misses_pores_is_told_one_that_does_not(problem, finding, notices):
    (message,) = notices(problem)
    assert "too coarse for the pores" in message
    assert finding in message
    advised = json.loads(re.search(r"domain.elements = (\[.*?\])", message)[1])
    assert notices(replace(problem, domain=replace(problem.domain, elements=advised))) == []


@pytest.mark.parametrize(
    "problem",
    [
        problem_of(32, void=f"{R} < 0.2"),
        problem_of(32, "quadrilateral", void=f"{R} > 0.45"),
        problem_of(32, void="x1 > 2"),
        problem_of(32, void=f"{R} < 0.2", a=f"where({R} < 0.2, 0, 1)", density=f"where({R} < 0.2, -1e9, 1)"),
        problem_of(32, void=f"{R} < 0.2", a=f"1 + sqrt({R} - 0.2)"),
        problem_of(32, void=f"{R} < 0.2", a=f"(2 + sin(2*pi*y1)) * where({R} < 0.2, 0, 1)"),
        problem_of(48, void=ROUND, a=f"where({ROUND}, 0, 1)", epsilon=0.5, model="resolved"),
        problem_of(26, **IMAGE),
        problem_of([52, 26], "quadrilateral", **IMAGE),
    ],
)
def test_sound_cases_get_none(problem, notices):
    assert notices(problem) == []


@pytest.mark.parametrize("material", [{}, {"a": "2 + sin(2*pi*y1)"}, IMAGE])
def test_a_hairline_crack_is_found(material, notices):
    (message,) = notices(problem_of(26, void=HAIRLINE, **material))
    assert re.search(r"get lost, as near x = \(0.21, .*times smaller there", message)


def test_a_soft_layer_is_still_found_beside_a_hole(notices):
    (message,) = notices(problem_of(32, void=f"{R} < 0.2", a=f"where({HAIRLINE}, 1e-5, 1)"))
    assert "material.a" in message


@pytest.mark.parametrize(
    ("void", "finding"),
    [("abs(x1 - 0.5) < 0.125", "2 pieces that do not touch"), ("(x1 - 0.5)*(x2 - 0.5) < 0", "by corners")],
)
def test_pieces_are_counted(void, finding, notices):
    (message,) = notices(problem_of(8, "quadrilateral", void=void))
    assert finding in message


@pytest.mark.parametrize(
    ("boundary", "finding"),
    [
        ({"left": wh.Boundary(dirichlet=0)}, "boundary.left has no effect"),
        ({"left": wh.Boundary(neumann=1)}, "boundary.left has no effect"),
        ({"all": wh.Boundary(neumann=1)}, "25% of where boundary.all.neumann acts"),
    ],
)
def test_a_side_that_lies_in_pores(boundary, finding, notices):
    problem = problem_of(12, void="y1 < 0.25", epsilon=1, model="resolved", boundary=boundary)
    (message,) = notices(problem)
    assert finding in message


def test_fine_pores_without_y_do_not_scale_the_loads(notices):
    problem = problem_of(
        32, void="max(mod(x1/epsilon, 1), mod(x2/epsilon, 1)) < 0.5", epsilon=0.5, model="resolved"
    )
    assert notices(problem) == []
    assert "write y1" in notices(replace(problem, source=1))[0]


def test_a_void_that_is_not_defined_is_refused():
    with pytest.raises(wh.InputError, match=r"material\.void"):
        CheckedProblem(problem_of(4, a="2 + sin(2*pi*y1)", void="sqrt(x1 - 0.5)"))


@pytest.mark.serial
def test_homogenize_in_a_drilled_hole_gives_the_material_round_it(caplog):
    material = wh.Material(a="where(y1 < 0.5, 1, 4)", void=f"{R} < 0.2")
    np.testing.assert_allclose(wh.homogenize(material, at=[0.1, 0.1]).tensor, np.diag([1.6, 2.5]), atol=1e-9)
    assert not caplog.text
    result = wh.homogenize(material, at=[0.5, 0.5])
    np.testing.assert_allclose(result.tensor, np.diag([1.6, 2.5]), atol=1e-9)
    assert "lies in a hole" in caplog.text
    assert [result.medium.typical_speed(np.array(x)) for x in ([0.5, 0.5], [0.1, 0.1])] == [0, 2]
