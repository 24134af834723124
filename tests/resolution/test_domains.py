"""What the domain's mesh or the time steps cannot see gets a notice, whose remedy gives the right answer."""

import ast
import re
from dataclasses import replace
from pathlib import Path

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl

import wavehmm as wh
from wavehmm.cli.checking import check_case
from wavehmm.runtime.parallel import on_root

ROOT = Path(__file__).parents[2]


def bump(width, dimension=2, centre=0.5123):
    return f"exp(-({' + '.join(f'(x{i + 1} - {centre})^2' for i in range(dimension))}) / {width}^2)"


def problem(elements=20, dimension=2, degree=1, shape=None, material=None, **data):
    domain = wh.Box(
        lower=[0] * dimension, upper=[1] * dimension, elements=elements, degree=degree, shape=shape
    )
    return wh.Problem(domain=domain, material=wh.Material(**{"a": 1} | (material or {})), **data)


def side(name, **condition):
    return {"boundary": {name: wh.Boundary(**condition)}}


def refined(subject, message):
    elements = ast.literal_eval(re.search(r"domain\.elements = (\[.*?\])", message)[1])
    return replace(subject, domain=replace(subject.domain, elements=elements))


@pytest.fixture
def run(shared_path):
    def run(subject, end, step, at):
        output = wh.Output(probes=[at], fields=False, plots=False)
        case = wh.Case(problem=subject, time=wh.Time(end=end, step=step), output=output)
        summary = wh.run(case, out=shared_path, overwrite=True)
        return summary["probes"][0]["u"], summary["notices"]

    return run


