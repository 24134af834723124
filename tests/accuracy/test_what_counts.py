"""What is a wave, and for how long it builds up an error."""

import dolfinx
import numpy as np
import pytest
from accuracy.waves import FREE, OPEN, box, case_of, checked, notices_of, solved

import wavehmm as wh

pytestmark = [pytest.mark.serial, pytest.mark.waves]

BURST = "burst(t, 5, 4)"
K = 10 * np.pi
BOTH = pytest.mark.parametrize("action", [checked, solved])


def phase_error(action, case):
    if action is checked:
        return checked(case).get("phase error", [None])[0]
    waves = solved(case).waves
    return waves and waves.phase_error


def of_degree_1(k, h, step, duration, speed=1.0):
    return abs((k * h) ** 2 / 24 - (speed * k * step) ** 2 / 12) * speed * k * duration


def near(expected, factor=2):
    return pytest.approx(expected * (factor + 1 / factor) / 2, abs=expected * (factor - 1 / factor) / 2)


@BOTH
@pytest.mark.parametrize("signal", [BURST, "sin(10*pi*t) * tanh(2*t)"])
def test_a_wave_that_has_left_builds_up_no_more(action, signal):
    boundary = {"left": wh.Boundary(dirichlet=signal), "right": OPEN}
    case = case_of(12, 0.004, domain=box([1], 100), boundary=boundary)
    assert phase_error(action, case) == near(of_degree_1(K, 0.01, 0.004, 1), 3)


@BOTH
def test_a_wave_that_was_damped_away_builds_up_no_more(action):
    case = case_of(20, 0.01, domain=box([1], 20), material=wh.Material(a=1, beta=0.02), u0="sin(3*pi*x1)")
    lifetime = np.log(100) / (0.02 * 9 * np.pi**2)
    assert phase_error(action, case) == near(of_degree_1(3 * np.pi, 0.05, 0.01, lifetime), 1.5)


@BOTH
def test_a_wave_is_shortest_where_it_is_slow(action):
    """It starts in the fast part, and spends 1.5 of 2 units of time where it is four times as short."""
    packet = "exp(-((x1 - 0.5)/0.15)^2) * {}(10*pi*x1)"
    case = case_of(
        2,
        0.002,
        domain=box([1.5], 600),
        material=wh.Material(speed="where(x1 < 1, 1, 0.25)", density="where(x1 < 1, 1, 4)"),
        u0=packet.format("sin"),
        v0="-10*pi*" + packet.format("cos"),
    )
    assert phase_error(action, case) == near(of_degree_1(4 * K, 0.0025, 0.002, 1.5, 0.25))


@BOTH
def test_a_graded_mesh_counts_by_where_the_wave_is(action, comm):
    mesh = dolfinx.mesh.create_unit_interval(comm, 60)
    mesh.geometry.x[:, 0] **= 2
    case = case_of(2, 0.002, domain=wh.Mesh(mesh=mesh), u0="sin(6*pi*x1)")
    mean_square = 2 / 60**2  # of h = 2√x / 60
    assert phase_error(action, case) == near(of_degree_1(6 * np.pi, mean_square**0.5, 0.002, 2), 1.5)


@BOTH
def test_errors_that_cancel_along_the_axes_do_not_along_the_diagonals(action):
    step = 0.5**0.5 / 24
    along, across = (
        case_of(100 * step, step, domain=box([1, 1], 24), u0=u0, boundary={"all": FREE})
        for u0 in ("cos(4*pi*x1)", "cos(4*pi*x1) * cos(4*pi*x2)")
    )
    assert phase_error(action, along) < 0.03
    assert phase_error(action, across) == near(4 * np.pi * 2**0.5 * 100 * step * (np.pi / 6) ** 2 / 24, 1.3)


@BOTH
@pytest.mark.parametrize(
    "static",
    [
        {"u0": "100*x1 + {}", "boundary": {"right": wh.Boundary(dirichlet=100)}},
        {"v0": 100, "boundary": {"all": FREE}},
    ],
    ids=["prestress", "drift"],
)
def test_a_static_part_does_not_hide_a_wave(action, static):
    wave = "sin(6*pi*x1)" if "u0" in static else "cos(6*pi*x1)"
    problem = static | {"u0": static.get("u0", "{}").format(wave)}
    case = case_of(2, 0.005, domain=box([1], 40), **problem)
    assert phase_error(action, case) == near(of_degree_1(6 * np.pi, 1 / 40, 0.005, 2), 1.3)


NO_WAVES = {
    "rest": {},
    "a prestress": {"u0": "x1", "boundary": {"right": wh.Boundary(dirichlet=1)}},
    "a load that is held": {"u0": "sin(3*pi*x1)", "source": "9*pi^2 * sin(3*pi*x1)"},
    "a slow pull": {"v0": "x1", "boundary": {"right": wh.Boundary(dirichlet="t")}},
    "a manufactured solution": {"exact": "sin(3*pi*x1) * cos(25*t)"},
    "creep": {"u0": "sin(3*pi*x1)", "material": wh.Material(a=1, beta=5)},
}


