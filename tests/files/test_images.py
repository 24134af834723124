import struct
import zlib

import h5py
import imagecodecs
import nrrd
import numpy as np
import PIL.Image
import PIL.ImageOps
import PIL.PngImagePlugin
import pytest
import scipy.io
import tifffile

from wavehmm.files.images import read_image
from wavehmm.runtime.errors import InputError

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("ignore::DeprecationWarning:nrrd.writer")]

ROWS = np.array([[0, 1, 1], [0, 0, 2]])  # as displayed
BY_Y = np.array([[0, 0], [0, 1], [2, 1]])  # the same, indexed [y1, y2]
COLOURS = np.array([(255, 0, 0), (255, 255, 0), (0, 16, 255)], dtype=np.uint8)
NAMES = ["#ff0000", "#ffff00", "#0010ff"]


def read(path, dataset=None):
    return read_image(path, "material.image", dataset)


def pixels(path, dataset=None):
    image = read(path, dataset)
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
    image = read(tmp_path / "cell.png")
    labels = {value: label for label, value in enumerate(image.values)} | dict(image.aliases)
    for white in (255, "#ffffff"):
        assert np.array_equal(image.labels == labels[white], BY_Y > 0)
    assert image.grey_levels.tolist() == [0, 1 if mode == "1" else 255]


def test_colours_have_no_grey_levels(tmp_path):
    PICTURES["RGB"][0].save(tmp_path / "cell.png")
    assert read(tmp_path / "cell.png").grey_levels is None


def test_16_bit_channels_are_not_cut(tmp_path):
    path = tmp_path / "cell.png"
    path.write_bytes(imagecodecs.png_encode(np.uint16([[256] * 3, [257] * 3, [258] * 3])[ROWS]))
    assert pixels(path) == (256 + BY_Y).tolist()
    path.write_bytes(imagecodecs.png_encode((COLOURS.astype(np.uint16) * 257)[ROWS]))
    assert pixels(path) == np.array(NAMES)[BY_Y].tolist()
    path.write_bytes(imagecodecs.png_encode(np.uint16([[0, 0, 256], [0, 0, 257], [0, 0, 0]])[ROWS]))
    assert read(path).is_rounded


@pytest.mark.parametrize(
    "kind, suffix",
    [
        *((kind, ".bmp") for kind in ("grey", "1-bit", "palette", "RGB")),
        *((kind, ".pnm") for kind in ("grey", "1-bit", "16-bit", "RGB")),
    ],
)
def test_bmp_and_netpbm(tmp_path, kind, suffix):
    picture, values = PICTURES[kind]
    picture.save(tmp_path / f"cell{suffix}")
    assert pixels(tmp_path / f"cell{suffix}") == np.array(values)[BY_Y].tolist()


@pytest.mark.parametrize("most", [2, 254, 255, 1000, 65535])
def test_a_pgm_keeps_its_stored_numbers(tmp_path, most):
    header, numbers = f"\n# labels\n3 2\n{most}\n".encode(), most - ROWS
    (tmp_path / "text.pgm").write_bytes(b"P2" + header + " ".join(map(str, numbers.flat)).encode())
    (tmp_path / "raw.pgm").write_bytes(
        b"P5" + header + numbers.astype(">u2" if most > 255 else "u1").tobytes()
    )
    assert pixels(tmp_path / "text.pgm") == pixels(tmp_path / "raw.pgm") == (most - BY_Y).tolist()


@pytest.mark.parametrize("add", ["add_text", "add_itxt"])
@pytest.mark.parametrize("packed", [False, True])
def test_long_metadata_is_no_damage_and_may_turn_the_picture(tmp_path, add, packed):
    notes = PIL.PngImagePlugin.PngInfo()
    getattr(notes, add)("XML:com.adobe.xmp", "x" * 9_000_000 + '<a tiff:Orientation="3"/>', zip=packed)
    PIL.Image.fromarray(np.uint8(ROWS)).save(tmp_path / "cell.png", pnginfo=notes, icc_profile=bytes(2**21))
    assert pixels(tmp_path / "cell.png") == BY_Y[::-1, ::-1].tolist()


