"""NRRD volumes, whose header says how the voxels lie in space."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.files.images.decoding import Room, decoding, in_one_unit
from wavehmm.files.images.image import Pixels
from wavehmm.files.images.pages import SAME_LENGTH
from wavehmm.files.reading import BadFile

_IN_SPACE = ("domain", "space", "none", "???")
_COLOURS = ("rgb-color", "rgba-color")


def nrrd_files(path: Path) -> list[Path]:
    """The file, and the one with its voxels if that is another."""
    header = _header(path)
    name = header.get("datafile", header.get("data file"))
    if name is None:
        return [path]
    if not (path.parent / name).is_file():
        raise BadFile(
            f"has its voxels in {name}, which is not a file beside it. Put it there, or save all as one .nrrd"
        )
    return [path, path.parent / name]


def read_nrrd(path: Path, room: Room) -> Pixels:
    import nrrd

    nrrd_files(path)
    with decoding("NRRD"):
        header = _header(path)
        sizes = header["sizes"].tolist()
        kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * len(sizes))]
        directions = [_vector(each) for each in header.get("space directions", [[]] * len(sizes))]
        axes = [axis for axis, kind in enumerate(kinds) if kind in _IN_SPACE and directions[axis] is not None]
        others = [axis for axis in range(len(sizes)) if axis not in axes and sizes[axis] > 1]
        if len(others) > 1 or (others and kinds[others[0]] not in _COLOURS):
            raise BadFile(
                f"has axes of the kinds {' '.join(kinds)} and sizes {tuple(sizes)}. "
                "Save one volume with one value a voxel, such as a label map"
            )
        room(tuple(sizes[axis] for axis in axes))
        voxels = np.moveaxis(nrrd.read(str(path))[0], axes, range(len(axes)))
        voxels = voxels.reshape(*voxels.shape[: len(axes)], -1)
        if "space directions" in header:
            steps = np.array([in_one_unit(directions[axis], header.get("space units", ())) for axis in axes])
        else:
            lengths = header.get("spacings", np.full(len(sizes), np.nan))[axes]
            units = [header["units"][axis] for axis in axes] if "units" in header else []
            steps = np.eye(len(axes)) if np.isnan(lengths).all() else np.diag(in_one_unit(lengths, units))
    image = Pixels(samples=voxels if others else voxels[..., 0], is_picture=bool(others))
    return _in_space(image, steps)


def _header(path: Path) -> dict[str, Any]:
    import nrrd

    with decoding("NRRD"), path.open("rb") as file:
        return dict(nrrd.read_header(file))


def _vector(direction: Any) -> Any:
    """None for an axis that is not in space, which pynrrd gives as None or as NaN."""
    return None if direction is None or np.isnan(direction).any() else direction


def _in_space(image: Pixels, steps: np.ndarray) -> Pixels:
    """Turn the image so that y1, y2, y3 run along the axes of space. `steps` lead to a voxel's neighbours."""
    d, lengths = len(steps), np.linalg.norm(steps, axis=1)
    if not (lengths > 0).all():
        return replace(image, spacing=(math.nan,) * d)
    cosines = steps / lengths[:, None]
    along = np.abs(cosines).argmax(axis=1)
    if len(set(along)) == d and np.abs(cosines - cosines.round()).max() < SAME_LENGTH:
        order = np.argsort(along)
        flipped = np.flip(image.samples, tuple(np.flatnonzero(cosines.sum(axis=1) < 0)))
        return replace(
            image, samples=np.moveaxis(flipped, order, range(d)), spacing=tuple(lengths[order].tolist())
        )
    notice = (
        "has voxels that lie askew in its space. They are taken as upright boxes, with y1, y2, y3 along the "
        "axes of the array. Resample it along the axes of its space"
    )
    return replace(image, spacing=tuple(lengths.tolist()), notices=[notice])
