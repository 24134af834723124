"""Arrays in NPY, HDF5 and MAT files. Each is indexed [y1, y2, y3] as the program that wrote it shows it."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.files.images.decoding import Room, Shape, decoding
from wavehmm.files.images.image import Pixels
from wavehmm.files.reading import BadFile, listed
from wavehmm.runtime.wording import shown, suggestion

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_SPACING_ATTRIBUTES = ("spacing", "element_size_um")


@dataclass(frozen=True)
class Choice:
    """The `name` of an array, if the user gave one under `key`."""

    name: str | None
    key: str

    def among(self, shapes: Mapping[str, Shape]) -> str:
        names = [name for name, shape in shapes.items() if math.prod(shape) > 1]
        if self.name is not None and self.name.strip("/") in shapes:
            return self.name.strip("/")
        if not names:
            raise BadFile("holds no full array of numbers. Save the image as an array of its own")
        found = listed([f"{name} ({' × '.join(map(str, shapes[name]))})" for name in names])
        if self.name is not None:
            nearest = suggestion(self.name, names)
            raise BadFile(f"has no array {shown(self.name)}.{nearest} Set {self.key} to one of {found}")
        if len(names) > 1:
            raise BadFile(f"holds several arrays. Set {self.key} to one of {found}")
        return names[0]


def reader_of_named_arrays(start: bytes) -> Callable[[Path, Choice, Room], Pixels] | None:
    """The reader for an HDF5 or MAT file that starts so."""
    if any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return _read_hdf5
    return _read_mat if start.startswith(b"MATLAB") else None


def read_npy(path: Path, start: bytes, room: Room) -> Pixels:
    if b"'|O'" in start.partition(b"\n")[0]:
        raise BadFile("holds pickled Python objects, which are never loaded. Save an array of numbers")
    with decoding("NPY"):
        # Mapping checks the size in the header against the file before anything is allocated.
        array = np.load(path, allow_pickle=False, mmap_mode="r")
    room(array.shape)
    return Pixels(samples=np.asarray(array))


def _read_mat(path: Path, choice: Choice, room: Room) -> Pixels:
    import scipy.io

    with decoding("MAT"), path.open("rb") as file:
        variables = scipy.io.whosmat(file)
        shapes = {name: shape for name, shape, kind in variables if kind.startswith(_MATLAB_NUMBERS)}
        name = choice.among(shapes)
        room(shapes[name])
        array = scipy.io.loadmat(file, variable_names=[name])[name]
    return _from_matlab(array if isinstance(array, np.ndarray) else array.toarray())


def _from_matlab(array: np.ndarray) -> Pixels:
    """MATLAB has no arrays with one axis, only rows and columns."""
    return Pixels(samples=array.ravel() if array.ndim == 2 and 1 in array.shape else array)


def _read_hdf5(path: Path, choice: Choice, room: Room) -> Pixels:
    import h5py

    # Through a Python file, HDF5 takes no lock, which many clusters' homes could not give.
    with decoding("HDF5"), path.open("rb") as stream, h5py.File(stream, "r") as file:
        shapes: dict[str, Shape] = {}

        def collect(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and _holds_numbers(item):
                shapes[name] = item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape

        file.visititems(collect)
        name = choice.among(shapes)
        dataset = file[name]
        if dataset.is_virtual or dataset.external:
            raise BadFile(f"keeps the values of {name} in other files. Save the array into one file")
        room(dataset.shape)
        _require_filters(dataset)
        if "MATLAB_class" in dataset.attrs:
            return _from_matlab(dataset[()].T)  # MATLAB stores the axes in reverse.
        return _from_dataset(dataset)


def _holds_numbers(dataset: Any) -> bool:
    kind = dataset.attrs.get("MATLAB_class", "double")
    is_part = dataset.name.startswith("/#") or "MATLAB_sparse" in dataset.parent.attrs
    return (
        dataset.dtype.kind in "biuf"
        and bool(dataset.shape)
        and (kind.decode() if isinstance(kind, bytes) else kind).startswith(_MATLAB_NUMBERS)
        and not (is_part or dataset.is_scale or "MATLAB_empty" in dataset.attrs)
    )


def _require_filters(dataset: Any) -> None:
    import h5py

    settings = dataset.id.get_create_plist()
    for number, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401  (importing it adds its filters)
        if not h5py.h5z.filter_avail(number):
            raise BadFile(
                f"is compressed with the HDF5 filter {number}, which h5py lacks. Save it with gzip, or "
                "run `pip install hdf5plugin`"
            )


def _from_dataset(dataset: Any) -> Pixels:
    """In the order of its indices, unless its axes are labelled x, y and z."""
    array, labels = dataset[()], [axis.label.lower() for axis in dataset.dims]
    if array.ndim == 4 and array.shape[-1] == 1:  # one component a voxel
        array, labels = array[..., 0], labels[:3]
    order = np.argsort(labels) if sorted(labels) == list("xyz"[: len(labels)]) else np.arange(array.ndim)
    image = Pixels(samples=array.transpose(order))
    for name in _SPACING_ATTRIBUTES:
        if name in dataset.attrs and (lengths := np.ravel(dataset.attrs[name])).size > 1:
            fits = lengths.dtype.kind in "iuf" and len(lengths) == array.ndim
            spacing = lengths[order].astype(float) if fits else np.full(array.ndim, np.nan)
            return replace(image, spacing=tuple(spacing.tolist()))
    return image
