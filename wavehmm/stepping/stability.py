"""The largest step at which the explicit midpoint rule is stable.

Every mode solves s² + b s + a = 0 with the Rayleigh quotients a of A and b of B at its own shape. The pairs
(a, b) of all shapes fill a convex set, and those that a step amplifies little are convex too. So it is
enough to test the corners of a polygon around the first set, and each side of that takes one eigenvalue.
"""

import math
from collections.abc import Callable
from functools import cache
from weakref import WeakKeyDictionary

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.eigenvalues import Pencils
from wavehmm.algebra.system import System
from wavehmm.stepping.amplification import of_explicit_midpoint

_ALLOWED_GROWTH = 2.0
_MOST_CUTS = 10
# How closely the limit is bracketed: by the first cuts, which do it where B is a multiple of A, and by all.
_SHARP, _CLOSE = 1e-4, 0.05

_known: WeakKeyDictionary[System, tuple[float, float]] = WeakKeyDictionary()


def explicit_limit(system: System, duration: float, enough: float = math.inf) -> float:
    """The largest τ at which no mode of the linear part more than doubles over `duration`. Collective.

    Where damping dominates this is 2/λmax(M⁻¹B). Without damping every τ amplifies, hence the duration.
    The search ends early once it knows that the limit is at least `enough`.
    """
    if system in _known and _known[system][0] == duration:
        return _known[system][1]
    pencils = Pencils(system)
    dampings = [] if system.damping is None else [system.damping]
    stiffest, stiffest_shape = pencils.top([(1.0, system.stiffness)])
    limit = math.inf
    if system.memory and stiffest > 0:
        limit, loss = _memory_limit(system, pencils, dampings, stiffest)
        dampings.append(loss)
    limit = min(
        limit,
        _polygon_limit(system, pencils, dampings, (stiffest, stiffest_shape), duration, min(enough, limit)),
    )
    if limit < enough:
        _known[system] = duration, limit
    return limit


def _polygon_limit(
    system: System,
    pencils: Pencils,
    dampings: list[PETSc.Mat],
    stiffest: tuple[float, np.ndarray],
    duration: float,
    enough: float,
) -> float:
    most_damped = pencils.top([(1.0, each) for each in dampings])
    turning = 0.0 if system.symmetric else pencils.top([(1j, each) for each in dampings])[0]
    units = np.maximum([stiffest[0], most_damped[0]], 0.0)
    fastest = max(math.sqrt(units[0]), units[1], turning)
    if fastest == 0:
        return math.inf

    @cache
    def limit_at(*point: float) -> float:
        def is_stable(tau: float) -> bool:
            a, b = units * point
            growth = of_explicit_midpoint(tau**2 * a, tau * (b + 1j * turning))
            return bool(growth * max(duration / tau, 1) <= math.log(_ALLOWED_GROWTH))

        return _bisect(is_stable, 8 / fastest)

    def point_of(shape: np.ndarray) -> np.ndarray:
        quotients = pencils.quotient([system.stiffness], shape), pencils.quotient(dampings, shape)
        return np.divide(np.maximum(quotients, 0.0), units, out=np.zeros(2), where=units > 0)

    corners = np.array([[0.0, 0.0], [1, 0], [1, 1], [0, 1]])
    attained = min(limit_at(*point_of(shape)) for _, shape in (stiffest, most_damped))
    for cuts in range(_MOST_CUTS + 1):
        limits = [limit_at(*corner) for corner in corners]
        worst = int(np.argmin(limits))
        is_close = limits[worst] >= attained * (1 - (_SHARP if cuts < 2 else _CLOSE))
        if is_close or limits[worst] >= enough or cuts == _MOST_CUTS or not units.all():
            break
        along = corners[(worst + 1) % len(corners)] - corners[worst - 1]
        normal = np.array([along[1], -along[0]]) / np.linalg.norm(along)
        of_a, of_b = normal / units
        extent, shape = pencils.top(
            [(of_a, system.stiffness), *((of_b, each) for each in dampings)], unit=1.0
        )
        attained = min(attained, limit_at(*point_of(shape)))
        # The margin keeps the polygon from collapsing into a line.
        extent = max(extent, 0.0) + 1e-9
        if corners[worst] @ normal <= extent:
            break
        corners = _cut(corners, normal, extent)
    return limits[worst]


def _memory_limit(
    system: System, pencils: Pencils, dampings: list[PETSc.Mat], stiffest: float
) -> tuple[float, PETSc.Mat]:
    """The limit that the internal variables set, and a damping that they give at least.

    Within a step they act as a damping D(τ), which is explicit. With α = τ² λmax(M⁻¹A) and
    γ = τ λmax(M⁻¹(B + D)), a step is stable for slow and fast modes alike if γ ≤ max(2 − α/2, 3/2) and α ≤ 2.
    """
    assert system.memory is not None
    tau = longest = math.sqrt(2 / stiffest)
    memory = system.memory(tau, system.initial)

    def damping_in(tau: float) -> list[PETSc.Mat]:
        return [*dampings, memory.viscosity(lambda rates: 1 / (2 / tau + rates))]

    def limit_if(power: int, tau: float, gamma: float) -> float:
        """If γ, which is `gamma` at `tau`, goes like this power of the step."""
        return _bisect(lambda t: gamma * (t / tau) ** power <= max(2 - t**2 * stiffest / 2, 1.5), longest)

    # γ goes like τ for fast modes, and like τ² for slow ones.
    safe = 0.0
    for _ in range(_MOST_CUTS):
        matrices = damping_in(tau)
        gamma = tau * pencils.top([(1.0, each) for each in matrices])[0]
        least, most = sorted(limit_if(power, tau, gamma) for power in (1, 2))
        safe = max(safe, least)
        if most <= safe * (1 + _CLOSE):
            break
        tau = math.sqrt(least * most)
    # No mode is faster than this. Long steps fall short of its true loss, rates / (rates² + frequency²).
    frequency = math.sqrt(stiffest + 2 / tau * pencils.top([(1.0, matrices[-1])])[0])
    return safe, memory.viscosity(
        lambda rates: np.minimum(rates / (rates + 2 * frequency) ** 2, 1 / (2 / safe + rates))
    )


def _bisect(is_stable: Callable[[float], bool], unstable: float) -> float:
    while not is_stable(unstable / 2):
        unstable /= 2
    stable = unstable / 2
    for _ in range(24):
        tau = (stable + unstable) / 2
        stable, unstable = (tau, unstable) if is_stable(tau) else (stable, tau)
    return stable


def _cut(corners: np.ndarray, normal: np.ndarray, extent: float) -> np.ndarray:
    """The part of a convex polygon in which normal · point ≤ extent."""
    beyond, kept = corners @ normal - extent, []
    for here in range(len(corners)):
        before = here - 1
        if beyond[before] * beyond[here] < 0:
            share = beyond[before] / (beyond[before] - beyond[here])
            kept.append(corners[before] + share * (corners[here] - corners[before]))
        if beyond[here] <= 0:
            kept.append(corners[here])
    return np.array(kept)
