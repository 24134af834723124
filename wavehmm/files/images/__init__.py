"""Images of a unit cell or of the domain: pictures, stacks, folders of slices and arrays. Serial."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavehmm.files.images import arrays, folders, pictures, volumes
from wavehmm.files.images.decoding import BYTES_A_PIXEL, Room, Shape, room_for
from wavehmm.files.images.image import Image, Pixels
from wavehmm.files.reading import BadFile, blaming, first_bytes, source_name

__all__ = ["Image", "holds_pixels", "image_files", "read_image", "read_pixels"]


def read_image(
    source: str | Path | np.ndarray,
    key: str,
    dataset: str | None = None,
    bytes_later: Callable[[Shape], int] = lambda shape: 0,
) -> Image:
    """Read a file or a folder, or take an array indexed [y1, y2, y3]. Errors name `key`.

    An image is refused before it is decoded if it does not fit in memory, or if `bytes_later` does not.
    """
    pixels = read_pixels(source, key, dataset, bytes_later)
    with blaming(key, source_name(source)):
        return pixels.labelled()


def read_pixels(
    source: str | Path | np.ndarray,
    key: str,
    dataset: str | None = None,
    bytes_later: Callable[[Shape], int] = lambda shape: 0,
    bytes_a_pixel: int = BYTES_A_PIXEL,
) -> Pixels:
    """As `read_image`, with the values as they are stored."""
    room, dataset_key = room_for(bytes_later, bytes_a_pixel), f"{key.rpartition('.')[0]}.dataset"
    with blaming(key, source_name(source)):
        if isinstance(source, np.ndarray):
            room(source.shape)
            image = Pixels(samples=source)
        elif Path(source).is_dir():
            image = folders.read_folder(Path(source), key, room).pixels()
        elif read_named := arrays.reader_of_named_arrays(first_bytes(Path(source))):
            return read_named(Path(source), arrays.Choice(dataset, dataset_key), room)
        else:
            image = _read_file(Path(source), room)
    if dataset is None:
        return image
    return replace(image, notices=[*image.notices, f"is no HDF5 or MAT file, so {dataset_key} has no effect"])


def holds_pixels(path: Path) -> bool:
    """Whether it looks like one of these formats."""
    if path.is_dir():
        return True
    start = first_bytes(path)
    is_array = start.startswith((b"\x93NUMPY", b"NRRD")) or arrays.reader_of_named_arrays(start)
    return bool(is_array or pictures.reader_of(start))


def image_files(path: Path, key: str) -> list[Path]:
    """The files that hold an image, in order."""
    with blaming(key, path):
        if path.is_dir():
            return folders.slices_in(path)
        return volumes.nrrd_files(path) if first_bytes(path).startswith(b"NRRD") else [path]


def _read_file(path: Path, room: Room) -> Pixels:
    start = first_bytes(path)
    if start.startswith(b"\x93NUMPY"):
        return arrays.read_npy(path, start, room)
    if start.startswith(b"NRRD"):
        return volumes.read_nrrd(path, room)
    if start.startswith(b"PK"):
        raise BadFile("is an archive (NPZ or ZIP). Save the one array with numpy.save, or unpack the slices")
    if read := pictures.reader_of(start):
        return read(path, room).pixels()
    raise BadFile(
        "is not a PNG, TIFF, PGM, BMP, NRRD, NPY, HDF5 or MAT file. Convert it to one of these; "
        "a table in text by numpy.save(NAME, numpy.loadtxt(FILE, delimiter=','))"
    )
