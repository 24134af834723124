"""By how much one step of a scheme amplifies a mode u″ + (b + c) u′ + (a + k) u = 0.

a and b come from the matrices, and k and c from G. All are in units of the step, and may be arrays.
"""

import numpy as np

from wavehmm.stepping.tableau import DIAGONAL, EXTRAPOLATION, IMPLICIT, REPEATED, STAGES, decay_factors

type Rate = complex | np.ndarray


def of_the_equation(a: Rate, b: Rate) -> np.ndarray:
    """The logarithm of the true growth over one step, or 0 where the mode does not grow."""
    return np.maximum(np.max(np.real(_roots(b, a)), axis=0), 0.0)


def of_explicit_midpoint(a: Rate, b: Rate, k: Rate = 0, c: Rate = 0) -> np.ndarray:
    """The logarithm of the growth over one step, beyond that of the equation."""
    z = _roots(b + c, a + k)
    return np.log(np.abs(1 + z + z**2 / 2).max(axis=0)) - of_the_equation(a + k, b + c)


def of_imex(a: Rate, b: Rate, k: Rate, c: Rate) -> np.ndarray:
    """As `of_explicit_midpoint`."""
    # v½ = p v + q u, u⁺ = u + v½ and v⁺ = r v½ + (c − 1) v.
    implicit = 1 + b / 2 + a / 4
    p, q, r = (1 - c / 2) / implicit, -(a + k) / 2 / implicit, 2 - c - k / 2
    factors = _roots(-(q + r * p + c), r * p + (1 + q) * (c - 1))
    with np.errstate(divide="ignore"):
        return np.log(np.abs(factors).max(axis=0)) - of_the_equation(a + k, b + c)


def of_explicit4(a: Rate, b: Rate, k: Rate = 0, c: Rate = 0) -> np.ndarray:
    """As `of_explicit_midpoint`."""
    a, b = a + k, b + c
    u, v = _unit_states(a, b)
    first = -a * u - b * v
    half = u + v / 2 + first / 12
    second = -a * half - b * (v + first / 2)
    third = -a * (half + second / 24) - b * (v + (first + second) / 4)
    last = u + v + (first + 2 * third) / 6
    fourth = -a * last - b * (v + 2 * third - second)
    return _growth(last, v + (first + 4 * third + fourth) / 6) - of_the_equation(a, b)


def of_imex4(a: Rate, b: Rate, k: Rate, c: Rate) -> np.ndarray:
    """As `of_explicit_midpoint`."""
    u, v = _unit_states(a, b, k, c)
    velocities, forces, loads = np.zeros((3, STAGES, *u.shape), complex)
    velocities[0], loads[0] = v, -k * u - c * v
    forces[0] = loads[0] - a * u - b * v
    for i in range(1, STAGES):
        known_u, known_v = u + (velocities.T @ IMPLICIT[i]).T, v + (forces.T @ IMPLICIT[i]).T
        loads[i] = (loads.T @ EXTRAPOLATION[i]).T
        for _ in range(1 + (i in REPEATED)):
            stage_v = (known_v + DIAGONAL * (loads[i] - a * known_u)) / (1 + DIAGONAL * (b + DIAGONAL * a))
            stage_u = known_u + DIAGONAL * stage_v
            loads[i] = -k * stage_u - c * stage_v
        velocities[i], forces[i] = stage_v, loads[i] - a * stage_u - b * stage_v
    return _growth(stage_u, stage_v) - of_the_equation(a + k, b + c)


def frequency_error_of(factor: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """The relative error of ω, if a step multiplies a wave by `factor` in place of exp(i angle)."""
    return np.divide(np.angle(factor) - angle, angle, out=np.zeros(np.shape(angle)), where=angle > 0)


def frequency_error_of_midpoint(angle: np.ndarray) -> np.ndarray:
    """About −angle²/12."""
    return frequency_error_of((2 + 1j * angle) / (2 - 1j * angle), angle)


def frequency_error_of_explicit4(angle: np.ndarray) -> np.ndarray:
    """About −angle⁴/4320. A step turns a wave by φ, where cos²(φ/2) = (1 − angle²/12)³."""
    share = np.minimum(np.square(angle) / 12, 1.0)
    turn = 2 * np.arctan2(np.sqrt(share * (3 - 3 * share + share**2)), (1 - share) ** 1.5)
    return np.divide(turn - angle, angle, out=np.zeros(np.shape(angle)), where=angle > 0)


def frequency_error_of_imex4(angle: np.ndarray) -> np.ndarray:
    factor = decay_factors(-1j * np.reshape(angle, (1, -1)), 1.0)[-1][0, 0]
    return frequency_error_of(factor.reshape(np.shape(angle)), angle)


def _unit_states(*rates: Rate) -> np.ndarray:
    """u and v, each with an axis for the two states (1, 0) and (0, 1) ahead of the rates' axes."""
    return np.multiply.outer(np.eye(2), np.ones(np.broadcast(*rates).shape))


def _growth(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The logarithm of the spectral radius of the step that takes the unit states to these."""
    mean = (u[0] + v[1]) / 2
    spread = np.sqrt(((u[0] - v[1]) / 2) ** 2 + u[1] * v[0] + 0j)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.maximum(np.abs(mean + spread), np.abs(mean - spread))))


def _roots(linear: Rate, constant: Rate) -> np.ndarray:
    """Of z² + linear z + constant, without cancellation."""
    half = np.asarray(linear, complex) / 2
    root = np.sqrt(half**2 - constant)
    large = -half - np.where((half.conj() * root).real < 0, -root, root)
    return np.stack([large, constant / np.where(large == 0, 1, large)])