SOUND = {
    "a crest that swells and fades": problem(40, 1, source=bump(0.06, 1) + "*exp(-((t - 0.3)/0.05)^2)"),
    "a wave that fades": problem(40, 1, source="sin(12*(x1 - t)) * exp(-3*t)"),
    "a stiff cube": problem(8, 3, 2, "tetrahedron", material={"a": "where(max(x1, x2, x3) < 0.71, 1e3, 1)"}),
    "a layer of one element": problem(20, 1, material={"a": "where(0.5 < x1 < 0.55, 1e-4, 1)"}),
    "a mode on few elements": problem(4, shape="triangle", u0="sin(pi*x1)*sin(pi*x2)"),
    "a bump": problem(32, u0=bump(0.1), source=bump(0.1) + "*sin(9*t)"),
    "a step": problem(32, 1, u0="x1 < 0.41", **side("left", neumann=0)),
    "a disc": problem(
        32, v0="(x1 - 0.5)^2 + (x2 - 0.5)^2 < 0.04", source="(x1 - 0.5)^2 + (x2 - 0.5)^2 < 0.04"
    ),
    "a cube": problem(8, 3, 2, "tetrahedron", v0="(x1 < 0.51)*(x2 < 0.52)*(x3 < 0.53)"),
    "a removable singularity": problem(32, 1, v0="sin(10*(x1 - 0.51)) / (x1 - 0.51)"),
    "a burst": problem(40, 1, **side("left", dirichlet="sin(40*t) * exp(-((t - 0.3)/0.1)^2)")),
    "a burst as a function": problem(
        40, 1, **side("left", neumann=lambda t: np.sin(40 * t) * np.exp(-100 * (t - 0.3) ** 2))
    ),
    "a moving source": problem(
        32, 2, 2, source=lambda x, t: np.exp(-((x[0] - t) ** 2 + (x[1] - 0.5) ** 2) / 0.06**2)
    ),
    "data that vanish": problem(**side("all", dirichlet="sin(pi*x1) * sin(pi*x2) * sin(t*(1 + 90*x1*x2))")),
    "a transducer": problem(32, **side("top", neumann="(abs(x1 - 0.5) < 0.2) * sin(3*t)")),
    "a damping zone": problem(32, nonlinearity="-50*max(x1 - 0.8, 0)^2 * v"),
    "a stiff disc": problem(32, material={"a": "where((x1 - 0.5)^2 + (x2 - 0.5)^2 < 0.04, 1e4, 1)"}),
    "a jump": problem(16, 1, material={"a": "where(x1 < 0.41, 1, 4)"}),
    "growing fibres": problem(
        4, material={"a": "where((y1 - 0.5)^2 + (y2 - 0.5)^2 < (0.2 + 0.1*x1)^2, 5, 1)"}
    ),
    "a black box": problem(20, 1, material={"a": "2 + sin(2*pi*x1/epsilon)", "epsilon": 1e-3}),
    "resolved": problem(
        100, 1, 2, material={"a": "1.1 + sin(2*pi*y1)", "epsilon": 0.05, "model": "resolved"}
    ),
}
UNSEEN = [
    ("material.a", problem(1000, 1, 2, material={"a": "where(abs(x1 - 0.0505) < 1e-5, 1/36, 1)"})),
    ("material.a", problem(1000, 1, 2, material={"a": "where(abs(x1 - 0.05026) < 1e-5, 1/36, 1)"})),
    ("material.a", problem(100, material={"a": "where(abs(x1 + 2*x2 - 1.1) < 1e-4, 1e-2, 1)"})),
    ("equation.u0", problem(32, u0="sin(pi*x2) * (sin(pi*x1) + (abs(x1 - 0.51) < 1e-4))")),
    ("equation.source", problem(100, 1, 2, source=f"{bump(2e-4, 1)}/2e-4 + 30*{bump(0.05, 1, 0.2)}/0.05")),
    ("equation.source", problem(200, 1, 2, source=lambda x, t: (abs(x[0] - 0.502) < 4e-4) * (t < 0.045))),
    ("equation.u0", problem(u0=bump(1e-2))),
    ("equation.u0", problem(shape="triangle", u0=bump(1e-7))),
    ("equation.v0", problem(v0=bump(1e-3, centre=0.5))),
    ("equation.u0", problem(32, u0=f"sin(pi*x1)*sin(pi*x2) + {bump(1e-3)}")),
    ("equation.v0", problem(20, 1, v0="sin(20*pi*x1)")),
    ("equation.source", problem(2, 1, source=bump(1e-3, 1))),
    (
        "equation.source",
        problem(4, 3, shape="tetrahedron", source=bump(1e-4, 3) + "*exp(-((t - 0.2)/0.05)^2)"),
    ),
    ("equation.source", problem(source=f"1 + 1e7*{bump(1e-4)}")),
    ("equation.source", problem(source=f"(x1 - 0.5123)*{bump(1e-3)}")),
    (
        "equation.source",
        problem(40, 2, 2, source=lambda x, t: t * np.exp(-((x - 0.5) ** 2).sum(axis=0) / 0.002**2)),
    ),
    ("equation.nonlinearity", problem(nonlinearity=f"-1e4*v*{bump(1e-4, 1)}")),
    ("boundary.top.neumann", problem(**side("top", neumann=bump(1e-3, 1) + "*sin(t)"))),
    ("boundary.top.dirichlet", problem(21, **side("top", dirichlet=bump(1e-3, 1, 0.5) + "*sin(t)"))),
    ("boundary.all.dirichlet", problem(5, 3, **side("all", dirichlet=bump(1e-3) + "*t"))),
    ("material.a", problem(material={"a": "where(abs(x1 + x2 - 0.777) < 1e-5, 1e-5, 1)"})),
    ("material.a", problem(20, 1, material={"a": lambda x: 1.1 + np.sin(2000 * np.pi * x[0])})),
    ("material.a", problem(4, material={"a": "3 + sin(2*pi*y1) + 1.9*sin(2000*x2)"})),
    ("material.a[0][1]", problem(material={"a": [[1, "0.9*sin(2000*x1)"], ["0.9*sin(2000*x1)", 1]]})),
    ("material.beta", problem(material={"beta": bump(1e-3, 1)})),
    (
        "material.phases.1",
        problem(8, 1, material={"a": None, "image": np.arange(2), "phases": {0: 1, 1: "1.1 + sin(999*x1)"}}),
    ),
    (
        "material.a",
        problem(
            200,
            1,
            material={"a": "where(abs(y1 - 0.45) < 0.005, 1e-3, 1)", "epsilon": 0.05, "model": "resolved"},
        ),
    ),
    (
        "The unit cell of material",
        problem(
            100,
            1,
            material={"a": "1 + 99*pixel", "image": np.arange(99) % 2, "epsilon": 0.1, "model": "resolved"},
        ),
    ),
]


