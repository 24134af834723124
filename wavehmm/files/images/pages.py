"""Decoded pages of pictures, and their stacking."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wavehmm.files.images.image import Pixels, full_scale
from wavehmm.files.reading import BadFile

# Files round their resolutions, to whole pixels a metre for one. Lengths this close are meant to be equal.
SAME_LENGTH = 1e-3


@dataclass(frozen=True, kw_only=True)
class Pages:
    """`samples[i1, i2, i3]` are grey or RGB, and then alpha if there is one. Other fields are as in `Image`.

    `black` is the sample for black in a picture that is marked "white is zero".
    """

    samples: np.ndarray
    black: int = 0
    spacing: tuple[float, ...] = ()
    notices: Sequence[str] = ()

    @classmethod
    def displayed(
        cls, rows: np.ndarray, orientation: int = 1, resolution: Sequence[float] = (), black: int = 0
    ) -> Self:
        """From [page, row, column, sample], an Exif orientation, and the pixels a length across and down."""
        spacing = tuple(1 / each for each in resolution) if all(each > 0 for each in resolution) else ()
        if orientation in (5, 6, 7, 8):
            rows, spacing = rows.swapaxes(1, 2), spacing[::-1]
        if orientation in (2, 3, 6, 7):
            rows = rows[:, :, ::-1]
        if orientation in (3, 4, 7, 8):
            rows = rows[:, ::-1]
        return cls(samples=rows[:, ::-1].transpose(2, 1, 0, 3), black=black, spacing=spacing)

    def pixels(self) -> Pixels:
        samples = self.samples[:, :, 0] if self.samples.shape[2] == 1 else self.samples
        is_picture = not self.black or samples.shape[-1] > 1
        return Pixels(
            samples=samples if is_picture else samples[..., 0],
            is_picture=is_picture,
            spacing=self.spacing,
            notices=self.notices,
        )


def stacked(parts: Sequence[Pages], names: Sequence[str]) -> Pages:
    """One after another along y3. Parts that are stored in different ways are joined as they look."""
    if len({(part.samples.dtype, part.samples.shape[-1], part.black) for part in parts}) > 1:
        parts = _stored_alike(parts)
    first = parts[0]
    for part, name in zip(parts, names, strict=True):
        if _form(part) != _form(first):
            raise BadFile(
                f"has pages of different sizes or types: {names[0]} has {_form(first)}, and {name} has "
                f"{_form(part)}. Keep only the pages of the stack, all of one type"
            )
    return Pages(
        samples=np.concatenate([part.samples for part in parts], axis=2),
        black=first.black,
        spacing=_shared_spacing([part.spacing for part in parts if part.spacing]),
        notices=list(dict.fromkeys(notice for part in parts for notice in part.notices)),
    )


def _form(part: Pages) -> str:
    return f"{part.samples.shape[0]} × {part.samples.shape[1]} pixels of {part.samples.dtype.name}"


def _stored_alike(parts: Sequence[Pages]) -> list[Pages]:
    counts = {part.samples.shape[-1] for part in parts}
    colours, has_alpha = 3 if max(counts) > 2 else 1, bool(counts & {2, 4})
    alike = []
    for part in parts:
        count, samples = part.samples.shape[-1], part.samples
        own, alpha = np.split(samples, [3 if count > 2 else 1], axis=-1)
        if samples.dtype == bool:
            own, alpha = np.uint8(255) * (own ^ bool(part.black)), np.uint8(255) * alpha
        elif part.black:
            own = part.black - own
        if has_alpha and not alpha.size:
            alpha = np.full_like(own[..., :1], full_scale(own.dtype))
        samples = np.concatenate([np.broadcast_to(own, (*own.shape[:-1], colours)), alpha], axis=-1)
        alike.append(replace(part, samples=samples, black=0))
    return alike


def _shared_spacing(spacings: Sequence[tuple[float, ...]]) -> tuple[float, ...]:
    aspects = [spacing[1] / spacing[0] for spacing in spacings]
    if not all(math.isclose(aspect, aspects[0], rel_tol=SAME_LENGTH) for aspect in aspects):
        return (math.nan,) * 3
    return spacings[0] if spacings else ()
