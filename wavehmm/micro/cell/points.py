"""Where a cell solver takes its coefficients."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from wavehmm.micro.cell.element import quadrature
from wavehmm.micro.cell.grid import Grid


@dataclass(frozen=True)
class Sampling:
    """`slots` points in each of `owner_count` boxes or elements. The owner's number runs fastest."""

    weights: np.ndarray  # (slots, owners), or (slots,) where all owners are alike; of any scale
    owner_count: int
    locate: Callable[[], np.ndarray]

    @classmethod
    def of_grid(cls, grid: Grid, degree: int, piecewise_constant: bool) -> Self:
        if piecewise_constant:
            local, weights = np.full((1, grid.dimension), 0.5), np.ones(1)
        else:
            reference, weights = quadrature(grid.cell_type, degree)
            local = (reference @ grid.jacobians().mT).reshape(-1, grid.dimension)
            weights = np.tile(weights, len(local) // len(weights))
        return cls(weights, grid.boxes, lambda: grid.in_every_box(local))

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
        """The mean over the unit cell of `values` (size, ...)."""
        weights = self.weights.ravel() / self.weights.sum()
        if self.weights.ndim == 2:
            return np.tensordot(weights, values, 1)
        by_slot = values.reshape(len(weights), self.owner_count, *values.shape[1:])
        return np.tensordot(weights, np.einsum("so...->s...", by_slot), 1) / self.owner_count
