import dolfinx
import numpy as np
import pytest
from measuring import largest, nodes_of

import wavehmm as wh
from wavehmm.simulation import CheckedProblem

FREE = wh.Boundary(neumann=0)


@pytest.mark.parametrize(
    ("shape", "material", "speed"),
    [
        ("interval", wh.Material(a=4), 2),
        ("triangle", wh.Material(a=[[4, 0], [0, 0.1]]), 2),
        ("quadrilateral", wh.Material(a="where(y1 < 0.5, 1, 99)"), np.sqrt(1.98)),
        ("hexahedron", wh.Material(a=4), 2),
    ],
)
@pytest.mark.serial
def test_pulse_leaves_through_an_absorbing_side(shape, material, speed):
    d = {"interval": 1, "hexahedron": 3}.get(shape, 2)
    problem = wh.Problem(
        domain=wh.Box(
            lower=[0] * d, upper=[1, 0.03, 0.02][:d], elements=[40, 1, 1][:d], shape=shape, degree=2
        ),
        material=material,
        boundary={"right": wh.Boundary(absorbing=True), "all": FREE},
        u0="exp(-100*(x1 - 0.5)^2)",
        v0=f"{speed}*200*(x1 - 0.5)*exp(-100*(x1 - 0.5)^2)",
    )
    energies = [state.energy for state in wh.states(problem, end=1 / speed, step=0.005 / speed)]
    assert energies[20] == pytest.approx(energies[0], rel=1e-3)
    assert energies[-1] < 1e-4 * energies[0]


def test_neumann_data_are_the_total_flux_along_the_outward_normal():
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1, 1], elements=3, shape="triangle"),
        material=wh.Material(a=[[2, 0.5], [0.5, 1]], beta=0.25),
        exact="(x1 + 3*x2)*(1 + t)",
        boundary={
            "right": wh.Boundary(neumann="3.5*(1 + t) + 0.25"),
            "Bottom": wh.Boundary(neumann="-3.5*(1 + t) - 0.75"),
        },
    )
    assert wh.solve(problem, end=1, step=0.1).error < 1e-9


def test_dirichlet_data_hold_exactly_and_v_follows_a_kink():
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=16),
        material=wh.Material(a=1),
        boundary={"left": wh.Boundary(dirichlet="min(t, 0.33)")},
    )
    for state in wh.states(problem, end=0.6, step=0.05):
        left = nodes_of(state.u)[0] == 0
        assert largest(state.u.x.array[left] - min(state.time, 0.33)) < 1e-14
        assert largest(state.v.x.array[left] - (state.time < 0.33)) == 0


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_data_that_are_zero_but_for_rounding_cost_nothing(degree):
    box = wh.Box(lower=[0, 0], upper=[1, 1], elements=7, degree=degree)
    problem = wh.Problem(domain=box, material=wh.Material(a=1), exact="exp(t)*sin(pi*x1^2)*sin(2*pi*x2)")
    assert wh.Discretization(problem).system.moving_boundary is None


def test_tiny_boundary_data_are_not_taken_for_zero():
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=16),
        material=wh.Material(a=1),
        boundary={"left": wh.Boundary(dirichlet="1e-20*t*exp(50*x1)")},
    )
    result = wh.solve(problem, end=1, step=0.5)
    assert largest(result.u.x.array[nodes_of(result.u)[0] == 0]) == pytest.approx(1e-20, rel=1e-12, abs=0)


def test_callable_dirichlet_data_get_their_rate_in_any_unit_of_time():
    problem = wh.Problem(
        domain=wh.Box(lower=[0], upper=[1], elements=4),
        material=wh.Material(a=1e12),
        boundary={"left": wh.Boundary(dirichlet=lambda t: np.sin(2e6 * np.pi * t))},
    )
    result = wh.solve(problem, end=1e-7, step=1e-8)
    expected = 2e6 * np.pi * np.cos(0.2 * np.pi)
    assert largest(result.v.x.array[nodes_of(result.v)[0] == 0]) == pytest.approx(expected, rel=1e-8)


@pytest.fixture
def halves(comm):
    """An interval with regions 1 and 2, and facets 7 (x = 0), 8 (x = ½) and 9 (x = 1)."""
    mesh = dolfinx.mesh.create_unit_interval(comm, 8)
    mesh.topology.create_connectivity(0, 1)
    elements = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
    regions = 1 + (dolfinx.mesh.compute_midpoints(mesh, 1, elements)[:, 0] > 0.5)
    facets = dolfinx.mesh.locate_entities(mesh, 0, lambda x: np.isclose(2 * x[0], np.rint(2 * x[0])))
    sides = 7 + np.rint(2 * dolfinx.mesh.compute_midpoints(mesh, 0, facets)[:, 0])
    return wh.Mesh(
        mesh=mesh,
        element_tags=dolfinx.mesh.meshtags(mesh, 1, elements, regions.astype(np.int32)),
        facet_tags=dolfinx.mesh.meshtags(mesh, 0, facets, sides.astype(np.int32)),
    )


