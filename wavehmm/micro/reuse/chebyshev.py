"""Polynomial interpolation in a box, on tensor grids of Chebyshev points that nest as degrees double."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from wavehmm.micro.distinct_rows import rounded
from wavehmm.resolution import scattered

HIGHEST_DEGREE = 32
_NUMBERS_AT_ONCE = 2**18


@dataclass(frozen=True)
class NodeGrid:
    """An axis along which the box is flat has degree 0."""

    lower: np.ndarray
    upper: np.ndarray
    degrees: tuple[int, ...]

    @classmethod
    def coarsest(cls, lower: np.ndarray, upper: np.ndarray) -> Self:
        return cls(lower, upper, tuple(np.where(upper > lower, 2, 0).tolist()))

    @property
    def size(self) -> int:
        return int(np.prod([degree + 1 for degree in self.degrees]))

    @cached_property
    def nodes(self) -> np.ndarray:
        """(size, axes)."""
        # Rounded, so that a node is the same number in all grids that have it.
        lines = [rounded(np.cos(np.pi * np.arange(n + 1) / max(n, 1)), 48) for n in self.degrees]
        fractions = (1 + np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(self.size, -1)) / 2
        return self._at(fractions)

    def off_nodes(self, count: int) -> np.ndarray:
        """Evenly scattered points that are nodes of no grid, (count, axes)."""
        return self._at(scattered(count, len(self.degrees)))

    def _at(self, fractions: np.ndarray) -> np.ndarray:
        return np.clip(self.lower * (1 - fractions) + self.upper * fractions, self.lower, self.upper)

    def doubled(self, axes: np.ndarray) -> Self:
        """With twice the degree along the axes marked True."""
        return replace(self, degrees=tuple((np.array(self.degrees) * (1 + axes)).tolist()))

    def lines(self, points: np.ndarray) -> list[np.ndarray]:
        """For each axis, its Chebyshev polynomials at the points: (degree + 1, points)."""
        scaled = 2 * (points - self.lower) / np.where(self.upper > self.lower, self.upper - self.lower, 1) - 1
        return [chebvander(line, degree).T for line, degree in zip(scaled.T, self.degrees, strict=True)]

    def weights(self, points: np.ndarray) -> np.ndarray:
        """The matrix (points, size) that interpolates nodal values: for few points quicker than `fit`."""
        return _products([_transform(len(line) - 1).T @ line for line in self.lines(points)], len(points)).T

    def fit(self, values: np.ndarray) -> "Polynomial":
        """The polynomial through `values` (size, components) at the nodes."""
        coefficients = values.reshape(*(degree + 1 for degree in self.degrees), -1)
        for axis, degree in enumerate(self.degrees):
            coefficients = np.moveaxis(np.tensordot(_transform(degree), coefficients, (1, axis)), 0, axis)
        return Polynomial(self, coefficients)


@dataclass(frozen=True)
class Polynomial:
    grid: NodeGrid
    coefficients: np.ndarray

    def tails(self) -> np.ndarray:
        """For each axis, the size of the highest terms: an estimate of the error that the axis causes."""
        sizes = np.zeros(len(self.grid.degrees))
        for axis, degree in enumerate(self.grid.degrees):
            if degree:
                # Two terms, as a symmetric function has every other one zero. A straight line is exact.
                highest = np.moveaxis(self.coefficients, axis, 0)[max(degree - 1, 2) :]
                sizes[axis] = np.abs(highest).sum(axis=tuple(range(highest.ndim - 1))).max(initial=0)
        return sizes

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """(points, components)."""
        grid = self.grid
        components = self.coefficients.shape[-1]
        # For a few components it is cheaper to sum over the first axis last than to form the whole basis.
        apart = int(components <= max(grid.degrees[:1], default=0))
        table = self.coefficients.reshape(grid.degrees[0] + 1 if apart else 1, -1, components)
        table = np.ascontiguousarray(table.transpose(0, 2, 1))
        values = np.empty((len(points), components))
        count = max(_NUMBERS_AT_ONCE // max(table.shape[2], len(table) * components), 16)
        for start in range(0, len(points), count):
            lines = grid.lines(points[start : start + count])
            sums = table @ _products(lines[apart:], lines[0].shape[1])
            values[start : start + count] = np.einsum("icp,ip->pc", sums, lines[0]) if apart else sums[0].T
        return values


@cache
def _transform(degree: int) -> np.ndarray:
    """From values at the nodes of one axis to Chebyshev coefficients."""
    orders = np.arange(degree + 1)
    return np.linalg.inv(np.cos(np.pi * np.outer(orders, orders) / max(degree, 1)))


def _products(lines: list[np.ndarray], count: int) -> np.ndarray:
    products = np.ones((1, count))
    for line in lines:
        products = (products[:, None] * line).reshape(-1, count)
    return products
