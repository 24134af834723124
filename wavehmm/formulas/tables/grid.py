"""Evenly spaced samples in a box, joined linearly along each axis."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wavehmm.formulas.tables.samples import Extremes, Limits, Orders, fingerprint
from wavehmm.runtime.wording import point_text

# Samples of these types are kept as they are. lookups.c knows them by their places in this list.
SAMPLE_TYPES = tuple(map(np.dtype, ("u1", "u2", "i2", "f4", "f8")))
_ROUNDING = 1e-7  # of the box's side: mesh files often have single precision


class Grid:
    """`samples[i1, i2, i3]`, of which the first lies at `lower` and the last at `upper`. NaN outside."""

    def __init__(
        self, name: str, samples: np.ndarray, lower: Sequence[float], upper: Sequence[float]
    ) -> None:
        kind = next((each for each in SAMPLE_TYPES if np.can_cast(samples.dtype, each)), SAMPLE_TYPES[-1])
        self.name, self.arity = name, samples.ndim
        # A copy, as the user's array or file may change.
        self.samples = np.array(samples, dtype=kind, order="C")
        self.box = box = np.array([lower, upper], dtype=float)
        self.fingerprint = fingerprint(name, box, self.samples)
        last, sides = np.array(samples.shape) - 1, box[1] - box[0]
        slack = _ROUNDING + 16 * np.spacing(np.abs(box).max(axis=0)) / sides
        # For each axis: its start, the samples a unit length, the last index, and the slack in indices.
        self.axes = np.column_stack([box[0], last / sides, last, last * slack])
        self._extremes = Extremes(self.samples, self.samples)

    def vanishes(self, orders: Orders) -> bool:
        return max(orders) > 1

    def jumps(self, orders: Orders) -> bool:
        return any(orders)

    def covers(self, *point: Any) -> Any:
        inside = True
        for along, (start, density, last, slack) in zip(point, self.axes, strict=True):
            position = (along - start) * density
            inside = inside & (position >= -slack) & (position <= last + slack)
        return inside

    def complaint(self, point: Sequence[float]) -> str:
        """About a point that it does not cover, as the rest of a sentence."""
        lower, upper, asked = (point_text(each, digits=9) for each in (*self.box, point))
        return (
            f"needs {self.name}{asked}, but data.{self.name}.box reaches only from {lower} to {upper}. "
            "Give a grid that covers this place, or choose another value there with where(condition, a, b)."
        )

    def values(self, orders: Orders, *point: Any) -> np.ndarray:
        positions = self._positions(point)
        inside = self._within(orders, self._cells(positions), positions)
        return np.where(self.covers(*point), inside, np.nan)

    def bounds(self, orders: Orders, lower: Sequence[np.ndarray], upper: Sequence[np.ndarray]) -> Limits:
        """Between corners with coordinates (n,). They are exact within one cell of the grid."""
        starts, ends = self._positions(lower), self._positions(upper)
        first = self._cells(starts)
        last = [
            np.maximum(np.ceil(end).astype(np.intp), cell + 1) for end, cell in zip(ends, first, strict=True)
        ]
        low, high = self._extremes.between(first, last)
        if any(orders):
            high = (high - low) * np.prod((2 * self.axes[:, 1]) ** orders) / 2
            low = -high
        rows = np.all(np.subtract(last, first) == 1, axis=0)
        cells, sides = [each[rows] for each in first], np.stack([starts, ends], axis=1)[..., rows]
        corners = [self._within(orders, cells, corner) for corner in itertools.product(*sides)]
        low[rows], high[rows] = np.min(corners, axis=0), np.max(corners, axis=0)
        return low, high

    def _positions(self, point: Sequence[Any]) -> list[np.ndarray]:
        """In units of the indices, and moved into the box."""
        return [
            np.fmin(np.fmax((along - start) * density, 0), last)
            for along, (start, density, last, _) in zip(point, self.axes, strict=True)
        ]

    def _cells(self, positions: Sequence[np.ndarray]) -> list[np.ndarray]:
        pairs = zip(positions, self.samples.shape, strict=True)
        return [np.minimum(position.astype(np.intp), count - 2) for position, count in pairs]

    def _within(
        self, orders: Orders, cells: Sequence[np.ndarray], positions: Sequence[np.ndarray]
    ) -> np.ndarray:
        flat = self.samples.reshape(-1)
        strides = [math.prod(self.samples.shape[axis + 1 :]) for axis in range(self.arity)]
        shares = [position - cell for position, cell in zip(positions, cells, strict=True)]

        def along(axis: int, index: Any) -> np.ndarray:
            if axis == self.arity:
                return flat[index].astype(float)
            near = along(axis + 1, index)
            rise = along(axis + 1, index + strides[axis]) - near
            # In this form, equal samples give their value to the last bit.
            return rise * self.axes[axis, 1] if orders[axis] else near + shares[axis] * rise

        return along(0, sum(cell * stride for cell, stride in zip(cells, strides, strict=True)))
