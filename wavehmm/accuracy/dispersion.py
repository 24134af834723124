"""What a line of equal elements does to the wave exp(iθx), where θ is the phase across one element.

At high degree a wave has 4 or 5 nodes in a wavelength, and the leading order in θ says little. So the errors
of spectral elements come from the line's own waves (Bloch's), of which each θ has as many as the degree.
"""

import math
from functools import cache

import numpy as np
import scipy.linalg

from wavehmm.macro.quadrature import Rule, lobatto_line
from wavehmm.resolution.bases import line_basis

_ANGLES_IN_A_BRANCH = 16
_ROUNDING = 1e-11
_PLACES = 33  # in an element


def lobatto_errors(degree: int, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The relative error of the frequency, its deviation, and the amplitude that strays into other waves.

    Where θ is a multiple of π, the sine and the cosine have different frequencies: that is the deviation.
    """
    known, means, deviations, strays = _bloch_table(degree)
    power = np.minimum(angles / known[-1], 1.0) ** degree
    # With under two nodes in a wavelength nothing travels.
    mean = np.interp(angles, known, means, right=-1.0) * power * power
    deviation = np.interp(angles, known, deviations, right=0.0) * power * power
    return mean, deviation, np.interp(angles, known, strays) * power


def reading_error(degree: int, angles: np.ndarray, of_slope: bool = False) -> np.ndarray:
    """The root mean square of what the interpolant misses of the wave, or of its slope, between the nodes."""
    known, misses = _reading_table(degree, of_slope)
    return np.interp(angles, known, misses) * np.minimum(angles / known[-1], 1.0) ** (degree + 1 - of_slope)


@cache
def highest_frequency(degree: int, is_lobatto: bool) -> float:
    """Of a free element of length 1 and speed 1, which no line of them exceeds."""
    rule = Rule("interval", degree, "lobatto" if is_lobatto else "gauss")
    values, slopes = (lagrange_line(degree, rule.points[:, 0], order) for order in (0, 1))
    stiffness, mass = (each.T * rule.weights @ each for each in (slopes, values))
    return math.sqrt(scipy.linalg.eigvalsh(stiffness, mass)[-1])


def lagrange_line(degree: int, places: np.ndarray, order: int = 0) -> np.ndarray:
    """That derivative (place, function) of the Lagrange functions on the Lobatto points of [0, 1]."""
    return line_basis(lobatto_line(degree)[0], places, order)


def _angles(degree: int) -> np.ndarray:
    return np.arange(1, degree * _ANGLES_IN_A_BRANCH + 1) * math.pi / _ANGLES_IN_A_BRANCH


@cache
def _bloch_table(degree: int) -> tuple[np.ndarray, ...]:
    """The angles, and the three errors over their powers of the angle, which leaves them smooth."""
    (points, weights), angles = lobatto_line(degree), _angles(degree)
    roots = np.sqrt(np.append(2 * weights[0], weights[1:-1]))
    shapes = np.tile(np.eye(degree + 1, degree, dtype=complex), (len(angles), 1, 1))
    shapes[:, -1, 0] = np.exp(1j * angles)
    slopes = np.sqrt(weights)[:, None] * lagrange_line(degree, points, 1) @ (shapes / roots)
    _, frequencies, waves = np.linalg.svd(slopes, full_matrices=False)
    shares = np.abs(np.einsum("abn,an->ab", waves, roots * np.exp(1j * np.outer(angles, points[:-1])))) ** 2
    errors = frequencies / angles[:, None] - 1

    is_split = np.arange(1, len(angles) + 1) % _ANGLES_IN_A_BRANCH == 0
    is_main = (-shares).argsort(axis=1).argsort(axis=1) <= is_split[:, None]
    means = errors.mean(axis=1, where=is_main)
    deviations, strays = errors.std(axis=1, where=is_main), np.sqrt(shares.sum(axis=1, where=~is_main))
    leading = (math.factorial(degree) / math.factorial(2 * degree) * angles**degree) ** 2
    leading /= -2 * degree * (2 * degree + 1)
    is_lost = -leading < _ROUNDING
    means[is_lost], deviations[is_lost] = leading[is_lost], 0.0
    power = (angles / angles[-1]) ** degree
    return angles, means / power**2, deviations / power**2, strays / power


@cache
def _reading_table(degree: int, of_slope: bool) -> tuple[np.ndarray, np.ndarray]:
    angles, places = _angles(degree), (np.arange(_PLACES) + 0.5) / _PLACES
    read = np.exp(1j * np.outer(angles, lobatto_line(degree)[0])) @ lagrange_line(degree, places, of_slope).T
    misses = read / (1j * angles[:, None]) ** of_slope - np.exp(1j * np.outer(angles, places))
    sizes = np.sqrt(np.mean(np.abs(misses) ** 2, axis=1))
    return angles, sizes / (angles / angles[-1]) ** (degree + 1 - of_slope)