@pytest.mark.parametrize("name", SOUND)
def test_sound_problems_get_no_notice(name, notices):
    wh.states(SOUND[name], end=1, step=0.01)
    assert notices() == []


@pytest.mark.parametrize(("key", "subject"), UNSEEN, ids=[key for key, _ in UNSEEN])
def test_what_the_mesh_misses_is_named(key, subject, notices):
    wh.states(subject, end=1, step=0.01)
    (message,) = notices()
    assert message.startswith(f"{key} ")
    assert "faster than the mesh" in message


@pytest.mark.serial
@pytest.mark.parametrize(
    "path", [*ROOT.glob("wavehmm/cases/*.toml"), *ROOT.glob("demos/*.toml")], ids=lambda path: path.stem
)
def test_packaged_cases_get_no_notice_about_resolution(path, comm, notices):
    check_case(wh.load_case(path), comm)
    assert [message for message in notices() if "true damping" not in message] == []


@pytest.mark.serial
def test_each_remedy_for_a_fine_structure_written_in_x(run):
    aliased = problem(20, 1, material={"a": "1.1 + sin(2*pi*x1/0.001)"}, u0="sin(pi*x1)")
    right = np.cos(np.pi * 0.21**0.25)
    u, (message,) = run(aliased, 1, 0.01, [0.5])
    assert u != pytest.approx(right, abs=0.1)
    assert "write y1" in message
    assert "material.epsilon" in message
    for mended in (
        refined(aliased, message),
        replace(aliased, material=wh.Material(a="1.1 + sin(2*pi*y1)")),
        replace(aliased, material=replace(aliased.material, epsilon=0.001)),
    ):
        assert run(mended, 1, 0.01, [0.5]) == (pytest.approx(right, abs=0.08), [])


@pytest.mark.parametrize("centre", [0.5, pytest.param(0.5125, marks=pytest.mark.serial)])
def test_the_advised_mesh_finds_a_narrow_source(centre, run):
    narrow = problem(40, 1, 2, source=f"{bump(0.002, 1, centre)} / (0.002*sqrt(pi))")
    right = (0.4 - (0.7 - centre)) / 2  # a unit force gives (t − r)/2
    u, (message,) = run(narrow, 0.4, 0.004, [0.7])
    assert u != pytest.approx(right, rel=0.1)
    assert run(refined(narrow, message), 0.4, 0.004, [0.7]) == (pytest.approx(right, rel=0.01), [])


@pytest.mark.serial
def test_the_advised_mesh_lets_a_bond_line_reflect(run):
    """A thin soft layer is a spring: it lets a step through as 1 − exp(−2t/compliance)."""
    layer = {"a": "where(abs(x1 - 0.5026) < 1e-3, 0.05, 1)"}
    bar = problem(100, 1, 2, material=layer, u0="1 - tanh((x1 - 0.3)/0.02)", **side("all", neumann=0))
    delays = np.linspace(0, 1, 20001)
    passing = (1 - np.tanh((0.6 - 0.3 - 0.3 + delays) / 0.02)) / 2
    right = np.trapezoid(passing * np.exp(-delays / 0.019) / 0.019, delays)
    u, (message,) = run(bar, 0.3, 0.001, [0.6])
    assert u == pytest.approx(0.5, abs=0.01)
    assert run(refined(bar, message), 0.3, 0.001, [0.6]) == (pytest.approx(right, rel=0.03), [])


