"""Images as users give them, through the public interface: spacing, nearest colours and brightness."""

import re
from dataclasses import replace

import h5py
import imagecodecs
import meshio
import nrrd
import numpy as np
import PIL.Image
import PIL.ImageDraw
import pytest
import tifffile

import wavehmm as wh
from wavehmm.runtime.parallel import on_root
from wavehmm.studies.convergence import converge
from wavehmm.studies.model_runs import compare

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:nrrd.writer")

SPOTS = np.array([[0, 0, 1], [0, 1, 1], [0, 0, 0], [1, 0, 0]])
PHASES = {0: 1, 1: 6}
WHITE, RED = "#ffffff", "#ff0000"


def tensor(image, cell=None, **keys):
    return wh.homogenize(wh.Material(image=image, **keys), unit_cell=wh.UnitCell(**(cell or {}))).tensor


def case(material, elements=2, output=None, **keys):
    domain = wh.Box(lower=[0, 0], upper=[1, 1], elements=elements)
    problem = wh.Problem(domain=domain, material=material, **{"u0": "sin(pi*x1)*sin(pi*x2)", **keys})
    output = wh.Output(plots=False, **(output or {"fields": False}))
    return wh.Case(problem=problem, time=wh.Time(end=0.1, step=0.05), output=output)


def energy(material, **keys):
    return wh.solve(case(material, **keys).problem, end=0.1, step=0.05).energy


@pytest.mark.serial
@pytest.mark.parametrize("spacing", [(2, 5), (1e-9, 0.3e-9), (1, 1000), (1000, 1), (3, 2, 7)])
@pytest.mark.parametrize(
    "cell",
    [{}, {"assembly": "ufl"}, {"coupling": "dirichlet", "size": 2}, {"coupling": "neumann", "resolution": 8}],
)
def test_stretched_voxels_are_cubes_with_a_transformed_coefficient(spacing, cell):
    """With y = S z, the cell problem of a in y is that of S⁻¹ a S⁻¹ in z."""
    image = np.random.default_rng(0).integers(2, size=(4, 3, 2)[: len(spacing)])
    sides = np.divide(spacing, spacing[0])
    in_cubes = tensor(image, cell, phases={label: np.diag(a / sides**2) for label, a in PHASES.items()})
    found = tensor(image, cell, phases=PHASES, spacing=spacing)
    np.testing.assert_allclose(found, np.outer(sides, sides) * in_cubes, atol=1e-6)


@pytest.mark.serial
@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (1, 1), "metadata": {"axes": "ZYX", "spacing": 4.0, "unit": "um"}},
        {
            "ome": True,
            "metadata": {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1, "PhysicalSizeZ": 4},
        },
    ],
)
def test_a_ball_in_thick_slices_is_a_ball(tmp_path, caplog, options):
    across, through = (np.arange(32) + 0.5) / 32 - 0.5, (np.arange(8) + 0.5) / 8 - 0.5
    ball = np.uint8(through[:, None, None] ** 2 + across[:, None] ** 2 + across**2 < 0.4**2)
    path, phases = tmp_path / "ball.tif", {0: 1, 1: 50}
    tifffile.imwrite(path, ball, **options)
    found = tensor(path, phases=phases)
    # The elements are four times as high as those of the cubes.
    np.testing.assert_allclose(np.diag(found), np.diag(tensor(ball.T.repeat(4, 2), phases=phases)), rtol=0.02)
    assert ["material.spacing = [1, 1, 4]" in text for text in caplog.messages] == [True]
    caplog.clear()
    np.testing.assert_allclose(tensor(path, phases=phases, spacing=[1, 1, 4]), found, atol=1e-9)
    as_cubes = tensor(path, phases=phases, spacing=[1, 1, 1])
    np.testing.assert_allclose(as_cubes, tensor(ball.T, phases=phases), atol=1e-9)
    assert not caplog.messages


@pytest.mark.serial
@pytest.mark.parametrize("dpi, notices", [((72, 72), 0), ((72, 72.02), 0), ((1, 5000), 1)])
def test_pixels_are_square_if_nearly_so_or_beyond_belief(tmp_path, caplog, dpi, notices):
    PIL.Image.fromarray(np.uint8(SPOTS.T[::-1])).save(tmp_path / "cell.png", dpi=dpi)
    np.testing.assert_allclose(tensor(tmp_path / "cell.png", phases=PHASES), tensor(SPOTS, phases=PHASES))
    assert ["no credible size" in text for text in caplog.messages] == [True] * notices


