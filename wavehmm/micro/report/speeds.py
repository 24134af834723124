"""The speeds of plane waves in an effective material, by direction."""

from dataclasses import dataclass

import numpy as np
import scipy.optimize

from wavehmm.physics import Physics

# Of the tensor's largest entry: a modulus below this is rounding.
NO_STIFFNESS = 1e-14
_SAME_SPEED = 1e-9
_DIRECTIONS = 4000


@dataclass(frozen=True)
class Extreme:
    """The least or the greatest speed of each wave (waves,), and a direction that has it (waves, d)."""

    speeds: np.ndarray
    directions: np.ndarray


def wave_names(physics: Physics) -> list[str]:
    """By their order, the fastest first. The only wave of a scalar field needs no name."""
    return {1: [""], 2: ["P", "S"], 3: ["P", "S1", "S2"]}[physics.components]


def speeds_along(physics: Physics, tensor: np.ndarray, inertia: float, directions: np.ndarray) -> np.ndarray:
    """(..., waves) for unit vectors (..., d). Exactly 0 for a wave that meets no stiffness."""
    unit_mass = physics.speeds(tensor, 1.0, directions)
    travels = unit_mass**2 > NO_STIFFNESS * np.abs(tensor).max()
    return np.divide(unit_mass, np.sqrt(inertia), out=np.zeros_like(unit_mass), where=travels)


def extreme_speeds(physics: Physics, tensor: np.ndarray, inertia: float, sign: int) -> Extreme:
    """The slowest for the `sign` 1 and the fastest for −1. Of equal directions, an axis is preferred."""
    d = physics.dimension
    scattered = np.random.default_rng(0).normal(size=(_DIRECTIONS, d))
    scattered /= np.linalg.norm(scattered, axis=1, keepdims=True)
    starts = scattered[(sign * speeds_along(physics, tensor, inertia, scattered)).argmin(axis=0)]
    speeds, directions = [], []
    for wave, start in enumerate(starts):
        candidates = np.vstack([np.eye(d), _polished(physics, tensor, wave, sign, start)])
        found = speeds_along(physics, tensor, inertia, candidates)[:, wave]
        best = np.argmax(sign * found <= (sign * found).min() + _SAME_SPEED * found.max())
        speeds.append(found[best])
        directions.append(candidates[best])
    return Extreme(np.array(speeds), np.array(directions))


def _polished(physics: Physics, tensor: np.ndarray, wave: int, sign: int, start: np.ndarray) -> np.ndarray:
    """The nearest direction of an extreme. Where two waves' speeds meet, that has no gradient."""
    if len(start) == 1 or not tensor.any():
        return start
    across, scaled = np.linalg.svd(start[None])[2][1:], tensor / np.abs(tensor).max()

    def direction(turn: np.ndarray) -> np.ndarray:
        vector = start + turn @ across
        return vector / np.linalg.norm(vector)

    found = scipy.optimize.minimize(
        lambda turn: sign * physics.speeds(scaled, 1.0, direction(turn))[wave],
        np.zeros(len(across)),
        method="Nelder-Mead",
        options={"initial_simplex": 0.05 * np.eye(len(start))[:, 1:], "xatol": 1e-9, "fatol": 1e-12},
    )
    vector = direction(found.x)
    return vector * np.sign(vector[np.argmax(np.abs(vector) > 1e-3)])
