"""Where a cell solver takes its coefficients."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from wavehmm.files.images.labels import label_counts, relabelled
from wavehmm.micro.cell.element import quadrature
from wavehmm.micro.cell.grid import Grid


@dataclass(frozen=True)
class Sampling:
    """`slots` points in each of `owner_count` boxes or elements. The owner's number runs fastest."""

    weights: np.ndarray  # (slots, owners), or (slots,) where all owners are alike; of any scale
    owner_count: int
    locate: Callable[[], np.ndarray]
    filled: float = 1.0  # the share of the cell that is no hole in its mesh
    has_holes: bool = False

    @classmethod
    def of_grid(cls, grid: Grid, degree: int, piecewise_constant: bool) -> Self:
        if piecewise_constant:
            local, weights = np.full((1, grid.dimension), 0.5), np.ones(1)
        else:
            reference, weights = quadrature(grid.cell_type, degree)
            local = (reference @ grid.jacobians().mT).reshape(-1, grid.dimension)
            weights = np.tile(weights, len(local) // len(weights))
        return cls(weights, grid.boxes, functools.partial(grid.in_every_box, local))

    @property
    def size(self) -> int:
        return len(self.weights) * self.owner_count

    @functools.cached_property
    def points(self) -> np.ndarray:
        return self.locate()

    @property
    def owners(self) -> np.ndarray:
        return np.tile(np.arange(self.owner_count), len(self.weights))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over the unit cell of `values` (size, ...). Holes count as 0."""
        weights = self.weights.ravel() * (self.filled / self.weights.sum())
        columns = np.reshape(values, (self.size, -1))
        if self.weights.ndim == 1:
            by_slot = columns.reshape(len(weights), self.owner_count, -1)
            columns = np.einsum("so...->s...", by_slot, dtype=float) / self.owner_count
        return (weights @ columns).reshape(np.shape(values)[1:])

    def shares(self, labels: np.ndarray, count: int) -> np.ndarray:
        """The share of the unit cell that each of `count` labels takes."""
        if self.weights.size == 1:
            return label_counts(labels, count) / self.size
        by_slot = self.weights.reshape(len(self.weights), -1)
        weights = np.broadcast_to(by_slot, (len(by_slot), self.owner_count)).ravel()
        return np.bincount(labels, weights, count) * (self.filled / weights.sum())


@dataclass(frozen=True)
class Rows:
    """Which row of a table of values holds at each point: its label's, or else its own."""

    sampling: Sampling
    labels: np.ndarray | None = None
    shares: np.ndarray | None = None  # of the unit cell, for each label

    @classmethod
    def of(cls, sampling: Sampling, labels: np.ndarray | None, count: int) -> tuple[Self, np.ndarray | slice]:
        """For a table of `count` rows, and which of them to keep: those that hold somewhere."""
        if labels is None:
            return cls(sampling), slice(None)
        shares = sampling.shares(labels, count)
        used = shares > 0
        labels = labels if used.all() else relabelled(labels, np.cumsum(used) - 1)
        return cls(sampling, labels, shares[used]), used

    def kept_at(self, points: np.ndarray, count: int) -> tuple["Rows", np.ndarray]:
        """With pores but at `points`; and for each new row, which of the `count` old ones it is, or −1."""
        if self.labels is None:
            return self, np.where(points, np.arange(len(points)), -1)
        rows, used = Rows.of(self.sampling, relabelled(self.labels, 1 + np.arange(count)) * points, count + 1)
        return rows, np.arange(-1, count)[used]

    def mean(self, values: np.ndarray) -> np.ndarray:
        if self.shares is None:
            return self.sampling.mean(values)
        return (self.shares @ values.reshape(len(values), -1)).reshape(values.shape[1:])

    def at_points(self, values: np.ndarray, points: np.ndarray | slice = slice(None)) -> np.ndarray:
        return values[points if self.labels is None else self.labels[points]]

    def place(self, row: int) -> np.ndarray:
        """A y at which this row holds."""
        return self.sampling.points[:, row if self.labels is None else np.argmax(self.labels == row)]
