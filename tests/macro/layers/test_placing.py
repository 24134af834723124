"""Where layers lie, and which are refused."""

import meshio
import numpy as np
import pytest
from macro.layers.bodies import at, block, body, drawn, turn
from scipy.spatial import Delaunay

import wavehmm as wh
from wavehmm.runtime.notices import recording
from wavehmm.runtime.parallel import on_root
from wavehmm.simulation import CheckedProblem

FREE, LAYER = wh.Boundary(neumann=0), wh.Boundary(layer=1)
FORK = drawn("#####", "#", "###")


def box(d=2, elements=20, degree=2, shape=None):
    return wh.Box(lower=[0] * d, upper=[4] * d, elements=elements, degree=degree, shape=shape)


def checked(domain, boundary, material=None, **more):
    material = material or wh.Material(a=1)
    return CheckedProblem(wh.Problem(domain=domain, material=material, boundary=boundary, **more))


def layers(*arguments, **more):
    return checked(*arguments, **more).boundaries.layers


def notices(comm, *arguments, **more):
    with recording() as given:
        checked(*arguments, **more)
    return comm.bcast(given)


def test_without_layers_there_is_no_depth():
    none = layers(box(), {"left": wh.Boundary(absorbing=True)})
    assert not none
    assert none.depth(np.zeros((3, 5, 2))).tolist() == [[0] * 5] * 3