def page_by_page(path, pages):
    for page in pages:
        tifffile.imwrite(path, page, append=True)


def with_pillow(path, pages):
    first, *rest = map(PIL.Image.fromarray, pages)
    first.save(path, save_all=True, append_images=rest)


def with_mixed_compression(path, pages):
    with tifffile.TiffWriter(path) as tiff:
        for number, page in enumerate(pages):
            tiff.write(page, compression="lzw" if number % 2 else None, metadata=None)


def with_thumbnails(path, pages):
    with tifffile.TiffWriter(path) as tiff:
        for page in pages:
            tiff.write(page[::2, ::2], subfiletype=1, metadata=None)
            tiff.write(page, metadata=None)


# Six wide, since tifffile takes three columns for red, green and blue.
STACK = np.uint8([np.tile(ROWS, 2) + 10 * number for number in range(12)])
STACK_BY_Y = np.dstack([np.tile(BY_Y, (2, 1)) + 10 * number for number in range(12)])
STACK_WRITERS = [
    page_by_page,
    with_pillow,
    lambda path, pages: tifffile.imwrite(path, pages, photometric="minisblack", compression="lzw"),
    lambda path, pages: tifffile.imwrite(path, pages, imagej=True, metadata={"axes": "ZYX"}),
    lambda path, pages: tifffile.imwrite(path, pages, imagej=True),
    lambda path, pages: tifffile.imwrite(path, pages, imagej=True, truncate=True, metadata={"axes": "ZYX"}),
    lambda path, pages: tifffile.imwrite(path, pages, truncate=True),
    lambda path, pages: tifffile.imwrite(path, pages, ome=True),
    lambda path, pages: tifffile.imwrite(path, pages, volumetric=True, tile=(2, 16, 16)),
    with_mixed_compression,
    with_thumbnails,
]


@pytest.mark.parametrize("write", STACK_WRITERS)
def test_y3_runs_through_the_pages(tmp_path, write):
    write(tmp_path / "cell.tif", STACK)
    assert pixels(tmp_path / "cell.tif") == STACK_BY_Y.tolist()
    assert not read(tmp_path / "cell.tif").notices


@pytest.mark.parametrize("write", STACK_WRITERS)
def test_a_cut_stack_is_never_a_shorter_stack(tmp_path, write):
    path = tmp_path / "cell.tif"
    write(path, np.random.default_rng(0).integers(256, size=(5, 9, 9), dtype=np.uint8))
    content, whole = path.read_bytes(), pixels(path)
    for length in range(8, len(content), 47):
        path.write_bytes(content[:length])
        try:
            assert pixels(path) == whole
        except InputError as error:
            assert "truncated" in str(error)


def test_each_page_is_taken_as_it_looks(tmp_path):
    white, black = ROWS > 0, ROWS == 0
    palette = np.zeros((3, 256), np.uint16)
    palette[:, 1] = 65535
    with tifffile.TiffWriter(tmp_path / "cell.tif") as tiff:
        for page, options in [
            (np.uint8(white), {"colormap": palette}),
            (np.uint8(black), {"colormap": 65535 - palette}),
            (np.uint8(255 * white), {}),
            (np.uint8(255 * black), {"photometric": "miniswhite"}),
            (white, {"photometric": "minisblack"}),
            (black, {"photometric": "miniswhite"}),
            (np.uint8(255 * np.dstack([white] * 3)), {"photometric": "rgb"}),
            (np.uint8(255 * np.dstack([white] * 3 + [ROWS >= 0])), {"photometric": "rgb"}),
            (np.uint8(255 * white[::-1]), {"extratags": [(274, "H", 1, 4)]}),
        ]:
            tiff.write(page, metadata=None, **options)
    assert pixels(tmp_path / "cell.tif") == np.where(np.dstack([BY_Y] * 9), "#ffffff", "#000000").tolist()