def test_regions_have_their_own_materials(halves):
    """A unit flux gives the slope 1/a in each half; the laminate's harmonic mean is 1.5."""
    problem = wh.Problem(
        domain=halves,
        material=wh.Material(a=4),
        regions={2: wh.Material(a="where(y1 < 0.5, 1, 3)")},
        boundary={9: wh.Boundary(neumann=1)},
        nonlinearity="-6*v",
    )
    result = wh.solve(problem, end=15, step=0.02)
    x = nodes_of(result.u)[0]
    assert largest(result.u.x.array - np.minimum(x, 0.5) / 4 - np.maximum(x - 0.5, 0) / 1.5) < 1e-8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary": {8: FREE}}, "boundary.8 has facets inside"),
        ({"boundary": {"left": FREE}}, "no such part.*7, 8, 9"),
        ({"regions": {3: wh.Material(a=1)}}, "regions.3.*1, 2"),
        ({"material": None, "regions": {1: wh.Material(a=1)}}, "4 elements lie in none"),
        ({"regions": {1: wh.Material(a=1)}, "exact": "x1*t"}, "several materials"),
        ({"u0": "log(0.9 - x1)"}, r"equation.u0.*not finite at x = \(1\)"),
        ({"source": "t*log(0.9 - x1)"}, "equation.source.*not finite"),
        ({"source": "u"}, "equation.source.*not allowed"),
        ({"exact": lambda x, t: x[0] * t}, "is a function"),
        ({"material": wh.Material(a="2 + sin(2*pi*y1)"), "exact": "x1*t"}, "exact_coefficient"),
        ({"domain": wh.Box(lower=[0] * 3, upper=[1] * 3, elements=5000)}, r"domain.elements = .* GB"),
    ],
)
def test_bad_input_is_refused_on_all_ranks(halves, changes, message):
    with pytest.raises(wh.InputError, match=message):
        wh.Discretization(wh.Problem(**{"domain": halves, "material": wh.Material(a=1)} | changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"u0": 1}, "differs from the Dirichlet data by up to 1"),
        ({"exact": "t*abs(x1 - 0.5)"}, "piece by piece"),
        ({"material": wh.Material(a="2 + sin(2*pi*y1)", epsilon=0.5, model="resolved")}, "does not resolve"),
        ({"material": wh.Material(a="0.33 + 0.15*sin(2*pi*y1)", beta=0.01)}, "by up to 12%"),
    ],
)
def test_doubtful_input_gets_a_notice(halves, changes, message, caplog, comm):
    wh.Discretization(wh.Problem(**{"domain": halves, "material": wh.Material(a=1)} | changes))
    assert message in comm.bcast(caplog.text)


@pytest.mark.serial
def test_half_disc_runs_for_every_radius():
    for radius in np.arange(1, 301) / 100:
        problem = wh.Problem(
            domain=wh.Box(lower=[-radius], upper=[radius], elements=8),
            material=wh.Material(a=1),
            parameters={"R": radius},
            u0="sqrt(1 - (x1/R)^2)",
        )
        assert CheckedProblem(problem).initial.u.x.array.sum() == pytest.approx(
            np.sqrt(1 - np.linspace(-1, 1, 9) ** 2).sum()
        )


@pytest.mark.parametrize(("shape", "degree"), [("triangle", 2), ("quadrilateral", 3), ("tetrahedron", 3)])
def test_data_need_be_defined_only_up_to_the_sides_of_a_box(shape, degree):
    d = 3 if shape == "tetrahedron" else 2
    for lower, upper in np.sort(np.random.default_rng(0).uniform(-1, 1, (4, 2))):
        data = "sqrt(x1 - a) * sqrt(b - x1) * sqrt(x2 - a) * sqrt(b - x2)"
        problem = wh.Problem(
            domain=wh.Box(lower=[lower] * d, upper=[upper] * d, elements=3, shape=shape, degree=degree),
            material=wh.Material(a=1),
            parameters={"a": lower, "b": upper},
            boundary={"right": wh.Boundary(neumann=data), "all": wh.Boundary(dirichlet=f"t*{data}")},
            v0=data,
        )
        assert 0 < wh.solve(problem, end=0.01, step=0.01).energy < np.inf
