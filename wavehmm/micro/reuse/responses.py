"""What is kept of a cell problem, as one row of numbers, and how such rows are interpolated."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.micro.cell import CellSolver
from wavehmm.micro.reuse.chebyshev import NodeGrid


class Interpolant(Protocol):
    def tails(self) -> np.ndarray:
        """The estimated relative error that each axis of the grid causes."""

    def __call__(self, members: np.ndarray) -> np.ndarray:
        """The members' rows. A row that cannot be vouched for starts with NaN."""


class Response(Protocol):
    """Rows start with the tensor. They may differ in length, and zeros at their end mean nothing."""

    def solve(self, solver: CellSolver, a: np.ndarray, beta: np.ndarray | float) -> np.ndarray: ...

    def for_nodes(self) -> "Response":
        """The response that is fit to be interpolated."""

    def interpolant(self, grid: NodeGrid, rows: np.ndarray) -> Interpolant: ...

    def error(self, rows: np.ndarray, exact: np.ndarray) -> float:
        """The largest relative error in any direction."""


def tensors_in(rows: np.ndarray, dimension: int) -> np.ndarray:
    return rows[:, : dimension**2].reshape(-1, dimension, dimension)


def omitted_damping(low_frequency_damping: np.ndarray, mean_beta: float) -> float:
    """By how much the true damping exceeds β at low frequency, in the worst direction."""
    excess = np.linalg.eigvalsh(low_frequency_damping)[-1] / mean_beta - 1 if mean_beta else 0.0
    return max(float(excess), 0.0)


@dataclass(frozen=True)
class StaticResponse:
    """The classical model's rows: the tensor, and the omitted damping."""

    dimension: int

    def solve(self, solver: CellSolver, a: np.ndarray, beta: np.ndarray | float) -> np.ndarray:
        solution = solver.solve(a, beta)
        return np.append(solution.tensor, omitted_damping(solution.low_frequency_damping, solution.mean_beta))

    def for_nodes(self) -> "StaticResponse":
        return self

    def interpolant(self, grid: NodeGrid, rows: np.ndarray) -> Interpolant:
        return _StaticInterpolant(grid, tensors_in(rows, self.dimension), rows[:, -1:])

    def error(self, rows: np.ndarray, exact: np.ndarray) -> float:
        ratios = tensors.relative_to(tensors_in(rows, self.dimension), tensors_in(exact, self.dimension))
        return float(np.abs(ratios - 1).max())


class _StaticInterpolant:
    def __init__(self, grid: NodeGrid, at_nodes: np.ndarray, omitted: np.ndarray) -> None:
        self._chart = tensors.LogCholesky(at_nodes)
        coordinates = self._chart.encode(at_nodes)
        # The omitted damping is only reported, so it has no say in the refinement.
        self.tails = grid.fit(coordinates).tails
        self._polynomial = grid.fit(np.hstack([coordinates, np.log1p(omitted)]))

    def __call__(self, members: np.ndarray) -> np.ndarray:
        values = self._polynomial(members)
        found = self._chart.decode(values[:, :-1])
        return np.column_stack([found.reshape(len(members), found.shape[-1] ** 2), np.expm1(values[:, -1])])
