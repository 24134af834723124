import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile

from wavehmm.errors import InputError
from wavehmm.files.images import read_image

pytestmark = pytest.mark.serial

ROWS = np.array([[0, 1, 1], [0, 0, 2]])  # as displayed
BY_Y = np.array([[0, 0], [0, 1], [2, 1]])  # the same, indexed [y1, y2]
COLOURS = np.array([(255, 0, 0), (255, 255, 0), (0, 16, 255)], dtype=np.uint8)
NAMES = ["#ff0000", "#ffff00", "#0010ff"]


def pixels(path):
    image = read_image(path, "material.image")
    return np.array(image.values)[image.labels].tolist()


def palette_picture(colours):
    picture = PIL.Image.fromarray(ROWS.astype(np.uint8))
    picture.putpalette(np.ravel(colours).tolist())
    return picture


PICTURES = {
    "grey": (PIL.Image.fromarray(np.uint8([7, 130, 255])[ROWS]), [7, 130, 255]),
    "1-bit": (PIL.Image.fromarray(ROWS > 0), [0, 1, 1]),
    "16-bit": (PIL.Image.fromarray(np.uint16([256, 257, 65535])[ROWS]), [256, 257, 65535]),
    "grey with alpha": (PIL.Image.fromarray(np.uint8([7, 8, 9])[ROWS]).convert("LA"), [7, 8, 9]),
    "palette": (palette_picture(COLOURS), NAMES),
    "RGB": (PIL.Image.fromarray(COLOURS[ROWS]), NAMES),
    "RGBA": (PIL.Image.fromarray(COLOURS[ROWS]).convert("RGBA"), NAMES),
    "transparent": (
        PIL.Image.fromarray(np.uint8([(9, 9, 9, 255), (9, 9, 9, 128), (9, 9, 9, 0)])[ROWS]),
        ["#090909", "#09090980", "#00000000"],
    ),
}


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("kind", PICTURES)
def test_a_picture_lies_as_it_is_displayed(tmp_path, kind, suffix):
    picture, values = PICTURES[kind]
    picture.save(tmp_path / f"cell{suffix}", compression="tiff_lzw")
    assert pixels(tmp_path / f"cell{suffix}") == np.array(values)[BY_Y].tolist()


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_tag_is_applied(tmp_path, orientation, suffix):
    picture = PIL.Image.fromarray(ROWS.astype(np.uint8))
    picture.getexif()[0x0112] = orientation
    picture.save(tmp_path / f"tagged{suffix}", exif=picture.getexif())
    PIL.ImageOps.exif_transpose(picture).save(tmp_path / "turned.png")
    assert pixels(tmp_path / f"tagged{suffix}") == pixels(tmp_path / "turned.png")


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
def test_white_is_255_and_ffffff_however_it_is_stored(tmp_path, mode):
    PIL.Image.fromarray(ROWS > 0).convert("L").convert(mode).save(tmp_path / "cell.png")
    image = read_image(tmp_path / "cell.png", "material.image")
    labels = {value: label for label, value in enumerate(image.values)} | dict(image.aliases)
    for white in (255, "#ffffff"):
        assert np.array_equal(image.labels == labels[white], BY_Y > 0)
    assert image.grey_levels.tolist() == [0, 1 if mode == "1" else 255]


def test_colours_have_no_grey_levels(tmp_path):
    PICTURES["RGB"][0].save(tmp_path / "cell.png")
    assert read_image(tmp_path / "cell.png", "material.image").grey_levels is None


def test_16_bit_channels_are_not_cut(tmp_path):
    path = tmp_path / "cell.png"
    path.write_bytes(imagecodecs.png_encode(np.uint16([[256] * 3, [257] * 3, [258] * 3])[ROWS]))
    assert pixels(path) == (256 + BY_Y).tolist()
    path.write_bytes(imagecodecs.png_encode((COLOURS.astype(np.uint16) * 257)[ROWS]))
    assert pixels(path) == np.array(NAMES)[BY_Y].tolist()
    path.write_bytes(imagecodecs.png_encode(np.uint16([[0, 0, 256], [0, 0, 257], [0, 0, 0]])[ROWS]))
    with pytest.raises(InputError, match="cannot tell apart"):
        pixels(path)


