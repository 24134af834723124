"""Studies and checkpoints of cases with point sources, transducers and receivers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from output.results import assert_refused

import wavehmm as wh
from wavehmm.runtime.notices import recording
from wavehmm.studies.convergence import converge
from wavehmm.studies.model_runs import compare
from wavehmm.studies.resolving import subdivided_problem

PLATE = Path(__file__).parents[1] / "files/data/plate_41_ascii.msh"
SOLID = wh.Material(kind="elastic", young=1, poisson=0.3)


def shot(signal, dimension=2, elements=8, degree=2, material=None, **keys):
    problem = wh.Problem(
        domain=wh.Box(lower=[0] * dimension, upper=[1] * dimension, elements=elements, degree=degree),
        material=material or wh.Material(a=1),
        point_sources={"shot": wh.PointSource(at=[0.47, 0.52][:dimension], signal=signal, **keys)},
    )
    return wh.Case(problem=problem, time=wh.Time(end=1, step=0.025), output=wh.Output(plots=False))


@pytest.mark.serial
def test_converge_keeps_a_point_source_and_its_data_and_says_that_it_records_no_receivers(caplog):
    t = np.linspace(0, 0.8, 81)
    case = shot("s(t)", dimension=1, elements=16)
    data = {"s": wh.Data(file=np.column_stack([t, np.sin(np.pi * t / 0.8) ** 6]))}
    receivers = {"row": wh.Receivers(line=[[0.1], [0.9]], count=3)}
    case = replace(case, problem=replace(case.problem, data=data), receivers=receivers)
    with recording() as notices:
        first, second, _ = converge(replace(case, time=wh.Time(end=1, step=0.01))).levels
    assert 0 < second.difference < first.difference / 3
    assert notices == []
    assert "does not record receivers.row" in caplog.text


def test_converge_in_space_refuses_a_point_source_that_still_acts():
    with pytest.raises(wh.InputError, match=r"point_sources\.shot still acts at time\.end = 1"):
        converge(shot("sin(pi*t)"))


@pytest.mark.serial
def test_compare_keeps_a_point_source():
    case = shot("burst(t, 1, 1)", dimension=1, elements=32, material=wh.Material(a="2 + sin(2*pi*y1)"))
    coarse, fine = compare(case, epsilons=["1/16", "1/64"], per_period=8).of("classical")
    assert 0 < fine.distance < coarse.distance / 2


def test_a_transducer_is_found_again_on_a_subdivided_mesh_file(comm):
    boundary = {"probe": wh.Boundary(neumann=1, where="x1 < 1e-9"), "all": wh.Boundary(neumann=0)}
    problem = wh.Problem(domain=wh.Mesh(mesh=PLATE), material=wh.Material(a=1), boundary=boundary)
    (flux,) = wh.Discretization(subdivided_problem(problem, 2, 1, comm)).checked.boundaries.fluxes
    assert comm.allreduce(flux.facets.weights.sum()) == pytest.approx(1)


@pytest.mark.parametrize("keys", [{}, {"material": SOLID, "direction": [0, 1]}], ids=["scalar", "elastic"])
def test_checkpoints_tell_callable_signals_and_transducers_apart(shared_path, keys):
    def case(delay=0.1, edge=0.5):
        base = shot(lambda t: max(0.0, 0.02 - abs(t - delay)), elements=4, degree=1, **keys)
        probe = wh.Boundary(neumann=0, where=lambda x: np.isclose(x[1], 1) & (x[0] < edge))
        return replace(base, problem=replace(base.problem, boundary={"probe": probe}))

    wh.run(case(), out=shared_path)
    assert wh.run(case(), out=shared_path, resume=True)["steps"] == 40
    assert_refused(shared_path, case(delay=0.105), "point_sources.shot.signal is not the same")
    assert_refused(shared_path, case(edge=0.75), "probe is not the same")
