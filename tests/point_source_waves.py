"""Waves of point sources in closed form, or by quadrature. Traces are (time, *components)."""

import numpy as np


def ricker(t, frequency=1.0):
    square = (np.pi * frequency * t) ** 2
    return (1 - 2 * square) * np.exp(-square)


def _tail(signal, times, arrival, weight):
    """∫₀^∞ s(t − T cosh θ) g(θ) dθ, for a signal that starts at t = 0."""
    theta = np.linspace(0, np.arccosh(max(times.max() / arrival, 1) + 1), 4001)
    return np.trapezoid(signal(times[:, None] - arrival * np.cosh(theta)) * weight(theta), theta)


def scalar_wave(signal, times, x, a, density):
    x, a = np.asarray(x), np.asarray(a)
    arrival, root = np.sqrt(density * x @ np.linalg.solve(a, x)), np.sqrt(np.linalg.det(a))
    if len(x) == 2:
        return _tail(signal, times, arrival, np.ones_like) / (2 * np.pi * root)
    return signal(times - arrival) * np.sqrt(density) / (4 * np.pi * root * arrival)


def force_wave(signal, times, x, force, p_speed, s_speed, density):
    """In the plane, or Stokes's solution in space."""
    r = np.linalg.norm(x)
    along = np.asarray(x) * np.dot(x, force) / r**2
    across = force - along
    if len(x) == 3:
        lags = np.linspace(r / p_speed, r / s_speed, 2001)
        near = np.trapezoid(lags * signal(times[:, None] - lags), lags) / r**2
        p, s = (signal(times - r / speed) / speed**2 for speed in (p_speed, s_speed))
        return (np.outer(p + 2 * near, along) + np.outer(s - near, across)) / (4 * np.pi * density * r)
    (p_cosh, p_sinh), (s_cosh, s_sinh) = (
        [
            _tail(signal, times, r / speed, lambda theta, g=g: g(theta) ** 2) / speed**2
            for g in (np.cosh, np.sinh)
        ]
        for speed in (p_speed, s_speed)
    )
    return (np.outer(p_cosh - s_sinh, along) + np.outer(s_cosh - p_sinh, across)) / (2 * np.pi * density)


def moment_wave(signal, times, x, moment, *solid):
    """As the limit of pairs of forces."""
    gap = 1e-4 * np.linalg.norm(x)
    return sum(
        sign * force_wave(signal, times, x - sign * gap * axis, column, *solid) / (2 * gap)
        for axis, column in zip(np.eye(len(x)), np.transpose(moment), strict=True)
        for sign in (1, -1)
    )


def lamb_wave(signal, times, offset, depth, p_speed, s_speed, density):
    """A line force that presses on a half-plane: the motion along the surface and into the depth.

    Bouchon's method: the exact response at each wavenumber and complex frequency, summed. `times` are evenly
    spaced from 0, and the offset is not small against the wavelength.
    """
    padded = times[1] * np.arange(4 * len(times))
    decay = 10 / padded[-1]
    spectrum = np.fft.rfft(signal(padded) * np.exp(-decay * padded))
    carried = np.flatnonzero(np.abs(spectrum) > 1e-6 * np.abs(spectrum).max()).max() + 1
    s = decay + 2j * np.pi * np.fft.rfftfreq(len(padded), times[1])[:carried, None]
    spacing, cut = np.pi / (p_speed * padded[-1]), 4 * np.abs(s).max() / s_speed
    k = np.arange(spacing / 2, 2 * cut, spacing)
    alpha, beta = (np.sqrt(k**2 + (s / speed) ** 2) for speed in (p_speed, s_speed))
    gamma, p, shear = k**2 + beta**2, np.exp(-alpha * depth), np.exp(-beta * depth)
    rayleigh = density * s_speed**2 * (gamma**2 - 4 * k**2 * alpha * beta)
    weights = np.exp(-((k / cut) ** 8)) * spacing / (np.pi * rayleigh)
    responses = (
        k * np.sin(k * offset) * (gamma * p - 2 * alpha * beta * shear),
        alpha * np.cos(k * offset) * (gamma * p - 2 * k**2 * shear),
    )
    motion = [
        np.fft.irfft((each * weights).sum(axis=1) * spectrum[:carried], len(padded)) for each in responses
    ]
    return (np.array(motion) * np.exp(decay * padded)).T[: len(times)]
