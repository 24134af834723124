"""By how much one step of a scheme amplifies a mode u″ + (b + c) u′ + (a + k) u = 0.

a and b come from the matrices, and k and c from G. All are in units of the step, and may be arrays.
"""

import numpy as np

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


def frequency_error_of(factor: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """The relative error of ω, if a step multiplies a wave by `factor` in place of exp(i angle)."""
    return np.divide(np.angle(factor) - angle, angle, out=np.zeros(np.shape(angle)), where=angle > 0)


def frequency_error_of_midpoint(angle: np.ndarray) -> np.ndarray:
    """About −angle²/12."""
    return frequency_error_of((2 + 1j * angle) / (2 - 1j * angle), angle)


def _roots(linear: Rate, constant: Rate) -> np.ndarray:
    """Of z² + linear z + constant, without cancellation."""
    half = np.asarray(linear, complex) / 2
    root = np.sqrt(half**2 - constant)
    large = -half - np.where((half.conj() * root).real < 0, -root, root)
    return np.stack([large, constant / np.where(large == 0, 1, large)])