def ome_description(planes, sizes=""):
    """`planes` has the file and the page of each slice."""
    places = "".join(
        f'<TiffData FirstZ="{z}" IFD="{page}" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{name}</UUID>'
        "</TiffData>"
        for z, (name, page) in enumerate(planes)
    )
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        'UUID="urn:uuid:NAME"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" '
        f'SizeX="6" SizeY="2" SizeZ="{len(planes)}" SizeC="1" SizeT="1" {sizes}>'
        f"{places}</Pixels></Image></OME>"
    )


def test_an_ome_description_gives_the_order_of_the_pages(tmp_path):
    text = ome_description([("cell.tif", 11 - z) for z in range(12)]).replace("NAME", "cell.tif")
    tifffile.imwrite(tmp_path / "cell.tif", STACK[::-1], description=text, metadata=None)
    assert pixels(tmp_path / "cell.tif") == STACK_BY_Y.tolist()


def test_an_ome_stack_in_many_files(tmp_path):
    names = [f"z{z}.tif" for z in range(12)]
    text = ome_description(
        [(name, 0) for name in names], 'PhysicalSizeX="1" PhysicalSizeY="1" PhysicalSizeZ="3"'
    )
    for name, page in zip(names, STACK, strict=True):
        tifffile.imwrite(tmp_path / name, page, description=text.replace("NAME", name), metadata=None)
    assert pixels(tmp_path) == pixels(tmp_path / "z0.tif") == STACK_BY_Y.tolist()
    assert read(tmp_path).spacing == (1, 1, 3)
    (tmp_path / "z5.tif").unlink()
    with pytest.raises(InputError, match="lacks pages"):
        read(tmp_path / "z0.tif")


@pytest.mark.parametrize(
    "text", ["ImageJ=1.54f\nimages=12\nslices=12\nspacing=3", '{"shape": [12, 2, 6], "spacing": 3}']
)
def test_slices_may_keep_the_description_of_their_stack(tmp_path, text):
    for number, page in enumerate(STACK):
        tifffile.imwrite(tmp_path / f"{number}.tif", page, description=text, metadata=None)
    assert pixels(tmp_path) == STACK_BY_Y.tolist()
    assert read(tmp_path).spacing == (1, 1, 3)


def test_lossless_jpeg_is_read_and_doubtful_compression_is_told(tmp_path):
    path, picture = tmp_path / "cell.tif", np.uint8(ROWS).repeat(16, 0).repeat(16, 1)
    tifffile.imwrite(path, picture, compression="jpeg", compressionargs={"lossless": True})
    assert (read(path).values, read(path).notices) == ([0, 1, 2], [])
    tifffile.imwrite(path, picture, compression="jpeg2000", compressionargs={"level": 30})
    assert "may blur" in read(path).notices[0]


def write_slices(folder, names):
    for name, page in zip(names, STACK, strict=False):
        PIL.Image.fromarray(page).save(folder / name)


@pytest.mark.parametrize("name", ["s{}.tif", "scan2_{:03}.png", "{}.bmp", "z{}0um.PGM"])
def test_a_folder_is_a_stack_in_natural_order(tmp_path, name):
    write_slices(tmp_path, map(name.format, range(12)))
    for other in ("BMI.txt", "._s1.tif", "Thumbs.db"):
        (tmp_path / other).write_text("BM is no picture, whatever its first letters")
    (tmp_path / "empty.log").touch()
    (tmp_path / "older").mkdir()
    assert pixels(tmp_path) == STACK_BY_Y.tolist()
    assert not read(tmp_path).notices


@pytest.mark.parametrize(
    "names, notice",
    [
        ("s0.png s1.png s3.png", "s3.png follows s1.png"),
        ("s1.png s01.png s2.png", "not numbered evenly"),
        ("s0.png s1.png preview.png", "stacked as preview.png, s0.png, s1.png"),
        ("s0.png s0.tif s1.png s1.tif", "not numbered alike"),
        ("z0.25.png z0.5.png z0.75.png", "not numbered evenly"),
    ],
)
def test_a_doubtful_order_of_slices_is_told(tmp_path, names, notice):
    write_slices(tmp_path, names.split())
    assert [notice in text for text in read(tmp_path).notices] == [True]


