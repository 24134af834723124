"""The memory modes of one unit cell, from a rational Krylov space.

With χ the correctors of a, the correctors of a + sβ are χ + w, where (K_a + s K_β) w = −s g and
g = F_β + K_β χ. For eigenvectors K_β φ = K_a φ / λ with φᵀ K_a φ = 1, in any subspace,

    weights = λ φᵀ g,      start = λ φᵀ K_β χ,
    damping = mean (I + Dχ)ᵀ β (I + Dχ) − Σ weights weightsᵀ / λ.

Nothing here inverts K_β, so β may vanish in a phase, or for some strains.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from wavehmm.micro.cell.assembled import AssembledCell
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.lattice import LatticeCell
from wavehmm.micro.cell.modes import Modes, mode_error
from wavehmm.micro.cell.sparse import Aim
from wavehmm.micro.cell.statics import Statics
from wavehmm.runtime.errors import RunError

_MOST_SHIFTS = 80
_LARGEST_CONTRAST = 1e9  # of β, for solving its own cell problem
# Modes this much faster than the slowest are rounding error, and act as plain damping.
_WIDEST_SPREAD = 1e13
_CLOSED_GAP = 1e-2  # at which the shifts have covered their range
_LARGEST_SHIFTED_CONTRAST = 1e11
_LOST_ORTHOGONALITY = 1e-4
_LARGEST_MOTION = 10  # in periods, of a field with the energy of a unit strain


def proportional_modes(statics: Statics, time: float, with_shapes: bool) -> tuple[Modes, np.ndarray]:
    """For β = time · a, where the flux has no memory. The correctors still take that time to build up."""
    s, size = len(statics.tensor), np.sqrt(statics.floor)
    count = s if with_shapes and time and statics.correctors.any() else 0
    modes = Modes(
        stiffness=statics.tensor,
        damping=time * statics.tensor,
        rates=1 / np.full(count, time),
        weights=np.zeros((count, s)),
        start=size * np.eye(s)[:count],
    )
    return modes, statics.correctors[:count] / size


def rich_modes(
    cell: AssembledCell | LatticeCell,
    a: Coefficient,
    beta: Coefficient,
    statics: Statics,
    low_frequency_damping: np.ndarray,
    tolerance: float,
) -> tuple[Modes, np.ndarray]:
    """Modes within `tolerance` of the cell's true response, and their shapes (modes, unknowns)."""
    moduli, viscosities = a.eigenvalues(), beta.eigenvalues()
    least, most = viscosities[a.solid].min(), viscosities.max()
    # Only an undamped phase or strain, which the modes extend into, allows rates above max a/β.
    rate_limit = 30 * moduli.max() / viscosities[viscosities > 0].min()
    space = _Subspace(cell, a, beta, statics, low_frequency_damping, tolerance, rate_limit)
    if a.is_uniform and beta.is_uniform:
        return space.modes()
    correctors = statics.correctors
    is_definite = least * _LARGEST_CONTRAST >= most
    has_no_correctors = is_definite and beta.is_uniform and beta.excess is None
    if has_no_correctors:
        space.add(correctors)
    elif is_definite:
        space.add(np.concatenate([correctors, space.solve(beta, space.weight_loads, a.floor)]))
    else:
        fast = moduli[viscosities.any(axis=1)].max() / most
        shifted, loads = a.plus(fast, beta), np.concatenate([space.weight_loads, space.start_loads])
        space.add(space.solve(shifted, fast * loads, shifted.floor))
    shifts: list[float] = []
    (modes, shapes), quiet = space.modes(), 0
    reach, judged = rate_limit, np.inf  # the largest shift, and the largest s at which the modes are judged
    for _ in range(_MOST_SHIFTS):
        shift, gap = _widest_gap(shifts, modes.rates.clip(max=reach), a.floor / most)
        if space.is_invariant or (quiet >= 2 and gap < 0.5):
            if not space.is_orthonormal:
                break
            return (replace(modes, damping=beta.arithmetic) if has_no_correctors else modes), shapes
        shifts.append(shift)
        shifted = a.plus(shift, beta)
        space.add(space.solve(shifted, space.continuation(shift), shifted.floor))
        earlier, (modes, shapes) = modes, space.modes()
        error = mode_error(earlier, modes, up_to=judged)
        quiet = quiet + 1 if error <= tolerance else 0
        # Where an undamped phase cuts elements, rates go on and on. Their effect below the limit counts.
        if not quiet and gap < _CLOSED_GAP:
            solvable = _LARGEST_SHIFTED_CONTRAST * moduli[a.solid].min() / most
            reach, judged = max(reach, min(30 * reach, solvable)), rate_limit
    raise RunError(
        f"The memory modes of a unit cell did not settle within {tolerance:.0e} after {len(shifts)} solves. "
        "Raise unit_cell.tolerance, or lower the contrast of a or β."
    )


