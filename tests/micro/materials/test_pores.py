"""Pores in formulas, images and cell meshes, from the user's keys to the coefficients and the notices."""

import meshio
import numpy as np
import pytest

import wavehmm as wh
from wavehmm.runtime.parallel import on_root

CENTRES = (np.indices((64, 64)) + 0.5) / 64
DISC = (np.hypot(*(CENTRES - 0.5)) < 0.3).astype(int)
SOLID = {"kind": "elastic", "poisson": 0.3}
ROUND = "(y1 - 0.5)^2 + (y2 - 0.5)^2 < {}/pi"


def frame_mesh(path, with_middle):
    """4 × 4 squares, of which the middle four have the tag 2 or are left out."""
    points = np.array([(i / 4, j / 4, 0) for j in range(5) for i in range(5)])
    quads = np.array([5 * j + i + np.array([0, 1, 6, 5]) for j in range(4) for i in range(4)])
    tags = 1 + (np.abs(points[quads].mean(axis=1)[:, :2] - 0.5) < 0.25).all(axis=1)
    kept = (tags == 1) | with_middle
    data = {"gmsh:physical": [tags[kept]], "gmsh:geometrical": [tags[kept]]}
    meshio.Mesh(points, [("quad", quads[kept])], cell_data=data).write(path, "gmsh22", binary=False)
    return path


@pytest.mark.serial
@pytest.mark.parametrize(
    "keys",
    [
        {"phases": {0: {"young": 1}, 1: "void"}},
        {"young": 1, "void": "pixel > 0"},
        {"young": "1 - pixel", "void": lambda pixel: pixel > 0},
    ],
)
def test_a_round_pore_in_an_image_has_the_known_stiffness_and_no_mass(keys, caplog):
    result = wh.homogenize(wh.Material(image=DISC, density=5, **SOLID, **keys))
    assert result.tensor[[0, 0, 2], [0, 1, 2]] == pytest.approx(
        [0.61409564, 0.18412038, 0.12938515], rel=1e-6
    )
    assert result.inertia == pytest.approx(5 * (1 - DISC.mean()))
    assert not result.harmonic.any()
    assert not caplog.records


@pytest.mark.serial
@pytest.mark.parametrize(("share", "known"), [(0.3, 0.537580), (0.5, 0.324657)])
def test_round_pores_in_a_formula_converge_to_the_values_of_perrins(share, known):
    material = wh.Material(a=1, void=ROUND.format(share))
    coarse, fine = (
        wh.homogenize(material, at=[0, 0], unit_cell=wh.UnitCell(resolution=n)) for n in (64, 512)
    )
    assert abs(fine.tensor[0, 0] / known - 1) < min(abs(coarse.tensor[0, 0] / known - 1) / 4, 4e-3)
    assert fine.inertia == pytest.approx(1 - share, rel=1e-3)


@pytest.mark.serial
@pytest.mark.parametrize(
    "keys",
    [{"a": 1, "void": "y2 < 0.25"}, {"image": np.array([[0]] + [[1]] * 3), "phases": {0: "void", 1: 1}}],
)
def test_slits_leave_the_speed_along_them_and_are_reported(keys, caplog):
    result = wh.homogenize(wh.Material(**keys), at=[0, 0])
    along = np.diag(result.tensor).argmax()
    assert np.diag(result.tensor)[[along, 1 - along]] / result.inertia == pytest.approx([1, 0], abs=1e-12)
    assert f"is singular: no wave travels along x{2 - along}" in caplog.text


@pytest.mark.serial
def test_slits_in_a_solid_leave_bars_with_youngs_modulus(caplog):
    result = wh.homogenize(wh.Material(young=2, plane="stress", void="y2 < 0.25", **SOLID), at=[0, 0])
    assert result.tensor == pytest.approx(np.diag([1.5, 0, 0]), abs=1e-10)
    assert "does not resist the strains 22, 12" in caplog.text