@pytest.mark.parametrize(
    "write, message",
    [
        (lambda path: path.touch(), "s2.tif is empty"),
        (lambda path: path.write_text("lost"), "s2.tif is not a PNG"),
        (lambda path: tifffile.imwrite(path, STACK), "s2.tif has 12 pages"),
        (lambda path: tifffile.imwrite(path, np.uint8(BY_Y)), "s0.tif has 6 × 2 .* s2.tif has 2 × 3"),
        (lambda path: tifffile.imwrite(path, np.uint16(STACK[0])), "uint8, and s2.tif has .* uint16"),
    ],
)
def test_a_bad_slice_is_named(tmp_path, write, message):
    write_slices(tmp_path, ["s0.tif", "s1.tif"])
    write(tmp_path / "s2.tif")
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def write_hdf5(path, arrays, **attributes):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array).attrs.update(attributes)


def write_mat_73(path, arrays):
    """As MATLAB does: HDF5 after a header, with the axes in reverse."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=np.atleast_2d(array).T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=np.uint16([[97], [98]])).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_mat(path, arrays):
    scipy.io.savemat(path, arrays | {"title": "ab"}, appendmat=False, do_compression=True)


@pytest.mark.parametrize("write", [write_hdf5, write_mat, write_mat_73])
@pytest.mark.parametrize("shape", [(4,), (2, 3), (2, 4, 3)])
def test_named_arrays_keep_their_indices(tmp_path, write, shape):
    path, array = tmp_path / "cell.data", np.arange(np.prod(shape), dtype=float).reshape(shape)
    write(path, {"grains": array, "count": 3.0})
    assert pixels(path) == array.tolist()
    write(path, {"grains": array, "pores": -array})
    assert pixels(path, "pores") == pixels(path, "/pores") == (-array).tolist()
    with pytest.raises(InputError, match=r"Set material.dataset to one of grains \(.*\), pores"):
        read(path)
    with pytest.raises(InputError, match="Did you mean pores"):
        read(path, "pore")


def test_labelled_axes_of_hdf5_are_followed(tmp_path):
    path = tmp_path / "cell.h5"
    write_hdf5(path, {"scan/labels": STACK_BY_Y.T[..., None]}, element_size_um=[5, 2, 1])
    with h5py.File(path, "r+") as file:
        for axis, label in zip(file["scan/labels"].dims, "zyxc", strict=True):
            axis.label = label
    assert pixels(path, "scan/labels") == STACK_BY_Y.tolist()
    assert read(path).spacing == (1, 2, 5)


@pytest.mark.parametrize("name", ["cell.nrrd", "cell.nhdr"])
@pytest.mark.parametrize("encoding", ["raw", "gzip", "ascii"])
def test_the_first_axis_of_nrrd_is_y1(tmp_path, name, encoding):
    nrrd.write(str(tmp_path / name), STACK_BY_Y, {"encoding": encoding})
    assert pixels(tmp_path / name) == STACK_BY_Y.tolist()


def test_nrrd_lies_along_the_axes_of_its_space(tmp_path):
    path = tmp_path / "cell.nrrd"
    header = {"space": "left-posterior-superior", "space directions": [[0, 2, 0], [0, 0, 3], [-1, 0, 0]]}
    nrrd.write(str(path), STACK_BY_Y[::-1].transpose(1, 2, 0), header)
    assert pixels(path) == STACK_BY_Y.tolist()
    assert (read(path).spacing, read(path).notices) == ((1, 2, 3), ())
    nrrd.write(str(path), STACK_BY_Y, header | {"space directions": [[1, 0, 0], [0, 1, 0], [0, 3, 4]]})
    assert read(path).spacing == (1, 1, 5)
    assert "askew" in read(path).notices[0]


def test_nrrd_in_colour(tmp_path):
    header = {"kinds": ["RGB-color", "domain", "domain"], "spacings": [np.nan, 1, 2]}
    nrrd.write(str(tmp_path / "cell.nrrd"), np.moveaxis(COLOURS[BY_Y], 2, 0), header)
    assert pixels(tmp_path / "cell.nrrd") == np.array(NAMES)[BY_Y].tolist()
    assert read(tmp_path / "cell.nrrd").spacing == (1, 2)


def imagej(path, resolution, **metadata):
    tifffile.imwrite(path, STACK, imagej=True, resolution=resolution, metadata={"axes": "ZYX", **metadata})


def ome(path, **sizes):
    metadata = {f"PhysicalSize{name}": value for name, value in sizes.items()}
    tifffile.imwrite(path, STACK, ome=True, metadata={"axes": "ZYX", **metadata})


def grey(path, kind, **options):
    PICTURES["grey"][0].save(path, kind, **options)


def folder_with(path, *resolutions):
    path.mkdir()
    for number, dpi in enumerate(resolutions):
        grey(path / f"{number}.tif", "tiff", dpi=dpi)


SPACINGS = [
    (lambda path: imagej(path, (2, 1), spacing=2.0, unit="um"), [1, 2, 4]),
    (lambda path: imagej(path, (2, 2), spacing=250, unit="micron", zunit="nm"), [1, 1, 0.5]),
    (lambda path: imagej(path, (4, 4), unit="um"), [1, 1, 4]),
    (lambda path: imagej(path, (72, 72), unit="inch"), [1, 1]),
    (lambda path: imagej(path, (1, 1), spacing=2, unit="um", zunit="cubit"), [1, 1, np.nan]),
    (lambda path: tifffile.imwrite(path, STACK, resolution=(2, 2), metadata={"spacing": 3}), [1, 1, 6]),
    (lambda path: ome(path, X=0.5, Y=1.0, Z=0.002, ZUnit="mm"), [1, 2, 4]),
    (lambda path: ome(path, X=0.5, Y=1.0), [1, 2]),
    (lambda path: grey(path, "tiff", dpi=(300, 100)), [1, 3]),
    (lambda path: grey(path, "tiff", dpi=(300, 100), tiffinfo={274: 6}), [1, 1 / 3]),
    (lambda path: grey(path, "png", dpi=(254, 127)), [1, 2]),
    (lambda path: grey(path, "bmp", dpi=(254, 127)), [1, 2]),
    (lambda path: folder_with(path, (200, 100), (200, 100)), [1, 2]),
    (lambda path: folder_with(path, (200, 100), (100, 100)), [np.nan] * 3),
    (
        lambda path: nrrd.write(str(path), STACK, {"spacings": [2, 2, 1], "units": ["mm", "mm", "cm"]}),
        [1, 1, 5],
    ),
    (lambda path: write_hdf5(path, {"cell": STACK}, spacing=[2, 4, 6]), [1, 2, 3]),
]


@pytest.mark.parametrize("write, proportions", SPACINGS)
def test_the_spacing_of_a_file(tmp_path, write, proportions):
    write(tmp_path / "cell")
    spacing = np.array(read(tmp_path / "cell").spacing)
    np.testing.assert_allclose(spacing / spacing[0], proportions)


def png_header(path, size):
    header = b"IHDR" + struct.pack(">IIBBBBB", size, size, 8, 0, 0, 0, 0)
    path.write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\x0d" + header + zlib.crc32(header).to_bytes(4))


def tiff_header(path, size):
    tifffile.imwrite(path, np.uint8(ROWS), metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[name].overwrite(size)


def hdf5_header(path, size):
    with h5py.File(path, "w") as file:
        file.create_dataset("cell", (size, size), "u1", chunks=True)


HEADERS = [
    png_header,
    tiff_header,
    hdf5_header,
    lambda path, size: path.write_text(f"P5 {size} {size} 255 "),
    lambda path, size: path.write_text(f"NRRD0004\ntype: uint8\ndimension: 2\nsizes: {size} {size}\n\n"),
]


@pytest.mark.parametrize("write", HEADERS)
def test_a_huge_image_is_refused_by_its_header(tmp_path, write):
    write(tmp_path / "cell", 900_000)
    with pytest.raises(InputError, match=r"900000 × 900000 pixels, which need about .* GB of memory"):
        read(tmp_path / "cell")


def test_a_folder_is_measured_before_its_first_slice_is_decoded(tmp_path):
    for number in range(3):
        png_header(tmp_path / f"{number}.png", 10)
    with pytest.raises(InputError, match="10 × 10 × 3 pixels, which need"):
        read_image(tmp_path, "material.image", bytes_later=lambda shape: 10**18 * (len(shape) == 3))


@pytest.mark.parametrize("shape", [(4,), (2, 3), (2, 4, 3)])
def test_arrays_keep_their_indices(tmp_path, shape):
    array = np.asfortranarray(np.arange(np.prod(shape), dtype=">i2").reshape(shape) - 2)
    np.save(tmp_path / "cell.npy", array)
    assert pixels(tmp_path / "cell.npy") == pixels(array) == array.tolist()


def test_single_precision_values_match_what_a_user_types():
    assert pixels(np.float32([0.1, 0.7])) == [0.1, 0.7]


def virtual(path):
    layout = h5py.VirtualLayout((4,), "u1")
    layout[:] = h5py.VirtualSource("lost.h5", "cell", (4,))
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("cell", layout)


def with_unknown_filter(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("cell", (4,), "u1", compression=499, allow_unknown_filter=True)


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
    "holds a JPEG": lambda path: tifffile.imwrite(path, STACK[0], compression="jpeg"),
    "holds a JPEG, whose": lambda path: tifffile.imwrite(path, COLOURS[ROWS], compression="jpeg"),
    "damaged BMP": lambda path: cut(path, lambda path: PICTURES["palette"][0].save(path, "bmp")),
    "damaged PGM": lambda path: path.write_text("P2 2 2 9 1 2 3"),
    "damaged NRRD": lambda path: cut(path, lambda path: nrrd.write(str(path), STACK, {"encoding": "raw"})),
    "damaged HDF5": lambda path: cut(path, lambda path: write_hdf5(path, {"cell": STACK})),
    "damaged MAT": lambda path: cut(path, lambda path: scipy.io.savemat(path, {"cell": STACK})),
    "no full array": lambda path: write_mat(path, {"cell": {"field": STACK}}),
    "pip install hdf5plugin": with_unknown_filter,
    "in other files": virtual,
    "voxels in lost.raw": lambda path: path.write_text("NRRD0004\ndata file: lost.raw\n"),
    "kinds list": lambda path: nrrd.write(str(path), STACK, {"kinds": ["list", "domain", "domain"]}),
    "animated": lambda path: PICTURES["RGB"][0].save(
        path, "png", save_all=True, append_images=[PICTURES["RGB"][0].rotate(180)]
    ),
    "If these channels are slices": lambda path: tifffile.imwrite(path, STACK[:2], imagej=True),
    "axes CYX": lambda path: tifffile.imwrite(path, STACK, imagej=True, software="a microscope"),
    "SEPARATED": lambda path: PICTURES["RGB"][0].convert("CMYK").save(path, "tiff"),
    "different sizes": lambda path: page_by_page(path, [np.uint8(ROWS), np.uint8(BY_Y)]),
    "one channel": lambda path: tifffile.imwrite(path, np.ones((2, 2, 5, 5), np.uint8), imagej=True),
    "not a PNG": lambda path: path.write_text("0 1\n1 0\n"),
    "Git LFS": lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n"),
    "does not exist": lambda path: None,
    "folder without": lambda path: path.mkdir(),
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_refusals_name_key_file_and_reason(tmp_path, reason):
    path = tmp_path / "cell.npy"
    REFUSALS[reason](path)
    with pytest.raises(InputError, match=rf"^material\.image: .*cell\.npy .*{reason}"):
        pixels(path)