def _widest_gap(shifts: list[float], found: np.ndarray, typical: float) -> tuple[float, float]:
    """The rate that the shifts so far serve worst, and the factor that bounds its share of the error."""
    if not found.size:
        return typical, 0.0
    rates = np.geomspace(found.min() / 1.1, found.max() * 1.1, 400)[:, None]
    if not shifts:
        return rates[len(rates) // 2, 0], 1.0
    factors = np.prod(abs(rates - shifts) / (rates + shifts), axis=1)
    return rates[factors.argmax(), 0], factors.max()


class _Subspace:
    """A basis that is orthonormal in the energy of a, with the projection of K_β."""

    def __init__(
        self,
        cell: AssembledCell | LatticeCell,
        a: Coefficient,
        beta: Coefficient,
        statics: Statics,
        low_frequency_damping: np.ndarray,
        tolerance: float,
        rate_limit: float,
    ) -> None:
        self._cell, self._statics, self._low_frequency_damping = cell, statics, low_frequency_damping
        self._a = a
        self._stiffness: Any = cell.matrix(a)
        self._viscosity: Any = cell.matrix(beta)
        self._floor, self._negligible = statics.floor, 1e-3 * tolerance * statics.floor
        self._tolerance, self.rate_limit = tolerance, rate_limit
        self.start_loads = cell.apply(self._viscosity, statics.correctors)
        self.weight_loads = cell.loads(beta) + self.start_loads
        if statics.projector is not None:
            self.weight_loads = statics.projector @ self.weight_loads
        self._basis = self._newest = np.empty((0, cell.unknowns))
        self._projected = np.empty((0, 0))

    @property
    def is_invariant(self) -> bool:
        return not len(self._newest)

    @property
    def is_orthonormal(self) -> bool:
        """The newest vectors are the first to show it if rounding has taken over."""
        count = len(self._statics.tensor)
        products = self._products(self._stiffness, self._basis[-count:], self._basis)
        return bool((abs(products - np.eye(len(self._basis))[-count:]) < _LOST_ORTHOGONALITY).all())

    def solve(self, coefficient: Coefficient, loads: np.ndarray, floor: float) -> np.ndarray:
        """So closely that the solver's noise does not enter the basis. Any field keeps the modes sound."""
        accuracy = 1e-4 * self._tolerance * self._floor / floor
        return self._cell.solve(coefficient, loads, Aim(accuracy, is_needed=False))

    def continuation(self, shift: float) -> np.ndarray:
        """Loads whose solutions add the same to the space as those for g, but with no cancellation.

        They are the newest vectors' residuals as eigenvectors, scaled for solutions of the tensor's energy.
        """
        images = self._cell.apply(self._viscosity, self._newest)
        times = self._cell.summed(np.vecdot(self._newest, images))[:, None]
        residuals = images - times * self._cell.apply(self._stiffness, self._newest)
        return np.sqrt(self._floor) * (shift + 1 / np.maximum(times, 1 / self.rate_limit)) * residuals

    def add(self, fields: np.ndarray) -> None:
        """Extend the basis by what is new in `fields`."""
        # Twice, since the first pass may leave little but its own rounding.
        for least in (self._negligible, 0.25):
            overlaps = self._products(self._stiffness, fields, self._basis)
            # Step by step, this would amplify the rounding in a constraint.
            fields = self._cell.constrained(fields - overlaps @ self._basis)
            energies, rotation = self._eigh(self._products(self._stiffness, fields, fields).T)
            rounding = 1e-13 * max(energies.max(), 1e-6 * np.square(overlaps).sum())
            keep = energies > max(rounding, least)
            self._newest = fields = (rotation[:, keep] / np.sqrt(energies[keep])).T @ fields
            if not keep.any():
                return
            if least == self._negligible:
                fields = self._without_drift(fields)
        self._basis = np.concatenate([self._basis, fields])
        self._projected = np.pad(self._projected, (0, len(fields)))
        self._projected[-len(fields) :] = self._products(self._viscosity, fields, self._basis)

    def _products(self, matrix: Any, fields: np.ndarray, others: np.ndarray) -> np.ndarray:
        return self._cell.summed(self._cell.apply(matrix, fields) @ others.T)

    def _eigh(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All ranks must turn their slabs alike, though signs and equal eigenvalues leave a choice."""
        return self._cell.agreed(lambda: np.linalg.eigh(matrix))

    def _without_drift(self, fields: np.ndarray) -> np.ndarray:
        """Motions without energy escape the orthogonalization, and would grow until their rounding shows."""
        size = np.sqrt(self._floor)
        *squares, count = self._cell.summed(np.append(np.vecdot(fields, fields), fields.shape[1]))
        if self._floor * max(squares) / count < _LARGEST_MOTION**2:
            return fields
        return self.solve(self._a, size * self._cell.apply(self._stiffness, fields), self._a.floor) / size

    def modes(self) -> tuple[Modes, np.ndarray]:
        times, rotation = self._eigh(self._projected)
        keep = times * _WIDEST_SPREAD > times.max(initial=0.0)
        rates, shapes = 1 / times[keep][::-1], rotation[:, keep][:, ::-1].T @ self._basis
        weights, start = (
            rates[:, None] * self._cell.summed(shapes @ loads.T)
            for loads in (self.weight_loads, self.start_loads)
        )
        values, axes = np.linalg.eigh(self._low_frequency_damping - (weights.T / rates) @ weights)
        damping = self._statics.projected((axes * values.clip(0)) @ axes.T)
        # Rounding in an undamped phase grows into modes far past the limit, which do nothing below it.
        sizes = np.linalg.norm(weights, axis=1) * np.linalg.norm([weights, start], axis=(0, 2))
        effects = sizes * (self.rate_limit / rates)
        real = (rates < self.rate_limit) | (effects > self._tolerance * np.trace(self._statics.tensor))
        modes = Modes(
            stiffness=self._statics.tensor,
            damping=damping,
            rates=rates[real],
            weights=weights[real],
            start=start[real],
        )
        return modes, shapes[real]
