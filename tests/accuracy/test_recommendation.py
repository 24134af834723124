"""Following what `check` recommends gives the accuracy that it promises."""

import re
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from accuracy.waves import (
    FREE,
    OPEN,
    Lobatto,
    Pulse,
    box,
    case_of,
    changed,
    driven,
    elastic_gaussian,
    gaussian,
    mode,
    notices_of,
    pushed,
    ricker,
    shot,
    solved,
    two_layers,
)
from typer.testing import CliRunner

import wavehmm as wh
from wavehmm.cli.checking import check_case
from wavehmm.cli.commands import app
from wavehmm.runtime.notices import recording

pytestmark = pytest.mark.waves


def recommended(case):
    """The promised error, and the case with the settings."""
    promise, *settings = MPI.COMM_WORLD.bcast(dict(check_case(case, MPI.COMM_WORLD))["cheapest"]).splitlines()
    return float(re.search(r"error of about ([\d.e-]+)", promise)[1]), changed(case, settings)


def assert_true(known):
    promised, case = recommended(known.case)
    with recording() as notices:
        error = known.phase_error(solved(case))
    print(f"{error / promised:.3f} of {promised}", case.problem.domain, case.time)
    assert error < promised <= 0.03
    assert notices == []
    return case


def with_tolerance(known, tolerance):
    time = replace(known.case.time, step="auto", tolerance=tolerance, scheme="explicit4")
    return replace(known, case=replace(known.case, time=time))


def damped(beta):
    """A mode under viscosity."""
    k, material = 3 * np.pi, wh.Material(a=1, beta=beta)
    decay = beta * k**2 / 2
    swing = np.sqrt(k**2 - decay**2)
    return Pulse(
        case_of(
            0.7,
            0.002,
            domain=box([1, 1], [100, 20], 2),
            material=material,
            u0="cos(3*pi*x1)",
            boundary={"all": FREE},
        ),
        lambda x, t: (
            np.cos(k * x[0]) * np.exp(-decay * t) * (np.cos(swing * t) + decay / swing * np.sin(swing * t))
        ),
    )


def leaving(right, elements=400):
    """The second of two pulses is in the middle of a bar when the first has left it."""
    signal = "ricker(t - 0.3, 5) + ricker(t - 1.8, 5)"
    boundary = {"left": wh.Boundary(dirichlet=signal), "right": right}
    case = case_of(2.6, 0.001, domain=box([2], elements, 2), boundary=boundary)
    return Pulse(case, lambda x, t: ricker(t - 1.5 - x[0]) + (right is OPEN) * ricker(t - x[0]))


CASES = {
    "a mode": lambda: mode([3, 2], 40, 2, 2, 0.002),
    "a mesh that is far too coarse": lambda: mode([12], 10, 1, 2, 0.02),
    "a Gaussian": lambda: gaussian(2, 40, 2, 0.002),
    "a Gaussian in 3D": lambda: gaussian(3, 8, 2, 0.008),
    "a Gaussian to 1e-5": lambda: with_tolerance(gaussian(1, 8, Lobatto(3), 0.01), 1e-5),
    "P and S": lambda: elastic_gaussian(24, 2, 0.002),
    "a Ricker pulse": lambda: driven("ricker", [300], 3, 1.8, 0.0002),
    "a burst in a strip": lambda: driven("burst", [300, 1], 2, 1, 0.0002),
    "a sine that is switched on": lambda: driven("switched on", [400], 2, 1.8, 0.0005),
    "a flux": lambda: pushed(160, 2, 0.0005),
    "a narrow source": lambda: shot(40, 2, 0.001),
    "an open side": lambda: leaving(OPEN),
    "a layer": lambda: leaving(wh.Boundary(layer=0.5)),
}


@pytest.mark.parametrize(
    "name", [name if name == "a mode" else pytest.param(name, marks=pytest.mark.serial) for name in CASES]
)
def test_spectral_elements_are_recommended_and_are_as_accurate_as_promised(name):
    assert assert_true(CASES[name]()).problem.domain.quadrature == "lobatto"


@pytest.mark.serial
def test_triangles_keep_their_quadrature():
    case = assert_true(gaussian(2, 80, 1, 0.002, "triangle"))
    assert (case.problem.domain.quadrature, case.problem.domain.degree) == ("gauss", 3)


@pytest.mark.serial
@pytest.mark.parametrize(("beta", "scheme"), [(1e-5, "explicit4"), (0.15, "imex4")])
def test_damping_decides_the_scheme(beta, scheme):
    assert assert_true(damped(beta)).time.scheme == scheme


@pytest.mark.serial
@pytest.mark.parametrize(
    "material",
    [
        wh.Material(a=1),
        wh.Material(a=[[1, 0.9], [0.9, 1]], beta=0.002),
        wh.Material(kind="fluid", speed=1, density=2, quality=20, frequency=4),
        wh.Material(kind="elastic", p_speed=1.45, s_speed=1),
    ],
    ids=["scalar", "tilted and viscous", "fluid", "elastic"],
)
def test_a_step_that_is_given_as_a_number_is_stable(material):
    """The elements are short along x2, and the open side lies across x1."""
    wave = "cos(2*pi*x1) * cos(12*pi*x2)"
    problem = {
        "u0": [wave, 0] if material.kind == "elastic" else wave,
        "boundary": {"right": OPEN, "all": FREE},
    }
    case = recommended(case_of(2, 0.002, domain=box([1, 1], [10, 60], 2), material=material, **problem))[1]
    limit = dict(check_case(case, MPI.COMM_WORLD))["stability limit"]
    assert case.time.step < float(limit.split()[-1])