@pytest.mark.serial
def test_pages_with_palettes_of_their_own(tmp_path):
    pages = []
    for turned in (0, 1, 0, 1):
        pages.append(PIL.Image.fromarray(np.uint8([[1, 0, 0, 0]] * 4) ^ turned))
        pages[-1].putpalette(np.roll([255, 255, 255, 0, 0, 0], 3 * turned).tolist())
    pages[0].save(tmp_path / "bar.tif", save_all=True, append_images=pages[1:])
    found = tensor(tmp_path / "bar.tif", phases={"#000000": 100, WHITE: 1})
    np.testing.assert_allclose(found, np.diag([1 / 0.7525, 25.75, 25.75]), atol=1e-9)


@pytest.mark.serial
def test_a_case_file_names_a_folder_a_stack_or_a_dataset(tmp_path, caplog):
    stack = np.uint8(np.arange(12) < 6)[:, None, None] * np.ones((8, 8), np.uint8)
    tifffile.imwrite(tmp_path / "stack.tif", stack, imagej=True)
    (tmp_path / "slices").mkdir()
    for number, page in enumerate(stack):
        tifffile.imwrite(tmp_path / "slices" / f"s{number}.tif", page)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["raw"], file["phases"] = stack, stack.T
    for keys in 'image = "stack.tif"', 'image = "slices"', 'image = "scan.h5"\ndataset = "phases"':
        (tmp_path / "case.toml").write_text(
            "domain = {box = [[0, 0, 0], [1, 1, 1]], elements = 1}\ntime = {end = 1, step = 1}\n"
            f"[material]\nphases = {{0 = 1, 1 = 4}}\n{keys}"
        )
        material = wh.load_case(tmp_path / "case.toml").problem.material
        np.testing.assert_allclose(wh.homogenize(material).tensor, np.diag([2.5, 2.5, 1.6]), atol=1e-9)
    assert not caplog.messages


@pytest.mark.serial
def test_an_image_whose_cell_problem_cannot_fit_is_not_decoded(tmp_path, monkeypatch):
    """The limit holds the pixels, which is all that a resolved run needs."""
    monkeypatch.setattr("wavehmm.files.images.decoding.memory_of_a_rank", lambda comm: 5e5)
    PIL.Image.new("L", (100, 100)).save(tmp_path / "cell.png")
    material = wh.Material(image=tmp_path / "cell.png", phases={0: 2}, epsilon=0.5)
    assert energy(replace(material, model="resolved")) == pytest.approx(energy(wh.Material(a=2)))
    monkeypatch.setattr(imagecodecs, "png_decode", None)
    with pytest.raises(wh.InputError, match=r"100 × 100 pixels, which need .* Crop it"):
        wh.homogenize(material)


def test_resolved_pixels_have_their_spacing():
    tall = wh.Material(image=SPOTS, phases=PHASES, spacing=[2, 6], epsilon=0.37, model="resolved")
    repeated = replace(tall, image=SPOTS.repeat(3, axis=1), spacing=None)
    assert energy(tall, elements=9) == pytest.approx(energy(repeated, elements=9), rel=1e-10)


def test_an_unfrozen_cell_moves_by_whole_pixels_along_each_axis():
    """Under y2 → 2.5 y2 and x2 → 2.5 x2 the pixels become square."""
    cell = wh.UnitCell(freeze=False, coupling="dirichlet", size=2)
    tall = wh.Material(image=SPOTS, phases=PHASES, spacing=[1, 2.5], epsilon=0.1)
    square = replace(tall, spacing=None, phases={k: np.diag([a, a / 2.5**2]) for k, a in PHASES.items()})
    for x in np.random.default_rng(1).random((4, 2)):
        found = wh.homogenize(tall, at=x * [1, 2.5], unit_cell=cell).tensor
        expected = wh.homogenize(square, at=x, unit_cell=cell).tensor * np.outer([1, 2.5], [1, 2.5])
        np.testing.assert_allclose(found, expected, atol=1e-8)


def test_the_cache_tells_spacings_apart():
    materials = [wh.Material(image=SPOTS, phases=PHASES, spacing=[1, height]) for height in (1, 4)]
    for material in materials:
        plain = wh.Material(a=wh.homogenize(material).tensor)
        assert energy(material) == pytest.approx(energy(plain), rel=1e-8)


