"""The route with no shortcut: UFL cell problems on periodic DOLFINx meshes, and FFCx loads."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from dolfinx import fem
from launching import launch

import wavehmm as wh
from wavehmm.studies.paper import example_case
from wavehmm.studies.plain_route import plain


def figures(summary):
    return [summary["error"], summary["energy"], summary["probes"][0]["u"], summary["probes"][0]["v"]]


@pytest.mark.serial
@pytest.mark.parametrize(("dimension", "shape"), [(1, None), (2, None), (2, "triangle"), (3, None)])
def test_ufl_assembles_a_periodic_grid_on_a_dolfinx_mesh(dimension, shape, monkeypatch):
    assembled, assemble = [], fem.assemble_matrix
    monkeypatch.setattr(fem, "assemble_matrix", lambda *given: assembled.append(assemble(*given)))
    material = wh.Material(a="where(y1 < 0.5, 1, 4)")
    for assembly, count in ("auto", 0), ("ufl", 1):
        cell = wh.UnitCell(resolution=4, shape=shape, assembly=assembly)
        tensor = wh.homogenize(material, at=[0] * dimension, unit_cell=cell).tensor
        np.testing.assert_allclose(tensor, np.diag([1.6, 2.5, 2.5][:dimension]), atol=1e-9)
        assert len(assembled) == count


@pytest.mark.parametrize("model", ["classical", "memory"])
def test_both_routes_agree(model, shared_path):
    case = example_case("paper")
    problem = replace(
        case.problem,
        domain=replace(case.problem.domain, elements=6),
        material=replace(case.problem.material, model=model),
        unit_cell=replace(case.problem.unit_cell, resolution=8),
        boundary={"right": wh.Boundary(neumann="x2*t"), "top": wh.Boundary(absorbing=True)},
    )
    if model == "memory":
        source = "where(x1 < 0.5 and t > 0 or x2 >= 0.5, min(t, x2), erf(t) / max(x1, 0.1))"
        problem = replace(
            problem, source=source, nonlinearity="-atan(u_x1) - log(1 + u^2)", exact_coefficient=None
        )
    case = replace(
        case, problem=problem, time=wh.Time(end=0.2, step=0.02), output=replace(case.output, plots=False)
    )
    fast, slow = (wh.run(each, out=shared_path, overwrite=True) for each in (case, plain(case)))
    assert figures(fast) == pytest.approx(figures(slow), rel=1e-6)


@pytest.mark.parametrize("source", ["mod(t, 1)", lambda t: t])
def test_what_ufl_cannot_say_is_refused_by_name(source):
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=4), material=wh.Material(a=1), source=source
    )
    with pytest.raises(wh.InputError, match=r"solver\.loads.*equation\.source"):
        wh.solve(problem, end=1, step=0.1, solver=wh.Solver(loads="ufl"))


@pytest.mark.slow
@pytest.mark.serial
def test_the_plain_demo_agrees_with_the_ordinary_one(tmp_path):
    fast, slow = (launch("-m", "wavehmm.demo", *flags, ranks=2, cwd=tmp_path) for flags in ([], ["--plain"]))
    assert fast.returncode == slow.returncode == 0
    assert 0 < float(re.search(r"DOLFINx mesh by (\S+)\.\n", fast.stdout)[1]) < 1e-6
    summaries = [
        json.loads((tmp_path / "results" / name / "summary.json").read_text())
        for name in ("demo", "demo-plain")
    ]
    assert figures(summaries[0]) == pytest.approx(figures(summaries[1]), rel=1e-6)
    assert summaries[0]["notices"] == summaries[1]["notices"] == []
