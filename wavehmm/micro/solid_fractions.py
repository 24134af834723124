"""The share of a unit cell that is solid, for a material whose pores the domain's mesh resolves."""

from mpi4py import MPI

import numpy as np

from wavehmm.formulas import Formula
from wavehmm.micro.cell import CellSolver, Grid
from wavehmm.micro.distinct_rows import distinct
from wavehmm.micro.materials.layouts import FormulaLayout
from wavehmm.micro.materials.slow_quantities import SlowQuantities
from wavehmm.micro.materials.values import Places
from wavehmm.micro.reuse.families import columns
from wavehmm.micro.without_cells import Pointwise
from wavehmm.problem import UnitCell
from wavehmm.resolution import scattered
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import together

# By dimension: the boxes along a side of a formula's unit cell, if it is the only one and if there are many.
_BOXES, _FEWER_BOXES = {1: 720, 2: 480, 3: 80}, {1: 720, 2: 80, 3: 20}
_MOST_STEPS, _MOST_CELLS = 512, 4096


def solid_fractions(material: Pointwise, points: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """(n, 2): the solid that bears load and all the solid, in the cells at this rank's points. Collective."""
    void = material.void
    varies = void is not None and "x" in void.variables
    if void is not None and varies:
        places, index = _representatives(void, points, comm)
    else:
        places, index = np.zeros((1, points.shape[1])), np.zeros(len(points), dtype=int)
    fractions = np.zeros((len(places), 2))
    with together(comm):
        if comm.rank < len(places):
            cell = _Cell(material, _FEWER_BOXES if varies else _BOXES)
            fractions[comm.rank :: comm.size] = [cell.fractions(x) for x in places[comm.rank :: comm.size]]
    comm.Allreduce(MPI.IN_PLACE, fractions)
    return fractions[index]


class _Cell:
    def __init__(self, material: Pointwise, boxes: dict[int, int]) -> None:
        self._constituents, layout = material.constituents, material.layout
        physics, d = self._constituents.physics, self._constituents.dimension
        self._y: np.ndarray | None = None
        if isinstance(layout, FormulaLayout):
            grid = Grid(extent=(1.0,) * d, elements=(boxes[d],) * d)
            self._solver = CellSolver(grid, piecewise_constant=True)
            # Off the boxes' centres, which would all err to one side of a straight wall.
            self._y = self._solver.points + (scattered(grid.boxes, d).T - 0.5) / boxes[d]
        else:
            try:
                self._solver = layout.solver(physics, UnitCell(), {}, [])
            except InputError:  # a cell mesh whose opposite faces do not fit
                self._solver = layout.solver(physics, UnitCell(coupling="dirichlet"), {}, [])
        self._labels = layout.labels_of(self._solver)

    def fractions(self, x: np.ndarray) -> list[float]:
        labels = None if self._labels is None else np.arange(self._labels.max() + 1)
        solid = ~self._constituents.at(Places(x=x[:, None], y=self._y, labels=labels)).pores
        solid = solid if self._labels is None else solid[self._labels]
        try:
            bearing = self._solver.bearing(solid)
        except InputError:  # nothing bears load
            bearing = np.zeros_like(solid)
        return [float(self._solver.mean(part)) for part in (bearing, solid)]


def _representatives(void: Formula, points: np.ndarray, comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray]:
    """Some points of any rank, and for each of `points` one of them that has nearly the same pores.

    They agree in all comparisons in x, and within one step in the slow quantities. The choice does not
    depend on the number of ranks.
    """
    with together(comm):
        quantities, outcomes = points, points[:, :0]
        if void.expression is not None:
            slow = SlowQuantities([void.expression])
            quantities, outcomes = (
                np.nan_to_num(columns([Formula.from_expression(void.key, each) for each in parts], points.T))
                for parts in (slow.expressions, slow.comparisons)
            )
    lower = np.min(comm.allgather(quantities.min(axis=0, initial=np.inf)), axis=0)
    upper = np.max(comm.allgather(quantities.max(axis=0, initial=-np.inf)), axis=0)
    steps = min(_MOST_STEPS, round(_MOST_CELLS ** (1 / quantities.shape[1])))
    levels = (steps - 1) * (quantities - lower) / np.where(upper > lower, upper - lower, 1)
    keys = np.hstack([levels.round(), outcomes])
    width = keys.shape[1]

    def best(rows: np.ndarray) -> np.ndarray:
        rows = rows[np.lexsort(rows.T[::-1])]
        return rows[np.diff(rows[:, :width], axis=0, prepend=-1).any(axis=1)]

    own = best(np.column_stack([keys, np.abs(levels - levels.round()).sum(axis=1), points]))
    chosen = best(np.concatenate(comm.allgather(own)))
    first, index = distinct(keys)
    numbers = {tuple(key): number for number, key in enumerate(chosen[:, :width])}
    return chosen[:, width + 1 :], np.array([numbers[tuple(key)] for key in keys[first]], dtype=int)[index]
