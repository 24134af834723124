"""The values of `problem` guard the Python API as the case file is guarded."""

import dataclasses
import re

import numpy as np
import pytest

from wavehmm.problem import (
    Boundary,
    Box,
    Case,
    Material,
    Mesh,
    Output,
    Phase,
    Problem,
    Solver,
    Time,
    UnitCell,
)
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

BOX = Box(lower=[0, 0], upper=[1, 1], elements=2)
PLAIN = Material(a=1)
PROBLEM = Problem(domain=BOX, material=PLAIN)
TIME = Time(end=1, step=0.1)


def test_values_take_their_usual_form():
    box = Box(lower=np.zeros(3), upper=(1, "2*pi", np.float32(2)), elements=np.array([1, 2, 3]), degree=2.0)
    assert dataclasses.astuple(box) == ((0, 0, 0), (1, 2 * np.pi, 2), (1, 2, 3), "hexahedron", 2, "gauss")
    assert {type(n) for n in (*box.elements, box.degree)} == {int}
    assert BOX.elements == (2, 2)
    assert Time(end=1, step="2^-4", scheme="Crank_Nicolson") == Time(
        end=1, step=0.0625, scheme="crank-nicolson"
    )
    assert Material(a=np.eye(2)).a == ((1, 0), (0, 1))
    assert Material(image="a.png", phases={0: {"a": 2, "beta": 1}}).phases == {0: Phase(a=2, beta=1)}
    assert Solver(step={"-KSP_Type": "CG", "ksp_max_it": 5}).step == {"ksp_type": "cg", "ksp_max_it": 5}


def test_later_changes_to_the_arguments_do_not_reach_the_value():
    parameters, probes = {"k": 1}, [[0.5]]
    problem, output = dataclasses.replace(PROBLEM, parameters=parameters), Output(probes=probes)
    parameters["k"] = probes[0][0] = 2
    assert (problem.parameters, output.probes) == ({"k": 1}, ((0.5,),))


@pytest.mark.parametrize(
    ("value", "change", "message"),
    [
        (BOX, {"upper": [1, 0]}, "domain.box = [[0.0, 0.0], [1.0, 0.0]]: the first corner"),
        (BOX, {"upper": [1]}, "equally many coordinates"),
        (BOX, {"upper": [1, np.inf]}, "domain.upper[1] = inf is not finite"),
        (BOX, {"elements": [2, 0]}, "domain.elements[1] = 0"),
        (BOX, {"elements": [2, 2.5]}, "whole number"),
        (BOX, {"elements": [2, 2, 2]}, "does not fit a box in 2D"),
        (BOX, {"elements": 10**400}, "not finite"),
        (BOX, {"degree": True}, "domain.degree = true"),
        (BOX, {"degree": 4}, "must be at most 3"),
        (BOX, {"shape": "tetrahedron"}, "Choose quadrilateral or triangle"),
        (Mesh(mesh="a.msh"), {"mesh": 3}, "domain.mesh = 3"),
        (PLAIN, {"a": None}, "material.a is missing"),
        (PLAIN, {"a": [1, 2]}, "square table"),
        (PLAIN, {"a": 1j}, "material.a = 1j"),
        (PLAIN, {"beta": np.nan}, "material.beta = nan"),
        (PLAIN, {"epsilon": 0}, "greater than 0"),
        (PLAIN, {"epsilon": "x1"}, "must be a constant"),
        (PLAIN, {"model": "memroy"}, "Did you mean memory?"),
        (PLAIN, {"phases": {0: 1}}, "both give the coefficient"),
        (PLAIN, {"mesh": "a.msh", "image": "a.png"}, "both give the unit cell"),
        (PLAIN, {"a": None, "phases": {0: 1}}, "Add material.image"),
        (UnitCell(), {"size": 0.5}, "unit_cell.size = 0.5"),
        (UnitCell(), {"tolerance": -1e-3}, "unit_cell.tolerance"),
        (UnitCell(), {"freeze": 1}, "true or false"),
        (Boundary(dirichlet=0), {"absorbing": True}, "has dirichlet and absorbing"),
        (Boundary(dirichlet=0), {"dirichlet": None}, "has no condition"),
        (PROBLEM, {"domain": "part.msh"}, "a Box, a Mesh or a DOLFINx mesh"),
        (PROBLEM, {"material": None}, "material is missing"),
        (PROBLEM, {"material": "2 + y1"}, "in Python a Material"),
        (PROBLEM, {"regions": {"core": PLAIN}}, "a box has no regions"),
        (PROBLEM, {"regions": {1: Material(a=1, model="memory")}}, "one model"),
        (PROBLEM, {"boundary": {"left": 0}}, "boundary.left = 0"),
        (PROBLEM, {"parameters": {"t": 1}}, "parameters.t"),
        (PROBLEM, {"u0": [1, 2]}, "equation.u0 = [1, 2]"),
        (PROBLEM, {"exact_coefficient": 1}, "without equation.exact"),
        (PROBLEM, {"unit_cell": UnitCell(shape="interval")}, 'unit_cell.shape = "interval" is not in 2D'),
        (TIME, {"step": -1}, "time.step = -1"),
        (TIME, {"step": 1e-300}, "check the units"),
        (Solver(), {"step": {"ksp": {"rtol": 1}}}, "solver.step"),
        (Output(), {"probes": [0.5, 0.5]}, "[[0.5, 0.5]]"),
        (Output(), {"every": 0}, "output.every"),
        (Output(), {"window": [[0, 0]]}, "two corners"),
        (Case(problem=PROBLEM, time=TIME), {"output": Output(probes=[[0.5]])}, "not a point in 2D"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_value_is_refused_by_its_key(value, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        dataclasses.replace(value, **change)
