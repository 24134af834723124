"""The memory model's rows, and their interpolation.

Modes have no fixed number, order or sign. What is interpolated are sums over the modes, which do not depend
on those: the responses at a few frequencies, and the Gram matrices from which a Galerkin projection rebuilds
a few modes. Every rebuilt row is held to the interpolated responses.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.micro.cell import CellSolver, Modes, mode_error
from wavehmm.micro.distinct_rows import stacked, widened
from wavehmm.micro.materials.values import CellInput
from wavehmm.micro.reuse.chebyshev import NodeGrid
from wavehmm.micro.reuse.responses import Interpolant, tensors_in
from wavehmm.runtime.compiling import Kernels, aligned_zeros, packaged_kernels

_LANES = 8
_ROWS_AT_ONCE = 1024
# Times the tolerance: the share below which a field is noise, and that above which it cannot be left out.
_LEAST_SHARE, _NEEDED_SHARE = 1e-4, 100


def modes_in(rows: np.ndarray, strains: int) -> Modes:
    """A row holds stiffness and damping, then rate, weights and start of each mode."""
    d = strains
    rows = widened(rows, max(rows.shape[1], 2 * d * d))
    modes = rows[:, 2 * d * d :].reshape(len(rows), (rows.shape[1] - 2 * d * d) // (1 + 2 * d), 1 + 2 * d)
    return Modes(
        stiffness=tensors_in(rows, d),
        damping=tensors_in(rows[:, d * d :], d),
        rates=np.where(modes[..., 0] > 0, modes[..., 0], 1.0),
        weights=modes[..., 1 : 1 + d],
        start=modes[..., 1 + d :],
    )


def _rows_of(modes: Modes) -> np.ndarray:
    each = np.concatenate([modes.rates[..., None], modes.weights, modes.start], axis=-1)
    leading = modes.rates.shape[:-1]
    return np.concatenate([_flat(part, len(leading)) for part in (modes.stiffness, modes.damping, each)], -1)


def _flat(array: np.ndarray, kept_axes: int = 1) -> np.ndarray:
    return array.reshape(*array.shape[:kept_axes], int(np.prod(array.shape[kept_axes:])))


@dataclass(frozen=True)
class MemoryResponse:
    strains: int
    tolerance: float
    compressed: bool = True

    def solve(self, solver: CellSolver, cell: CellInput) -> np.ndarray:
        tolerance = self.tolerance / (1 if self.compressed else 10)
        solution = solver.solve(cell.first, cell.second, labels=cell.labels, mode_tolerance=tolerance)
        modes = solution.modes if self.compressed else solution.uncompressed
        assert modes is not None
        return _rows_of(modes)

    def for_nodes(self) -> "MemoryResponse":
        """Compression would make the rows jump wherever the number of modes changes."""
        return replace(self, compressed=False)

    def can_interpolate(self, rows: np.ndarray) -> bool:
        return tensors.are_equally_singular(tensors_in(rows, self.strains))

    def interpolant(self, grid: NodeGrid, rows: np.ndarray) -> Interpolant:
        return _MemoryInterpolant(grid, modes_in(rows, self.strains), self.tolerance)

    def error(self, rows: np.ndarray, exact: np.ndarray) -> float:
        return float(mode_error(modes_in(rows, self.strains), modes_in(exact, self.strains)).max())


class _MemoryInterpolant:
    def __init__(self, grid: NodeGrid, modes: Modes, tolerance: float) -> None:
        slowest, fastest = _range_of_rates(modes)
        count = 6 + round(4 * np.log10(fastest / slowest))
        inner = np.geomspace(slowest / 3, fastest * 3, count)
        self._frequencies = np.concatenate([[slowest / 10], inner, fastest * np.array([10, 100])])
        self._filler = tensors.filler(modes.stiffness.mean(axis=0))
        # Errors are measured against the smallest (a + sβ)_eff of any node, along each axis.
        self._units = np.sqrt(
            tensors.diagonals(modes.effective(self._frequencies) + self._filler).min(axis=0)
        )
        self._chart = tensors.LogCholesky(modes.stiffness)

        ports = np.concatenate([modes.weights, modes.start], axis=-1)
        gains = self._frequencies / (self._frequencies + modes.rates[..., None])
        features = _flat(gains[..., None] * ports[:, :, None, :] / np.tile(self._units, 2), 2)
        flat = features.reshape(-1, features.shape[-1])
        shares, directions = np.linalg.eigh(flat.T @ flat / len(features))
        features = features @ directions[:, shares > _LEAST_SHARE * tolerance]

        controlled = np.hstack([self._chart.encode(modes.stiffness), self._responses(modes)])
        self.tails = grid.fit(controlled).tails
        self._strains, self._fields = modes.stiffness.shape[-1], features.shape[-1]
        gram, rated = features.mT @ features, features.mT @ (modes.rates[..., None] * features)
        triangles = [each[:, *np.triu_indices(self._fields)] for each in (gram, rated)]
        parts = [modes.damping, controlled, *triangles, features.mT @ ports]
        self._polynomial = grid.fit(np.hstack([_flat(part) for part in parts]))
        self._limits = (
            tolerance / 2,
            _LEAST_SHARE * tolerance,
            _NEEDED_SHARE * tolerance,
            slowest / 2,
            fastest * 2,
        )

    def _responses(self, modes: Modes) -> np.ndarray:
        """All that memory and damping add to the flux at real frequencies, relative to the whole."""
        s = 1j * self._frequencies
        both = np.stack([modes.effective(s) - modes.stiffness[:, None], modes.start_response(s)], axis=1)
        both /= self._units[:, :, None] * self._units[:, None, :]
        return _flat(both.view(float))

    def __call__(self, members: np.ndarray) -> np.ndarray:
        kernels = packaged_kernels("micro/reuse/rebuilding.c", LANES=_LANES, STRAINS=self._strains)
        target = (len(self._frequencies), self._frequencies, self._units, self._filler)
        rebuild = kernels.bind("rebuild", *target, *self._limits, self._fields)
        pieces = np.split(members, range(_ROWS_AT_ONCE, len(members), _ROWS_AT_ONCE))
        return stacked([self._rebuilt(piece, rebuild) for piece in pieces])

    def _rebuilt(self, members: np.ndarray, rebuild: Callable[..., None]) -> np.ndarray:
        d, n, wanted = self._strains, self._fields, len(members)
        values = self._polynomial(np.resize(members, (wanted + -wanted % _LANES, members.shape[1])))
        damping, coordinates = np.split(values[:, : d * d + self._chart.size], [d * d], axis=1)
        sizes, axes = np.linalg.eigh(damping.reshape(-1, d, d))
        damping = (axes * np.maximum(sizes, 0)[:, None, :]) @ axes.mT
        instant = np.hstack([_flat(self._chart.decode(coordinates)), _flat(damping)])

        modes, counts = np.zeros((len(values), n * (1 + 2 * d))), np.full(len(values), -1, np.int32)
        scratch = aligned_zeros((d * d + values.shape[1] + 4 * n * (n + 2 * d)) * _LANES)
        skipped = d * d + self._chart.size
        rebuild(*Kernels.pointers(scratch, *values.shape, skipped, instant, values, modes, counts))
        instant[counts < 0] = np.nan
        return np.hstack([instant, modes[:, : counts.max(initial=0) * (1 + 2 * d)]])[:wanted]


def _range_of_rates(modes: Modes) -> tuple[float, float]:
    """Of all modes in use, and of the ratio of stiffness to damping."""
    slow_damping = modes.damping + (modes.weights / modes.rates[..., None]).mT @ modes.weights
    stiffness, damping = (tensors.diagonals(part).sum(axis=-1) for part in (modes.stiffness, slow_damping))
    rates = np.append(modes.rates[modes.weights.any(axis=-1)], stiffness[damping > 0] / damping[damping > 0])
    return (rates.min(), rates.max()) if len(rates) else (1.0, 1.0)
