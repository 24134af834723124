"""Images of a unit cell: PNG, TIFF, TIFF stacks and NPY. Serial."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.files.reading import BadFile, blaming, first_bytes

type PixelValue = int | float | str


@dataclass(frozen=True, kw_only=True)
class Image:
    """`labels[i1, i2, i3]`, with y1 to the right, y2 up and y3 through the pages, points into `values`.

    `values` are the distinct pixel values in order: numbers, or "#rrggbb" ("#rrggbbaa" where not opaque).
    `aliases` gives the label for other names of a value: in a grey picture, 255 and "#ffffff" are the same.
    """

    labels: np.ndarray
    values: list[Any]
    aliases: Mapping[PixelValue, int] = field(default_factory=dict)

    @property
    def grey_levels(self) -> np.ndarray | None:
        """The number that `pixel` stands for, by label; None for a picture in colour."""
        if not isinstance(self.values[0], str):
            return np.array(self.values, dtype=float)
        levels = [name for name in self.aliases if not isinstance(name, str)]
        return np.array(levels, dtype=float) if levels else None


def read_image(source: str | Path | np.ndarray, key: str) -> Image:
    """Read a file, or take an array indexed [y1, y2, y3]. Errors name `key`."""
    if isinstance(source, np.ndarray):
        with blaming(key, "the array"):
            return _from_numbers(source)
    path = Path(source)
    with blaming(key, path):
        start = first_bytes(path)
        if start.startswith(b"\x89PNG"):
            return _read_png(path)
        if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
            return _read_tiff(path)
        if start.startswith(b"\x93NUMPY"):
            return _read_npy(path, start)
        if start.startswith(b"\xff\xd8"):
            raise BadFile("is a JPEG, whose compression blurs the phases. Save the original as PNG or TIFF")
        if start.startswith(b"PK"):
            raise BadFile("is an archive (NPZ or ZIP). Save the one array with numpy.save")
        raise BadFile("is not a PNG, TIFF or NPY file. Convert it to one of these")


@contextmanager
def _decoding(kind: str) -> Iterator[None]:
    try:
        yield
    except (BadFile, MemoryError):
        raise
    except Exception as error:  # Each decoder has errors of its own.
        raise BadFile(f"is a truncated or damaged {kind} file ({error}). Export or copy it again") from None


@contextmanager
def _logged_errors_raised(logger: str) -> Iterator[None]:
    """tifffile only logs most damage, and returns what it could read."""
    records: list[logging.LogRecord] = []

    def hold_back(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logging.getLogger(logger).addFilter(hold_back)
    try:
        yield
    finally:
        logging.getLogger(logger).removeFilter(hold_back)
    for record in records:
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage())


def _read_npy(path: Path, start: bytes) -> Image:
    if b"'|O'" in start.partition(b"\n")[0]:
        raise BadFile("holds pickled Python objects, which are never loaded. Save an array of numbers")
    with _decoding("NPY"):
        # Mapping checks the size in the header against the file before anything is allocated.
        array = np.load(path, allow_pickle=False, mmap_mode="r")
    return _from_numbers(np.asarray(array))


def _read_png(path: Path) -> Image:
    import imagecodecs
    from PIL import ExifTags, PngImagePlugin

    with _decoding("PNG"):
        with PngImagePlugin.PngImageFile(path) as png:
            png.verify()
        with PngImagePlugin.PngImageFile(path) as png:
            if png.is_animated:
                raise BadFile("is an animated PNG. Save one frame as PNG, or all as a TIFF stack")
            orientation = png.getexif().get(ExifTags.Base.Orientation, 1)
            one_bit = png.mode == "1"
        # Pillow would cut 16-bit colours, and 16-bit grey with alpha, to 8 bits.
        pixels = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
    pixels = _as_displayed(pixels[np.newaxis], orientation)
    return _from_samples(pixels != 0 if one_bit and pixels.shape[-1] == 1 else pixels)


def _read_tiff(path: Path) -> Image:
    import tifffile

    with _decoding("TIFF"), _logged_errors_raised("tifffile"), tifffile.TiffFile(path) as tiff:
        first = tiff.pages.first
        stacks = [_tiff_pages(series) for series in tiff.series]
        _check_all_pages_read(tiff, sum(map(len, stacks)))
        if len({(stack.shape[1:], stack.dtype) for stack in stacks}) > 1:
            raise BadFile("has pages of different sizes or types. Save only the pages of the stack")
        pixels = _as_displayed(np.concatenate(stacks), int(first.tags.valueof("Orientation", 1)))
        kind = tifffile.PHOTOMETRIC(first.photometric).name
        if kind == "PALETTE" and first.colormap is not None:
            colours = first.colormap.T
            pixels = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)[
                pixels[..., 0].astype(np.intp)
            ]
        elif kind != "RGB" and not kind.startswith("MINIS"):
            raise BadFile(f"has the colour model {kind}. Save it as grey or RGB, without lossy compression")
        elif kind != "RGB" and pixels.shape[-1] > 2:
            raise BadFile(f"has {pixels.shape[-1]} channels. Save the one that tells the phases apart")
    if kind == "MINISWHITE" and pixels.shape[-1] == 1:
        return _from_numbers(pixels[..., 0])
    return _from_samples(pixels)


def _tiff_pages(series: Any) -> np.ndarray:
    """A series as [page, row, column, sample]."""
    pixels, axes = series.asarray(), series.axes
    if "S" not in axes:
        pixels, axes = pixels[..., np.newaxis], axes + "S"
    others = [axis for axis, size in zip(axes, pixels.shape, strict=True) if axis not in "YXS" and size > 1]
    if "C" in others or len(others) > 1 or "Y" not in axes:
        raise BadFile(
            f"has the axes {series.axes} of sizes {series.shape}. Save one channel of one picture or stack"
        )
    pixels = np.moveaxis(pixels, [axes.index(axis) for axis in "YXS"], [-3, -2, -1])
    return pixels.reshape(-1, *pixels.shape[-3:])


def _check_all_pages_read(tiff: Any, pages: int) -> None:
    """A stack that is cut short must not pass for a shorter one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    next_page = tiff.filehandle.read(tiff.tiff.offsetsize)
    promised = max(len(tiff.pages), (tiff.imagej_metadata or {}).get("images", 0))
    if next_page != bytes(tiff.tiff.offsetsize) or pages < promised:
        raise ValueError(f"it breaks off after page {pages}")