def page_by_page(path, pages):
    for page in pages:
        tifffile.imwrite(path, page, append=True)


def with_pillow(path, pages):
    first, *rest = map(PIL.Image.fromarray, pages)
    first.save(path, save_all=True, append_images=rest)


STACK_WRITERS = [
    page_by_page,
    with_pillow,
    lambda path, pages: tifffile.imwrite(path, pages, photometric="minisblack", compression="lzw"),
    lambda path, pages: tifffile.imwrite(path, pages, imagej=True, metadata={"axes": "ZYX"}),
]


@pytest.mark.parametrize("write", STACK_WRITERS)
def test_y3_runs_through_the_pages(tmp_path, write):
    write(tmp_path / "cell.tif", np.uint8([ROWS, ROWS + 10, ROWS + 20]))
    assert pixels(tmp_path / "cell.tif") == np.dstack([BY_Y, BY_Y + 10, BY_Y + 20]).tolist()


@pytest.mark.parametrize("write", STACK_WRITERS)
def test_a_cut_stack_is_never_a_shorter_stack(tmp_path, write):
    path = tmp_path / "cell.tif"
    write(path, np.random.default_rng(0).integers(256, size=(5, 9, 9), dtype=np.uint8))
    content, whole = path.read_bytes(), pixels(path)
    for length in range(8, len(content), 23):
        path.write_bytes(content[:length])
        try:
            assert pixels(path) == whole
        except InputError as error:
            assert "truncated" in str(error)


@pytest.mark.parametrize("shape", [(4,), (2, 3), (2, 4, 3)])
def test_arrays_keep_their_indices(tmp_path, shape):
    array = np.asfortranarray(np.arange(np.prod(shape), dtype=">i2").reshape(shape) - 2)
    np.save(tmp_path / "cell.npy", array)
    assert pixels(tmp_path / "cell.npy") == pixels(array) == array.tolist()


def test_single_precision_values_match_what_a_user_types():
    assert pixels(np.float32([0.1, 0.7])) == [0.1, 0.7]


def cut(path, write):
    write(path)
    path.write_bytes(path.read_bytes()[:-20])


REFUSALS = {
    "pickled": lambda path: np.save(path, np.array([{}])),
    "complex": lambda path: np.save(path, np.ones(2, dtype=complex)),
    "NaN": lambda path: np.save(path, [1, np.nan]),
    r"shape \(0, 2\)": lambda path: np.save(path, np.ones((0, 2))),
    r"shape \(2, 2, 2, 2\)": lambda path: np.save(path, np.ones((2, 2, 2, 2))),
    "truncated or damaged NPY": lambda path: cut(path, lambda path: np.save(path, np.ones(9))),
    "truncated or damaged PNG": lambda path: cut(path, lambda path: PICTURES["RGB"][0].save(path, "png")),
    "JPEG": lambda path: PICTURES["RGB"][0].save(path, "jpeg"),
    "SEPARATED": lambda path: PICTURES["RGB"][0].convert("CMYK").save(path, "tiff"),
    "different sizes": lambda path: page_by_page(path, [np.uint8(ROWS), np.uint8(BY_Y)]),
    "one channel": lambda path: tifffile.imwrite(path, np.ones((2, 2, 5, 5), np.uint8), imagej=True),
    "not a PNG": lambda path: path.write_text("0 1\n1 0\n"),
    "Git LFS": lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n"),
    "does not exist": lambda path: None,
    "cannot be read": lambda path: path.mkdir(),
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_refusals_name_key_file_and_reason(tmp_path, reason):
    path = tmp_path / "cell.npy"
    REFUSALS[reason](path)
    with pytest.raises(InputError, match=rf"^material\.image: .*cell\.npy .*{reason}"):
        pixels(path)
