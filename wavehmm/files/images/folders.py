"""A folder of pictures as the slices of a stack."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavehmm.files.images.decoding import Room
from wavehmm.files.images.pages import Pages, stacked
from wavehmm.files.images.pictures import reader_of
from wavehmm.files.images.tiff import read_tiff
from wavehmm.files.reading import BadFile, blaming, first_bytes, listed

_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".pgm", ".pbm", ".ppm", ".pnm", ".jpg", ".jpeg")


def slices_in(folder: Path) -> list[Path]:
    """In natural order: s2 comes before s10. Hidden files, and those that are no pictures, are left out."""
    from natsort import natsorted, ns

    paths = sorted(path for path in folder.iterdir() if not path.name.startswith(".") and _is_slice(path))
    if not paths:
        raise BadFile("is a folder without PNG, TIFF, PGM or BMP files. Name a file, or a folder of slices")
    return natsorted(paths, key=lambda path: path.stem, alg=ns.IGNORECASE)


def read_folder(folder: Path, key: str, room: Room) -> Pages:
    paths = slices_in(folder)
    slices = []
    for path in paths:
        with blaming(key, path):
            slices.append(_read_slice(path, lambda shape: room((*shape, len(paths)))))
    names = [path.name for path in paths]
    stack = stacked(slices, names)
    return replace(stack, notices=[*stack.notices, *_doubts_of_order(names)])


def _is_slice(path: Path) -> bool:
    """By its suffix too, so that a damaged slice is refused and not passed over."""
    if path.is_dir():
        return False
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        return path.is_file() and reader_of(first_bytes(path)) is not None
    except BadFile:
        return False


def _read_slice(path: Path, room: Room) -> Pages:
    read = reader_of(first_bytes(path))
    if read is None:
        raise BadFile("is not a PNG, TIFF, PGM or BMP file. Export it again, or move it out of the folder")
    pages = read_tiff(path, room, is_slice=True) if read is read_tiff else read(path, room)
    if (depth := pages.samples.shape[2]) > 1:
        raise BadFile(f"has {depth} pages, but a slice has one. Name this file, or move it out of the folder")
    return pages


def _doubts_of_order(names: Sequence[str]) -> list[str]:
    """None if the names differ in one number alone, which rises evenly."""
    stems = [re.split(r"(\d+)", name.lower()) for name in names]
    varying = [part for part in zip(*stems, strict=False) if len(set(part)) > 1]
    if len(names) == 1:
        return []
    if len(set(map(len, stems))) > 1 or len(varying) != 1 or not varying[0][0].isdecimal():
        return [
            f"has slices that are not numbered alike. They are stacked as {listed(names)}. "
            "Give them one name and a rising number, and move other pictures out of the folder"
        ]
    steps = np.diff(np.array([int(number) for number in varying[0]], dtype=object))
    if steps.min() == steps.max() > 0:
        return []
    odd = int(np.argmax(steps) if steps.min() > 0 else np.argmin(steps))
    return [
        f"has slices that are not numbered evenly: {names[odd + 1]} follows {names[odd]}. "
        "Look for one that is missing or doubled, or number them anew"
    ]
