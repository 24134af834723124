"""What the elements of a unit cell cannot see of its formulas.

A misfit in a or 1/a only raises a suspicion: it may hardly move the tensor, as at the edge of a pore. So
small solves on a finer grid then measure the tensor's error.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from mpi4py import MPI

import basix
import numpy as np

from wavehmm.algebra import tensors
from wavehmm.micro.cell import CellSolver, Grid
from wavehmm.micro.cell.element import quadrature
from wavehmm.micro.coefficient_fields import fields_of
from wavehmm.micro.materials.values import CellInput, Places
from wavehmm.micro.reuse.responses import MeanResponse
from wavehmm.micro.with_cells import Homogenized
from wavehmm.resolution import Comparison, Patches, Stencil, View
from wavehmm.runtime.errors import InputError, RunError
from wavehmm.runtime.parallel import together
from wavehmm.runtime.wording import shown

_SUSPICIOUS_MISFIT = 0.02
_NOTABLE_ERROR, _GOOD_ERROR, _HOPELESS_ERROR = 0.05, 0.02, 5.0  # of the tensor
_UNKNOWNS_TO_TRY = (2**16, 2**19)
_MOST_UNKNOWNS = 2**24  # that a notice advises
_PATCHES_A_SIDE = 8
# Round numbers, since one of them often puts the edges of elements on the jumps.
_RESOLUTIONS = sorted(
    first * 2**k for first in (1, 3, 5, 25, 125) for k in range(2, 24) if first * 2**k <= 2**24
)

# The tensor; and the size of the damping, ρ and γ.
type _Effective = tuple[np.ndarray, list[float]]


def unit_cell_notice(cells: Homogenized, points: np.ndarray, comm: MPI.Comm) -> str | None:
    """For the worst of the unit cells at these few points, which all ranks have alike. Collective."""
    with together(comm):
        own = [_CellSurvey(cells, point) for point in points[comm.rank :: comm.size]]
        worst = max(own, key=lambda survey: survey.own_misfit, default=None)
    misfit, rank = comm.allreduce((worst.own_misfit if worst else 0.0, comm.rank), op=MPI.MAXLOC)
    if misfit <= _SUSPICIOUS_MISFIT:
        return None
    with together(comm):
        message = worst.notice() if worst and comm.rank == rank else None
    return comm.bcast(message, root=rank)


class _CellSurvey:
    """One period of the unit cell at one point x, on grids of any resolution. Not collective."""

    def __init__(self, cells: Homogenized, point: np.ndarray) -> None:
        assert isinstance(cells.solver.geometry, Grid)
        self._cells, self._point, self._grid = cells, point, cells.solver.geometry
        self._resolution, self._degree = round(1 / self._grid.spacing[0]), cells.solver.degree
        box = replace(self._grid, shape=None).cell_type
        variables = {"y"} if cells.unfrozen_epsilon is None else {"x", "y"}
        inside = {**cells.damping.in_the_cell.members[0], **cells.means.members[0]}
        fields = fields_of(replace(cells.constituents, members=[inside]), self._groups, variables)
        self._comparisons = [
            (formula, Comparison(field, _period(box), MPI.COMM_SELF)) for formula, field in fields
        ]
        self._view = _view(box, self._degree)
        self._misfit = cache(lambda resolution: max(self._misfits(resolution), default=0.0))
        self.own_misfit = self._misfit(self._resolution)

    def notice(self) -> str | None:
        try:
            measured = self._measured_error()
        except (InputError, RunError):  # between its own points, the run does not need these values
            measured = None
        if measured is not None and measured <= math.log1p(_NOTABLE_ERROR):
            return None
        error = self.own_misfit if measured is None else min(measured, _HOPELESS_ERROR)
        misfits = self._misfits(self._resolution)
        formula = self._comparisons[int(np.argmax(misfits))][0]
        allowed = min(self.own_misfit * _GOOD_ERROR / error, _SUSPICIOUS_MISFIT)
        finer = [
            r
            for r in _RESOLUTIONS
            if r > self._resolution and (r * self._degree) ** len(self._point) <= _MOST_UNKNOWNS
        ]
        enough = next((r for r in finer if self._misfit(r) <= allowed), None)
        remedy = (
            f"Set unit_cell.resolution = {enough}"
            if enough
            else "No grid that fits in memory would do. Mind that y runs from 0 to 1 over a period, in "
            "any units; if the features are that small, give the unit cell as a mesh that follows them"
        )
        amount = min(math.expm1(error), 0.5)
        effect = "may be far off" if measured is None else f"may be off by {amount:.0%} or more"
        return (
            f"{formula.key} = {shown(formula.text)} has features that the unit cell's {self._resolution} "
            f"elements a period cannot follow, so the effective coefficients {effect}. {remedy}."
        )

    def _groups(self, y: np.ndarray, _: np.ndarray | None = None) -> dict[str, np.ndarray]:
        x, epsilon = self._point[:, None], self._cells.unfrozen_epsilon
        if epsilon is None:
            return {"x": x, "y": y}
        from_centre = y - self._cells.solver.extent[:, None] / 2
        return {"x": x + epsilon * from_centre, "y": x % epsilon / epsilon + from_centre}

    def _misfits(self, resolution: int) -> list[float]:
        misfits = []
        for _, comparison in self._comparisons:
            boxes, within = np.divmod(comparison.samples.points * resolution, 1)
            stencil = Stencil((boxes[:, None] + self._view.points) / resolution, self._view.weights(within))
            misfits.append(comparison.misfit(stencil).shape)
        return misfits

    def _measured_error(self) -> float | None:
        """The logarithm of the factor by which the tensor is off; None if no small solve can tell."""
        fine = next(filter(self._sees_the_features, self._grids_to_try()), None)
        if fine is None:
            return None
        stiff, soft = self._bracket(fine)
        coarse = min(self._resolution, fine)
        solver, cell, masses = self._sampled(coarse)
        own = _effective(solver, cell, MeanResponse().solve(solver, masses))
        error = np.abs(_log_factors(own, stiff) + _log_factors(own, soft)).max() / 2
        return float(error * min(self.own_misfit / max(self._misfit(coarse), _SUSPICIOUS_MISFIT), 1))

    def _grids_to_try(self) -> Iterator[int]:
        physics = self._cells.solver.physics
        work = physics.components * physics.strains / physics.dimension  # for each node, against a scalar's
        for most in (unknowns / work for unknowns in _UNKNOWNS_TO_TRY):
            affordable = [r for r in _RESOLUTIONS if (r * self._degree) ** int(self._varies.sum()) <= most]
            yield from [r for r in affordable if r >= 4 * self._resolution] or affordable[-1:]

    def _sees_the_features(self, resolution: int) -> bool:
        """The misfit of what it sees falls like 1/resolution or faster, and that of the rest stays."""
        return self._misfit(resolution) <= max(self._misfit(-(-resolution // 4)), self.own_misfit) / 2

    @property
    def _varies(self) -> np.ndarray:
        """Along which axes the coefficients can change."""
        constituents, axes = self._cells.constituents, np.arange(len(self._point))
        if any(formula.function for formula in constituents.formulas()):
            return axes >= 0
        moving = [] if self._cells.unfrozen_epsilon is None else constituents.slow.axes
        return np.isin(axes, [*constituents.slow.fast_axes, *moving])

    def _sampled(self, resolution: int) -> tuple[CellSolver, CellInput, CellInput]:
        """A solver, a and β at its points, and ρ and γ there."""
        counts, cells = np.where(self._varies, resolution, 1), self._cells
        grid = replace(
            self._grid, extent=tuple((counts / resolution).tolist()), elements=tuple(counts.tolist())
        )
        solver = CellSolver(grid, physics=cells.solver.physics, degree=self._degree)
        places = Places(**self._groups(solver.points))
        values, means = (part.checked_at(places) for part in (cells.damping.in_the_cell, cells.means))
        beta = 0.0 if cells.damping.factor else values.coefficient("damping")
        masses = CellInput(means.coefficient("inertia"), means.coefficient("drag"), None)
        return solver, CellInput(values.coefficient("stiffness"), beta, None), masses

    def _bracket(self, resolution: int) -> Iterator[_Effective]:
        """With the arithmetic and with the harmonic mean of a in each box. The truth lies between."""
        sampler, (a, beta, _), masses = self._sampled(resolution)
        grid = sampler.geometry
        assert isinstance(grid, Grid)
        means = MeanResponse().solve(sampler, masses)
        a = a.reshape(-1, grid.boxes, *a.shape[1:])
        beta = np.reshape(beta, (-1, grid.boxes, *np.shape(beta)[1:])).mean(axis=0) if np.any(beta) else 0.0
        is_solid = a.reshape(*a.shape[:2], -1)[..., 0].all(axis=0)
        invert, harmonic = np.linalg.inv if a.ndim > 2 else np.reciprocal, np.zeros(a.shape[1:])
        harmonic[is_solid] = invert(invert(a[:, is_solid]).mean(axis=0))
        solver = CellSolver(grid, physics=sampler.physics, degree=self._degree, piecewise_constant=True)
        for each in a.mean(axis=0), harmonic:
            yield _effective(solver, CellInput(each, beta, None), means)


def _effective(solver: CellSolver, cell: CellInput, means: np.ndarray) -> _Effective:
    with solver:
        solution = solver.solve(cell.first, cell.second)
    return solution.tensor, [np.trace(solution.low_frequency_damping), *means]


def _log_factors(first: _Effective, second: _Effective) -> np.ndarray:
    """Between their tensors in each principal direction, and between their other coefficients."""
    others = (ours / theirs if theirs else 1.0 for ours, theirs in zip(first[1], second[1], strict=True))
    # A tensor may be singular on one grid alone.
    return np.log(np.clip([*tensors.relative_to(first[0], second[0]), *others], 1e-300, None))


@cache
def _view(shape: basix.CellType, degree: int) -> View:
    return View(shape, degree, quadrature(shape, degree))


@cache
def _period(shape: basix.CellType) -> Patches:
    dimension = basix.geometry(shape).shape[1]
    lower = np.indices((_PATCHES_A_SIDE,) * dimension).reshape(dimension, -1).T
    corners = lower[:, None] + (np.arange(2**dimension)[:, None] >> np.arange(dimension) & 1)
    vertices = np.arange(corners[..., 0].size).reshape(len(lower), -1)
    return Patches(corners.reshape(-1, dimension) / _PATCHES_A_SIDE, vertices, shape)
