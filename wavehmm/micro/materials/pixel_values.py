"""Matching the values of an image with phases, exactly or by nearness, and the brightness of colours."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from wavehmm.files.images import Image
from wavehmm.files.images.image import LUMA
from wavehmm.files.images.labels import label_counts
from wavehmm.files.reading import listed
from wavehmm.runtime.errors import InputError

# In levels of 255: colours this far apart are clearly different, and brightnesses this close are not.
_CLEARLY_APART, _EQUALLY_BRIGHT = 48, 8
_FEW_COLOURS, _COMMON_SHARE = 16, 0.005
_SOLID_SHARE = 0.001


def exact_phases(phases: Iterable[Any], image: Image, key: str, notices: list[str]) -> list[Any]:
    """The key in `phases` for each label of the image."""
    if image.is_rounded:
        raise InputError(
            f"{key}.image has 16-bit colours that #rrggbb cannot tell apart. Save it as 16-bit grey, "
            f"or set {key}.nearest = true."
        )
    names = _exact_matches(phases, image, key)
    if missing := [value for label, value in enumerate(image.values) if label not in names]:
        raise InputError(
            f"{key}.phases has no entry for the pixel value{'s' * (len(missing) > 1)} {listed(missing)}. "
            f"{key}.image has the values {listed(image.values)}{_commonest(image)}: give each a phase. Or "
            f"give the main ones a phase and set {key}.nearest = true, or give {key}.a as a formula in "
            "`pixel` in place of the phases."
        )
    if unused := [name for name in phases if name not in names.values()]:
        notices.append(f"{key}.phases has {listed(unused)}, but no pixel of {key}.image has that value.")
    return [names[label] for label in range(len(image.values))]


def nearest_phases(
    phases: Iterable[Any], image: Image, key: str, notices: list[str]
) -> tuple[list[Any], np.ndarray]:
    """The keys in `phases` that are in use, and for each label of the image the number of the nearest."""
    colours, exact = image.colours, _exact_matches(phases, image, key)
    own = np.array(image.values, dtype=float)[:, None] if colours is None else _coordinates(colours)
    places = {name: _place(name, colours is not None, key) for name in phases}
    places |= {name: tuple(own[label]) for label, name in exact.items()}
    names = sorted(places, key=places.__getitem__)  # so that their order in the file decides no tie
    for first, second in itertools.pairwise(names):
        if places[first] == places[second]:
            raise _twice(first, second, key)
    targets = np.array([places[name] for name in names])
    nearest = cdist(own, targets, "euclidean").argmin(axis=1)
    used, numbers = np.unique(nearest, return_inverse=True)
    if unused := [name for number, name in enumerate(names) if number not in used]:
        notices.append(f"{key}.phases has {listed(unused)}, but no pixel of {key}.image is nearest to that.")
    # A phase that the user forgot fills areas. Blurred edges and noise do not.
    solid = _solid_labels(image)
    gaps = np.sort(cdist(targets, targets), axis=1)[:, 1] if len(names) > 1 else [0.0]
    for number in used:
        members = solid[nearest[solid] == number]
        if len(members) > 1 and math.hypot(*np.ptp(own[members], axis=0)) > gaps[number] / 4:
            notices.append(
                f"{key}.nearest gives the phase {names[number]} to whole areas of "
                f"{listed([image.values[label] for label in members])}. Give each of these its own entry in "
                f"{key}.phases, even if they are one material."
            )
    return [names[number] for number in used], numbers.astype(np.int32)


def brightness(image: Image, key: str, notices: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct brightnesses of a picture in colour, from 0 to 255, and for each label which it has."""
    colours = _coordinates(image.values)
    levels = np.rint(colours[:, :3] @ LUMA)
    main = _main_labels(colours, _shares(image))
    apart = cdist(colours[main], colours[main])
    apart[np.abs(levels[main, None] - levels[main]) > _EQUALLY_BRIGHT] = 0
    if apart.max(initial=0) >= _CLEARLY_APART:
        first, second = main[list(np.unravel_index(apart.argmax(), apart.shape))]
        notices.append(
            f"`pixel` is the brightness of {key}.image, and hardly tells {image.values[first]} "
            f"({levels[first]:g}) from {image.values[second]} ({levels[second]:g}). If these are different "
            f"materials, give {key}.phases by colour in place of {key}.a, with {key}.nearest = true."
        )
    distinct, numbers = np.unique(levels, return_inverse=True)
    return distinct, numbers.astype(np.int32)


