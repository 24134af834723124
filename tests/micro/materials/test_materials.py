import re

import numpy as np
import pytest

from wavehmm.formulas import Formula
from wavehmm.micro import homogenize
from wavehmm.problem import Material, Phase, UnitCell
from wavehmm.runtime.errors import InputError

LAYERS = np.array([[0, 0], [0, 0], [0, 0], [1, 1]])
SINE = "0.33 + 0.15*sin(2*pi*y1)"

# A square of width 2 off the origin; the quarter on the right is the group "stiff".
LAYERS_MESH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
2 1 "soft"
2 2 "stiff"
$EndPhysicalNames
$Nodes
6
1 -1 -1 0
2 0.5 -1 0
3 1 -1 0
4 -1 1 0
5 0.5 1 0
6 1 1 0
$EndNodes
$Elements
4
1 2 2 1 1 1 2 5
2 2 2 2 2 2 3 6
3 2 2 1 1 1 5 4
4 2 2 2 2 2 6 5
$EndElements
"""


@pytest.fixture
def layers_mesh(comm, shared_path):
    if comm.rank == 0:
        (shared_path / "layers.msh").write_text(LAYERS_MESH)
    comm.barrier()
    return shared_path / "layers.msh"


@pytest.fixture(params=["formula", "callable", "image", "grey", "mesh"])
def layers(request, layers_mesh):
    """a = 1 for y1 < 3/4, else 2 + x2, in each way of saying so."""
    return {
        "formula": {"a": "where(y1 < 0.75, 1, 2 + x2)"},
        "callable": {"a": lambda x, y: np.where(y[0] < 0.75, 1, 2 + x[1])},
        "image": {"image": LAYERS, "phases": {0: 1, "1": "2 + x2"}},
        "grey": {"image": 10 * LAYERS, "a": "1 + pixel*(1 + x2)/10"},
        "mesh": {"mesh": layers_mesh, "phases": {"Soft": 1, 2: Phase(a="2 + x2")}},
    }[request.param]


def tensors(medium, points):
    coefficients, _ = medium.sample(points)
    return coefficients.stiffness[coefficients.index]


def of_image(image, phases, **cell):
    return homogenize(Material(image=image, phases=phases), unit_cell=UnitCell(**cell)).tensor


def test_layers_give_the_harmonic_and_the_arithmetic_mean(medium, points, layers):
    x = points(3)
    found, k = tensors(medium(**layers), x), 2 + x[:, 1]
    np.testing.assert_allclose(found[:, 0, 0], 1 / (0.75 + 0.25 / k), rtol=1e-9)
    np.testing.assert_allclose(found[:, 1, 1], 0.75 + 0.25 * k, rtol=1e-9)
    np.testing.assert_allclose(found[:, 0, 1], 0, atol=1e-9)


def test_resolved_takes_a_at_x_over_epsilon(medium, points, layers):
    x = points(11) - 0.4
    found = tensors(medium(**layers, model="resolved", epsilon=0.13), x)
    expected = np.where(x[:, 0] / 0.13 % 1 < 0.75, 1, 2 + x[:, 1])
    np.testing.assert_allclose(found, expected[:, None, None] * np.eye(2), rtol=1e-13)


def test_resolved_formulas_become_formulas_in_x(medium):
    terms = medium(a="1 + y1", beta="y2", model="resolved", epsilon=0.25).terms(None)
    a, beta = (Formula.from_expression("", each[0, 0]) for each in (terms.stiffness, terms.damping))
    x = np.array([[0.3], [-0.1]])
    assert (a(x=x), beta(x=x)) == (pytest.approx(1.2), pytest.approx(0.6))


def test_an_ordinary_coefficient_needs_no_cell_problem(medium, points):
    ordinary, x = medium(a=[["2 + x1", 0.5], [0.5, 1]], beta="x1"), points(6)
    coefficients, report = ordinary.sample(x)
    assert not ordinary.has_cell_problems
    assert report.solves == 0
    assert len(coefficients.stiffness) == len(set(x[:, 0]))
    np.testing.assert_allclose(coefficients.stiffness[coefficients.index, 0, 0], 2 + x[:, 0])
    np.testing.assert_allclose(coefficients.damping[coefficients.index], x[:, 0, None, None] * np.eye(2))


@pytest.mark.parametrize("shape", [(7, 5), (4, 3, 5)])
def test_rolling_an_image_changes_nothing(shape):
    image, phases = np.random.default_rng(1).integers(3, size=shape), {0: 1, 1: 7, 2: 0.2}
    tensor = of_image(image, phases)
    for axis in range(image.ndim):
        np.testing.assert_allclose(of_image(np.roll(image, 2, axis), phases), tensor, atol=1e-9)


@pytest.mark.parametrize("slope", [1, -1])
def test_stripes_are_stiff_along_their_direction(slope):
    i, j = np.indices((48, 48))
    tensor = of_image((j - slope * i) % 48 // 24, {0: 1, 1: 4})
    along, across = 2.5, 1.6
    assert tensor[0, 1] == pytest.approx(slope * (along - across) / 2, rel=0.1)


@pytest.mark.parametrize("coupling", ["periodic", "dirichlet", "neumann"])
def test_a_uniform_image_returns_its_value(coupling):
    value = [[3, 1], [1, 2]]
    np.testing.assert_allclose(of_image(np.full((3, 5), 9), {9: value}, coupling=coupling), value, rtol=1e-13)


def test_colours_match_in_any_letter_case(tmp_path):
    from PIL import Image

    pixels = np.zeros((4, 4, 3), dtype=np.uint8)
    pixels[0] = (255, 10, 171)
    Image.fromarray(pixels).save(tmp_path / "top.png")
    tensor = of_image(tmp_path / "top.png", {"#000000": 1, "#Ff0aAB": 5})
    np.testing.assert_allclose(tensor, np.diag([2, 1.25]), atol=1e-9)


def test_a_resolution_never_smears_pixels(medium, points, comm, caplog):
    found = tensors(medium(image=LAYERS, phases={0: 1, 1: 5}, cell={"resolution": 6}), points(2))
    np.testing.assert_allclose(found[:, 0, 0], 1.25)
    assert comm.rank > 0 or "Using 8" in caplog.text


def test_a_larger_cell_repeats_the_image():
    image, phases = np.random.default_rng(2).integers(2, size=(4, 3)), {0: 1, 1: 5}
    larger = of_image(image, phases, coupling="dirichlet", size=2)
    np.testing.assert_allclose(
        larger, of_image(np.tile(image, (2, 2)), phases, coupling="dirichlet"), atol=1e-9
    )


def test_a_larger_cell_repeats_the_mesh(layers_mesh):
    material = Material(mesh=layers_mesh, phases={1: 1, 2: 5})
    excess = [
        homogenize(material, unit_cell=UnitCell(coupling="dirichlet", size=size, degree=2)).tensor[0, 0]
        - 1.25
        for size in (4, 8)
    ]
    assert excess[0] / excess[1] == pytest.approx(2, rel=0.1)


def test_whole_periods_are_solved_once(medium):
    assert medium(a=SINE, cell={"size": 4}).cell_unknowns == medium(a=SINE).cell_unknowns == 32**2


@pytest.mark.parametrize("a", ["2 + sin(2*pi*y1)", "2 + sin(2*pi*x1/epsilon)"])
def test_an_unfrozen_cell_is_centred_at_its_point(medium, points, a):
    cell = {"freeze": False, "coupling": "dirichlet", "size": 1.5, "degree": 3, "resolution": 16}
    x = points(7, 1)
    y = x / 0.037 + 1.5 * ((np.arange(20000) + 0.5) / 20000 - 0.5)
    harmonic = 1 / np.mean(1 / (2 + np.sin(2 * np.pi * y)), axis=1)
    np.testing.assert_allclose(tensors(medium(1, cell, a=a, epsilon=0.037), x).ravel(), harmonic, rtol=1e-7)


def test_an_unfrozen_image_moves_with_its_point(medium):
    cell = {"freeze": False, "coupling": "dirichlet", "size": 1.5}
    layered = medium(1, cell, image=LAYERS[:, 0], phases={0: 1, 1: 4}, epsilon=0.1)
    # The cells reach from y = 2 to 3.5 and from 2.75 to 4.25: one stiff pixel of six, and two.
    found = tensors(layered, np.array([[0.275], [0.35]]))
    np.testing.assert_allclose(found.ravel(), [6 / (5 + 1 / 4), 6 / (4 + 2 / 4)])


@pytest.mark.parametrize("epsilon", [1e-9, 1e-14, 1e-30])
def test_a_tiny_epsilon_loses_no_digits(medium, points, epsilon):
    x = points(5, 1)
    unfrozen = medium(1, {"freeze": False, "degree": 3}, a="2 + x1 + sin(2*pi*y1)", epsilon=epsilon)
    np.testing.assert_allclose(tensors(unfrozen, x)[:, 0], np.sqrt((2 + x) ** 2 - 1), rtol=1e-8)


@pytest.mark.parametrize("beta, omitted", [(0.01, 0.33 / np.sqrt(0.33**2 - 0.15**2) - 1), (0, 0)])
def test_the_omitted_damping_of_a_laminate(medium, points, beta, omitted):
    _, report = medium(a=SINE, beta=beta, cell={"degree": 2}).sample(points(2))
    assert report.omitted_damping == pytest.approx(omitted, abs=1e-5)


def test_damping_is_not_omitted_where_there_is_none(medium, points):
    material = medium(1, a="2 + where(x1 < 0.5, 1.9, 0)*sin(2*pi*y1)", beta="where(x1 < 0.5, 0, 1)")
    assert material.sample(points(4, 1))[1].omitted_damping == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
def test_homogenize_gives_bounds_correctors_and_the_coefficient(shape):
    material = Material(a="x1/(2 + cos(2*pi*y1))", beta=0.5)
    result = homogenize(material, at=[3, 0], unit_cell=UnitCell(degree=2, resolution=16, shape=shape))
    np.testing.assert_allclose(result.tensor, np.diag([1.5, 3**0.5]), atol=1e-4)
    np.testing.assert_allclose(result.harmonic, 1.5 * np.eye(2), atol=1e-9)
    np.testing.assert_allclose(result.arithmetic, 3**0.5 * np.eye(2), atol=1e-6)
    np.testing.assert_allclose(result.damping, np.diag([0.5625, 0.5]), atol=1e-4)
    y = result.correctors[0].function_space.tabulate_dof_coordinates()[:, 0]
    np.testing.assert_allclose(result.correctors[0].x.array, np.sin(2 * np.pi * y) / (4 * np.pi), atol=2e-4)
    y = result.coefficient.function_space.tabulate_dof_coordinates()[:, 0]
    np.testing.assert_allclose(result.coefficient.x.array, 3 / (2 + np.cos(2 * np.pi * y)), rtol=0.06)


def test_homogenize_takes_its_point_exactly():
    for edge in (0.1, 0.3, 0.7):
        material = Material(a=f"where(x1 <= {edge} and x1 >= {edge}, 5, 1) * where(y1 < 0.5, 1, 3)")
        assert homogenize(material, at=[edge]).tensor == pytest.approx(7.5)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"a": "sin(2*pi*y1)"}, r"material.a = .* at y = .*positive"),
        ({"a": "1 + sin(2*pi*y1)"}, r"is 0 at y = \(0.75, "),
        ({"a": "sqrt(y1 - 0.5)"}, "is nan at y = .*finite"),
        ({"a": [[1, "y1/2"], [0, 1]]}, "symmetric"),
        ({"a": [[1, 2], [2, 1]]}, "positive definite.*eigenvalue -1"),
        ({"a": SINE, "beta": -1}, "material.beta = .*not negative"),
        ({"a": SINE, "beta": "y1"}, 'material.beta = "y1".*model = "memory"'),
        ({"a": SINE, "model": "resolved"}, "Set material.epsilon"),
        ({"a": SINE, "cell": {"freeze": False}}, "Set material.epsilon"),
        ({"a": SINE, "cell": {"resolution": 40000}}, "memory.*unit_cell.resolution"),
        ({"a": SINE, "cell": {"size": 1e9, "coupling": "dirichlet"}}, "unit_cell.size.*memory"),
        ({"image": 7 * LAYERS, "phases": {0: 1}}, "pixel value 7. .* has the values 0, 7"),
        ({"image": LAYERS, "phases": {0: 1, 1: 2, "1.0": 3}}, "same pixel value"),
        ({"image": LAYERS, "phases": {0: 1, 1: 0}}, "material.phases.1 = .*positive"),
        ({"image": LAYERS, "phases": {0: 1, 1: Phase(a=2, beta=1)}}, 'model = "memory"'),
        ({"image": LAYERS, "a": "pixel"}, "is 0 at pixel = 0"),
        ({"image": LAYERS, "a": 2}, "does not use `pixel`"),
        ({"image": LAYERS, "a": "1 + pixel", "dimension": 3}, "4 × 2 pixels.*3D"),
    ],
)
def test_bad_materials_are_refused_at_once(medium, keys, message):
    with pytest.raises(InputError, match=message):
        medium(**keys)


@pytest.mark.parametrize(
    "phases, cell, message",
    [
        ({"soft": 1}, {}, "2 elements .* Add a phase for stiff"),
        ({"soft": 1, "stif": 2}, {}, "Did you mean stiff"),
        ({"soft": 1, 1: 2}, {}, "share elements"),
        ({1: 1, 2: 2}, {"size": 1.5}, "whole number"),
    ],
)
def test_bad_cell_meshes_are_refused(medium, layers_mesh, phases, cell, message):
    with pytest.raises(InputError, match=message):
        medium(mesh=layers_mesh, phases=phases, cell=cell)


@pytest.mark.parametrize(
    "keys",
    [
        {"a": "1.92 - x1 - x2"},
        {"a": "2.92 - x1 - x2 + sin(2*pi*y1)"},
        {"a": "2.92 - x1 - x2 + sin(2*pi*y1)", "cell": {"tolerance": 0}},
        {"a": lambda x, y: 2.92 - x[0] - x[1] + np.sin(2 * np.pi * y[0])},
        {"a": SINE, "beta": "1.92 - x1 - x2"},
        {"image": LAYERS, "phases": {0: 1, 1: "1.92 - x1 - x2"}},
        {"image": LAYERS, "phases": {0: "1.92 - x1 - x2", 1: 1}, "model": "resolved", "epsilon": 0.3},
    ],
)
def test_a_fault_in_one_corner_ends_all_ranks_with_one_error(medium, points, comm, keys):
    with pytest.raises(InputError, match=r"material\..* is -0.* at x = \(0.9\d*, 0.9\d*\)") as error:
        medium(**keys).sample(points(20))
    assert len(set(comm.allgather(str(error.value)))) == 1


def test_a_black_box_too_fine_for_floating_point_is_refused(medium, points):
    with pytest.raises(InputError, match=r"epsilon = 1e-14 is too small.*Write y1"):
        medium(1, a="2 + sin(2*pi*x1/epsilon)", epsilon=1e-14).sample(points(3, 1))


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"a": "3 + sin(2*pi*y1) + sin(x2/epsilon)", "epsilon": 0.01}, "material.a = .* not homogenized"),
        ({"a": 1, "beta": "2 + sin(x2/epsilon)", "epsilon": 0.01}, "material.beta = .* not homogenized"),
        ({"a": "2 + sin(100*x2)", "epsilon": 0.01, "cell": {"freeze": True}}, "nothing to homogenize"),
        ({"a": SINE, "cell": {"size": 1.5}}, "cuts through a period"),
        ({"image": LAYERS, "phases": {0: 1, 1: 2, 5: 3}}, "has 5, but no pixel"),
        ({"image": 0 * LAYERS, "phases": {0: Phase(a=1, beta=1)}, "beta": 2}, "beta has no effect"),
    ],
)
def test_doubtful_keys_get_a_notice(medium, comm, caplog, keys, message):
    medium(**keys)
    assert [bool(re.search(message, text)) for text in caplog.messages] == [True] * (comm.rank == 0)
