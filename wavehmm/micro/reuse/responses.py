"""What is kept of a cell problem, as one row of numbers, and how such rows are interpolated."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.micro.cell import CellSolution, CellSolver
from wavehmm.micro.distinct_rows import widened
from wavehmm.micro.materials.values import CellInput
from wavehmm.micro.reuse.chebyshev import NodeGrid


class Interpolant(Protocol):
    def tails(self) -> np.ndarray:
        """The estimated relative error that each axis of the grid causes."""

    def __call__(self, members: np.ndarray) -> np.ndarray:
        """The members' rows. A row that cannot be vouched for starts with NaN."""


class Response(Protocol):
    """Rows may differ in length, and zeros at their end mean nothing."""

    def solve(self, solver: CellSolver, cell: CellInput) -> np.ndarray: ...

    def for_nodes(self) -> "Response":
        """The response that is fit to be interpolated."""

    def can_interpolate(self, rows: np.ndarray) -> bool: ...

    def interpolant(self, grid: NodeGrid, rows: np.ndarray) -> Interpolant: ...

    def error(self, rows: np.ndarray, exact: np.ndarray) -> float:
        """The largest relative error in any direction."""


def tensors_in(rows: np.ndarray, strains: int) -> np.ndarray:
    return rows[:, : strains**2].reshape(-1, strains, strains)


@dataclass(frozen=True)
class StaticResponse:
    """The classical model's rows: the tensor, the omitted damping, and with `has_damping` the model's β.

    That is the β of the phases. Pores have none, so with them it is the true damping at low frequency.
    """

    strains: int
    has_damping: bool = False
    has_pores: bool = False

    def solve(self, solver: CellSolver, cell: CellInput) -> np.ndarray:
        solution = solver.solve(cell.first, cell.second, labels=cell.labels)
        damping = solution.low_frequency_damping if self.has_pores else solution.mean_damping
        return np.hstack(
            [solution.tensor.ravel(), self.omitted(solution), damping.ravel() if self.has_damping else []]
        )

    def omitted(self, solution: CellSolution) -> float:
        """By how much the true damping exceeds the model's at low frequency, in the worst direction."""
        if self.has_pores or not solution.mean_damping.any():
            return 0.0
        ratios = tensors.relative_to(solution.low_frequency_damping, solution.mean_damping)
        return max(float(ratios[-1]) - 1, 0.0)

    def parts(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """The tensors, the dampings and the omitted dampings."""
        s = self.strains
        rows = widened(rows, (1 + self.has_damping) * s * s + 1)
        damping = tensors_in(rows[:, s * s + 1 :], s) if self.has_damping else None
        return tensors_in(rows, s), damping, rows[:, s * s]

    def for_nodes(self) -> "StaticResponse":
        return self

    def can_interpolate(self, rows: np.ndarray) -> bool:
        return tensors.are_equally_singular(tensors_in(rows, self.strains))

    def interpolant(self, grid: NodeGrid, rows: np.ndarray) -> Interpolant:
        return _StaticInterpolant(grid, *self.parts(rows))

    def error(self, rows: np.ndarray, exact: np.ndarray) -> float:
        (ours, our_damping, _), (theirs, their_damping, _) = self.parts(rows), self.parts(exact)
        error = np.abs(tensors.relative_to(ours, theirs) - 1).max()
        if our_damping is not None and their_damping is not None:
            error = max(error, np.abs(our_damping - their_damping).max() / _size(their_damping))
        return float(error)


class _StaticInterpolant:
    def __init__(
        self, grid: NodeGrid, stiffness: np.ndarray, damping: np.ndarray | None, omitted: np.ndarray
    ) -> None:
        self._chart = tensors.LogCholesky(stiffness)
        damping = np.empty((len(stiffness), 0)) if damping is None else damping.reshape(len(stiffness), -1)
        self._unit = _size(damping)
        controlled = np.hstack([self._chart.encode(stiffness), damping / self._unit])
        # The omitted damping is only reported, so it has no say in the refinement.
        self.tails = grid.fit(controlled).tails
        self._polynomial = grid.fit(np.column_stack([controlled, np.log1p(omitted)]))

    def __call__(self, members: np.ndarray) -> np.ndarray:
        coordinates, damping, omitted = np.split(self._polynomial(members), [self._chart.size, -1], axis=1)
        found = self._chart.decode(coordinates)
        return np.hstack(
            [found.reshape(len(members), found.shape[-1] ** 2), np.expm1(omitted), self._unit * damping]
        )


@dataclass(frozen=True)
class MeanResponse:
    """ρ and γ, averaged over the unit cell. Loose islands add nothing."""

    def solve(self, solver: CellSolver, cell: CellInput) -> np.ndarray:
        both = np.column_stack(np.broadcast_arrays(cell.first, cell.second))
        return solver.bearing_mean(both, cell.labels)

    def for_nodes(self) -> "MeanResponse":
        return self

    def can_interpolate(self, rows: np.ndarray) -> bool:
        return bool(rows[:, 0].all())

    def interpolant(self, grid: NodeGrid, rows: np.ndarray) -> Interpolant:
        return _MeanInterpolant(grid, rows)

    def error(self, rows: np.ndarray, exact: np.ndarray) -> float:
        drags = np.abs(rows[:, 1] - exact[:, 1]) / _size(exact[:, 1])
        return float(max(np.abs(rows[:, 0] / exact[:, 0] - 1).max(), drags.max()))


class _MeanInterpolant:
    def __init__(self, grid: NodeGrid, rows: np.ndarray) -> None:
        self._units = np.array([rows[:, 0].min(), _size(rows[:, 1])])
        self._polynomial = grid.fit(rows / self._units)
        self.tails = self._polynomial.tails

    def __call__(self, members: np.ndarray) -> np.ndarray:
        return self._units * self._polynomial(members).clip(0)


def _size(values: np.ndarray) -> float:
    return float(np.abs(values).max(initial=0.0)) or 1.0
