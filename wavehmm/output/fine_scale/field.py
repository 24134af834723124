"""The fine-scale field u_H + ε·corrector, its gradient and its stress, on a window."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np

from wavehmm.macro.meshes.point_values import PointSampler, basis_at
from wavehmm.micro import Medium
from wavehmm.micro.reuse.solving import digest
from wavehmm.output.fine_scale.correctors import Drive, SolvedCell
from wavehmm.output.fine_scale.files import FineField, draw_picture, write_vtu
from wavehmm.output.fine_scale.history import History
from wavehmm.output.fine_scale.stress import StressFit, strain_of
from wavehmm.output.fine_scale.window import Corners, Window, check_window
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice, progress
from wavehmm.runtime.parallel import on_root, together
from wavehmm.simulation import Discretization, State

__all__ = ["FineField", "FineScale", "check_window"]

_MOST_POINTS_AT_ONCE, _MOST_NUMBERS_AT_ONCE = 2**14, 2**22
_FACE_MARGIN = 2e-6  # the faces of a cell mesh need not be flatter
_OFF_CENTRE = 1e-5 * np.sqrt([5, 3, 2])  # in periods


class FineScale:
    """Show it every state of a run, the first included; then ask for the field. All methods are collective.

    Each period of the window gets the correctors of its own cell problem.
    """

    def __init__(self, discretization: Discretization, window: Corners) -> None:
        self._discretization = d = discretization
        self._window = Window(d.checked, window)
        self._history = None
        if d.model == "memory":
            coefficients, elements = d.coefficients, self._window.elements
            rows = np.unique(coefficients.index.reshape(d.quadrature.shape)[elements])
            rates = coefficients.rates[rows][coefficients.weights[rows].any(axis=-1)]
            self._history = History(
                np.unique(d.space.dofmap.list[elements]),
                d.physics.value_shape,
                d.comm.allreduce(rates.min(initial=np.inf), op=MPI.MIN),
                d.comm.allreduce(rates.max(initial=0.0), op=MPI.MAX),
            )

    def observe(self, state: State) -> None:
        if self._history:
            self._history.observe(state)

    def element_data(self) -> dict[str, np.ndarray]:
        """What a checkpoint must keep, as arrays over this rank's elements."""
        if not self._history:
            return {}
        d, elements = self._discretization, self._window.elements
        fields = self._history.fields[self._in_history(elements)]
        values = np.zeros((d.quadrature.shape[0], *fields.shape[1:]))
        values[elements] = fields
        return {"history": values}

    def restore(self, data: Mapping[str, np.ndarray]) -> None:
        """Go on from what `element_data` gave, on any number of ranks."""
        if self._history:
            fields, elements = np.empty_like(self._history.fields), self._window.elements
            fields[self._in_history(elements)] = data["history"][elements]
            self._history.restore(fields)

    def field(self, state: State) -> FineField:
        """The field at the state that was observed last. Valid on rank 0."""
        d, points = self._discretization, self._window.points()
        sampler = PointSampler(d.space, points)
        if not sampler.found.any():
            raise InputError("output.window has no sample point inside the domain. Move it further inside.")
        physics, count = d.physics, len(sampler.rows)
        nodal = [function.x.array.reshape(-1, physics.components) for function in (state.u, state.v)]
        macro = np.empty((count, physics.components, 1 + physics.dimension))
        for rows in _batches(np.arange(count), d.space.dofmap.list.shape[1] * (1 + physics.dimension)):
            elements = sampler.elements[rows]
            basis = basis_at(d.space, elements, sampler.reference[rows])
            macro[rows] = (basis @ nodal[0][d.space.dofmap.list[elements]]).mT
        fine, stress = macro.copy(), np.full((count, physics.strains), np.nan)
        # What a layer holds is no wave of the material, and so has no fine structure.
        is_real = d.checked.boundaries.layers.depth(points[sampler.rows]) == 0
        for medium, elements in d.media:
            own = np.flatnonzero(np.isin(sampler.elements, elements) & is_real)
            # Without epsilon, it lies outside the window.
            if not medium.has_cell_problems or medium.epsilon is None:
                stress[own] = self._macro_stress(nodal, sampler, own)
                continue
            units = np.array([medium.epsilon, *[1] * physics.dimension])
            with together(d.comm):
                for cell, rows, where in self._cells(
                    medium, medium.epsilon, points, sampler, own, state.time
                ):
                    corrector, stress[rows] = cell.at(*where, self._drive(nodal, sampler, rows))
                    fine[rows] += units * corrector
        fine[np.isnan(stress[:, 0])] = np.nan
        shape, parts = self._window.shape, (*physics.value_shape, -1)
        return FineField(
            time=state.time,
            lines=self._window.lines,
            physics=physics,
            macro=sampler.gather(macro).reshape(*shape, *parts),
            fine=sampler.gather(fine).reshape(*shape, *parts),
            stress=sampler.gather(stress).reshape(*shape, -1),
        )

    def write(self, folder: Path, state: State, fields: bool = True, plots: bool = True) -> list[Path]:
        writers = {folder / "fine_scale.vtu": write_vtu} if fields else {}
        writers |= {folder / "fine_scale.png": draw_picture} if plots else {}
        if not writers:
            return []
        comm, field = self._discretization.comm, self.field(state)
        if not on_root(comm, lambda: field.in_solid.any()):
            notice(
                comm, "output.window lies within a pore, so there is no fine-scale field. Move or widen it."
            )
            return []
        on_root(comm, lambda: [write(field, path) for path, write in writers.items()])
        return list(writers)

    def _macro_stress(self, nodal: list[np.ndarray], sampler: PointSampler, own: np.ndarray) -> np.ndarray:
        """From the nodal u and v, at those of the sampler's rows that are `own`. Not collective."""
        d = self._discretization
        fit = StressFit(d.space, d.physics, (d.checked.rule.points, d.checked.rule.weights))
        stresses, index = (
            np.empty((len(own), d.physics.strains)),
            d.coefficients.index.reshape(d.quadrature.shape),
        )
        distinct, which = np.unique(sampler.elements[own], return_inverse=True)
        order = np.argsort(which)
        starts = np.searchsorted(which[order], np.arange(len(distinct) + 1))
        for batch in _batches(np.arange(len(distinct)), fit.numbers_a_point):
            elements = distinct[batch]
            a, beta = d.coefficients.stiffness[index[elements]], d.coefficients.damping[index[elements]]
            strains = [fit.strains(elements, each[d.space.dofmap.list[elements]]) for each in nodal]
            at_rule = (a @ strains[0][..., None] + beta @ strains[1][..., None])[..., 0]
            series = fit.series(elements, at_rule, a[..., 0, 0] != 0)
            for rows in _batches(order[starts[batch[0]] : starts[batch[-1] + 1]], series[0].size):
                stresses[rows] = fit.of_series(series[which[rows] - batch[0]], sampler.reference[own[rows]])
        return stresses

    def _cells(
        self,
        medium: Medium,
        epsilon: float,
        points: np.ndarray,
        sampler: PointSampler,
        own: np.ndarray,
        time: float,
    ) -> Iterator[tuple[SolvedCell, np.ndarray, tuple[np.ndarray, np.ndarray]]]:
        """Batches of the sampler's `own` rows, each with its unit cell, and its elements and places in that.

        Points in the holes of a cell mesh are left out.
        """
        comm, solver, period = self._discretization.comm, medium.cell_solver, medium.period
        # Of a larger unit cell, the middle period is least disturbed by the coupling.
        middle = np.floor((solver.extent / period - 1) / 2 + 1e-9).clip(0) * period
        periods, y = np.divmod(points / epsilon, period)
        periods, period_of = _distinct(periods)
        if medium.is_frozen:
            x = points[_most_central(comm, period_of, y - period / 2, sampler.rows[own])]
        else:
            x = epsilon * (periods * period - middle + solver.extent / 2)

        places, place_of = _distinct(np.round(y[sampler.rows[own]] + middle, 10))
        located = PointSampler(solver.space, places.clip(_FACE_MARGIN, solver.extent - _FACE_MARGIN))
        assert solver.has_holes or located.found.all(), "a unit cell fills its box"
        numbers = np.zeros(len(places), dtype=int)
        numbers[located.rows] = np.arange(len(located.rows))
        own, in_cell = own[located.found[place_of]], numbers[place_of[located.found[place_of]]]
        alike = _alike(medium, x, period_of[sampler.rows[own]])
        with progress(comm, "fine-scale field", len(alike), "cell problems") as bar:
            for at, members in alike:
                cell = SolvedCell(medium, at, self._history, time)
                for part in _batches(members, max(cell.numbers_a_point, self._past_numbers)):
                    yield cell, own[part], (located.elements[in_cell[part]], located.reference[in_cell[part]])
                bar.update()

    def _drive(self, nodal: list[np.ndarray], sampler: PointSampler, rows: np.ndarray) -> Drive:
        d, elements = self._discretization, sampler.elements[rows]
        slopes = basis_at(d.space, elements, sampler.reference[rows])[:, 1:]
        strain, rate = (
            strain_of(d.physics, (slopes @ each[d.space.dofmap.list[elements]]).mT) for each in nodal
        )
        if not self._history:
            return Drive(strain, rate, None)
        fields = self._history.fields[self._in_history(elements)]
        past = (slopes @ fields.reshape(*fields.shape[:2], -1)).reshape(
            *slopes.shape[:2], d.physics.components, -1
        )
        return Drive(strain, rate, strain_of(d.physics, past.transpose(0, 3, 2, 1)))

    @property
    def _past_numbers(self) -> int:
        """How many numbers the history holds for an element."""
        nodes = self._discretization.space.dofmap.list.shape[1]
        return nodes * self._history.fields[:1].size if self._history else 0

    def _in_history(self, elements: np.ndarray) -> np.ndarray:
        assert self._history is not None
        return np.searchsorted(self._history.nodes, self._discretization.space.dofmap.list[elements])


