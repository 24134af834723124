"""Few solves for many cell problems: piecewise Chebyshev interpolation over a family's coordinates.

A patch is the box around some members. It is interpolated if that saves solves and passes all checks. Else it
is cut in two, and what becomes too small to be worth it is solved directly. Every decision rests on figures
of all ranks, so the result does not depend on their number.
"""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from wavehmm.micro.distinct_rows import widened
from wavehmm.micro.reuse.chebyshev import HIGHEST_DEGREE, NodeGrid
from wavehmm.micro.reuse.families import Family
from wavehmm.micro.reuse.guard import Guard
from wavehmm.micro.reuse.responses import Interpolant, Response
from wavehmm.micro.reuse.solving import Solves

_MOST_NODES = 40_000
# An axis with no more values than this is cut between them: nodes in the gaps would be wasted.
_FEW_VALUES = 8
# Between steps the problems are equal. Comparing this many takes about as long as closing in on one step.
_MEMBERS_A_STEP = 1000
# Off centre, where symmetric meshes have no point whose side rounding would decide.
_CUT = 0.4913
# Shares of the tolerance. A ripple that the nodes do not resolve, such as the cell mesh leaves in the tensor,
# causes several times the error that the tails suggest; and a few probes need not hit the worst place.
_TAIL_SHARE = 1 / 8
_PROBE_SHARE = 0.6


@dataclass(frozen=True)
class _Cut:
    """The verdict on a patch that cannot be interpolated: the axis to blame, if one is known."""

    axis: int | None = None


