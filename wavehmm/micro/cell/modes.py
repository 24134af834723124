"""Memory modes as small linear systems: their response, their distance, and their compression.

Everything here takes any number of leading axes, one system for each point.
"""

from dataclasses import dataclass, replace

import numpy as np

_SAMPLES = 40
# Where the undamped phase is connected, β_eff is zero and what is left of it is rounding.
_DAMPING_FLOOR = 1e-5
_ZERO_EIGENVALUE = 1e-13


@dataclass(frozen=True, kw_only=True)
class Modes:
    """A memory model in the form of `Coefficients`. Unused modes have rate 1 and zero weights and start."""

    stiffness: np.ndarray  # (..., strains, strains), perhaps singular
    damping: np.ndarray  # (..., strains, strains)
    rates: np.ndarray  # (..., modes)
    weights: np.ndarray  # (..., modes, strains)
    start: np.ndarray  # (..., modes, strains)

    def effective(self, s: np.ndarray) -> np.ndarray:
        """(a + sβ)_eff, (..., samples, strains, strains), at the real or complex `s` (..., samples)."""
        instant = self.stiffness[..., None, :, :] + s[..., None, None] * self.damping[..., None, :, :]
        return instant + self._filtered(s, self.weights)

    def start_response(self, s: np.ndarray) -> np.ndarray:
        """s times the Laplace transform of the flux that the start values cause, for each unit D u0."""
        return self._filtered(s, self.start)

    def _filtered(self, s: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        d = self.stiffness.shape[-1]
        gains = s[..., None] / (s[..., None] + self.rates[..., None, :])
        residues = (self.weights[..., None] * inputs[..., None, :]).reshape(*self.rates.shape, d * d)
        response = gains @ residues
        return response.reshape(*response.shape[:-1], d, d)


def mode_error(modes: Modes, reference: Modes, *, up_to: float = np.inf) -> np.ndarray:
    """The largest error of `effective` and `start_response` on the imaginary and the positive real axis.

    It is relative to the reference's (a + |s|β)_eff in each direction, and in a direction without stiffness
    to that of the stiffest. One number for each point. No |s| beyond `up_to` counts.
    """
    return _Yardstick(reference, up_to).error(modes)


def compress(modes: Modes, tolerance: float) -> Modes:
    """The fewest modes within `tolerance` of these by `mode_error`, padded to the same number at all points.

    This is a frequency-weighted balanced truncation. The system is symmetric, so that is a Galerkin
    projection: it stays dissipative, and stiffness and damping stay as they are.
    """
    yardstick = _Yardstick(modes)
    directions = yardstick.dominant_directions()
    best, pending = _project(modes, directions[..., :0]), np.ones(modes.rates.shape[:-1], dtype=bool)
    for count in range(modes.rates.shape[-1] + 1):
        trial = modes if count == modes.rates.shape[-1] else _project(modes, directions[..., :count])
        best = _choose(pending, trial, best)
        pending = pending & ~(yardstick.error(trial) <= tolerance)
        if not pending.any():
            break
    return best


class _Yardstick:
    """A reference system's response on frequencies that reach well past its rates."""

    def __init__(self, modes: Modes, up_to: float = np.inf) -> None:
        self.modes = modes
        used = modes.weights.any(axis=-1)
        slowest = np.min(modes.rates, axis=-1, where=used, initial=np.inf)
        fastest = np.max(modes.rates, axis=-1, where=used, initial=0.0)
        slowest, fastest = (np.where(used.any(axis=-1), rate, 1.0) for rate in (slowest, fastest))
        samples = max(_SAMPLES, int(6 * np.log10(np.max(fastest / slowest, initial=1.0) * 1e4)))
        self.frequencies = np.geomspace(slowest / 100, fastest * 100, samples, axis=-1).clip(max=up_to)
        self.s = np.concatenate([1j * self.frequencies, self.frequencies[..., ::2]], axis=-1)
        slow_damping = (modes.weights / modes.rates[..., None]).mT @ modes.weights
        size = replace(modes, damping=modes.damping + _DAMPING_FLOOR * slow_damping).effective(abs(self.s))
        values, axes = np.linalg.eigh(modes.stiffness)
        if (null := values <= _ZERO_EIGENVALUE * values[..., -1:]).any():
            largest = np.trace(size, axis1=-2, axis2=-1)[..., None, None]
            projector = (axes * null[..., None, :]) @ axes.mT
            size = size + np.where(largest > 0, largest, 1.0) * projector[..., None, :, :]
        self.scaling = np.linalg.inv(np.linalg.cholesky(size))
        self.responses = modes.effective(self.s), modes.start_response(self.s)

    def error(self, modes: Modes) -> np.ndarray:
        errors = [
            np.linalg.norm(self.scaling @ (response - exact) @ self.scaling.mT, axis=(-2, -1)).max(axis=-1)
            for response, exact in zip(
                (modes.effective(self.s), modes.start_response(self.s)), self.responses, strict=True
            )
        ]
        return np.maximum(*errors)

    def dominant_directions(self) -> np.ndarray:
        """An orthonormal basis of the modes' states, the most excited first."""
        modes, omega = self.modes, self.frequencies[..., None]
        scaling = self.scaling[..., : omega.shape[-2], :, :]
        inputs = np.concatenate(
            [part[..., None, :, :] @ scaling.mT for part in (modes.weights, modes.start)], -1
        )
        states = (omega / (1j * omega + modes.rates[..., None, :]))[..., None] * inputs
        states = np.moveaxis(states, -3, -2).reshape(*modes.rates.shape, states.shape[-3] * states.shape[-1])
        return np.linalg.eigh((states @ states.conj().mT).real)[1][..., ::-1]


def _project(modes: Modes, basis: np.ndarray) -> Modes:
    # Singular values keep slow rates positive and accurate beside very fast ones.
    _, roots, rotation = np.linalg.svd(np.sqrt(modes.rates)[..., None] * basis, full_matrices=False)
    projection = rotation[..., ::-1, :] @ basis.mT
    return replace(
        modes, rates=roots[..., ::-1] ** 2, weights=projection @ modes.weights, start=projection @ modes.start
    )


def _choose(where: np.ndarray, longer: Modes, shorter: Modes) -> Modes:
    extra = [(0, 0)] * where.ndim + [(0, longer.rates.shape[-1] - shorter.rates.shape[-1])]
    return replace(
        longer,
        rates=np.where(where[..., None], longer.rates, np.pad(shorter.rates, extra, constant_values=1.0)),
        weights=np.where(where[..., None, None], longer.weights, np.pad(shorter.weights, [*extra, (0, 0)])),
        start=np.where(where[..., None, None], longer.start, np.pad(shorter.start, [*extra, (0, 0)])),
    )