def _most_central(comm: MPI.Comm, period_of: np.ndarray, offsets: np.ndarray, own: np.ndarray) -> np.ndarray:
    """For each period, the point nearest its centre among those that some rank owns. Collective.

    The centre itself may lie where the material is not defined.
    """
    owned = np.zeros(len(offsets), dtype=bool)
    owned[own] = True
    comm.Allreduce(MPI.IN_PLACE, owned, op=MPI.LOR)
    # From just off the centre, lest rounding, and so the unit of length, decide between equally near points.
    distances = np.square(offsets + _OFF_CENTRE[: offsets.shape[1]]).sum(axis=1)
    order = np.lexsort([distances, ~owned, period_of])
    return order[np.unique(period_of[order], return_index=True)[1]]


def _alike(medium: Medium, x: np.ndarray, period_of: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each distinct cell problem among the periods at `x`: its x, and the points that have it."""
    order = np.argsort(period_of, kind="stable")
    periods, starts = np.unique(period_of[order], return_index=True)
    groups: dict[bytes, tuple[np.ndarray, list[np.ndarray]]] = {}
    for at, members in zip(x[periods], np.split(order, starts)[1:], strict=True):
        groups.setdefault(digest(medium.coefficients_at(at)), (at, []))[1].append(members)
    return [(at, np.concatenate(members)) for at, members in groups.values()]


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows and where each row is among them; on a lattice far faster than NumPy's `unique`."""
    code = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        values, index = np.unique(column, return_inverse=True)
        code = code * len(values) + index
    _, first, index = np.unique(code, return_index=True, return_inverse=True)
    return rows[first], index


def _batches(indices: np.ndarray, numbers_a_point: int) -> Iterator[np.ndarray]:
    count = min(_MOST_POINTS_AT_ONCE, _MOST_NUMBERS_AT_ONCE // numbers_a_point + 1)
    return (indices[start : start + count] for start in range(0, len(indices), count))
