"""The fine-scale field u_H + ε·corrector and its gradient, on a window."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.micro import Medium
from wavehmm.micro.cell import CellSolution
from wavehmm.micro.reuse.solving import digest
from wavehmm.output.fine_scale.files import FineField, draw_picture, write_vtu
from wavehmm.output.fine_scale.history import History
from wavehmm.output.fine_scale.window import Corners, Window, check_window
from wavehmm.output.point_values import PointSampler
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import progress
from wavehmm.runtime.parallel import on_root, together
from wavehmm.simulation import Discretization, State

__all__ = ["FineField", "FineScale", "check_window"]

_POINTS_AT_ONCE = 2**14
_FACE_MARGIN = 2e-6  # the faces of a cell mesh need not be flatter
_OFF_CENTRE = 1e-5 * np.sqrt([5, 3, 2])  # in periods


class FineScale:
    """Show it every state of a run, the first included; then ask for the field. All methods are collective.

    Each period of the window gets the correctors of its own cell problem.
    """

    def __init__(self, discretization: Discretization, window: Corners) -> None:
        self._discretization = d = discretization
        self._window = Window(d, window)
        self._history = None
        if d.model == "memory":
            coefficients, elements = d.coefficients, self._window.elements
            rows = np.unique(coefficients.index.reshape(d.quadrature.shape)[elements])
            rates = coefficients.rates[rows][coefficients.weights[rows].any(axis=-1)]
            self._history = History(
                np.unique(d.space.dofmap.list[elements]),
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
        values = np.zeros((d.quadrature.shape[0], d.space.dofmap.list.shape[1], len(self._history.fields)))
        values[elements] = self._history.fields.T[self._in_history(elements)]
        return {"history": values}

    def restore(self, data: Mapping[str, np.ndarray]) -> None:
        """Go on from what `element_data` gave, on any number of ranks."""
        if self._history:
            fields, elements = np.empty_like(self._history.fields), self._window.elements
            fields.T[self._in_history(elements)] = data["history"][elements]
            self._history.restore(fields)

    def field(self, state: State) -> FineField:
        """The field at the state that was observed last. Valid on rank 0."""
        d, points = self._discretization, self._window.points()
        sampler = PointSampler(d.space, points)
        if not sampler.found.any():
            raise InputError("output.window has no sample point inside the domain. Move it further inside.")
        u = state.u.x.array
        macro = np.empty((len(sampler.rows), 1 + points.shape[1]))
        for part in _batches(np.arange(len(macro))):
            elements = sampler.elements[part]
            basis = _basis(d.space, elements, sampler.reference[part])
            macro[part] = np.vecdot(basis, u[d.space.dofmap.list[elements]][:, None])
        fine = macro.copy()
        for medium, elements in d.media:
            # Without epsilon, it lies outside the window.
            if medium.has_cell_problems and medium.epsilon is not None:
                own = np.flatnonzero(np.isin(sampler.elements, elements))
                self._add_correctors(fine, medium, medium.epsilon, points, sampler, own, state.time)
        whole = (sampler.gather(values).reshape(*self._window.shape, -1) for values in (macro, fine))
        return FineField(state.time, self._window.lines, *whole)

    def write(self, folder: Path, state: State, fields: bool = True, plots: bool = True) -> list[Path]:
        writers = {folder / "fine_scale.vtu": write_vtu} if fields else {}
        writers |= {folder / "fine_scale.png": draw_picture} if plots else {}
        if writers:
            field = self.field(state)
            on_root(
                self._discretization.comm, lambda: [write(field, path) for path, write in writers.items()]
            )
        return list(writers)

    def _add_correctors(
        self,
        values: np.ndarray,
        medium: Medium,
        epsilon: float,
        points: np.ndarray,
        sampler: PointSampler,
        own: np.ndarray,
        time: float,
    ) -> None:
        """Add to `values`, which are u_H and its gradient at the sampler's rows, at those in `own`."""
        comm, solver, period = self._discretization.comm, medium.cell_solver, medium.period
        # Of a larger unit cell, the middle period is least disturbed by the coupling.
        middle = np.floor((solver.extent / period - 1) / 2 + 1e-9).clip(0) * period
        periods, y = np.divmod(points / epsilon, period)
        periods, period_of = _distinct(periods)
        if medium.is_frozen:
            x = points[_most_central(comm, period_of, y - period / 2, sampler.rows[own])]
        else:
            x = epsilon * (periods * period - middle + solver.extent / 2)

        with together(comm):
            places, place_of = _distinct(np.round(y[sampler.rows[own]] + middle, 10))
            cell = PointSampler(solver.space, places.clip(_FACE_MARGIN, solver.extent - _FACE_MARGIN))
            assert cell.found.all(), "a unit cell fills its box"
            in_cell = np.argsort(cell.rows)[place_of]
            alike = _alike(medium, x, period_of[sampler.rows[own]])
            with progress(comm, "fine-scale field", len(alike), "cell problems") as bar:
                for at, members in alike:
                    solution = medium.solve_at(at)
                    for part in _batches(members):
                        elements, rows = cell.elements[in_cell[part]], own[part]
                        shapes, amplitudes = self._terms(solution, values[rows, 1:], sampler, rows, time)
                        nodal = np.einsum(
                            "fnl,nf->nl", shapes[:, solver.space.dofmap.list[elements]], amplitudes
                        )
                        basis = _basis(solver.space, elements, cell.reference[in_cell[part]])
                        basis[:, 0] *= epsilon
                        values[rows] += np.vecdot(basis, nodal[:, None])
                    bar.update()

    def _terms(
        self,
        solution: CellSolution,
        gradient: np.ndarray,
        sampler: PointSampler,
        rows: np.ndarray,
        time: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The corrector as fields on the unit cell (terms, nodes) times amplitudes (rows, terms)."""
        assert solution.correctors is not None
        modes, history = solution.uncompressed, self._history
        if modes is None or history is None:
            return solution.correctors, gradient
        elements = sampler.elements[rows]
        basis = _basis(self._discretization.space, elements, sampler.reference[rows])[:, 1:]
        past = np.einsum("ndl,jnl->njd", basis, history.fields[:, self._in_history(elements)])
        started = np.exp(-modes.rates * time)[:, None] * modes.start
        driven = history.combination(modes.rates)[..., None] * modes.weights[:, None]
        internal = np.tensordot(past, np.concatenate([started[:, None], driven], axis=1), ((1, 2), (1, 2)))
        return np.concatenate([solution.correctors, solution.shapes]), np.hstack([gradient, -internal])

    def _in_history(self, elements: np.ndarray) -> np.ndarray:
        assert self._history is not None
        return np.searchsorted(self._history.nodes, self._discretization.space.dofmap.list[elements])


def _basis(space: fem.FunctionSpace, elements: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The values and then the derivatives of the basis functions, (points, 1 + d, functions)."""
    mesh = space.mesh
    mapping = mesh.ufl_domain().ufl_coordinate_element().basix_element
    nodes = mesh.geometry.x[:, : mesh.geometry.dim][mesh.geometry.dofmaps[0][elements]]
    transposed_jacobians = mapping.tabulate(1, reference)[1:, ..., 0].swapaxes(0, 1) @ (nodes - nodes[:, :1])
    basis: np.ndarray = space.element.basix_element.tabulate(1, reference)[..., 0].swapaxes(0, 1)
    basis[:, 1:] = np.linalg.solve(transposed_jacobians, basis[:, 1:])
    return basis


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


def _batches(indices: np.ndarray) -> Iterator[np.ndarray]:
    return (indices[start : start + _POINTS_AT_ONCE] for start in range(0, len(indices), _POINTS_AT_ONCE))
