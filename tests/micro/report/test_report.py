"""Fractions, densities, constants and speeds against closed forms."""

import math

import meshio
import numpy as np
import pytest

import wavehmm as wh

pytestmark = pytest.mark.serial

LAYERS = np.array([[0], [1]])
SLITS = np.array([[0, 0, 0, 1]] * 4)


def solid(**keys):
    return wh.Material(kind="elastic", **keys)


def test_fractions_have_the_names_of_the_phases_in_their_order():
    image = np.array([[7, 7, 7, 200], [7, 7, 90, 200]])
    result = wh.homogenize(wh.Material(image=image, phases={200: 1, "7": 2, 3: 5, 90: 3}))
    assert list(result.fractions.items()) == [(200, 0.25), ("7", 0.625), (3, 0), (90, 0.125)]
    nearest = wh.homogenize(wh.Material(image=image, phases={255: 1, 0: 2}, nearest=True))
    assert nearest.fractions == {255: 0.25, 0: 0.75}
    assert wh.homogenize(wh.Material(image=image, a="1 + pixel")).fractions == {}


def test_fractions_of_a_cell_mesh_are_by_volume(tmp_path):
    points = [[x, y] for y in (0, 1) for x in (0, 0.2, 1)]
    tags = {"gmsh:physical": [[4, 9]], "gmsh:geometrical": [[4, 9]]}
    mesh = meshio.Mesh(np.array(points, float), [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]])], cell_data=tags)
    mesh.write(tmp_path / "cell.msh", "gmsh22", binary=False)
    result = wh.homogenize(wh.Material(mesh=tmp_path / "cell.msh", phases={9: 1, 4: "void"}, density=5))
    assert result.fractions == pytest.approx({9: 0.8, 4: 0.2})
    assert (result.porosity, result.density) == pytest.approx((0.2, 4))


def test_a_hole_in_a_cell_mesh_is_a_pore(tmp_path):
    points = np.indices((4, 4), float).reshape(2, -1).T
    quads = np.array([0, 1, 2, 4, 6, 8, 9, 10])[:, None] + [0, 4, 5, 1]
    meshio.Mesh(points, [("quad", quads)]).write(tmp_path / "cell.msh", "gmsh22")
    result = wh.homogenize(solid(mesh=tmp_path / "cell.msh", young=1, poisson=0.3, density=9))
    assert (result.porosity, result.loose, result.density) == pytest.approx((1 / 9, 0, 8))


def test_an_island_counts_as_solid_but_has_no_mass():
    image = np.zeros((8, 8), int)
    image[1:7, 1:7], image[3:5, 3:5] = 1, 0
    result = wh.homogenize(wh.Material(image=image, phases={0: 1, 1: "void"}, density=64))
    assert (result.porosity, result.loose, result.density) == pytest.approx((32 / 64, 4 / 32, 28))
    assert not result.harmonic.any()


def test_steel_and_epoxy_layers_carry_1866_metres_a_second():
    phases = {0: wh.Phase(speed=5900, density=7850), 1: wh.Phase(speed=2600, density=1200)}
    result = wh.homogenize(wh.Material(image=LAYERS, phases=phases))
    moduli = np.array([7850 * 5900**2, 1200 * 2600**2])
    assert result.density == result.inertia == pytest.approx(4525)
    assert result.speeds([1, 0]) == pytest.approx([1866], abs=0.5)
    assert result.speeds([0, -3]) == pytest.approx([math.sqrt(moduli.mean() / 4525)])
    assert result.slowest.directions.tolist() == [[1, 0]]
    assert result.fastest.speeds == pytest.approx(result.speeds()[1])


def test_a_fluid_mixture_has_the_speed_of_wood():
    phases = {0: wh.Phase(density=1000, speed=1480), 1: wh.Phase(density=1.2, speed=343)}
    result = wh.homogenize(wh.Material(kind="fluid", image=SLITS, phases=phases))
    density, compressibility = 750.3, 0.75 / (1000 * 1480**2) + 0.25 / (1.2 * 343**2)
    assert (result.density, result.inertia) == pytest.approx((density, compressibility))
    assert np.diag(result.density_tensor) == pytest.approx([1 / (0.75 / 1000 + 0.25 / 1.2), density])
    assert result.speeds([0, 1]) == pytest.approx([(density * compressibility) ** -0.5])


@pytest.mark.parametrize(
    ("dimension", "plane", "young", "poisson"),
    [(3, "strain", 70, 0.3), (2, "stress", 70, 0.3), (2, "strain", 70 / 0.91, 0.3 / 0.7)],
)
def test_an_isotropic_solid_returns_its_constants(dimension, plane, young, poisson):
    result = wh.homogenize(solid(young=70, poisson=0.3, plane=plane, density=2), at=[0] * dimension)
    by_letter = {"E": young, "n": poisson, "G": 70 / 2.6}
    assert len(result.engineering_constants) == {2: 5, 3: 12}[dimension]
    for name, value in result.engineering_constants.items():
        assert value == pytest.approx(by_letter[name[0]])
    assert result.slowest.speeds == pytest.approx(result.fastest.speeds)
    assert result.speeds(np.arange(1, dimension + 1))[1:] == pytest.approx(math.sqrt(70 / 2.6 / 2))


