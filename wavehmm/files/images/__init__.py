"""Images of a unit cell: pictures, stacks, folders of slices and arrays. Serial."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavehmm.files.images import arrays, folders, pictures, volumes
from wavehmm.files.images.decoding import Room, Shape, room_for
from wavehmm.files.images.image import Image, from_numbers
from wavehmm.files.reading import BadFile, blaming, first_bytes

__all__ = ["Image", "image_files", "read_image"]


def read_image(
    source: str | Path | np.ndarray,
    key: str,
    dataset: str | None = None,
    bytes_later: Callable[[Shape], int] = lambda shape: 0,
) -> Image:
    """Read a file or a folder, or take an array indexed [y1, y2, y3]. Errors name `key`.

    An image is refused before it is decoded if it does not fit in memory, or if `bytes_later` does not.
    """
    room, dataset_key = room_for(bytes_later), f"{key.removesuffix('image')}dataset"
    with blaming(key, "the array" if isinstance(source, np.ndarray) else source):
        if isinstance(source, np.ndarray):
            room(source.shape)
            image = from_numbers(source)
        elif Path(source).is_dir():
            image = folders.read_folder(Path(source), key, room).labelled()
        elif read_named := arrays.reader_of_named_arrays(first_bytes(Path(source))):
            return read_named(Path(source), arrays.Choice(dataset, dataset_key), room)
        else:
            image = _read_file(Path(source), room)
    if dataset is None:
        return image
    return replace(image, notices=[*image.notices, f"is no HDF5 or MAT file, so {dataset_key} has no effect"])


def image_files(path: Path, key: str) -> list[Path]:
    """The files that hold an image, in order."""
    with blaming(key, path):
        if path.is_dir():
            return folders.slices_in(path)
        return volumes.nrrd_files(path) if first_bytes(path).startswith(b"NRRD") else [path]


def _read_file(path: Path, room: Room) -> Image:
    start = first_bytes(path)
    if start.startswith(b"\x93NUMPY"):
        return arrays.read_npy(path, start, room)
    if start.startswith(b"NRRD"):
        return volumes.read_nrrd(path, room)
    if start.startswith(b"PK"):
        raise BadFile("is an archive (NPZ or ZIP). Save the one array with numpy.save, or unpack the slices")
    if read := pictures.reader_of(start):
        return read(path, room).labelled()
    raise BadFile("is not a PNG, TIFF, PGM, BMP, NRRD, NPY, HDF5 or MAT file. Convert it to one of these")
