"""Slips in a call or a key get their true remedy."""

import numpy as np
import pytest

import wavehmm as wh

pytestmark = pytest.mark.serial

PROBLEM = wh.Problem(domain=wh.Box(lower=[0], upper=[1], elements=4), material=wh.Material(a=1))
CASE = wh.Case(problem=PROBLEM, time=wh.Time(end=1, step=0.5))


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: wh.run(PROBLEM), r"Case\(problem=problem, time=Time"),
        (lambda: wh.run("case.toml"), r"load_case\(path\)"),
        (lambda: wh.run(CASE, out=1), "out .* folder"),
        (lambda: wh.solve(CASE, end=1, step=1), "run takes a Case"),
        (lambda: wh.Discretization(CASE), r"case\.problem"),
        (lambda: wh.homogenize(PROBLEM), r"problem\.material"),
        (lambda: wh.homogenize(PROBLEM.material, at=[0], parameters=[1]), "parameters .* table"),
        (lambda: wh.homogenize(PROBLEM.material, at=[0], options=3), "options .* PETSc"),
        (lambda: wh.solve(PROBLEM, end=1, step=1, solver={"step": {}}), "a Solver"),
        (lambda: wh.states(PROBLEM, end=1, step=1, start=0.5), "start .* Result"),
        (lambda: wh.solve(PROBLEM, end=1, step=1, comm=2), "comm .* mpi4py"),
        (lambda: wh.solve(PROBLEM, end=1, step=1, error_degree=-1), "error_degree"),
        (lambda: wh.load_case(CASE), "path of a case file"),
        (lambda: wh.load_case("case.toml", [("time.end", 1)]), "as for --set"),
    ],
)
def test_an_argument_of_the_wrong_kind(call, remedy):
    with pytest.raises(wh.InputError, match=remedy):
        call()


@pytest.mark.parametrize("phases", ["{0.5 = 1, 1 = 4}", "{1 = 4, 1.5 = 1}"])
def test_a_pixel_value_with_a_point_needs_quotes(phases, tmp_path):
    def load(table):
        np.save(tmp_path / "cell.npy", [0.5, 1])
        text = "domain = {box = [[0], [1]], elements = 2}\ntime = {end = 1, step = 1}"
        (tmp_path / "case.toml").write_text(f"{text}\n[material]\nimage = 'cell.npy'\nphases = {table}")
        return wh.load_case(tmp_path / "case.toml")

    with pytest.raises(wh.InputError, match=r'needs quotes .* "0\.5" = 1'):
        load(phases)
    assert wh.homogenize(load('{"0.5" = 1, 1 = 4}').problem.material).tensor == pytest.approx(1.6)