def test_coarser_elements_still_end_at_a_jump():
    (count,) = assert_true(two_layers(198, 2, 3, 0.001)).problem.domain.elements
    assert count < 198 / 4 and count % 2 == 0


def test_coarser_elements_still_end_at_a_small_inclusion_and_at_a_transducer():
    case = case_of(
        1,
        0.002,
        domain=box([1, 1], 140, 2),
        material=wh.Material(a="where(x1 > 0.5 and x1 < 0.55 and abs(x2 - 0.5) < 1/14, 2, 1)"),
        boundary={"probe": wh.Boundary(where="x2 == 0 and x1 < 1/7", neumann="burst(t, 2, 2)"), "all": FREE},
    )
    along, across = recommended(case)[1].problem.domain.elements
    assert along == 140 and across < 140 / 2 and across % 7 == 0


@pytest.mark.parametrize(
    "problem",
    [
        {"material": wh.Material(a="2 + sin(2*pi*y1)", epsilon=1 / 32, model="resolved")},
        {"material": wh.Material(a=1, void="x1 > 0.9"), "boundary": {"all": FREE}},
    ],
    ids=["resolved", "pores"],
)
def test_a_mesh_that_makes_out_a_structure_is_not_coarsened(problem):
    domain = recommended(case_of(1, 0.001, domain=box([1], 160, 2), u0="sin(pi*x1)", **problem))[
        1
    ].problem.domain
    assert domain.elements == (160,) and domain.degree >= 2


@pytest.mark.serial
def test_a_narrow_but_smooth_feature_of_the_material_stays_resolved():
    """With ρ = 1/c and a = c a pulse passes without an echo, and is late by the integral of 1/c − 1."""
    slowness = "(1 + 2*exp(-((x1 - 0.6)/0.02)^2))"
    known = driven("ricker", [400], 3, 1.8, 0.0005, material=wh.Material(a=f"1/{slowness}", density=slowness))
    assert_true(replace(known, exact=lambda x, t: ricker(t - x[0] - 0.04 * np.sqrt(np.pi))))


def test_a_plucked_string_keeps_its_nodes_and_is_promised_nothing_for_its_kink():
    case = case_of(1, 0.002, domain=box([1], 100, 2), u0="min(x1, 1 - x1)")
    assert "apart from the ripples" in dict(check_case(case, MPI.COMM_WORLD))["cheapest"]
    domain = recommended(case)[1].problem.domain
    assert domain.elements[0] * domain.degree >= 200


def test_a_mesh_file_is_kept(comm):
    known = mode([3], 20, 2, 2, 0.001)
    domain = wh.Mesh(mesh=dolfinx.mesh.create_unit_interval(comm, 20), degree=2)
    known = replace(known, case=replace(known.case, problem=replace(known.case.problem, domain=domain)))
    assert assert_true(known).problem.domain.quadrature == "lobatto"


@pytest.mark.serial
def test_the_lines_go_to_set_as_they_are_and_then_are_the_cheapest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(
        "domain = {box = [[0, 0], [1, 1]], elements = 64, degree = 2}\nmaterial.a = 1\n"
        'equation.u0 = "exp(-200*((x1 - 0.5)^2 + (x2 - 0.5)^2))"\nboundary.all.absorbing = true\n'
        "time = {end = 0.4, step = 0.001}\n"
    )

    def check(*settings):
        options = [word for each in settings for word in ("--set", each)]
        return CliRunner().invoke(app, ["check", "case.toml", *options], catch_exceptions=False).stdout

    settings = re.findall(r"^ +(\w+\.\w+ = .*)$", check(), re.MULTILINE)
    assert 'time.scheme = "explicit4"' in settings
    assert re.search(r"cheapest +the present settings.*\n(.*\n)*warnings +none", check(*settings))


@pytest.mark.serial
@pytest.mark.parametrize(
    "action", [lambda case: check_case(case, MPI.COMM_WORLD), solved], ids=["check", "run"]
)
def test_the_notice_s_remedy_keeps_spectral_elements_and_explicit4_stable(action):
    known = mode([14], 6, Lobatto(4), 2, 0.01, "explicit4")
    (notice,) = notices_of(action, known.case)
    better = changed(known.case, re.findall(r"\w+\.\w+ = (?:\[.*?\]|[\d.e+-]*\d)", notice))
    assert notices_of(solved, better) == []
    assert known.phase_error(solved(better)) < 0.03


def test_an_unstable_step_is_named_and_not_taken_for_a_short_wave(comm):
    case = mode([3, 2], 4, Lobatto(6), 2, 0.05, "explicit4").case
    (only,) = notices_of(solved, case)
    assert "stability limit" in only
    assert "as the present settings, which are unstable" in dict(check_case(case, comm))["cheapest"]
