"""TIFF, page by page: each page may have its own palette, compression and orientation."""

import json
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from wavehmm.files.images.decoding import Room, blurred, decoding, in_one_unit
from wavehmm.files.images.pages import Pages, stacked
from wavehmm.files.reading import BadFile

_JPEG = ("JPEG", "OJPEG", "ALT_JPEG", "JPEG_99", "JPEG_LOSSY", "JPEG_2000_LOSSY")
_MAY_BE_LOSSY = ("JPEG", "JP2000", "WEBP", "LERC", "JETRAW")
_LOSSLESS_JPEG_FRAME = b"\xff\xc3\x00"
_MOST_LIKELY_CHANNELS = 4


def read_tiff(path: Path, room: Room, is_slice: bool = False) -> Pages:
    """A slice is read alone, even if its description is that of the whole stack."""
    import tifffile

    with decoding("TIFF"), _logged_errors_raised("tifffile"), tifffile.TiffFile(path) as tiff:
        pages = [page.aspage() for page in tiff.pages]
        _require_last_page(tiff)
        series = [] if is_slice else [each for each in tiff.series if _is_picture(each.keyframe)]
        for each in series:
            _require_one_stack(each)
        notices = []
        if tiff.is_ome and len(series) > 1:
            notices.append(f"holds {len(series)} OME images, which are stacked. If they are apart, save one")
        sources = _sources(tiff, pages, series)
        depth = sum(_depth(source) for source, _ in sources)
        if not is_slice and depth < (tiff.imagej_metadata or {}).get("images", 0):
            raise ValueError(f"it breaks off after page {depth}")
        widest = max((page for _, page in sources), key=lambda page: page.imagewidth * page.imagelength)
        room((widest.imagewidth, widest.imagelength, depth))
        stack = stacked(
            [_decoded(source, page) for source, page in sources],
            [f"page {page.index + 1}" for _, page in sources],
        )
        spacing = _ome_spacing(pages[0], sources[0][1]) or _imagej_spacing(tiff, stack.spacing, depth)
    return replace(stack, spacing=spacing, notices=[*notices, *stack.notices])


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


