"""Problems that call data files, against closed forms and against the same problems without files."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from measuring import largest, nodes_of
from output.results import assert_refused
from typer.testing import CliRunner

import wavehmm as wh
from wavehmm.cli.commands import app
from wavehmm.runtime.notices import recording
from wavehmm.runtime.parallel import on_root
from wavehmm.studies.model_runs import compare

SPEED_MAP = """
[data.speed]
file = "inputs\\speed.npy"
box = [[{start}], ["{start} + 1000"]]
[domain]
box = [[{start}], ["{start} + 1000"]]
elements = 200
degree = 2
[material]
speed = "speed(x1)"
[equation]
u0 = "exp(-((x1 - {start} - 100)/20)^2)"
[boundary.all]
absorbing = true
[time]
end = 0.2
step = 2e-4
[output]
probes = [["{start} + 300"]]
fields = false
plots = false
"""
TIMES = np.linspace(-2, 2, 2001)
CORNERS = np.array([[1.0, 2.0], [3.0, 6.0]])  # (1 + 2 x1)(1 + x2)
DATA = {
    "s": wh.Data(file=np.column_stack([TIMES, np.sin(3 * TIMES)])),
    "g": wh.Data(file=CORNERS, box=[[0, 0], [1, 1]]),
}


def square(elements=4, upper=1, **keys):
    material = wh.Material(**keys.pop("material", {"a": 1}))
    domain = wh.Box(lower=[0, 0], upper=[upper, 1], elements=elements, degree=2)
    return wh.Problem(domain=domain, material=material, **{"data": DATA, **keys})


def written_out(value):
    if isinstance(value, dict):
        return {key: written_out(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(written_out, value))
    if not isinstance(value, str):
        return value
    value = re.sub(r"\bg\(([^,]*), ([^)]*)\)", r"((1 + 2*(\1))*(1 + \2))", value)
    return re.sub(r"\bs\(([^)]*)\)", r"sin(3*(\1))", value)


def speed_map(folder, start, comm):
    def write():
        (folder / "inputs").mkdir(exist_ok=True)
        np.save(folder / "inputs/speed.npy", np.repeat([1500.0, 3000.0], 50))
        (folder / "map.toml").write_text(SPEED_MAP.format(start=start))

    on_root(comm, write)
    return folder / "map.toml"


@pytest.mark.serial
@pytest.mark.parametrize("start", [0, 700, -333.3, 5.4e6 + 0.1])
def test_a_pulse_crosses_a_speed_map_in_the_same_time_wherever_its_box_lies(start, shared_path, comm):
    summary = wh.run(wh.load_case(speed_map(shared_path, start, comm)), out=shared_path / "out")
    t, u = np.loadtxt(shared_path / "out/probes.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    crest = slice(u.argmax() - 1, u.argmax() + 2)
    a, b, _ = np.polyfit(t[crest], u[crest], 2)
    assert -b / (2 * a) == pytest.approx(200 / 1500, abs=5e-5)
    assert u.max() == pytest.approx(0.5, rel=2e-3)
    assert summary["notices"] == []


def test_an_image_that_is_meant_as_a_map_is_pointed_to_data(comm):
    material = wh.Material(image=np.repeat([1500.0, 3000.0], 50), a="pixel^2", epsilon=1000)
    for start, model in (0, "classical"), (700, "resolved"):
        domain = wh.Box(lower=[start], upper=[start + 1000], elements=200, degree=2)
        with recording() as notices:
            wh.Discretization(wh.Problem(domain=domain, material=replace(material, model=model)))
        (message,) = comm.bcast(notices)
        assert "belongs under [data]: give data.NAME.file and data.NAME.box, write NAME(x1)" in message


LAMINATE = "g(x1, x2)*(2 + sin(2*pi*y1))"
SOLID = {"kind": "elastic", "p_speed": "2*g(x1, x2)", "s_speed": "g(x1, x2)", "density": "g(x2, x1)"}
USES = {
    "source": {"source": "s(t)*g(x1, x2) + s(t - x1)*x2 + g(t, x2)"},
    "nonlinearity": {"nonlinearity": "-g(x1, x2)*v - s(u) + g(u^2, x1)*s(t)"},
    "parameter": {"parameters": {"late": "s(t - 0.1)"}, "source": "late*x1", "v0": "g(x1, x2)*x1*(1 - x1)"},
    "boundaries": {"boundary": {"left": {"dirichlet": "s(t*x2)"}, "all": {"neumann": "s(t)*g(x1, x2)"}}},
    "exact": {"exact": "s(t + x1)*g(x1, x2)", "u0": None},
    "fluid": {
        "material": {"kind": "fluid", "speed": "g(x1, x2)", "density": "2 + s(x1)", "beta": "g(x2, x1)/99"}
    },
    "solid": {"material": SOLID, "u0": 0, "source": ["s(t - x2)", "g(x1, x2)"]},
    "point source": {"point_sources": {"shot": {"at": [0.3, 0.4], "signal": "9*s(t - 0.1)"}}},
    "transducer": {"boundary": {"probe": {"where": "g(x1, x2) > 4.5 and x2 > 0.5", "neumann": 1}}},
    "holes": {"material": {"a": 1, "void": "g(x1, x2) > 4"}},
    "classical": {"material": {"a": LAMINATE}},
    "memory": {"material": {"a": "g(x1, x2) + g(y1, y2)", "beta": 0.1, "model": "memory"}},
    "resolved": {"material": {"a": LAMINATE, "model": "resolved", "epsilon": 0.5}},
    "branches": {"material": {"a": "where(x1 < 0.5, g(2*x1, x2) + (g(2*x1, x2) > 2), 1 + x2) + sin(pi*y1)"}},
}


@pytest.mark.parametrize("use", USES)
def test_data_give_what_the_sampled_functions_give(use):
    keys = {"u0": "sin(pi*x1)*sin(pi*x2)/2", "unit_cell": {"resolution": 4}} | USES[use]
    ours, theirs = (wh.solve(square(**each), end=0.2, step=0.05) for each in (keys, written_out(keys)))
    # The second derivative of the spline enters a derived source.
    tolerance = 1e-5 if use == "exact" else 1e-9
    for name in "uv":
        found, expected = (getattr(result, name).x.array for result in (ours, theirs))
        assert largest(found - expected) < tolerance * largest(expected)


def pulse(t):
    return np.exp(-(((t - 3e-6) / 1e-6) ** 2)) * np.sin(3e6 * t)


def rod(times, values, **keys):
    return wh.Problem(
        domain=wh.Box(lower=[0], upper=[0.06], elements=30, degree=3),
        material=wh.Material(speed=6000),
        data={"drive": wh.Data(file=np.column_stack([times * 1e6, values]), time_unit=1e-6)},
        **keys,
    )


@pytest.mark.serial
def test_a_recording_drives_a_rod():
    times = np.linspace(0, 7e-6, 141)
    problem = rod(times, pulse(times), boundary={"left": wh.Boundary(dirichlet="drive(t - 1e-6)")})
    result = wh.solve(problem, end=9e-6, step=1e-8)
    expected = pulse(8e-6 - nodes_of(result.u)[0] / 6000)
    assert largest(result.u.x.array - expected) < 5e-3


@pytest.mark.parametrize("noise", [0, 0.005, 0.02])
@pytest.mark.parametrize("kind", ["dirichlet", "neumann"])
def test_noise_raises_no_notice_but_a_pulse_between_the_steps_does(noise, kind, comm):
    times = np.linspace(0, 2e-4, 50_001)
    values = pulse(times) + noise * np.random.default_rng(0).normal(size=len(times))
    discretization = wh.Discretization(rod(times, values, boundary={"left": {kind: "drive(t)"}}))
    for step, count in (1e-7, 0), (1.25e-6, 1):
        with recording() as notices:
            wh.states(discretization, end=2e-4, step=step)
        assert ["faster than the time steps" in each for each in comm.bcast(notices)] == [True] * count


@pytest.mark.parametrize(
    ("start", "duration", "call", "is_missed"),
    [(0, 7, "t", True), (1, 7e-6, "t", True), (1, 7e-6, "t + 1", False), (-8e-6, 7e-6, "t - x1/6000", False)],
)
def test_a_signal_that_the_run_misses_gets_a_notice(start, duration, call, is_missed, comm):
    times = np.linspace(0, 1, 141)
    problem = rod(start + duration * times, np.sin(np.pi * times) ** 2, source=f"drive({call})")
    with recording() as notices:
        wh.states(problem, end=9e-6, step=1e-7)
    assert ["Check data.drive.time_unit" in each for each in comm.bcast(notices)] == [True] * is_missed


def test_a_rough_grid_raises_no_notice_but_a_thin_barrier_in_it_does(comm):
    x = np.linspace(0, 1, 801)
    rough = (2 + np.sin(3 * x) * x[:, None]) * (1 + 0.02 * np.random.default_rng(0).normal(size=(801, 801)))
    barrier = rough.copy()
    barrier[403:405] = 1e-3
    for samples, count in (rough, 0), (barrier, 1):
        data = {"g": wh.Data(file=samples, box=[[0, 0], [1, 1]])}
        with recording() as notices:
            wh.Discretization(square(12, material={"a": "g(x1, x2)"}, source="g(x1, x2)", data=data))
        assert ["faster than the mesh" in each for each in comm.bcast(notices)] == [True] * count


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"upper": 1.0001, "material": {"a": "g(x1, x2)"}}, r"material.a .* at x = \(1.0001, "),
        ({"upper": 1.0001, "material": {"a": "1 + (g(x1, x2) > 2)"}}, r"at x = \(1.0001, "),
        ({"upper": 1.0001, "material": {"a": LAMINATE}}, r"at x = \(1.0001, "),
        ({"upper": 1.0001, "source": "t*g(x1, x2)"}, r"equation.source .* at x = \(1.0001, "),
        ({"upper": 1.0001, "u0": "g(x1, x2) > 2"}, r"equation.u0 .* at x = \(1.0001, "),
        ({"upper": 2, "material": {"a": 1, "void": "g(x1, x2) > 4"}}, "material.void"),
        ({"upper": 2, "material": {"a": "2 + y1", "void": "g(x1, x2) > 4"}}, "material.void"),
        ({"upper": 2, "material": {"a": "where(y1 < 0.5, g(x1, x2) > 2, x1 > 0.5) + 1"}}, "material.a"),
        ({"upper": 2, "boundary": {"right": {"neumann": "g(x1, x2)"}}}, r"neumann .* at x = \(2, "),
        ({"material": {"a": "1 + (g(2*y1, y2) > 2)"}}, r"at y = \(0.[5-9]"),
        ({"material": {"a": "g(x1, x2)", "epsilon": 0.2}}, r"needs g\(.*(-0\.0|1\.0)"),
        ({"source": "g(x1 - t, x2)"}, r"t = 0.2: it needs g\(-0.2, "),
        ({"source": "x1*g(0.5 + sin(5*pi*t), 0)"}, r"at t = 0.05: "),
        ({"source": "g(x1, sin(5*pi*t)*2) > 2"}, r"t = 0.05: "),
        ({"source": 999, "nonlinearity": "where(g(abs(u), x2) > 2, 1, 0)"}, r"nonlinearity .* u = [1-9]"),
    ],
)
def test_leaving_a_grid_is_refused_with_the_place(keys, place):
    with pytest.raises(wh.InputError, match=rf"{place}.*data.g.box reaches only from \(0, 0\) to \(1, 1\)"):
        wh.solve(square(unit_cell={"resolution": 4}, **keys), end=0.2, step=0.05)


def test_ufl_refuses_data_by_name():
    with pytest.raises(
        wh.InputError, match=r'cannot take equation.source = "s\(t\)": UFL cannot call data.s'
    ):
        wh.Discretization(square(source="s(t)"), solver=wh.Solver(loads="ufl"))


@pytest.mark.serial
@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("parameters.speed=1", "data.speed and parameters.speed have the same name"),
        ("data.sin.file=inputs/speed.npy", "data.sin: formulas already give `sin` a meaning"),
        ("data.2d.file=inputs/speed.npy", "`2d` is not a name"),
        ("data.speed.time_unit=1", "data.speed.time_unit is for a signal"),
        ("data.speed.file=sped.npy", "data.speed.file = .*there is no file"),
        ("time.end=speed(5)", "data.speed cannot be called in a plain number"),
    ],
)
def test_bad_keys_are_refused(setting, message, tmp_path, comm):
    with pytest.raises(wh.InputError, match=message):
        wh.load_case(speed_map(tmp_path, 0, comm), [setting])


def test_a_moved_file_resumes_and_a_changed_one_is_refused(shared_path, comm):
    path, out, moved = speed_map(shared_path, 0, comm), shared_path / "out", shared_path / "moved.npy"
    wh.run(wh.load_case(path, ["time.end=0.002"]), out=out)
    saved = wh.load_case(out / "case_as_run.toml")
    assert saved.problem == wh.load_case(path).problem
    comm.barrier()
    on_root(comm, lambda: (shared_path / "inputs/speed.npy").rename(moved))
    settings = [f"data.speed.file={moved}", "time.end=0.004"]
    assert wh.run(wh.load_case(path, settings), out=out, resume=True)["steps"] == 20
    assert_refused(out, wh.load_case(path, [*settings, "data.speed.box=[[0], [1001]]"]), "data.speed.box was")
    on_root(comm, lambda: np.save(moved, np.repeat([1500.0, 3001.0], 50)))
    assert_refused(out, wh.load_case(path, settings), "data.speed.file is not the same")


def test_a_changed_array_or_a_changed_short_pulse_is_refused_on_resuming(shared_path):
    def case(top=1.0, delay=0.03):
        data = {"g": wh.Data(file=CORNERS * top, box=[[0, 0], [1, 1]])}
        problem = square(2, data=data, u0="g(x1, x2)", source=lambda t: 1.0 * (abs(t - delay) < 1e-3))
        return wh.Case(problem=problem, time=wh.Time(end=1, step=0.5), output=wh.Output(plots=False))

    wh.run(case(), out=shared_path)
    assert wh.run(case(), out=shared_path, resume=True)["steps"] == 2
    assert_refused(shared_path, case(top=2), "data.g.file is not the same")
    assert_refused(shared_path, case(delay=0.04), "equation.source is not the same")


def test_the_tensor_cache_follows_the_contents_of_a_file(shared_path, comm):
    path = shared_path / "g.npy"
    material = {"a": "g(x1, x2)*where(y1 < 0.5, 1, 3)"}
    problem = square(2, material=material, data={"g": wh.Data(file=path, box=[[0, 0], [1, 1]])})
    for level, is_solved in (2.0, True), (4.0, True), (2.0, False):
        on_root(comm, lambda level=level: np.save(path, np.full((2, 2), level)))
        discretization = wh.Discretization(problem)
        assert largest(discretization.element_tensors() - level * np.diag([1.5, 2])) < 1e-8
        assert bool(discretization.cells.solves) == is_solved


@pytest.mark.serial
def test_homogenize_calls_data_in_x_and_in_y(tmp_path):
    material = wh.Material(a="g(x1, x2)*where(y1 < 0.5, 1, 3)")
    np.testing.assert_allclose(
        wh.homogenize(material, at=[0.5, 1], data=DATA).tensor, np.diag([6, 8]), atol=1e-8
    )
    with pytest.raises(wh.InputError, match=r"needs g\(2, 1\)"):
        wh.homogenize(material, at=[2, 1], data=DATA)
    np.save(tmp_path / "g.npy", CORNERS)
    (tmp_path / "cell.toml").write_text(
        'data.g = {file = "g.npy", box = [[0, 0], [1, 1]]}\nmaterial.a = "g(y1, y2)"\nunit_cell.degree = 2\n'
    )
    result = CliRunner().invoke(
        app, ["homogenize", str(tmp_path / "cell.toml"), "--json"], catch_exceptions=False
    )
    # For a product, the harmonic mean along an axis times the arithmetic mean across it.
    expected = np.diag([2 / np.log(3) * 1.5, 2 / np.log(2)])
    np.testing.assert_allclose(json.loads(result.stdout)["tensors"][0], expected, atol=1e-6)


@pytest.mark.serial
def test_compare_carries_data_along():
    def distances(a):
        problem = wh.Problem(
            domain=wh.Box(lower=[0], upper=[1], elements=16, degree=2),
            material=wh.Material(a=a),
            u0="sin(pi*x1)",
            data=DATA,
        )
        case = wh.Case(problem=problem, time=wh.Time(end=0.1, step=0.01))
        return [row.distance for row in compare(case, epsilons=["1/8"], per_period=8).rows]

    a = "g(x1, 0)*(2 + sin(2*pi*y1))"
    assert distances(a) == pytest.approx(distances(written_out(a)), rel=1e-6)
