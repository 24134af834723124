"""The largest steps at which the explicit schemes are stable.

Every mode solves s² + b s + a = 0 with the Rayleigh quotients a of A and b of B at its own shape. The pairs
(a, b) of all shapes fill a convex set. So it is enough to test the outline of a polygon around that set,
and each side of the polygon takes one eigenvalue.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial, wraps
from weakref import WeakKeyDictionary

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.eigenvalues import Pencils, Terms
from wavehmm.algebra.system import System
from wavehmm.stepping.amplification import Rate, of_explicit_midpoint

_ALLOWED_GROWTH = 2.0
_MOST_CUTS = 10
# How closely the limit is bracketed: by the first cuts, which do it where B is a multiple of A, and by all.
_SHARP, _CLOSE = 1e-4, 0.05
SQUARE = np.array([[0.0, 0.0], [1, 0], [1, 1], [0, 1]])


@dataclass(frozen=True)
class Region:
    """The pairs (a, b), in units of the step, that a scheme amplifies little."""

    growth: Callable[[Rate, Rate], np.ndarray]
    is_convex: bool

    def holds(self, pairs: np.ndarray, turning: float, duration: float, tau: float) -> bool:
        a, b = pairs.T
        turnings = turning * np.linspace(1, 0, 1 if self.is_convex or not turning else 5)[:, None]
        growth = self.growth(tau**2 * a, tau * (b + 1j * turnings)).max()
        return bool(growth * max(duration / tau, 1) <= math.log(_ALLOWED_GROWTH))

    def around(self, corners: np.ndarray, number: int) -> np.ndarray:
        """The points of a polygon's outline that one of its corners answers for."""
        corner, shares = corners[number], np.linspace(0, 0.5, 9)[:, None]
        if self.is_convex:
            return corner[None]
        neighbours = corners[number - 1], corners[(number + 1) % len(corners)]
        return np.vstack([corner + shares * (each - corner) for each in neighbours])


_MIDPOINT = Region(of_explicit_midpoint, is_convex=True)


def remembered(find: Callable[[System, float, float], float]) -> Callable[..., float]:
    """A search is not repeated for the same system and duration, if it ran to its end or far enough."""
    known: WeakKeyDictionary[System, tuple[float, float, bool]] = WeakKeyDictionary()

    @wraps(find)
    def limit_of(system: System, duration: float, enough: float = math.inf) -> float:
        known_duration, limit, is_final = known.get(system, (math.nan, 0.0, False))
        if known_duration != duration or not (is_final or limit >= enough):
            limit = find(system, duration, enough)
            known[system] = duration, limit, limit < enough
        return limit

    return limit_of


@remembered
def explicit_limit(system: System, duration: float, enough: float) -> float:
    """The largest τ at which the midpoint rule doubles no mode of the linear part in `duration`. Collective.

    Where damping dominates this is 2/λmax(M⁻¹B). Without damping every τ amplifies, hence the duration.
    The search ends early once it knows that the limit is at least `enough`.
    """
    pencils = Pencils(system)
    dampings = [] if system.damping is None else [system.damping]
    stiffest = pencils.top([(1.0, system.stiffness)])
    limit = math.inf
    if system.memory and stiffest[0] > 0:
        limit, loss = _memory_limit(system, pencils, dampings, stiffest[0])
        dampings.append(loss)
    matrices, extremes = ([system.stiffness], dampings), (stiffest, pencils.top(terms_of(dampings)))
    return min(
        limit, polygon_limit(_MIDPOINT, system, pencils, matrices, extremes, duration, min(enough, limit))
    )


def terms_of(matrices: Sequence[PETSc.Mat], factor: complex = 1.0) -> Terms:
    return [(factor, each) for each in matrices]


def polygon_limit(
    region: Region,
    system: System,
    pencils: Pencils,
    matrices: tuple[list[PETSc.Mat], list[PETSc.Mat]],
    extremes: Sequence[tuple[float, np.ndarray]],
    duration: float,
    enough: float,
) -> float:
    """`matrices` are the terms of A and of B, and `extremes` the `top` of each sum."""
    stiffnesses, dampings = matrices
    turning = 0.0 if system.symmetric else pencils.top(terms_of(dampings, 1j))[0]
    units = np.maximum([value for value, _ in extremes], 0.0)
    fastest = max(math.sqrt(units[0]), units[1], turning)
    if fastest == 0:
        return math.inf

    @cache
    def limit_at(*points: float) -> float:
        pairs = np.reshape(points, (-1, 2)) * units
        return last_stable(partial(region.holds, pairs, turning, duration), 8 / fastest)

    def point_of(shape: np.ndarray) -> np.ndarray:
        quotients = [pencils.quotient(each, shape) for each in matrices]
        return np.divide(np.maximum(quotients, 0.0), units, out=np.zeros(2), where=units > 0)

    corners = SQUARE
    attained = min(limit_at(*point_of(shape)) for _, shape in extremes)
    for cuts in range(_MOST_CUTS + 1):
        limits = [limit_at(*region.around(corners, number).ravel()) for number in range(len(corners))]
        worst = int(np.argmin(limits))
        is_close = limits[worst] >= attained * (1 - (_SHARP if cuts < 2 else _CLOSE))
        if is_close or limits[worst] >= enough or cuts == _MOST_CUTS or not units.all():
            break
        along = corners[(worst + 1) % len(corners)] - corners[worst - 1]
        normal = np.array([along[1], -along[0]]) / np.linalg.norm(along)
        of_a, of_b = normal / units
        extent, shape = pencils.top([*terms_of(stiffnesses, of_a), *terms_of(dampings, of_b)], unit=1.0)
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
    memory = system.memory(system.initial)

    def damping_in(tau: float) -> list[PETSc.Mat]:
        return [*dampings, memory.viscosity(lambda rates: 1 / (2 / tau + rates))]

    def limit_if(power: int, tau: float, gamma: float) -> float:
        """If γ, which is `gamma` at `tau`, goes like this power of the step."""
        return last_stable(lambda t: gamma * (t / tau) ** power <= max(2 - t**2 * stiffest / 2, 1.5), longest)

    # γ goes like τ for fast modes, and like τ² for slow ones.
    safe = 0.0
    for _ in range(_MOST_CUTS):
        matrices = damping_in(tau)
        gamma = tau * pencils.bound(terms_of(matrices))
        least, most = sorted(limit_if(power, tau, gamma) for power in (1, 2))
        safe = max(safe, least)
        if most <= safe * (1 + _CLOSE):
            break
        tau = math.sqrt(least * most)
    # No mode is faster than this. Long steps fall short of its true loss, rates / (rates² + frequency²).
    frequency = math.sqrt(stiffest + 2 / tau * pencils.bound(terms_of(matrices[-1:])))
    return safe, memory.viscosity(
        lambda rates: np.minimum(rates / (rates + 2 * frequency) ** 2, 1 / (2 / safe + rates))
    )


def last_stable(is_stable: Callable[[float], bool], unstable: float) -> float:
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