@pytest.mark.parametrize("shape", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_depth_rises_to_each_side_of_a_box(shape):
    d = {"interval": 1, "triangle": 2, "quadrilateral": 2}.get(shape, 3)
    found = layers(box(d, 5, 1, shape), {"all": LAYER, "left": wh.Boundary(layer=0.5), "right": FREE})
    x = np.random.default_rng(0).uniform(0, 4, (40, 5, d))
    others = (np.abs(x[..., 1:] - 2) - 1).max(axis=-1, initial=0)
    assert len(found) == 2 * d - 1
    np.testing.assert_allclose(found.depth(x), np.maximum(1 - 2 * x[..., 0], others), atol=1e-12)
    assert found.depth([0.5, 1, 3][:d]) == 0
    assert found.depth([0, 2, 2][:d]) == pytest.approx(1)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_a_group_of_tilted_sides_from_a_file_with_few_digits(unit):
    edges = np.array([[1, 0], [0.6, 0.8]]) @ turn(0.4)
    domain = body(
        block(2, 2),
        4,
        moved=lambda x: unit * (x @ edges + 10).round(4),
        sides=[lambda x: at(0, 2)(x) | at(1, 2)(x)],
    )
    found, x = (
        layers(domain, {1: wh.Boundary(layer=0.8 * unit)}),
        np.random.default_rng(1).uniform(-2, 2, (99, 2)),
    )
    np.testing.assert_allclose(found.depth(unit * (x @ edges + 10)), (x.max(axis=1) - 1).clip(0), atol=1e-3)


def test_a_layer_keeps_to_its_own_arm():
    domain = body(FORK, 3, sides=[lambda x: at(0, 3)(x) & (x[1] < 1)])
    found = layers(domain, {1: LAYER, "all": FREE})
    x = [[2.5, 0.5], [2.9, 0.99], [1.9, 0.5], [2.5, 2.5], [2.9, 2.01], [4.5, 2.5]]
    np.testing.assert_allclose(found.depth(x), [0.5, 0.9, 0, 0, 0, 0])


def test_two_groups_in_one_side_share_one_layer():
    domain = body(block(2, 1), 2, sides=[at(0, 2), lambda x: at(0, 2)(x) & (x[1] > 0)])
    assert len(layers(domain, {1: LAYER, 2: LAYER})) == 1


def test_pores_do_not_cut_a_layer_short():
    slotted = wh.Material(a=1, void="abs(x1 - 3.5) < 0.1 and x2 < 3 or x1 > 3.8")
    found = layers(box(), {"right": LAYER}, slotted)
    assert found.depth([3.2, 1]) == pytest.approx(0.2)


def bulging(x):
    return x * np.column_stack([1 - 0.05 * x[:, 1] ** 2, np.ones(len(x))])


@pytest.mark.parametrize(
    ("domain", "boundary", "message"),
    [
        (box, {"left": wh.Boundary(layer=3), "right": wh.Boundary(layer=1.1)}, "only 4 apart. .* enlarge it"),
        (box, {"all": wh.Boundary(layer=2)}, "boundary.all.layer: no element is left"),
        (lambda: box(1), {"left": wh.Boundary(layer=5)}, "boundary.left.layer: no element is left"),
        (box, {"part": wh.Boundary(layer=1, where="x1 < 1e-9")}, "both layer and where"),
        (
            lambda: body(block(2, 2), 3, moved=bulging, sides=[at(1, 2), at(0, 2)]),
            {1: LAYER, 2: LAYER},
            "boundary.2.layer needs flat sides",
        ),
        (lambda: body(drawn("##", "##", "####", "####"), 2), {"all": wh.Boundary(layer=0.5)}, "inner corner"),
        (
            lambda: body(block(2, 1), 2, sides=[lambda x: at(0, 2)(x) & (x[1] > 0)]),
            {1: LAYER},
            "boundary.1.layer takes only part of a flat side, so it would also cover the rest",
        ),
        (
            lambda: body(block(2, 1), 2, sides=[at(0, 2), lambda x: at(0, 2)(x) & (x[1] > 0)]),
            {1: LAYER, 2: wh.Boundary(layer=2)},
            "would also cover boundary.2",
        ),
    ],
)
def test_layers_that_cannot_work_are_refused(domain, boundary, message):
    with pytest.raises(wh.InputError, match=message):
        checked(domain(), boundary)


def test_a_known_solution_is_refused():
    with pytest.raises(wh.InputError, match=r"equation\.exact cannot hold there"):
        checked(box(), {"left": LAYER}, exact="sin(x1 - t)")


def test_a_thin_layer_gets_a_notice_whose_advice_ends_it(comm):
    (message,) = notices(comm, box(elements=40), {"all": wh.Boundary(layer=0.3)})
    assert "boundary.all.layer is only 3 elements of degree 2 thick" in message
    assert "Make it 1.5 thick" in message
    assert notices(comm, box(elements=40), {"all": wh.Boundary(layer=1.5)}) == []


def bump(x1):
    return f"exp(-8*((x1 - {x1})^2 + (x2 - 2)^2))"


@pytest.mark.parametrize(
    ("data", "key"),
    [
        ({"u0": bump(0.5)}, "equation.u0"),
        ({"v0": lambda x: np.exp(-8 * ((x[0] - 0.5) ** 2 + (x[1] - 2) ** 2))}, "equation.v0"),
        ({"source": f"sin(t)*{bump(2)} + t*{bump(0.5)}"}, "equation.source"),
        ({"u0": bump(1.5), "v0": "sin(x2)", "source": f"t*{bump(2)}"}, None),
    ],
)
def test_data_in_a_layer_get_a_notice(comm, data, key):
    given = notices(comm, box(elements=32), {"left": LAYER, "all": FREE}, **data)
    assert [each.split()[0] for each in given if "absorbing layer" in each] == [key] * bool(key)
    assert len(given) == bool(key)


@pytest.mark.parametrize("condition", ["neumann", "dirichlet"])
def test_a_transducer_over_a_layer_gets_a_notice(comm, condition):
    domain = body(block(2, 1), 8, sides=[at(0, 2), lambda x: at(1, 1)(x) & (x[0] > 1.2)])
    (message,) = notices(comm, domain, {1: LAYER, 2: wh.Boundary(**{condition: "burst(t - x1, 1, 3)"})})
    assert message.startswith(f"boundary.2.{condition} lies mostly")


def test_a_transducer_behind_a_layer_is_refused():
    transducer = wh.Boundary(where="x1 < 1e-9 and abs(x2 - 2) < 0.4", neumann="sin(t)")
    with pytest.raises(wh.InputError, match=r"would also cover boundary\.probe"):
        checked(box(), {"left": LAYER, "probe": transducer})


def test_a_hole_in_a_mesh_file_needs_a_condition_of_its_own(shared_path, comm):
    """A tilted square of random triangles, with a round hole."""
    along, angles = np.linspace(-2, 2, 17)[1:], np.linspace(0, 2 * np.pi, 24, endpoint=False)
    rim = np.vstack([np.column_stack([along, 0 * along + 2]) @ turn(i * np.pi / 2).round() for i in range(4)])
    inner = np.random.default_rng(2).uniform(-1.9, 1.9, (300, 2))
    ring = 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([ring, rim, inner[np.linalg.norm(inner, axis=1) > 0.6]])
    triangles, wall = Delaunay(points).simplices, np.column_stack([np.arange(24), np.arange(1, 25) % 24])
    triangles = triangles[(triangles >= 24).any(axis=1)]
    tags = {"medit:ref": [np.ones(len(triangles), int), np.full(24, 7)]}
    stored = meshio.Mesh(points @ turn(1), [("triangle", triangles), ("line", wall)], cell_data=tags)
    on_root(comm, lambda: stored.write(shared_path / "plate.mesh"))
    domain = wh.Mesh(mesh=shared_path / "plate.mesh")
    with pytest.raises(wh.InputError, match=r"boundary\.all\.layer needs flat sides"):
        checked(domain, {"all": LAYER})
    depths = layers(domain, {"all": LAYER, 7: FREE}).depth(points @ turn(1))
    np.testing.assert_allclose(depths, (np.abs(points).max(axis=1) - 1).clip(0), atol=1e-12)
