"""The study's verdicts against values that are known by other means."""

import math

import meshio
import numpy as np
import pytest
import scipy.ndimage

import wavehmm as wh

pytestmark = pytest.mark.serial

# A square array of round pores with half of the area (Perrins, McKenzie and McPhedran).
PERRINS = 0.324657
PORE = "(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.5/pi"


def two_phases(image, other, **keys):
    return wh.homogenize(wh.Material(image=image.astype(int), phases={0: 1, 1: other}), **keys)


def disc(n):
    return np.square((np.indices((n, n)) + 0.5) / n - 0.5).sum(axis=0) < 0.5 / math.pi


def blobs(n, seed, width=1.5, dimension=2, mode="constant"):
    """Both phases look alike, so in 2D an infinite sample has their geometric mean (Keller, Dykhne)."""
    noise = np.random.default_rng(seed).normal(size=(n,) * dimension)
    return scipy.ndimage.gaussian_filter(noise, width, mode=mode) > 0


def distance(tensor, truth):
    return np.abs(np.linalg.eigvalsh(tensor) / truth - 1).max()


def test_small_samples_are_too_small_by_as_much_as_the_study_says():
    results = [two_phases(blobs(20, seed), 3) for seed in range(10)]
    sizes = [result.study().size for result in results]
    true = np.array([distance(result.tensor, math.sqrt(3)) for result in results])
    stated = np.array([size.error for size in sizes])
    assert not any(size.is_enough for size in sizes)
    assert sum(size.is_enough is False for size in sizes) >= 8
    assert (true < stated).sum() >= 8
    assert stated.mean() < 4 * true.mean()


def test_a_random_checkerboard_of_the_advised_size_is_near_its_geometric_mean():
    def sample(squares):
        return two_phases(
            np.random.default_rng(1).integers(2, size=(squares, squares)).repeat(2, 0).repeat(2, 1), 2
        )

    small = sample(8).study().size
    assert small.is_enough is False
    assert f"{small.pixels_needed[0]} × {small.pixels_needed[1]} pixels" in small.verdict
    # Twice the scatter of the mean of log a, which is ln 2 / 2 over the number of squares along a side.
    assert small.pixels_needed[0] / 2 == pytest.approx(math.log(2) / 0.02, rel=0.7)
    large = sample(64)
    assert large.study().size.is_enough
    assert distance(large.tensor, math.sqrt(2)) < 0.02


def test_random_layers_scatter_as_the_law_of_large_numbers_says():
    layers = np.random.default_rng(2).integers(2, size=4096)
    size = two_phases(layers, 4).study().size
    # 1/a is 0.625 ± 0.375.
    assert size.scatter == pytest.approx(0.6 / 64, rel=0.5)


def test_a_sample_of_densities_is_judged_too():
    result = wh.homogenize(wh.Material(image=blobs(24, 0).astype(int), a=1, density="1 + 8*pixel"))
    assert result.study().size.is_enough is False


@pytest.mark.parametrize(
    "image",
    [
        disc(16),
        np.roll(disc(16), (5, 7), (0, 1)),
        np.kron(np.eye(2), np.ones((8, 8))),
        blobs(32, 0, 3, mode="wrap"),
    ],
    ids=["fibre", "cut fibre", "checkerboard", "periodic blobs"],
)
def test_a_periodic_cell_is_not_called_too_small(image):
    size = two_phases(image, 10).study().size
    assert max(level.scatter for level in size.windows) > 0.3
    assert (size.joins_up, size.is_enough) == (True, None)
    assert "the tensor is exact" in size.verdict


def test_an_image_that_repeats_is_large_enough_unless_it_is_badly_cropped():
    array = np.tile(disc(12), (3, 3))
    assert "every 12 × 12 pixels" in two_phases(array, 10).study().size.verdict
    cropped = two_phases(array[:30, :30], 10).study().size
    assert (cropped.joins_up, cropped.is_enough) == (False, False)


@pytest.mark.parametrize(("pixels", "is_enough"), [(12, False), (32, False), (64, True)])
def test_discs_are_judged_as_perrins_values_judge_them(pixels, is_enough):
    result = two_phases(disc(pixels), "void")
    found, true = result.study().pixels, distance(result.tensor, PERRINS)
    assert found.is_enough is is_enough is bool(true < 0.02)
    assert true / 3 < found.error < 3 * true
    if not is_enough:
        assert distance(two_phases(disc(pixels * found.magnification), "void").tensor, PERRINS) < 0.02


