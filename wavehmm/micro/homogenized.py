"""Materials with cell problems: from points to effective coefficients."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
import sympy

from wavehmm.errors import InputError
from wavehmm.formulas import Formula
from wavehmm.micro.cell import CellSolver
from wavehmm.micro.coefficients import CellReport, Coefficients
from wavehmm.micro.constituents import Constituents, Places, require_valid_beta
from wavehmm.micro.families import Family, UnfrozenFamily, frozen_families
from wavehmm.micro.layouts import Layout
from wavehmm.micro.memory import MemoryResponse, modes_in
from wavehmm.micro.pointwise import without_modes
from wavehmm.micro.responses import Response, StaticResponse, tensors_in
from wavehmm.micro.reuse import Reuse
from wavehmm.micro.sharing import once_each, tabulate, widened
from wavehmm.micro.solving import Solves
from wavehmm.parallel import together
from wavehmm.reporting import notice, progress

# The part of a period by which rounding may shift a point of a black box's unit cell.
_LARGEST_SHIFT = 1e-5
_MANY_DIRECT_SOLVES = 2000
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

    @cached_property
    def _frozen(self) -> list[Family]:
        return frozen_families(self._in_the_cell, self.layout, self.solver)

    def _families(self, reach: float) -> list[Family]:
        if (epsilon := self.unfrozen_epsilon) is None:
            return self._frozen
        if self.is_black_box and np.spacing(reach) > _LARGEST_SHIFT * epsilon:
            raise InputError(
                f"{self.key}.epsilon = {epsilon:g} is too small for a coefficient without y: near |x| = {reach:.3g}, "
                "rounding blurs the points of a unit cell. Write y1 in place of x1/epsilon, and so on."
            )
        parts = {"constituents": self._in_the_cell, "layout": self.layout, "solver": self.solver}
        return [UnfrozenFamily(**parts, epsilon=epsilon, reach=reach)]  # type: ignore[arg-type]

    def coefficients_at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """a and β of the cell problem at one point, as the solver takes them. Not collective."""
        family = self._families(np.abs(point).max())[-1]
        member = np.hstack([family.coordinates(point[None]), point[None]])
        values = family.values(member)
        family.require_valid(member, values)
        a, beta = family.for_solver(values, 0)
        return a, beta if self.slow_beta is None else float(self._beta(point[None])[0, 0])

    def sample(self, points: np.ndarray, comm: MPI.Comm) -> tuple[Coefficients, CellReport]:
        """Collective."""
        d = self.solver.dimension
        family, members, index = self._members(points, comm)
        with together(comm):
            member_of, beta, index = self._with_beta(points, index, len(members))
        response: Response = MemoryResponse(d, self.tolerance) if self.has_memory else StaticResponse(d)
        with self.solver, progress(comm, "cell problems", 0, "solves") as bar:
            solves = Solves(comm, family, self.settings, bar, remember=self.tolerance > 0)
            reuse = Reuse(comm, family, response, solves, self.tolerance)
            rows = once_each(comm, members, family.size, reuse)
        if self.tolerance > 0 and min(reuse.direct, solves.count) >= _MANY_DIRECT_SOLVES:
            notice(
                comm,
                f"{self.key} varies too roughly with x to be interpolated within unit_cell.tolerance at "
                f"{reuse.direct:,} points, so their cell problems were solved one by one.",
            )
        if self.has_memory:
            coefficients, omitted = _with_modes(comm, index, rows[member_of], beta, d), 0.0
        else:
            rows = widened(rows, d * d + 1)[member_of]
            coefficients = without_modes(index, tensors_in(rows, d), beta)
            omitted = comm.allreduce(float(rows[:, -1].max(initial=0.0, where=beta > 0)), op=MPI.MAX)
        return coefficients, CellReport(solves=solves.count, error=reuse.error, omitted_damping=omitted)

    def _members(self, points: np.ndarray, comm: MPI.Comm) -> tuple[Family, np.ndarray, np.ndarray]:
        """The first family with finite coordinates, this rank's distinct members, and each point's member."""
        reach = comm.allreduce(max(points.max(initial=0.0), -points.min(initial=0.0)), op=MPI.MAX)
        for family in self._families(reach):
            coordinates, places, index = tabulate(points, family.coordinates)
            if comm.allreduce(bool(np.isfinite(coordinates).all()), op=MPI.LAND):
                break
        return family, np.hstack([coordinates, places]), index

    def _beta(self, points: np.ndarray) -> np.ndarray:
        assert self.slow_beta is not None
        beta = self.slow_beta(x=points.T)
        require_valid_beta(self.slow_beta, beta, Places(x=points.T))
        return beta[:, None]

    def _with_beta(
        self, points: np.ndarray, index: np.ndarray, members: int
    ) -> tuple[np.ndarray | slice, np.ndarray, np.ndarray]:
        """The distinct pairs of a member and a slow β, and each point's pair."""
        if self.slow_beta is None or not self.slow_beta.variables:
            return slice(None), np.full(members, 1.0 if self.slow_beta is None else self.slow_beta()), index
        betas, _, beta_index = tabulate(points, self._beta)
        pairs, _, index = tabulate(np.column_stack([index, beta_index]), lambda piece: piece.astype(float))
        member_of, beta_of = pairs.astype(np.intp).T
        return member_of, betas[beta_of, 0], index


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