def _as_displayed(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """From [page, row, column, sample] with an Exif orientation to [y1, y2, (y3,) sample]."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(1, 2)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, :, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[:, ::-1]
    pixels = pixels[:, ::-1].transpose(2, 1, 0, 3)
    return pixels[:, :, 0] if pixels.shape[2] == 1 else pixels


def _from_numbers(array: np.ndarray) -> Image:
    if array.dtype.kind not in "biuf":
        raise BadFile(f"holds values of type {array.dtype}. Use integers or real numbers")
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise BadFile(f"has the shape {array.shape}. Use one number a pixel, indexed [y1, y2, y3]")
    values = np.unique(array)
    if not np.isfinite(values).all():
        raise BadFile("holds values that are NaN or infinite. Give every pixel a finite value")
    labels = np.ascontiguousarray(np.searchsorted(values, array), dtype=np.int32)
    if values.dtype.kind == "f" and values.itemsize < 8:
        values = values.astype(str).astype(float)  # The single-precision 0.1 is the user's 0.1.
    return Image(labels=labels, values=(values.astype(int) if values.dtype == bool else values).tolist())


def _from_samples(pixels: np.ndarray) -> Image:
    """Grey or RGB samples along the last axis, then alpha if there is one."""
    opaque = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1
    if pixels.shape[-1] in (2, 4) and (pixels[..., -1] == opaque).all():
        pixels = pixels[..., :-1]
    deep_grey = pixels.shape[-1] == 3 and pixels.dtype != np.uint8 and (pixels == pixels[..., :1]).all()
    if pixels.shape[-1] > 1 and not deep_grey:
        return _from_colours(pixels)
    image = _from_numbers(pixels[..., 0])
    aliases: dict[PixelValue, int] = {}
    if pixels.dtype in (np.uint8, bool):
        for label, value in enumerate(image.values):
            level = value * 255 // opaque
            aliases |= {level: label, "#" + f"{level:02x}" * 3: label}
    return Image(labels=image.labels, values=image.values, aliases=aliases)


def _from_colours(pixels: np.ndarray) -> Image:
    if pixels.dtype not in (np.uint8, np.uint16) or pixels.shape[-1] > 4:
        raise BadFile(f"has {pixels.shape[-1]} channels of type {pixels.dtype}. Save it as grey or 8-bit RGB")
    bits = 8 * pixels.itemsize
    if pixels.shape[-1] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    codes = np.zeros(pixels.shape[:-1], dtype=np.uint64)
    for channel in range(4):
        codes = codes << bits | (pixels[..., channel] if channel < pixels.shape[-1] else 2**bits - 1)
    codes[codes % 2**bits == 0] = 0  # What cannot be seen has no colour.
    image = _from_numbers(codes)
    names = [_colour_name(code, pixels.itemsize) for code in image.values]
    if len(set(names)) < len(names):
        raise BadFile("has 16-bit colours that #rrggbb cannot tell apart. Save it as 16-bit grey")
    aliases: dict[PixelValue, int] = {}
    if all(name[1:] == name[1:3] * 3 for name in names):
        aliases = {int(name[1:3], 16): label for label, name in enumerate(names)}
    return Image(labels=image.labels, values=names, aliases=aliases)


def _colour_name(code: int, bytes_a_channel: int) -> str:
    return "#" + code.to_bytes(4 * bytes_a_channel)[::bytes_a_channel].hex().removesuffix("ff")
