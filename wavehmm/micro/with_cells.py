"""Materials with cell problems: from points to effective coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from wavehmm.algebra.tensors import as_matrices
from wavehmm.formulas import Formula
from wavehmm.micro.cell import CellSolver, Modes
from wavehmm.micro.coefficients import CellReport, Coefficients
from wavehmm.micro.damping import Damping
from wavehmm.micro.distinct_rows import once_each, outermost, stacked, tabulate, widened
from wavehmm.micro.materials.checks import require_valid_between_sites
from wavehmm.micro.materials.constituents import Constituents
from wavehmm.micro.materials.layouts import Layout
from wavehmm.micro.materials.values import CellInput, Places
from wavehmm.micro.reuse.families import Family, UnfrozenFamily, columns, frozen_families
from wavehmm.micro.reuse.interpolation import Reuse
from wavehmm.micro.reuse.memory_responses import MemoryResponse, modes_in
from wavehmm.micro.reuse.responses import MeanResponse, Response, StaticResponse
from wavehmm.micro.reuse.solving import Solves
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice, progress
from wavehmm.runtime.parallel import together

# The part of a period by which rounding may shift a point of a black box's unit cell.
_LARGEST_SHIFT = 1e-5
_MANY_DIRECT_SOLVES = 2000
_MOST_BRANCHES = 32
# Faster modes would overflow, and add nothing to the damping.
_FASTEST_RATE = 1e100

# Distinct rows, and the row of each point.
type Table = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Homogenized:
    """a and β come from cell problems, and ρ and γ are means over the cell. Each is reused on its own."""

    constituents: Constituents
    layout: Layout
    solver: CellSolver
    damping: Damping
    has_memory: bool
    unfrozen_epsilon: float | None
    is_black_box: bool
    tolerance: float
    settings: bytes  # a digest of all that determines a cell problem besides its coefficients
    key: str

    @property
    def is_uniform(self) -> bool:
        return self.unfrozen_epsilon is None and "x" not in self.damping.in_the_cell.variables

    @property
    def has_pores(self) -> bool:
        return self.constituents.has_pores

    @cached_property
    def means(self) -> Constituents:
        return self.constituents.only("inertia", "drag")

    @cached_property
    def has_slow_means(self) -> bool:
        """Whether ρ and γ are the same throughout each unit cell."""
        moves = self.unfrozen_epsilon is not None and bool(self.means.variables)
        return not (self.has_pores or moves) and all(map(self.means.throughout, self.means.quantities))

    @cached_property
    def static_response(self) -> StaticResponse:
        is_plain = self.damping.factor is not None and not self.has_pores
        has_tensor = self.damping.can_have_memory and not is_plain
        return StaticResponse(self.constituents.physics.strains, has_tensor, self.has_pores)

    def coefficients_at(self, point: np.ndarray) -> CellInput:
        """a and β of the cell problem at one point. Not collective."""
        require_valid_between_sites(self.constituents, point[None])
        a, beta, labels = self._input_at(self.damping.in_the_cell, point)
        factor = float(self.damping.factors(point[None])[0, 0])
        return CellInput(a, factor * (a if self.damping.follows_stiffness else beta), labels)

    def means_at(self, point: np.ndarray) -> np.ndarray:
        """ρ and γ at one point. Not collective."""
        if self.has_slow_means:
            return self._slow_means(point[None])[0]
        return MeanResponse().solve(self.solver, self._input_at(self.means, point))

    def sample(self, points: np.ndarray, comm: MPI.Comm) -> tuple[Coefficients, CellReport]:
        """Collective."""
        strains, factor = self.constituents.physics.strains, self.damping.factor
        with together(comm):
            factors = _tabulated(points, self.damping.factors, factor is not None and bool(factor.variables))
        means = self._mean_rows(points, comm)
        response = MemoryResponse(strains, self.tolerance) if self.has_memory else self.static_response
        responses, report = self._rows(self.damping.in_the_cell, response, points, comm)
        index, (rows, scales, masses) = _joined([responses, factors, means])
        scales, inertia, drag = scales[:, 0], *np.array(widened(masses, 2).T)
        if self.has_memory:
            modes = _scaled_modes(comm, rows, scales, strains)
            return Coefficients(index=index, inertia=inertia, drag=drag, **vars(modes)), report
        stiffness, damping, omitted = self.static_response.parts(rows)
        if damping is None:
            plain = as_matrices(np.full(len(rows), float(self.damping.can_have_memory)), strains)
            damping = stiffness if self.damping.follows_stiffness else plain
        coefficients = Coefficients.without_modes(
            index, stiffness, scales[:, None, None] * damping, inertia, drag
        )
        most = comm.allreduce(float(omitted.max(initial=0.0, where=scales > 0)), op=MPI.MAX)
        return coefficients, replace(report, omitted_damping=most)

    def _input_at(self, constituents: Constituents, point: np.ndarray) -> CellInput:
        family = self._families(constituents, np.abs(point).max())[-1]
        member = family.exactly_at(point)
        values = family.values(member)
        family.require_valid(member, values)
        return family.for_solver(values, 0)

    def _slow_means(self, points: np.ndarray) -> np.ndarray:
        values = replace(self.means, members=self.means.members[:1], grey_levels=None).checked_at(
            Places(x=points.T)
        )
        return np.column_stack([values.coefficient(name) for name in self.means.quantities])

    def _mean_rows(self, points: np.ndarray, comm: MPI.Comm) -> Table:
        if not self.has_slow_means:
            return self._rows(self.means, MeanResponse(), points, comm)[0]
        with together(comm):
            return _tabulated(points, self._slow_means, bool(self.means.variables))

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

    def _rows(
        self, constituents: Constituents, response: Response, points: np.ndarray, comm: MPI.Comm
    ) -> tuple[Table, CellReport]:
        reach = comm.allreduce(max(points.max(initial=0.0), -points.min(initial=0.0)), op=MPI.MAX)
        index = np.empty(len(points), dtype=np.int32)
        tables: list[np.ndarray] = []
        count, direct, error = 0, 0, 0.0
        are_solves = not isinstance(response, MeanResponse)
        label, unit = ("cell problems", "solves") if are_solves else ("densities", "cells")
        with self.solver, progress(comm, label, 0, unit) as bar:
            for branch, chosen in self._branches(constituents, points, comm):
                family, members, rows = _members(self._families(branch, reach), points[chosen], comm)
                with together(comm):
                    extremes = members[outermost(members[:, : family.size]), family.size :]
                    require_valid_between_sites(self.constituents, extremes)
                solves = Solves(comm, family, self.settings, bar, remember=are_solves and self.tolerance > 0)
                reuse = Reuse(comm, family, response, solves, self.tolerance)
                index[chosen] = sum(map(len, tables)) + rows
                tables.append(once_each(comm, members, family.size, reuse))
                count, direct, error = count + solves.count, direct + reuse.direct, max(error, reuse.error)
        if are_solves and self.tolerance > 0 and min(direct, count) >= _MANY_DIRECT_SOLVES:
            notice(
                comm,
                f"{self.key} could not be interpolated within unit_cell.tolerance = {self.tolerance:g} at "
                f"{direct:,} points, so their cell problems were solved one by one.",
            )
        return (stacked(tables), index), CellReport(solves=count, error=error)

    def _branches(
        self, constituents: Constituents, points: np.ndarray, comm: MPI.Comm
    ) -> list[tuple[Constituents, np.ndarray | slice]]:
        """The points by the outcome of the comparisons in x, each with the formulas that then hold.

        That leaves fewer slow quantities, and no jump for the patches to close in on.
        """
        slow = constituents.slow
        if self.unfrozen_epsilon is None and len(slow.expressions) > 1 and slow.comparisons:
            tests = [Formula.from_expression("comparison", comparison) for comparison in slow.comparisons]
            own, _, index = tabulate(points, lambda piece: columns(tests, piece.T))
            outcomes = np.unique(np.concatenate(comm.allgather(own[: _MOST_BRANCHES + 1])), axis=0)
            # Beyond a grid a comparison has no outcome.
            if len(outcomes) <= _MOST_BRANCHES and not np.isnan(outcomes).any():
                return [
                    (constituents.given(slow.comparisons, outcome), (own == outcome).all(axis=1)[index])
                    for outcome in outcomes
                ]
        return [(constituents, slice(None))]


def _members(
    families: list[Family], points: np.ndarray, comm: MPI.Comm
) -> tuple[Family, np.ndarray, np.ndarray]:
    """The first family with finite coordinates, this rank's distinct members, and each point's member."""
    for family in families:
        coordinates, places, index = tabulate(points, family.coordinates)
        if comm.allreduce(bool(np.isfinite(coordinates).all()), op=MPI.LAND):
            break
    return family, np.hstack([coordinates, places]), index


def _tabulated(points: np.ndarray, function: Callable[[np.ndarray], np.ndarray], varies: bool) -> Table:
    if not varies:
        return function(points[:1]), np.broadcast_to(np.int32(0), len(points))
    rows, _, index = tabulate(points, function)
    return rows, index


def _joined(tables: list[Table]) -> tuple[np.ndarray, list[np.ndarray]]:
    """One index for all the tables, and their rows under it."""
    varying = [number for number, (rows, _) in enumerate(tables) if number == 0 or len(rows) > 1]
    index, chosen = tables[0][1], np.arange(len(tables[0][0]))[:, None]
    if len(varying) > 1:
        combined = np.column_stack([tables[number][1] for number in varying])
        chosen, _, index = tabulate(combined, lambda piece: piece.astype(float))
    own = dict(zip(varying, chosen.T.astype(int), strict=True))
    return index, [
        rows[own.get(number, np.zeros(len(chosen), int))] for number, (rows, _) in enumerate(tables)
    ]


def _scaled_modes(comm: MPI.Comm, rows: np.ndarray, factors: np.ndarray, strains: int) -> Modes:
    """Multiply each row's β by its factor, and give all ranks the same number of modes."""
    modes = modes_in(widened(rows, comm.allreduce(rows.shape[1], op=MPI.MAX)), strains)
    used = modes.weights.any(axis=-1) & (modes.rates < _FASTEST_RATE * factors[:, None])
    count = comm.allreduce(int(np.flatnonzero(used.any(axis=0)).max(initial=-1)) + 1, op=MPI.MAX)
    used = used[:, :count]
    return Modes(
        stiffness=np.ascontiguousarray(modes.stiffness),
        damping=factors[:, None, None] * modes.damping,
        rates=np.divide(modes.rates[:, :count], factors[:, None], out=np.ones(used.shape), where=used),
        weights=modes.weights[:, :count] * used[..., None],
        start=modes.start[:, :count] * used[..., None],
    )
