"""A pulse exp(−800 r²) that starts at rest in the middle of the unit square, whose sides are held at 0.

In the uniform material a = ρ = 1. The varying one is that material seen through a smooth map X(x) of the
square onto itself: with J = ∂X/∂x, ρ = det J and a = ρ J⁻¹ J⁻ᵀ, the solution is the uniform one at X(x).
That tensor is full, and differs at every point.
"""

import numpy as np

from benchmarks.problems.sampling import grid, sample_axis

END, SHARPNESS = 0.4, 800.0
WARP = {"uniform": 0.0, "varying": 0.02}

# The same map and its derivatives, as wavehmm's parameters.
FORMULAS = {
    "X1": "x1 + warp*sin(pi*x1)*sin(5*x2)",
    "X2": "x2 + warp*sin(pi*x2)*cos(4*x1)",
    "J11": "1 + warp*pi*cos(pi*x1)*sin(5*x2)",
    "J12": "5*warp*sin(pi*x1)*cos(5*x2)",
    "J21": "-4*warp*sin(pi*x2)*sin(4*x1)",
    "J22": "1 + warp*pi*cos(pi*x2)*cos(4*x1)",
}


def mapped(x: np.ndarray, material: str) -> np.ndarray:
    return x + WARP[material] * np.sin(np.pi * x) * np.array([np.sin(5 * x[1]), np.cos(4 * x[0])])


def coefficients(x: np.ndarray, material: str) -> tuple[np.ndarray, np.ndarray]:
    """ρ, and a11, a12 and a22."""
    # A complex step differentiates to rounding.
    (j11, j21), (j12, j22) = (
        mapped(x + 1e-30j * step.reshape(2, *[1] * (x.ndim - 1)), material).imag * 1e30 for step in np.eye(2)
    )
    density = j11 * j22 - j12 * j21
    return density, np.array([j12**2 + j22**2, -j11 * j12 - j21 * j22, j11**2 + j21**2]) / density


def initial(x: np.ndarray, material: str) -> np.ndarray:
    return np.exp(-SHARPNESS * ((mapped(x, material) - 0.5) ** 2).sum(axis=0))


def exact_samples(material: str, time: float = END) -> np.ndarray:
    """By the sine series. The pulse starts below 1e-80 on the sides, so its coefficients are a Gaussian's."""
    k = np.pi * np.arange(1, 140, 2)
    weights = 2 * np.sqrt(np.pi / SHARPNESS) * np.exp(-(k**2) / (4 * SHARPNESS)) * np.sin(k / 2)
    first, second = np.sin(mapped(grid([sample_axis(2)] * 2), material)[..., None] * k) * weights
    return (first @ np.cos(time * np.hypot(k[:, None], k)) * second).sum(axis=-1)