class Reuse:
    """Collective. `error` is the largest that the checks saw; `direct` counts what was not interpolated."""

    def __init__(
        self, comm: MPI.Comm, family: Family, response: Response, solves: Solves, tolerance: float
    ) -> None:
        self._comm, self._family, self._response, self._solves = comm, family, response, solves
        self._tolerance = tolerance
        self.error, self.direct = 0.0, 0
        self._wasted = 0

    def __call__(self, members: np.ndarray) -> np.ndarray:
        """The rows of this rank's members, which no other rank has."""
        total = self._comm.allreduce(len(members))
        table = np.full((len(members), 1), np.nan)
        if total > 1:
            guard = Guard(self._comm, self._family, total)
            guard.require_valid(members)
            if self._tolerance > 0:
                table = self._interpolated(
                    np.ascontiguousarray(members[:, : self._family.size]), guard, total
                )
        left = np.isnan(table[:, 0])
        self.direct = self._comm.allreduce(int(left.sum()))
        if self.direct:
            table = _filled(table, left, self._solves.at_points(members[left], self._response))
        return table

    def _interpolated(self, coordinates: np.ndarray, guard: Guard, total: int) -> np.ndarray:
        table = np.full((len(coordinates), 1), np.nan)
        whole = self._box(coordinates)
        patches = [np.arange(len(coordinates))]
        # Where the tolerance is below the solver's noise nothing will pass, so the attempts have a budget.
        while patches and self._wasted < total / 2:
            rows = patches.pop()
            members = coordinates[rows]
            count = self._comm.allreduce(len(rows))
            grid = self._box(members)
            if count < 2 * (grid.size + len(_probes(grid))):
                continue
            if count < _MEMBERS_A_STEP * self._comm.bcast(guard.steps(grid)):
                continue
            verdict = self._axis_of_few_values(members) or self._fit(grid, members, count, guard)
            if isinstance(verdict, _Cut):
                widths = (grid.upper - grid.lower) / np.maximum(whole.upper - whole.lower, 1e-300)
                axis = int(widths.argmax()) if verdict.axis is None else verdict.axis
                below = members[:, axis] <= grid.lower[axis] + _CUT * (grid.upper[axis] - grid.lower[axis])
                patches += [rows[~below], rows[below]]
            else:
                table = _filled(table, rows, verdict(members))
        return table

    def _box(self, members: np.ndarray) -> NodeGrid:
        ends = np.array([[line.min(initial=np.inf), -line.max(initial=-np.inf)] for line in members.T])
        self._comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MIN)
        return NodeGrid.coarsest(ends[:, 0], -ends[:, 1])

    def _axis_of_few_values(self, members: np.ndarray) -> _Cut | None:
        for axis, line in enumerate(members.T):
            values = np.unique(line[:1000])
            if len(values) <= _FEW_VALUES:
                values = np.unique(line)
            values = np.unique(np.concatenate(self._comm.allgather(values[: _FEW_VALUES + 1])))
            if 1 < len(values) <= _FEW_VALUES:
                return _Cut(axis)
        return None

    def _fit(self, grid: NodeGrid, members: np.ndarray, count: int, guard: Guard) -> Interpolant | _Cut:
        """First find a grid that resolves the coefficients, at no solve; then refine it for the response."""
        most_nodes = min(count // 2, _MOST_NODES)
        found = self._grid_for_coefficients(grid, members, most_nodes, guard)
        return found if isinstance(found, _Cut) else self._fit_response(found, most_nodes)

    def _grid_for_coefficients(
        self, grid: NodeGrid, members: np.ndarray, most_nodes: int, guard: Guard
    ) -> NodeGrid | _Cut:
        allowed = self._tolerance / 2
        while (tails := self._comm.bcast(guard.tails(grid))) is not None:
            if (tails <= allowed).all() and guard.passes(grid, members, _probes(grid), allowed):
                return grid
            finer = _refined(grid, tails, allowed, most_nodes)
            if isinstance(finer, _Cut):
                return finer
            grid = finer
        return _Cut()

    def _fit_response(self, grid: NodeGrid, most_nodes: int) -> Interpolant | _Cut:
        response, allowed = self._response.for_nodes(), _TAIL_SHARE * self._tolerance
        while (rows := self._solves.at_nodes(grid.nodes, response)) is not None:
            if not response.can_interpolate(rows):
                self._wasted += grid.size
                break
            interpolant = response.interpolant(grid, rows)
            tails = self._comm.bcast(interpolant.tails())
            error = self._error(interpolant, grid) if (tails <= allowed).all() else np.inf
            if error <= _PROBE_SHARE * self._tolerance:
                self.error = max(self.error, error)
                return interpolant
            finer = _refined(grid, tails, allowed, most_nodes)
            if isinstance(finer, _Cut):
                self._wasted += grid.size
                return finer
            grid = finer
        return _Cut()

    def _error(self, interpolant: Interpolant, grid: NodeGrid) -> float:
        """Against real solves that did not go into the interpolant."""
        response, probes = self._response.for_nodes(), _probes(grid)
        exact, rows = self._solves.at_nodes(probes, response), interpolant(probes)
        error = np.inf if exact is None or np.isnan(rows).any() else response.error(rows, exact)
        return float(self._comm.bcast(error))


def _probes(grid: NodeGrid) -> np.ndarray:
    return grid.off_nodes(1 + 3 * sum(degree > 0 for degree in grid.degrees))


def _refined(grid: NodeGrid, tails: np.ndarray, allowed: float, most_nodes: int) -> NodeGrid | _Cut:
    degrees, too_large = np.array(grid.degrees), ~(tails <= allowed)
    if not too_large.any():
        # A check failed although the tails were small. Three nodes are easily fooled; more are not.
        finer = grid.doubled(degrees == 2)
        return finer if grid.size < finer.size <= most_nodes else _Cut()
    # Doubling the degree at best squares the error.
    hopeless = too_large & (
        (degrees == HIGHEST_DEGREE) | (2 * degrees == HIGHEST_DEGREE) & (tails**2 > allowed)
    )
    finer = grid.doubled(too_large)
    if hopeless.any():
        return _Cut(_worst(np.where(hopeless, tails, 0)))
    return finer if finer.size <= most_nodes else _Cut(_worst(tails))


def _worst(tails: np.ndarray) -> int:
    """The first of the largest, lest rounding decide between the axes of a symmetric material."""
    return int(np.argmax(tails >= 0.99 * tails.max()))


def _filled(table: np.ndarray, where: np.ndarray, rows: np.ndarray) -> np.ndarray:
    table = widened(table, max(table.shape[1], rows.shape[1]))
    table[where] = widened(rows, table.shape[1])
    return table