@pytest.mark.parametrize("height", [2.5, 0.3])
def test_the_fine_scale_field_of_stretched_layers_has_a_uniform_flux(comm, shared_path, height):
    material = wh.Material(
        image=np.array([[1, 0, 0, 0]] * 2), phases=PHASES, spacing=[1, height], epsilon=0.04
    )
    data = {"u0": "x2", "boundary": {"all": wh.Boundary(dirichlet="x2")}}
    wh.run(case(material, output={"window": [[0.3, 0.3], [0.32, 0.55]]}, **data), out=shared_path / "out")
    file = on_root(comm, lambda: meshio.read(shared_path / "out" / "fine_scale.vtu"))
    y = file.points[:, 1] / (0.04 * 2 * height) % 1
    inside = np.abs(4 * y - np.rint(4 * y)) > 1e-6
    flux = file.point_data["grad_u"][:, 1] * np.where(y < 0.25, 6, 1)
    np.testing.assert_allclose(flux[inside], 1 / (0.75 + 0.25 / 6), rtol=1e-6)


@pytest.mark.serial
def test_the_correctors_and_so_their_picture_have_the_shape_of_the_cell():
    result = wh.homogenize(wh.Material(image=SPOTS, phases=PHASES, spacing=[1, 2]))
    assert result.correctors[0].function_space.mesh.geometry.x.max(axis=0) == pytest.approx([1, 1.5, 0])