def test_an_orthotropic_table_returns_the_constants_it_was_made_of():
    compliance = np.diag(1 / np.array([140, 10, 8, 3, 4, 5]))
    compliance[0, 1], compliance[0, 2], compliance[1, 2] = -0.3 / 140, -0.25 / 140, -0.45 / 10
    table = np.linalg.inv(compliance + np.triu(compliance, 1).T)
    found = wh.homogenize(solid(stiffness=table.tolist())).engineering_constants
    expected = {"E1": 140, "E2": 10, "E3": 8, "G23": 3, "G13": 4, "G12": 5, "nu12": 0.3, "nu13": 0.25}
    expected |= {"nu23": 0.45, "nu21": 0.3 * 10 / 140}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_layers_have_the_speeds_of_backus_between_the_bounds():
    phases = {
        0: wh.Phase(young=72.5, poisson=0.33, density=1),
        1: wh.Phase(young=400, poisson=0.2, density=3),
    }
    result = wh.homogenize(solid(image=LAYERS, phases=phases, plane="stress"))
    assert 2 * result.speeds() ** 2 == pytest.approx(
        np.array([[136.1375, 46.8498], [245.8103, 46.8498]]), 1e-5
    )
    assert result.engineering_constants["E2"] == pytest.approx((72.5 + 400) / 2)
    for gap in result.tensor - result.harmonic, result.arithmetic - result.tensor:
        assert np.linalg.eigvalsh(gap)[0] > -1e-9


def test_a_cubic_crystal_has_its_extremes_along_its_diagonals():
    c11, c12, c44 = 168.0, 121.0, 75.0
    table = np.diag([c11 - c12] * 3 + [c44] * 3)
    table[:3, :3] += c12
    result = wh.homogenize(solid(stiffness=table.tolist()))
    assert result.fastest.speeds[0] ** 2 == pytest.approx((c11 + 2 * c12 + 4 * c44) / 3)
    assert np.abs(result.fastest.directions[0]) == pytest.approx([3**-0.5] * 3, abs=1e-5)
    # The two shear waves meet along the body diagonal, where neither speed is smooth.
    assert result.slowest.speeds**2 == pytest.approx([c11, (c11 - c12 + c44) / 3, (c11 - c12) / 2])


def test_slits_give_zeros_and_no_noise():
    phases = {0: wh.Phase(young=8, poisson=0.25, density=2), 1: "void"}
    result = wh.homogenize(solid(image=SLITS, phases=phases, plane="stress"))
    assert result.engineering_constants == {
        "E1": pytest.approx(6),
        "E2": 0,
        "nu12": None,
        "nu21": None,
        "G12": 0,
    }
    assert result.speeds().tolist() == [[pytest.approx(2), 0], [0, 0]]


def test_no_wave_crosses_tilted_slits():
    i, j = np.indices((8, 8))
    result = wh.homogenize(wh.Material(image=(i - j) % 8 // 4, phases={0: 1, 1: "void"}))
    assert result.slowest.speeds.tolist() == result.speeds([1, -1]).tolist() == [0]
    assert result.slowest.directions[0] == pytest.approx([2**-0.5, -(2**-0.5)], abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "dimension"),
    [
        ({"a": "2 + sin(2*pi*y)"}, 1),
        ({"a": 1, "density": "2 + sin(2*pi*y2)"}, 2),
        ({"a": "2 + wave"}, 3),
        ({"kind": "elastic", "young": "2 + sin(2*pi*y1)", "poisson": 0.3}, 2),
        ({"kind": "elastic", "young": 1, "poisson": 0.3, "plane": "stress"}, 2),
        ({"a": 1}, None),
        ({"a": "2 + x1 + sin(2*pi*y2)"}, None),
        ({"a": lambda y: 2 + y[0]}, None),
    ],
)
def test_the_formulas_tell_the_dimension_or_a_point_is_asked_for(keys, dimension):
    def solve(**more):
        return wh.homogenize(wh.Material(**keys), parameters={"wave": "sin(2*pi*y3)"}, **more)

    if dimension is None:
        with pytest.raises(wh.InputError, match=r"such as at=\[0, 0\]"):
            solve()
        assert solve(at=[0, 0]).tensor.shape == (2, 2)
    else:
        assert len(solve().point) == dimension


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.speeds([0, 0]), "no direction in 2D"),
        (lambda result: result.speeds([1, 0, 0]), "no direction in 2D"),
        (lambda result: result.speeds("x1"), "no direction in 2D"),
        (lambda result: result.attenuation([1, 0]), "a positive number"),
        (lambda result: result.attenuation("5 MHz"), "a positive number"),
        (lambda result: result.study(5), "For 5 %, give 0.05"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(wh.InputError, match=message):
        call(wh.homogenize(wh.Material(a=1), at=[0, 0]))