def _require_last_page(tiff: Any) -> None:
    """A stack that is cut short must not pass for a shorter one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise ValueError(f"it breaks off after page {len(tiff.pages)}")


def _is_picture(page: Any) -> bool:
    return not (page.is_reduced or page.is_mask)


def _stack_axes(source: Any) -> dict[int, int]:
    """The sizes of a page's or a series' axes beyond one picture, by position."""
    sizes = enumerate(zip(source.axes, source.shape, strict=True))
    return {position: size for position, (axis, size) in sizes if axis not in "YXS" and size > 1}


def _depth(source: Any) -> int:
    return math.prod(_stack_axes(source).values())


def _require_one_stack(series: Any) -> None:
    axes = [series.axes[position] for position in _stack_axes(series)]
    # Unless it is told the axes, tifffile calls the pages of an ImageJ or OME stack channels.
    by_tifffile = series.kind in ("imagej", "ome") and series.keyframe.software.startswith("tifffile")
    has_channels = axes == ["C"] and not (by_tifffile and _depth(series) > _MOST_LIKELY_CHANNELS)
    if len(axes) > 1 or "Y" not in series.axes or has_channels:
        raise BadFile(
            f"has the axes {series.axes} of sizes {series.shape}. Save one channel of one picture or stack"
            + ". If these channels are slices, save them with the axes ZYX" * has_channels
        )


def _sources(tiff: Any, pages: Sequence[Any], series: Sequence[Any]) -> list[tuple[Any, Any]]:
    """What to decode, in order, each with the page whose tags describe it."""
    pictures = [page for page in pages if _is_picture(page)]
    if tiff.is_ome and series:  # Its description gives the order, and may name pages of other files.
        listed = [page for each in series for page in each]
        if any(page is None for page in listed):
            raise BadFile("lacks pages that its OME description names. Put all its files in one folder")
        pictures = [pages[page.index] for page in listed if page.parent is tiff]
    if sum(map(_depth, series)) > sum(map(_depth, pictures)):  # Large stacks have tags for one page only.
        return [(each, each.keyframe) for each in series]
    return [(page, page) for page in pictures or pages]


def _decoded(source: Any, page: Any) -> Pages:
    import tifffile

    notices = _check_compression(page)
    pixels, axes = source.asarray(), source.axes
    if "S" not in axes:
        pixels, axes = pixels[..., np.newaxis], axes + "S"
    pixels = np.moveaxis(pixels, [axes.index(axis) for axis in "YXS"], [-3, -2, -1])
    pixels = pixels.reshape(-1, *pixels.shape[-3:])
    kind = tifffile.PHOTOMETRIC(page.photometric).name
    if kind == "PALETTE" and page.colormap is not None:
        colours = page.colormap.T
        colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        alpha = pixels[..., 1:].astype(np.uint8)
        pixels = np.concatenate([colours[pixels[..., 0].astype(np.intp)], alpha], axis=-1)
    elif kind != "RGB" and not kind.startswith("MINIS"):
        raise BadFile(f"has the colour model {kind}. Save it as grey or RGB, without lossy compression")
    elif kind != "RGB" and pixels.shape[-1] > 2:
        raise BadFile(f"has {pixels.shape[-1]} channels. Save the one that tells the phases apart")
    black = 0
    if kind == "MINISWHITE":
        black = {"u": 2**page.bitspersample - 1, "i": -1}.get(pixels.dtype.kind, 1)
    ratios = [page.tags.valueof(f"{axis}Resolution") for axis in "XY"]
    is_given = all(isinstance(ratio, tuple) and ratio[1] for ratio in ratios)
    resolution = [ratio[0] / ratio[1] for ratio in ratios] if is_given else []
    return replace(Pages.displayed(pixels, _orientation(page), resolution, black), notices=notices)


def _orientation(page: Any) -> int:
    return int(page.tags.valueof("Orientation", 1))


def _check_compression(page: Any) -> list[str]:
    """Refuse JPEG, and what cannot be unpacked. Returns notices."""
    import tifffile

    name = getattr(page.compression, "name", str(page.compression))
    if name in _JPEG:
        page.parent.filehandle.seek(page.dataoffsets[0])
        if _LOSSLESS_JPEG_FRAME in page.parent.filehandle.read(min(page.databytecounts[0], 256)):
            return []
        raise blurred("holds a JPEG")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise BadFile(f"has the compression {name}, which cannot be read. Save it with LZW, or with none")
    if any(part in name for part in _MAY_BE_LOSSY):
        return [f"has the compression {name}, which may blur the phases. Save the original with LZW"]
    return []


def _ome_spacing(first: Any, picture: Any) -> tuple[float, ...]:
    if not first.is_ome:
        return ()
    try:
        pixels = ElementTree.fromstring(first.description).find(".//{*}Pixels")
    except ElementTree.ParseError:
        return (math.nan,) * 3
    given = {} if pixels is None else pixels.attrib
    names = [f"PhysicalSize{axis}" for axis in ("YXZ" if _orientation(picture) > 4 else "XYZ")]
    if names[2] not in given:
        names.pop()
    if not given.keys() & set(names):
        return ()
    lengths = [float(given.get(name, "nan")) for name in names]
    return in_one_unit(lengths, [given.get(f"{name}Unit", "µm") for name in names])


def _tifffile_metadata(first: Any) -> dict[str, Any]:
    text = first.shaped_description or ""
    return json.loads(text) if text.startswith("{") else {}


def _imagej_spacing(tiff: Any, in_plane: tuple[float, ...], depth: int) -> tuple[float, ...]:
    """The resolution tags, with the distance between slices from ImageJ's or tifffile's description."""
    given = tiff.imagej_metadata or _tifffile_metadata(tiff.pages.first)
    unit = given.get("unit", "")
    # ImageJ leaves out a distance of 1. Inches and centimetres come from a print size, and say nothing of it.
    is_calibrated = tiff.is_imagej and depth > 1 and unit not in ("", "inch", "cm")
    distance = given.get("spacing", 1.0 if is_calibrated else None)
    if distance is None and "yunit" not in given:
        return in_plane
    if not isinstance(distance, int | float | None):
        return (math.nan,) * 3
    lengths = [*(in_plane or (1.0, 1.0))[:2], *([] if distance is None else [abs(distance)])]
    units = [given.get(name, unit) for name in ("unit", "yunit", "zunit")]
    return in_one_unit(lengths, units[: len(lengths)])