@pytest.mark.serial
def test_studies_follow_the_dataset_and_its_spacing(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["other"], file["cell"] = np.ones((7, 7)), np.eye(2)
    material = wh.Material(image=tmp_path / "scan.h5", dataset="cell", phases=PHASES, spacing=[3, 2])
    study = converge(case(material), refine="cell", levels=2)
    assert [level.size for level in study.levels] == [1 / 2, 1 / 4]
    # Squares that fill pixels of 3 × 2 come in sixes across the two pixels.
    (row,) = compare(case(material), epsilons=[1]).of("resolved")
    assert (np.sqrt(row.unknowns) - 1) / 2 % 6 == 0


def write_slices(path, image):
    path.mkdir(exist_ok=True)
    PIL.Image.fromarray(np.uint8(image)).save(path / "s0.png")


@pytest.mark.parametrize(
    "name, write",
    [
        ("slices", write_slices),
        ("cell.nhdr", lambda path, image: nrrd.write(str(path), image, {"encoding": "raw"})),
    ],
)
def test_a_checkpoint_knows_every_file_of_its_image_and_the_spacing(comm, shared_path, name, write):
    def run(image, **keys):
        on_root(comm, lambda: write(shared_path / name, image))
        if name == "cell.nhdr":  # without the time of writing
            header = shared_path / name
            on_root(comm, lambda: header.write_text(re.sub(r"#.*\n", "", header.read_text())))
        material = wh.Material(image=shared_path / name, phases=PHASES, **keys)
        return wh.run(case(material), out=shared_path / "out", resume=True)

    run(SPOTS)
    assert run(SPOTS)["resumed_from"] == 0.1
    with pytest.raises(wh.InputError, match=r"material\.image is not the same"):
        run(1 - SPOTS)
    with pytest.raises(wh.InputError, match=r"material\.nearest was not set.*material\.spacing was not set"):
        run(SPOTS, spacing=[1, 2], nearest=True)


@pytest.fixture
def disc(tmp_path):
    """A red disc on white with a blended edge, and which of its pixels are more red than white."""
    drawing = PIL.Image.new("RGB", (256, 256), "white")
    PIL.ImageDraw.Draw(drawing).ellipse([48, 48, 208, 208], fill="red")
    drawing = drawing.resize((32, 32), PIL.Image.BOX)
    drawing.save(tmp_path / "disc.png")
    return tmp_path / "disc.png", np.asarray(drawing)[::-1, :, 1].T < 128


@pytest.mark.serial
def test_both_remedies_for_blended_edges_work(disc, caplog):
    path, is_red = disc
    with pytest.raises(wh.InputError, match=r"mostly #ffffff .*, #ff0000 .*nearest = true.*`pixel`"):
        tensor(path, phases={WHITE: 1, RED: 10})
    expected = tensor(is_red, phases={0: 1, 1: 10})
    for phases in {WHITE: 1, RED: 10}, {"#FF0000": 10, 255: 1}:
        np.testing.assert_allclose(tensor(path, phases=phases, nearest=True), expected, atol=1e-9)
    np.testing.assert_allclose(tensor(path, a="where(pixel > 165.5, 1, 10)"), expected, atol=1e-9)
    assert not caplog.messages


def stripes(folder, colours, dtype=np.uint8):
    """Layers across y1, each four pixels thick."""
    path = folder / "stripes.png"
    path.write_bytes(imagecodecs.png_encode(np.array([colours] * 4, dtype=dtype).repeat(4, axis=1)))
    return path


@pytest.mark.serial
@pytest.mark.parametrize(
    "colours, dtype, keys, mean, notice",
    [
        ([(255, 0, 0), (0, 0, 255)], "u1", {"a": "pixel"}, (76 + 29) / 2, None),
        ([(255, 0, 0), (0, 128, 0)], "u1", {"a": "pixel"}, 75.5, r"#008000 \(75\) from #ff0000 \(76\)"),
        ([(0, 0, 0, 255), (9, 9, 9, 0)], "u1", {"a": "1 + pixel"}, 128.5, None),
        ([(0, 0, 0, 255), (9, 9, 9, 0)], "u1", {"phases": {0: 1, WHITE: 3}}, 2, None),
        ([(31, 119, 180), (250, 250, 240)], "u1", {"phases": {"#0000ff": 1, WHITE: 3}}, 2, None),
        (
            [(255, 0, 0), (255, 128, 0), (255,) * 3],
            "u1",
            {"phases": {RED: 1, WHITE: 4}},
            2,
            "areas of .*ff8000",
        ),
        ([10, 200], "u1", {"phases": {0: 1, 128: 7, WHITE: 3}}, 2, "has 128, but no pixel"),
        ([990, 1010, 3000], "u2", {"phases": {1000: 1, "2900.5": 4}}, 2, None),
        ([5], "u1", {"phases": {10: 3, 0: 1}}, 1, "has 10, but no pixel"),
        ([(0, 0, 256), (0, 0, 257)], "u2", {"phases": {0: 2}}, 2, "cut to 8 bits"),
        ([10, 200], "u1", {"phases": {10: 1, 200: 3}, "dataset": "cell"}, 2, "dataset has no effect"),
    ],
)
def test_nearest_values_and_brightness(tmp_path, caplog, colours, dtype, keys, mean, notice):
    found = tensor(stripes(tmp_path, colours, dtype), nearest="phases" in keys, **keys)
    assert found[1, 1] == pytest.approx(mean)
    assert [bool(re.search(notice, text)) for text in caplog.messages] == [True] * bool(notice)


@pytest.mark.serial
def test_equally_bright_colours_are_found_in_noise(tmp_path, caplog):
    noise = np.random.default_rng(0).integers(-9, 10, size=(40, 40, 3))
    for second, notices in ((20, 20, 230), 0), ((20, 125, 20), 1):
        pixels = np.repeat([(230, 20, 20), second], 20, axis=0) + noise
        PIL.Image.fromarray(np.uint8(pixels)).save(tmp_path / "photo.png")
        grey = np.asarray(PIL.Image.fromarray(np.uint8(pixels)).convert("L"))
        result = wh.homogenize(wh.Material(image=tmp_path / "photo.png", a="pixel"))
        assert result.arithmetic[0, 0] == pytest.approx(grey.mean(), abs=0.01)
        assert len(caplog.messages) == notices


@pytest.mark.serial
@pytest.mark.parametrize(
    "colours, dtype, keys, message",
    [
        ([0, 9], "u1", {"spacing": [1, 1, 2]}, "does not fit an image in 2D"),
        ([0, 9], "u1", {"spacing": [1e-6, 1]}, "same unit"),
        ([0, 9], "u1", {"nearest": True, "phases": {"white": 1}}, 'phases.white .* like "#ff8000"'),
        ([0, 9], "u1", {"nearest": True, "phases": {255: 1, WHITE: 2}}, "same pixel value"),
        ([0, 9], "u2", {"nearest": True, "phases": {WHITE: 1}}, "Use a number"),
        ([(0, 0, 256), (0, 0, 257)], "u2", {}, "cannot tell apart"),
    ],
)
def test_bad_keys_of_an_image_are_refused(tmp_path, colours, dtype, keys, message):
    with pytest.raises(wh.InputError, match=message):
        tensor(stripes(tmp_path, colours, dtype), **{"phases": {0: 1, 9: 2}} | keys)
