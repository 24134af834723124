"""An image as it is stored, and as labels that point into its distinct values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wavehmm.files.images.labels import distinct_values
from wavehmm.files.reading import BadFile

type PixelValue = int | float | str

# The weights of red, green and blue in ITU-R BT.601, which Pillow's conversion to grey has too.
LUMA = np.array([0.299, 0.587, 0.114])


@dataclass(frozen=True, kw_only=True)
class Image:
    """`labels[i1, i2, i3]`, with y1 to the right, y2 up and y3 through the pages, points into `values`.

    `values` are the distinct pixel values in order: numbers, or "#rrggbb" ("#rrggbbaa" where not opaque).
    `aliases` gives the label for other names of a value: in a grey picture, 255 and "#ffffff" are the same.
    `spacing` is a voxel's size along the first axes, as far as the file tells it; NaN if it is unclear.
    `is_rounded` says that some 16-bit colours share a value. `notices` go on from the file's name.
    """

    labels: np.ndarray
    values: list[Any]
    aliases: Mapping[PixelValue, int] = field(default_factory=dict)
    spacing: tuple[float, ...] = ()
    is_rounded: bool = False
    notices: Sequence[str] = ()

    @property
    def grey_levels(self) -> np.ndarray | None:
        """The number that `pixel` stands for, by label; None for a picture in colour."""
        if not isinstance(self.values[0], str):
            return np.array(self.values, dtype=float)
        levels = [name for name in self.aliases if not isinstance(name, str)]
        return np.array(levels, dtype=float) if levels else None

    @property
    def colours(self) -> list[str] | None:
        """The colour by label; None where the values are mere numbers."""
        if isinstance(self.values[0], str):
            return self.values
        return [name for name in self.aliases if isinstance(name, str)] or None


@dataclass(frozen=True, kw_only=True)
class Pixels:
    """`samples[i1, i2, i3]` are numbers. A picture has one more axis: grey or RGB, and perhaps alpha.

    The axes and the other fields are as in `Image`.
    """

    samples: np.ndarray
    is_picture: bool = False
    spacing: tuple[float, ...] = ()
    notices: Sequence[str] = ()

    def labelled(self) -> Image:
        image = (from_samples if self.is_picture else from_numbers)(self.samples)
        return replace(image, spacing=self.spacing, notices=self.notices)

    def numbers(self) -> tuple[np.ndarray, list[str]]:
        """The stored number of each pixel, or the brightness of its colour; and all notices."""
        samples, notices = self.samples, list(self.notices)
        if np.ma.is_masked(samples):
            raise BadFile("has masked entries. Fill them, as with its method `filled`")
        if self.is_picture:
            if samples.shape[-1] in (2, 4):
                if (samples[..., -1] != full_scale(samples.dtype)).any():
                    raise BadFile("has transparent pixels, which have no value. Save it without transparency")
                samples = samples[..., :-1]
            if samples.shape[-1] > 3:
                raise BadFile(f"has {samples.shape[-1]} channels. Save the one with the values")
            if samples.shape[-1] == 1 or (samples == samples[..., :1]).all():
                samples = samples[..., 0]
            else:
                samples = np.rint(samples @ LUMA) if samples.dtype.kind in "iu" else samples @ LUMA
                notices.append(
                    "is in colour, so its brightness is taken, which does not follow the order of most "
                    "colour maps. Save the values themselves, as a grey picture or an array"
                )
        _require_numbers(samples)
        return np.asarray(samples), notices


def _require_numbers(array: np.ndarray) -> None:
    if array.dtype.kind not in "biuf":
        raise BadFile(f"holds values of type {array.dtype}. Use integers or real numbers")
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise BadFile(f"has the shape {array.shape}. Use one number a pixel, indexed [y1, y2, y3]")


def from_numbers(array: np.ndarray) -> Image:
    _require_numbers(array)
    values, labels = distinct_values(array)
    if not np.isfinite(values).all():
        raise BadFile("holds values that are NaN or infinite. Give every pixel a finite value")
    if values.dtype.kind == "f" and values.itemsize < 8:
        values = values.astype(str).astype(float)  # The single-precision 0.1 is the user's 0.1.
    return Image(labels=labels, values=(values.astype(int) if values.dtype == bool else values).tolist())


def full_scale(dtype: np.dtype) -> int:
    """The sample for white, and for opaque."""
    return int(np.iinfo(dtype).max) if dtype.kind in "iu" else 1


def from_samples(pixels: np.ndarray) -> Image:
    """Grey or RGB samples along the last axis, then alpha if there is one."""
    opaque = full_scale(pixels.dtype)
    if pixels.shape[-1] in (2, 4) and (pixels[..., -1] == opaque).all():
        pixels = pixels[..., :-1]
    deep_grey = pixels.shape[-1] == 3 and pixels.dtype != np.uint8 and (pixels == pixels[..., :1]).all()
    if pixels.shape[-1] > 1 and not deep_grey:
        return _from_colours(pixels)
    image = from_numbers(pixels[..., 0])
    aliases: dict[PixelValue, int] = {}
    if pixels.dtype in (np.uint8, bool):
        for label, value in enumerate(image.values):
            level = value * 255 // opaque
            aliases |= {level: label, "#" + f"{level:02x}" * 3: label}
    return replace(image, aliases=aliases)


def _from_colours(pixels: np.ndarray) -> Image:
    if pixels.dtype not in (np.uint8, np.uint16) or pixels.shape[-1] > 4:
        raise BadFile(f"has {pixels.shape[-1]} channels of type {pixels.dtype}. Save it as grey or 8-bit RGB")
    if pixels.shape[-1] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    is_deep = pixels.dtype == np.uint16
    image = from_numbers(_codes((pixels >> 8).astype(np.uint8) if is_deep else pixels))
    names = [f"#{code:08x}".removesuffix("ff") for code in image.values]
    aliases: dict[PixelValue, int] = {}
    if all(name[1:] == name[1:3] * 3 for name in names):
        aliases = {int(name[1:3], 16): label for label, name in enumerate(names)}
    is_rounded = is_deep and len(np.unique(_codes(pixels))) > len(names)
    return Image(labels=image.labels, values=names, aliases=aliases, is_rounded=is_rounded)


def _codes(pixels: np.ndarray) -> np.ndarray:
    """One number for each pixel's red, green, blue and alpha."""
    bits = 8 * pixels.itemsize
    codes = np.zeros(pixels.shape[:-1], dtype=f"u{4 * pixels.itemsize}")
    for channel in range(4):
        codes <<= bits
        codes |= pixels[..., channel] if channel < pixels.shape[-1] else 2**bits - 1
    codes[codes % 2**bits == 0] = 0  # What cannot be seen has no colour.
    return codes