def _exact_matches(phases: Iterable[Any], image: Image, key: str) -> dict[int, Any]:
    labels = dict(image.aliases) | {value: label for label, value in enumerate(image.values)}
    names: dict[int, Any] = {}
    for name in phases:
        label = labels.get(_pixel_value(name))
        if label is not None and names.setdefault(label, name) != name:
            raise _twice(names[label], name, key)
    return names


def _twice(first: Any, second: Any, key: str) -> InputError:
    return InputError(f"{key}.phases has both {first} and {second}, for the same pixel value. Remove one.")


def _pixel_value(name: Any) -> float | str:
    try:
        return float(name)
    except ValueError:
        colour = name.strip().lower()
        return colour.removesuffix("ff") if len(colour) == len("#rrggbbaa") else colour


def _place(name: Any, among_colours: bool, key: str) -> tuple[float, ...]:
    """Where the key of a phase lies among the image's values."""
    value = _pixel_value(name)
    if isinstance(value, str):
        if among_colours and re.fullmatch(r"#[0-9a-f]{6}([0-9a-f]{2})?", value):
            return tuple(_coordinates([value])[0])
    elif not among_colours and math.isfinite(value):
        return (value,)
    elif 0 <= value <= 255:
        return (value, value, value, 255.0)
    wanted = 'a colour like "#ff8000", or a grey from 0 to 255' if among_colours else "a number"
    raise InputError(f"{key}.phases.{name} cannot be compared with the pixels of {key}.image. Use {wanted}.")


def _coordinates(names: Sequence[str]) -> np.ndarray:
    """Red, green and blue as they look on white, and alpha, (names, 4)."""
    digits = "".join(name[1:].ljust(8, "f") for name in names)
    colours = np.frombuffer(bytes.fromhex(digits), dtype=np.uint8).reshape(-1, 4).astype(float)
    colours[:, :3] = 255 - (255 - colours[:, :3]) * (colours[:, 3:] / 255)
    return colours


def _shares(image: Image) -> np.ndarray:
    return label_counts(image.labels) / image.labels.size


def _commonest(image: Image) -> str:
    """Words on the values that fill most of an image that has many."""
    shares = _shares(image)
    most = np.argsort(-shares, kind="stable")[:6]
    parts = [f"{image.values[label]} ({shares[label]:.0%})" for label in most if shares[label] >= 0.01]
    return f", mostly {', '.join(parts)}" if len(shares) > _FEW_COLOURS and shares[most].sum() > 0.5 else ""


def _main_labels(colours: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """All of a few colours. Of many, the commonest in each cluster that fills a fair share."""
    if len(colours) <= _FEW_COLOURS:
        return np.arange(len(colours))
    order = np.argsort(-shares, kind="stable")
    clusters = np.ravel_multi_index(tuple(colours[order].T.astype(int) // 32), (8,) * 4)
    present, first = np.unique(clusters, return_index=True)
    return order[first[np.bincount(clusters, shares[order])[present] >= _COMMON_SHARE]]


def _solid_labels(image: Image) -> np.ndarray:
    """Those of which a fair share of the pixels has no other neighbours."""
    labels, inside = image.labels, np.ones(image.labels.shape, dtype=bool)
    for axis, shift in itertools.product(range(labels.ndim), (1, -1)):
        inside &= labels == np.roll(labels, shift, axis)
    return np.flatnonzero(label_counts(labels[inside]) >= max(_SOLID_SHARE * labels.size, 4))
