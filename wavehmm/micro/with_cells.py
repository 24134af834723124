"""Materials with cell problems: from points to effective coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
import sympy

from wavehmm.formulas import Formula
from wavehmm.micro.cell import CellSolver
from wavehmm.micro.coefficients import CellReport, Coefficients
from wavehmm.micro.distinct_rows import once_each, outermost, stacked, tabulate, widened
from wavehmm.micro.materials.checks import require_valid_between_sites
from wavehmm.micro.materials.constituents import Constituents, Places, require_valid_beta
from wavehmm.micro.materials.layouts import Layout
from wavehmm.micro.reuse.families import Family, UnfrozenFamily, columns, frozen_families
from wavehmm.micro.reuse.interpolation import Reuse
from wavehmm.micro.reuse.memory_responses import MemoryResponse, modes_in
from wavehmm.micro.reuse.responses import Response, StaticResponse, tensors_in
from wavehmm.micro.reuse.solving import Solves
from wavehmm.micro.without_cells import without_modes
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice, progress
from wavehmm.runtime.parallel import together

# The part of a period by which rounding may shift a point of a black box's unit cell.
_LARGEST_SHIFT = 1e-5
_MANY_DIRECT_SOLVES = 2000
_MOST_BRANCHES = 32
# Faster modes would overflow, and add nothing to the damping.
_FASTEST_RATE = 1e100


@dataclass(frozen=True, kw_only=True)
class Homogenized:
    """With `slow_beta`, β is the same throughout each cell and stays out of the cell problems.

    They are then solved for β = 1, as (a + sβ)_eff depends on the product sβ alone.
    """

    constituents: Constituents
    layout: Layout
    solver: CellSolver
    slow_beta: Formula | None
    has_memory: bool
    unfrozen_epsilon: float | None
    is_black_box: bool
    tolerance: float
    settings: bytes  # a digest of all that determines a cell problem besides its coefficients
    key: str

    @cached_property
    def _in_the_cell(self) -> Constituents:
        if self.slow_beta is None:
            return self.constituents
        unit = sympy.Integer(not self.slow_beta.is_zero)
        return self.constituents.with_beta(Formula.from_expression(self.slow_beta.key, unit))

    @property
    def is_uniform(self) -> bool:
        return self.unfrozen_epsilon is None and "x" not in self._in_the_cell.variables

    def _families(self, constituents: Constituents, reach: float) -> list[Family]:
        if (epsilon := self.unfrozen_epsilon) is None:
            return frozen_families(constituents, self.layout, self.solver)
        if self.is_black_box and np.spacing(reach) > _LARGEST_SHIFT * epsilon:
            raise InputError(
                f"{self.key}.epsilon = {epsilon:g} is too small for a coefficient without y: near "
                f"|x| = {reach:.3g}, rounding blurs a unit cell. Write y1 in place of x1/epsilon, and so on."
            )
        return [
            UnfrozenFamily(
                constituents=constituents,
                layout=self.layout,
                solver=self.solver,
                epsilon=epsilon,
                reach=reach,
            )
        ]

    def coefficients_at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """a and β of the cell problem at one point, as the solver takes them. Not collective."""
        family = self._families(self._in_the_cell, np.abs(point).max())[-1]
        require_valid_between_sites(self.constituents, point[None])
        member = family.exactly_at(point)
        values = family.values(member)
        family.require_valid(member, values)
        a, beta = family.for_solver(values, 0)
        return a, beta if self.slow_beta is None else float(self._beta(point[None])[0, 0])

    def sample(self, points: np.ndarray, comm: MPI.Comm) -> tuple[Coefficients, CellReport]:
        """Collective."""
        d = self.solver.dimension
        with together(comm):
            betas, beta_index = self._betas(points)
        rows, index, report = self._rows(points, comm)
        if beta_index is not None and len(betas) > 1:
            pairs, _, index = tabulate(
                np.column_stack([index, beta_index]), lambda piece: piece.astype(float)
            )
            rows, betas = rows[pairs[:, 0].astype(int)], betas[pairs[:, 1].astype(int)]
        beta = np.broadcast_to(betas, len(rows))
        if self.has_memory:
            return _with_modes(comm, index, rows, beta, d), report
        rows = widened(rows, d * d + 1)
        omitted = comm.allreduce(float(rows[:, -1].max(initial=0.0, where=beta > 0)), op=MPI.MAX)
        return without_modes(index, tensors_in(rows, d), beta), replace(report, omitted_damping=omitted)

    def _rows(self, points: np.ndarray, comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray, CellReport]:
        """The distinct responses, and each point's row."""
        d = self.solver.dimension
        response: Response = MemoryResponse(d, self.tolerance) if self.has_memory else StaticResponse(d)
        reach = comm.allreduce(max(points.max(initial=0.0), -points.min(initial=0.0)), op=MPI.MAX)
        index = np.empty(len(points), dtype=np.int32)
        tables: list[np.ndarray] = []
        count, direct, error = 0, 0, 0.0
        with self.solver, progress(comm, "cell problems", 0, "solves") as bar:
            for constituents, chosen in self._branches(points, comm):
                family, members, rows = _members(self._families(constituents, reach), points[chosen], comm)
                with together(comm):
                    extremes = members[outermost(members[:, : family.size]), family.size :]
                    require_valid_between_sites(self.constituents, extremes)
                solves = Solves(comm, family, self.settings, bar, remember=self.tolerance > 0)
                reuse = Reuse(comm, family, response, solves, self.tolerance)
                index[chosen] = sum(map(len, tables)) + rows
                tables.append(once_each(comm, members, family.size, reuse))
                count, direct, error = count + solves.count, direct + reuse.direct, max(error, reuse.error)
        if self.tolerance > 0 and min(direct, count) >= _MANY_DIRECT_SOLVES:
            notice(
                comm,
                f"{self.key} could not be interpolated within unit_cell.tolerance = {self.tolerance:g} at "
                f"{direct:,} points, so their cell problems were solved one by one.",
            )
        return stacked(tables), index, CellReport(solves=count, error=error)

    def _branches(self, points: np.ndarray, comm: MPI.Comm) -> list[tuple[Constituents, np.ndarray | slice]]:
        """The points by the outcome of the comparisons in x, each with the formulas that then hold.

        That leaves fewer slow quantities, and no jump for the patches to close in on.
        """
        constituents, slow = self._in_the_cell, self._in_the_cell.slow
        if self.unfrozen_epsilon is None and len(slow.expressions) > 1 and slow.comparisons:
            tests = [Formula.from_expression("comparison", comparison) for comparison in slow.comparisons]
            own, _, index = tabulate(points, lambda piece: columns(tests, piece.T))
            outcomes = np.unique(np.concatenate(comm.allgather(own[: _MOST_BRANCHES + 1])), axis=0)
            if len(outcomes) <= _MOST_BRANCHES:
                return [
                    (constituents.given(slow.comparisons, outcome), (own == outcome).all(axis=1)[index])
                    for outcome in outcomes
                ]
        return [(constituents, slice(None))]

    def _betas(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The distinct factors of the cell's β, and each point's."""
        if self.slow_beta is None or not self.slow_beta.variables:
            return np.array([1.0 if self.slow_beta is None else self.slow_beta()]), None
        betas, _, index = tabulate(points, self._beta)
        return betas[:, 0], index

    def _beta(self, points: np.ndarray) -> np.ndarray:
        assert self.slow_beta is not None
        beta = self.slow_beta(x=points.T)
        require_valid_beta(self.slow_beta, beta, Places(x=points.T))
        return beta[:, None]


def _members(
    families: list[Family], points: np.ndarray, comm: MPI.Comm
) -> tuple[Family, np.ndarray, np.ndarray]:
    """The first family with finite coordinates, this rank's distinct members, and each point's member."""
    for family in families:
        coordinates, places, index = tabulate(points, family.coordinates)
        if comm.allreduce(bool(np.isfinite(coordinates).all()), op=MPI.LAND):
            break
    return family, np.hstack([coordinates, places]), index


def _with_modes(
    comm: MPI.Comm, index: np.ndarray, rows: np.ndarray, beta: np.ndarray, d: int
) -> Coefficients:
    """Scale rows that were solved for β = 1, and give all ranks the same number of modes."""
    modes = modes_in(widened(rows, comm.allreduce(rows.shape[1], op=MPI.MAX)), d)
    used = modes.weights.any(axis=-1) & (modes.rates < _FASTEST_RATE * beta[:, None])
    count = comm.allreduce(int(np.flatnonzero(used.any(axis=0)).max(initial=-1)) + 1, op=MPI.MAX)
    used = used[:, :count]
    return Coefficients(
        index=index,
        stiffness=np.ascontiguousarray(modes.stiffness),
        damping=beta[:, None, None] * modes.damping,
        rates=np.divide(modes.rates[:, :count], beta[:, None], out=np.ones(used.shape), where=used),
        weights=modes.weights[:, :count] * used[..., None],
        start=modes.start[:, :count] * used[..., None],
    )