def test_data_are_read_on_a_curved_side_and_not_on_its_chords(comm, notices):
    angles, radii = np.meshgrid(np.linspace(0, np.pi / 2, 5), [0.5, 0.75, 1], indexing="ij")
    nodes = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    elements = np.array([0, 2, 6, 8, 1, 3, 5, 7, 4]) + np.array([[0], [6]])
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,)))
    own = slice(None if comm.rank == 0 else 0)
    mesh = dolfinx.mesh.create_mesh(comm, elements[own], geometry, nodes[own])
    rim = "x1^2 + x2^2 > 0.995^2 and min(x1, x2) > 1e-9"
    subject = wh.Problem(
        domain=wh.Mesh(mesh=mesh, degree=2), material=wh.Material(a=1), **side("all", neumann=rim)
    )
    wh.states(subject, end=1, step=0.1)
    assert notices() == []


@pytest.mark.serial
@pytest.mark.parametrize("steps", [800, 3000])
def test_a_function_that_strikes_between_two_steps(steps, notices):
    width = 0.3 if steps < 1000 else 0.9
    blow = side("left", neumann=lambda t: float(100.05 < t * steps < 100.05 + width))
    wh.states(problem(4, 1, **blow), end=1, step=1 / steps)
    (message,) = notices()
    assert "time.step" in message


@pytest.mark.serial
@pytest.mark.parametrize(
    "blow", ["exp(-((t - 0.105)/0.002)^2)", lambda t: np.exp(-(((t - 0.105) / 0.002) ** 2))]
)
def test_the_advised_step_finds_a_short_blow(blow, run):
    struck = problem(8, 1, source=blow, **side("all", neumann=0))
    right = 0.002 * np.sqrt(np.pi) * (0.3 - 0.105)
    u, (message,) = run(struck, 0.3, 0.01, [0.5])
    assert u < 0.1 * right
    step = float(re.search(r"time\.step = ([\d.e-]+\d)", message)[1])
    assert run(struck, 0.3, step, [0.5]) == (pytest.approx(right, rel=0.01), [])


def test_a_drive_that_is_zero_at_every_step(notices):
    wh.states(problem(10, 1, **side("left", dirichlet="sin(200*pi*t)")), end=1, step=0.01)
    (message,) = notices()
    assert message.startswith("boundary.left.dirichlet")
    assert "time.step" in message


def test_a_function_need_be_defined_only_where_the_run_calls_it():
    table = {round(k * 0.25, 2): 1.0 for k in range(5)}
    free = problem(4, 1, source=lambda t: table[t], **side("all", neumann=0))
    assert wh.solve(free, end=1, step=0.25).energy == pytest.approx(0.5)


def test_a_map_of_the_domain_is_no_fine_structure(run):
    def speed_map(start, model):
        return wh.Problem(
            domain=wh.Box(lower=[start], upper=[start + 1000], elements=200, degree=2),
            material=wh.Material(
                image=np.repeat([1500.0, 3000.0], 50), a="pixel^2", epsilon=1000, model=model
            ),
            u0=f"exp(-((x1 - {start} - 100)/20)^2)",
            **side("all", absorbing=True),
        )

    arrival = 200 / 1500
    for start, model, remedy in (0, "classical", '"resolved"'), (700, "resolved", "lower corner at 0"):
        u, (message,) = run(speed_map(start, model), arrival, arrival / 200, [start + 300])
        assert u < 0.1
        assert "material.epsilon = 1000 is not small" in message
        assert remedy in message
    assert run(speed_map(0, "resolved"), arrival, arrival / 200, [300]) == (pytest.approx(0.5, rel=0.01), [])


def test_notices_stay_in_the_summary_after_a_resume_and_with_a_quiet_logger(comm, shared_path, caplog):
    caplog.set_level("ERROR", logger="wavehmm")
    early = problem(8, 1, source="exp(-((t - 0.105)/0.001)^2)")
    case = wh.Case(problem=early, time=wh.Time(end=0.2, step=0.01), output=wh.Output(plots=False))
    (message,) = wh.run(case, out=shared_path)["notices"]
    longer = replace(case, time=wh.Time(end=0.3, step=0.01))
    assert wh.run(longer, out=shared_path, resume=True)["notices"] == [message]
    assert "time.step" in on_root(comm, (shared_path / "summary.json").read_text)
    assert caplog.messages == []