def test_noise_and_enlarged_images_are_not_called_fine():
    noise = np.random.default_rng(0).integers(2, size=(16, 16))
    assert two_phases(noise, 2).study().pixels.is_enough is None
    assert "blocks 4 pixels wide" in two_phases(disc(12).repeat(4, 0).repeat(4, 1), 2).study().pixels.verdict


@pytest.mark.parametrize("resolution", [4, 8, 16])
def test_the_elements_of_a_checkerboard_extrapolate_to_its_geometric_mean(resolution):
    result = two_phases(np.eye(2), 4, unit_cell=wh.UnitCell(resolution=resolution))
    found = result.study(0.01).elements
    assert found.is_enough is False
    assert found.error == pytest.approx(distance(result.tensor, 2), rel=0.25)
    assert distance(found.extrapolated, 2) < distance(result.tensor, 2) / 4
    assert distance(two_phases(np.eye(2), 4, unit_cell=wh.UnitCell(resolution=found.needed)).tensor, 2) < 0.01


def test_pores_that_meet_in_corners_do_not_settle():
    found = two_phases(np.kron(np.eye(2), np.ones((8, 8))), "void").study().elements
    assert found.is_enough is False
    assert found.error > 0.3
    assert found.needed is None
    assert "single corners" in found.verdict


@pytest.mark.parametrize(("resolution", "is_enough"), [(8, False), (64, True)])
def test_formulas_get_the_study_of_elements_alone(resolution, is_enough):
    def solve(resolution):
        return wh.homogenize(wh.Material(a=1, void=PORE), unit_cell=wh.UnitCell(resolution=resolution))

    study = solve(resolution).study()
    assert list(study.verdicts) == ["elements"]
    assert study.elements.is_enough is is_enough
    assert distance(solve(study.elements.needed or resolution).tensor, PERRINS) < 0.02


def test_a_layer_that_all_three_grids_miss_is_not_called_fine():
    result = wh.homogenize(wh.Material(a="where(abs(y1 - 0.5) < 0.0005, 1e-4, 1)"))
    found = result.study().elements
    assert result.tensor.item() == 1
    assert found.is_enough is False
    assert "Set unit_cell.resolution" in found.verdict


def test_a_cell_mesh_is_studied_by_its_degree(tmp_path):
    n = 8
    i, j = np.indices((n, n)).reshape(2, -1)
    quads = (i * (n + 1) + j)[:, None] + [0, n + 1, n + 2, 1]
    tags = {name: [1 + (i // 4 + j // 4) % 2] for name in ("gmsh:physical", "gmsh:geometrical")}
    points = np.indices((n + 1, n + 1), float).reshape(2, -1).T
    meshio.Mesh(points, [("quad", quads)], cell_data=tags).write(tmp_path / "cell.msh", "gmsh22")
    material = wh.Material(mesh=tmp_path / "cell.msh", phases={1: 1, 2: 4})
    result = wh.homogenize(material)
    found = result.study().elements
    assert found.is_enough is False
    assert found.error == pytest.approx(distance(result.tensor, 2), rel=0.3)
    assert distance(wh.homogenize(material, unit_cell=wh.UnitCell(degree=found.needed)).tensor, 2) < 0.02


@pytest.mark.parametrize("image", [disc(96), blobs(96, 0, 2)], ids=["coarsened", "cut"])
def test_a_copy_of_a_large_image_tells_about_as_much_as_the_whole(image, monkeypatch):
    result = two_phases(image, 10)
    whole = result.study().elements
    monkeypatch.setattr("wavehmm.micro.report.variants._AFFORDABLE", 0)
    part = result.study().elements
    assert (whole.sample, part.sample) == (None, [48, 48])
    assert whole.error / 2 < part.error < 2 * whole.error


def test_a_porous_solid_is_studied_as_a_periodic_cell_whatever_its_coupling():
    image = disc(16).astype(int)
    material = wh.Material(kind="elastic", image=image, phases={0: wh.Phase(young=1, poisson=0.3), 1: "void"})
    periodic, clamped = (
        wh.homogenize(material, unit_cell=wh.UnitCell(coupling=c)) for c in ("periodic", "dirichlet")
    )
    first, second = periodic.study(), clamped.study()
    assert first.coupling is None
    assert second.coupling == pytest.approx(clamped.tensor[2, 2] / periodic.tensor[2, 2] - 1)
    assert second.size.error == pytest.approx(first.size.error)