@pytest.mark.serial
def test_a_loose_island_adds_no_mass_and_is_reported(caplog):
    with_island = DISC * (np.hypot(*(CENTRES - 0.5)) > 0.1)
    plain, loose = (
        wh.homogenize(wh.Material(image=each, phases={0: 1, 1: "void"})) for each in (DISC, with_island)
    )
    assert (loose.inertia, loose.tensor[0, 0]) == pytest.approx((1 - DISC.mean(), plain.tensor[0, 0]))
    assert "In the unit cell of material" in caplog.text
    assert "island" in caplog.text


@pytest.mark.serial
def test_a_thin_crack_that_the_unit_cell_misses_gets_a_notice(caplog):
    material = wh.Material(a=1, void="abs(y1 - 0.5) < 0.003 and abs(y2 - 0.5) < 0.3")
    wh.homogenize(material, at=[0, 0])
    assert "material.void" in caplog.text
    assert "cannot follow" in caplog.text


@pytest.mark.serial
def test_a_hole_in_a_cell_mesh_is_a_pore(tmp_path):
    holed, whole = (frame_mesh(tmp_path / f"{with_middle}.msh", with_middle) for with_middle in (False, True))
    expected = wh.homogenize(
        wh.Material(image=np.pad(np.ones((2, 2), int), 1), young=1, void="pixel", **SOLID)
    )
    for keys in (
        {"mesh": holed, "young": 1},
        {"mesh": holed, "phases": {1: {"young": 1}}},
        {"mesh": whole, "phases": {1: {"young": 1}, 2: "void"}},
    ):
        result = wh.homogenize(wh.Material(**SOLID, **keys))
        assert result.tensor == pytest.approx(expected.tensor, abs=1e-9)
        assert result.inertia == pytest.approx(0.75)
    with pytest.raises(wh.InputError, match="would have no effect"):
        wh.homogenize(wh.Material(mesh=whole, a=1))
    with pytest.raises(wh.InputError, match="In a fluid it would be"):
        wh.homogenize(wh.Material(mesh=holed, kind="fluid", speed=1))


def test_a_resolved_cell_mesh_knows_its_holes(medium, comm, shared_path):
    path = on_root(comm, lambda: frame_mesh(shared_path / "cell.msh", False))
    material = medium(mesh=path, a=1, model="resolved", epsilon=2)
    assert material.holes.at(np.array([[1, 1], [0.2, 1], [3.2, 0.8]])).tolist() == [True, False, True]


@pytest.mark.parametrize("model", ["classical", "memory"])
def test_one_beta_in_a_porous_solid_damps_in_proportion(medium, points, model):
    x = points(6)
    material = medium(a=2, beta="0.1 + x1", void=ROUND.format(0.3), model=model)
    found, report = material.sample(x)
    np.testing.assert_allclose(
        found.damping[found.index], (0.1 + x[:, 0, None, None]) / 2 * found.stiffness[found.index], atol=1e-9
    )
    assert (report.solves, report.omitted_damping, found.rates.shape[1]) == (1, 0, 0)


@pytest.mark.parametrize("model", ["classical", "memory"])
def test_singular_tensors_are_interpolated(medium, points, model):
    x = points(400, 1) * [1, 0]
    keys = {"a": "where(y1 < 0.5, 1, 2 + x1)", "void": "y2 < 0.25", "density": "1 + x1", "beta": 0.1}
    found, report = medium(cell={"resolution": 4}, model=model, **keys).sample(x)
    expected = 1.5 / (1 + 1 / (2 + x[:, 0, None, None])) * np.diag([1, 0])
    np.testing.assert_allclose(found.stiffness[found.index], expected, rtol=1e-6, atol=1e-14)
    np.testing.assert_allclose(found.inertia[found.index], 0.75 * (1 + x[:, 0]), rtol=1e-6)
    assert report.solves < 40


def test_a_porosity_that_varies_is_followed(medium, points):
    x = points(64, 1) * [1, 0]
    found, report = medium(a=1, void="y2 < 0.25 + floor(2*x1)/4").sample(x)
    solid = np.where(x[:, 0] < 0.5, 0.75, 0.5)
    np.testing.assert_allclose(
        [found.stiffness[found.index, 0, 0], found.inertia[found.index]], [solid, solid]
    )
    assert report.solves == 2
