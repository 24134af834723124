"""An elastic pulse that starts at rest in the middle of the unit cube, and ends before it reaches the sides.

With g = exp(−s r²), u0 = ∇g + ∇g × e3: a P wave of speed 1 and an S wave of speed ½. In the uniform solid
each keeps that form, with g's spherical wave in place of g. In the varying one Lamé's constants and the
density differ at every point, and a Fourier method gives the reference.
"""

import numpy as np

from benchmarks.problems.sampling import by_waves, grid, interpolated, sample_axis

END = 0.3
LAME, SHEAR = 0.5, 0.25
VARIATION = {"uniform": 0.0, "varying": 0.2}

# The factor of Lamé's constants, and the density, as wavehmm's parameters.
FORMULAS = {
    "firmness": "1 + variation*sin(5*x1)*sin(6*x2)*sin(7*x3)",
    "heaviness": "1 + variation/2*cos(4*x1)*cos(5*x2)*cos(6*x3)",
}


def firmness(x: np.ndarray, material: str) -> np.ndarray:
    return 1 + VARIATION[material] * np.sin(5 * x[0]) * np.sin(6 * x[1]) * np.sin(7 * x[2])


def density(x: np.ndarray, material: str) -> np.ndarray:
    return 1 + VARIATION[material] / 2 * np.cos(4 * x[0]) * np.cos(5 * x[1]) * np.cos(6 * x[2])


def initial(x: np.ndarray, sharpness: float) -> np.ndarray:
    slope = -2 * sharpness * (x - 0.5) * np.exp(-sharpness * ((x - 0.5) ** 2).sum(axis=0))
    return slope + _turned(slope)


def exact_samples(material: str, sharpness: float) -> np.ndarray:
    return closed_form(sharpness) if material == "uniform" else by_fourier_method(material, sharpness)


def closed_form(sharpness: float) -> np.ndarray:
    """The uniform solid's u at the end, on the grid of samples."""
    offset = grid([sample_axis(3)] * 3) - 0.5
    radius = np.linalg.norm(offset, axis=0)
    radius[radius == 0] = 1  # any will do, since the offset is zero

    def slope(speed: float) -> np.ndarray:
        """Of d'Alembert's (f(r − ct) + f(r + ct)) / 2r, with f(r) = r g(r)."""
        r = np.array([radius - speed * END, radius + speed * END])
        terms = ((1 - 2 * sharpness * r**2) * radius - r) * np.exp(-sharpness * r**2)
        return terms.mean(axis=0) * offset / radius**3

    return slope(np.sqrt(LAME + 2 * SHEAR)) + _turned(slope(np.sqrt(SHEAR)))


def by_fourier_method(material: str, sharpness: float) -> np.ndarray:
    """u at the end on the grid of samples: cos(t √L) u0 as a Chebyshev series, with derivatives by FFT."""
    # Peers import this module too, and have no SciPy.
    from scipy import fft

    # The grid carries the Gaussian's spectrum until that has fallen to exp(−16).
    count = fft.next_fast_len(int(8 * np.sqrt(sharpness) / np.pi) + 8, real=True)
    nodes = np.arange(count) / count
    x, numbers = grid([nodes] * 3), 2 * np.pi * fft.fftfreq(count, 1 / count)
    numbers[np.abs(numbers) > np.pi * (count - 0.5)] = 0
    ik = 1j * grid([numbers, numbers, numbers[: count // 2 + 1]])
    stiff, heavy = firmness(x, material), density(x, material)
    largest = (LAME + 2 * SHEAR) * stiff.max() / heavy.min() * 3 * numbers.max() ** 2

    def shifted(u: np.ndarray) -> np.ndarray:
        """L u, with L's spectrum moved to [−1, 1]."""
        waves = fft.rfftn(u, axes=(1, 2, 3))
        forces, pressure = np.zeros_like(waves), LAME * (ik * waves).sum(axis=0)
        for i, j in zip(*np.triu_indices(3), strict=True):
            stress = SHEAR * (ik[i] * waves[j] + ik[j] * waves[i]) + (pressure if i == j else 0)
            stress = fft.rfftn(stiff * fft.irfftn(stress, stiff.shape))
            forces[i] += ik[j] * stress
            if i != j:
                forces[j] += ik[i] * stress
        return -2 / largest * fft.irfftn(forces, stiff.shape, axes=(1, 2, 3)) / heavy - u

    angle = END * np.sqrt(largest)
    series = np.polynomial.chebyshev.chebinterpolate(
        lambda z: np.cos(angle * np.sqrt((z + 1) / 2)), int(angle / 2) + 15
    )
    earlier = initial(x, sharpness)
    term = shifted(earlier)
    u = series[0] * earlier + series[1] * term
    for weight in series[2:]:
        earlier, term = term, 2 * shifted(term) - earlier
        u += weight * term
    return interpolated(u, [by_waves(nodes, sample_axis(3))] * 3)


def _turned(vector: np.ndarray) -> np.ndarray:
    """The cross product with e3."""
    return np.array([vector[1], -vector[0], np.zeros_like(vector[2])])
