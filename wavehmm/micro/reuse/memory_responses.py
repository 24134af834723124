"""The memory model's rows, and their interpolation.

Modes have no fixed number, order or sign. What is interpolated are sums over the modes, which do not depend
on those: the responses at a few frequencies, and the Gram matrices from which a Galerkin projection rebuilds
a few modes. Every rebuilt row is held to the interpolated responses.
"""

from dataclasses import dataclass, replace

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.micro.cell import CellSolver, Modes, mode_error
from wavehmm.micro.distinct_rows import stacked, widened
from wavehmm.micro.materials.values import CellInput
from wavehmm.micro.reuse.chebyshev import NodeGrid
from wavehmm.micro.reuse.responses import Interpolant, tensors_in

_ROWS_AT_ONCE = 2048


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
        self._tolerance = tolerance
        self._slowest, self._fastest = _range_of_rates(modes)
        count = 6 + round(4 * np.log10(self._fastest / self._slowest))
        inner = np.geomspace(self._slowest / 3, self._fastest * 3, count)
        self._frequencies = np.concatenate([[self._slowest / 10], inner, self._fastest * np.array([10, 100])])
        self._filler = tensors.filler(modes.stiffness.mean(axis=0))
        # Errors are measured against the smallest (a + sβ)_eff of any node, along each axis.
        self._units = np.sqrt(tensors.diagonals(self._whole(modes)).min(axis=0))
        self._chart = tensors.LogCholesky(modes.stiffness)

        ports = np.concatenate([modes.weights, modes.start], axis=-1)
        gains = self._frequencies / (self._frequencies + modes.rates[..., None])
        features = _flat(gains[..., None] * ports[:, :, None, :] / np.tile(self._units, 2), 2)
        flat = features.reshape(-1, features.shape[-1])
        shares, directions = np.linalg.eigh(flat.T @ flat / len(features))
        features = features @ directions[:, shares > 1e-4 * tolerance]

        controlled = [self._chart.encode(modes.stiffness), self._responses(modes)]
        gram, rated = features.mT @ features, features.mT @ (modes.rates[..., None] * features)
        parts = [*controlled, modes.damping, gram, rated, features.mT @ ports]
        self._shapes = [part.shape[1:] for part in parts]
        self.tails = grid.fit(np.hstack(controlled)).tails
        self._polynomial = grid.fit(np.hstack([_flat(part) for part in parts]))

    def _whole(self, modes: Modes) -> np.ndarray:
        """(a + sβ)_eff, made definite where slits leave it singular."""
        return modes.effective(self._frequencies) + self._filler

    def _responses(self, modes: Modes) -> np.ndarray:
        """All that memory and damping add to the flux at real frequencies, relative to the whole."""
        s = 1j * self._frequencies
        both = np.stack([modes.effective(s) - modes.stiffness[:, None], modes.start_response(s)], axis=1)
        both /= self._units[:, :, None] * self._units[:, None, :]
        return _flat(both.view(float))

    def _misfit(self, modes: Modes, responses: np.ndarray) -> np.ndarray:
        """For each row, the largest distance from these responses, relative to its own (a + sβ)_eff."""
        whole = self._whole(modes)
        sizes = tensors.diagonals(whole)
        # A tensor that is soft in an oblique direction has a small eigenvalue beside its diagonal.
        softness = np.linalg.eigvalsh(whole / np.sqrt(sizes[..., None] * sizes[..., None, :]))[..., 0]
        weights = self._units**2 / sizes
        squares = np.abs((self._responses(modes) - responses).view(complex)) ** 2
        squares = squares.reshape(len(whole), 2, *whole.shape[1:])
        norms = np.sqrt(np.einsum("nkfij,nfi,nfj->nkf", squares, weights, weights)) / softness[:, None]
        return norms.max(axis=(1, 2))

    def __call__(self, members: np.ndarray) -> np.ndarray:
        pieces = np.array_split(members, len(members) // _ROWS_AT_ONCE + 1)
        return stacked([self._rebuilt(piece) for piece in pieces])

    def _rebuilt(self, members: np.ndarray) -> np.ndarray:
        ends = np.cumsum([int(np.prod(shape)) for shape in self._shapes])[:-1]
        parts = np.split(self._polynomial(members), ends, axis=1)
        coordinates, responses, damping, gram, rated, ports = (
            part.reshape(len(members), *shape) for part, shape in zip(parts, self._shapes, strict=True)
        )
        stiffness, d = self._chart.decode(coordinates), damping.shape[-1]
        sizes, axes = np.linalg.eigh(damping)
        damping = (axes * np.maximum(sizes, 0)[:, None, :]) @ axes.mT

        shares, basis = (part[..., ::-1] for part in np.linalg.eigh(gram))
        usable = shares > 1e-4 * self._tolerance
        basis = basis * (usable / np.sqrt(np.where(usable, shares, 1)))[:, None, :]
        rated, ports = basis.mT @ rated @ basis, basis.mT @ ports
        # The first mode that is left out causes an error of about its share, so fewer need not be tried.
        fewest = (shares > 100 * self._tolerance).sum(axis=1)

        rows = np.full((len(members), 2 * d * d), np.nan)
        for count in range(gram.shape[-1] + 1):
            trying = np.flatnonzero(np.isnan(rows[:, 0]) & (fewest <= count))
            if len(trying) == 0:
                continue
            rates, rotation = np.linalg.eigh(rated[trying, :count, :count])
            rotated = rotation.mT @ ports[trying, :count]
            trial = Modes(
                stiffness=stiffness[trying],
                damping=damping[trying],
                rates=np.clip(rates, self._slowest / 2, self._fastest * 2),
                weights=rotated[..., :d],
                start=rotated[..., d:],
            )
            good = self._misfit(trial, responses[trying]) <= self._tolerance / 2
            if good.any():
                found = _rows_of(trial)[good]
                rows = widened(rows, found.shape[1])
                rows[trying[good]] = found
        return rows


def _range_of_rates(modes: Modes) -> tuple[float, float]:
    """Of all modes in use, and of the ratio of stiffness to damping."""
    slow_damping = modes.damping + (modes.weights / modes.rates[..., None]).mT @ modes.weights
    stiffness, damping = (tensors.diagonals(part).sum(axis=-1) for part in (modes.stiffness, slow_damping))
    rates = np.append(modes.rates[modes.weights.any(axis=-1)], stiffness[damping > 0] / damping[damping > 0])
    return (rates.min(), rates.max()) if len(rates) else (1.0, 1.0)
