"""The window of the fine-scale field, and the points at which it is sampled."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from wavehmm.macro.meshes.point_values import PointSampler, element_nodes
from wavehmm.micro import Medium
from wavehmm.micro.cell import Grid
from wavehmm.runtime.errors import InputError
from wavehmm.simulation import CheckedProblem

type Corners = Sequence[Sequence[float]]

_MOST_POINTS = 2**21
_MOST_PERIODS = 2**14
_FEWEST_IN_A_PERIOD = 8
_FEWEST_ACROSS = (1024, 256, 32)  # by the number of directions in which the window extends


def check_window(checked: CheckedProblem, window: Corners) -> None:
    """Refuse a window that gives no fine-scale field. Collective, and cheap."""
    Window(checked, window)


class Window:
    """A lattice of points between two corners, in step with the finest period in it. Collective.

    `lines` holds the coordinates along each axis, and `elements` this rank's elements that may hold points.
    """

    def __init__(self, checked: CheckedProblem, corners: Corners) -> None:
        d, comm = checked.mesh.topology.dim, checked.comm
        self._subject = f"output.window = {[list(corner) for corner in corners]}"
        if len(corners[0]) != d:
            raise InputError(
                f"{self._subject} must be a lower and an upper corner with {d} coordinates each."
            )
        self._lower, self._upper = lower, upper = np.array(corners, dtype=float)

        nodes = element_nodes(checked.mesh)
        # A curved element reaches beyond its nodes.
        margin = np.ptp(nodes, axis=1) * (0.5 if checked.mesh.geometry.cmaps[0].degree > 1 else 1e-6)
        touches = ((nodes.min(axis=1) - margin <= upper) & (nodes.max(axis=1) + margin >= lower)).all(axis=1)
        self.elements = np.flatnonzero(touches)
        media = [medium for medium, own in checked.media if comm.allreduce(touches[own].any(), op=MPI.LOR)]
        for medium in media:
            self._require_few_periods(medium)
        self.lines = self._lattice([medium for medium in media if medium.epsilon is not None])
        self.shape = tuple(map(len, self.lines))
        some = [line[:: math.ceil(len(line) / _FEWEST_ACROSS[-1])] for line in self.lines]
        found = PointSampler(checked.space, _points(some)).found
        if not (found.any() or self._holds_nodes(nodes, comm)):
            raise InputError(f"{self._subject} lies outside the domain. Move it inside.")
        if found.any() and checked.boundaries.layers.depth(_points(some)[found]).all():
            raise InputError(
                f"{self._subject} lies in an absorbing layer, which has no fine-scale field. Move it out."
            )

    def points(self) -> np.ndarray:
        """All points (n, d), numbered like the entries of an array of `shape`."""
        return _points(self.lines)

    def _holds_nodes(self, nodes: np.ndarray, comm: MPI.Comm) -> bool:
        inside = ((nodes > self._lower) & (nodes < self._upper)).all(axis=-1)
        return bool(comm.allreduce(inside.any(), op=MPI.LOR))

    def _require_few_periods(self, medium: Medium) -> None:
        if not medium.has_cell_problems:
            return
        if medium.epsilon is None:
            raise InputError(f"output.window needs the period of the material. Set {medium.key}.epsilon.")
        widths = (self._upper - self._lower) / medium.epsilon
        periods = np.prod(np.maximum(widths / medium.period, 1))
        points = np.prod(np.maximum(widths * _FEWEST_IN_A_PERIOD, 1))
        if periods > _MOST_PERIODS * (1 + 1e-9) or points > _MOST_POINTS * (1 + 1e-9):
            raise InputError(
                f"{self._subject} holds {periods:.3g} unit cells of {medium.key}, too many to show. "
                f"Make it a few periods wide, such as {8 * medium.epsilon:.3g}."
            )

    def _lattice(self, media: list[Medium]) -> list[np.ndarray]:
        """At the centres of equal parts of the unit cell's elements, unless that makes too many points."""
        lower, upper, widths = self._lower, self._upper, self._upper - self._lower
        wanted = widths.max() / _FEWEST_ACROSS[np.count_nonzero(widths) - 1]
        spacing = min(
            (medium.epsilon / _in_a_period(medium) for medium in media if medium.epsilon), default=wanted
        )
        spacing /= math.ceil(spacing / wanted * (1 - 1e-9))
        while np.prod(np.maximum(widths / spacing, 1)) > _MOST_POINTS * (1 + 1e-9):
            spacing *= 1.1
        lines = [
            (np.arange(math.ceil(low / spacing - 0.5), math.floor(high / spacing + 0.5)) + 0.5) * spacing
            for low, high in zip(lower, upper, strict=True)
        ]
        return [line if len(line) else (lower + upper)[[axis]] / 2 for axis, line in enumerate(lines)]


def _in_a_period(medium: Medium) -> int:
    if not medium.has_cell_problems:
        return 4 * _FEWEST_IN_A_PERIOD
    solver = medium.cell_solver
    if isinstance(solver.geometry, Grid):
        elements = round(1 / solver.geometry.spacing[0])
    else:
        elements = math.ceil(2 * len(solver.geometry.elements) ** (1 / solver.dimension))
    return elements * max(solver.degree, math.ceil(_FEWEST_IN_A_PERIOD / elements))


def _points(lines: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