@BOTH
@pytest.mark.parametrize("name", NO_WAVES)
def test_what_is_no_wave_gets_no_notice(action, name):
    assert notices_of(action, case_of(10, 0.02, domain=box([1], 20), **NO_WAVES[name])) == []


@BOTH
def test_a_known_solution_that_needs_no_source_is_a_free_wave(action):
    case = case_of(2, 0.005, domain=box([1], 40), exact="sin(6*pi*x1) * cos(6*pi*t)")
    assert phase_error(action, case) == near(of_degree_1(6 * np.pi, 1 / 40, 0.005, 2), 1.1)


def test_a_stiff_foundation_shortens_the_period_and_not_the_wavelength():
    case = case_of(1, 0.002, domain=box([1], 16), u0="sin(pi*x1)", nonlinearity="-900*u")
    waves = solved(case).waves
    assert (waves.wavelength, waves.period) == pytest.approx((2, 2 * np.pi / np.hypot(30, np.pi)), rel=0.02)


@BOTH
@pytest.mark.parametrize(
    "problem",
    [
        {"u0": "min(x1, 1 - x1)"},
        {"boundary": {"left": wh.Boundary(neumann="where(t > 0.1, 1, 0)")}},
        {"boundary": {"left": wh.Boundary(dirichlet="min(t, 0.3)")}},
    ],
    ids=["plucked", "step load", "ramp"],
)
def test_kinks_on_a_fine_mesh_get_no_notice(action, problem):
    """u is within 1 % of d'Alembert's solution here."""
    assert notices_of(action, case_of(1.5, 0.002, domain=box([1], 100, 2), **problem)) == []


@BOTH
def test_a_resolved_structure_is_no_short_wave(action):
    material = wh.Material(a="2 + 1.9*sin(2*pi*y1)", epsilon=1 / 64, model="resolved")
    case = case_of(2, 0.02, domain=box([1], 512, 2), material=material, u0="sin(pi*x1)")
    assert notices_of(action, case) == []
    assert checked(case)["period"][0] == pytest.approx(2 / (2**2 - 1.9**2) ** 0.25, rel=0.05)


@BOTH
def test_functions_count_like_text(action):
    def burst(t):
        return np.sin(10 * np.pi * t) * np.sin(1.25 * np.pi * t) ** 2 * (t < 0.8)

    text, function = (
        case_of(1, 0.004, domain=box([1], 100), boundary={"left": wh.Boundary(dirichlet=signal)})
        for signal in (BURST, burst)
    )
    assert phase_error(action, function) == pytest.approx(phase_error(action, text), rel=0.05)


@BOTH
@pytest.mark.parametrize(("length", "time", "size"), [(1e-9, 1e9, 1e9), (1e9, 1e-9, 1e-9)])
def test_units_change_nothing(action, length, time, size):
    def case(length, time, size):
        return case_of(
            time,
            time / 100,
            domain=box([length, length], 8, 2),
            material=wh.Material(speed=length / time),
            u0=f"{size} * sin(3*pi*x1/{length}) * sin(2*pi*x2/{length})",
            source=f"{size / time**2} * burst(t/{time}, 2, 2) * sin(pi*x1/{length})^8",
        )

    assert phase_error(action, case(length, time, size)) == pytest.approx(
        phase_error(action, case(1, 1, 1)), rel=0.05
    )


@BOTH
def test_a_layer_is_left_out_but_must_be_thick_enough(action):
    def case(layer):
        boundary = {"left": wh.Boundary(dirichlet=BURST), "right": wh.Boundary(layer=layer)}
        return case_of(4, 0.002, domain=box([1 + layer], round(100 * (1 + layer)), 2), boundary=boundary)

    assert notices_of(action, case(0.4)) == []
    assert phase_error(action, case(0.4)) == near(K * (K * 0.002) ** 2 / 12, 3)
    (notice,) = notices_of(action, case(0.1))
    assert "wavelengths thick" in notice and "Set boundary.right.layer to 0.3" in notice


@BOTH
def test_a_point_source_sends_a_wave_and_its_near_field_is_none(action):
    sources = {"shot": wh.PointSource(at=[0.51, 0.49], signal="burst(t, 3, 2) + tanh(4*t)^2")}
    case = case_of(1.5, 0.01, domain=box([1, 1], 24, 2), point_sources=sources)
    frequency = 6 * np.pi
    assert phase_error(action, case) == near(frequency * (frequency * 0.01) ** 2 / 12 * (1.5 - 1 / 3), 3)
