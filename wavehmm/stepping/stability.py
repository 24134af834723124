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
from wavehmm.stepping.amplification import Rate, of_explicit4, of_explicit_midpoint

_ALLOWED_GROWTH = 2.0
_MOST_CUTS = 10
# How closely the limit is bracketed: by the first cuts, which do it where B is a multiple of A, and by all.
_SHARP, _CLOSE = 1e-4, 0.05
_SQUARE = np.array([[0.0, 0.0], [1, 0], [1, 1], [0, 1]])

# Under explicit4 an undamped mode swells without bound as τ²a nears 12, and a damped one stops decaying.
_STIFFEST, _MARGIN = 11.5, 1.01
# Its stages pass damping from one mode to another, so the stiffest must bear that of the most damped.
_PASSED_DAMPING = 1.5
# Of the limit for a stiffness and a damping that stand in for memory modes.
_TRUSTED = 0.95


@dataclass(frozen=True)
class _Region:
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


def _growth_by_explicit4(most_damped: float, a: Rate, b: Rate) -> np.ndarray:
    is_within = (np.asarray(a).real <= _STIFFEST) & (np.asarray(b).real <= most_damped)
    return np.where(is_within, of_explicit4(_MARGIN**2 * a, _MARGIN * b), np.inf)


_MIDPOINT = _Region(of_explicit_midpoint, is_convex=True)
# Past τb = 3.1 only islands are stable. Up to there it takes stiffness, and that of memory modes will not do.
_FOURTH, _FOURTH_WITH_MEMORY = (
    _Region(partial(_growth_by_explicit4, most_damped), is_convex=False) for most_damped in (3.1, 2.785)
)


def _remembered(find: Callable[[System, float, float], float]) -> Callable[..., float]:
    """A search that has run to its end is not repeated for the same system and duration."""
    known: WeakKeyDictionary[System, tuple[float, float]] = WeakKeyDictionary()

    @wraps(find)
    def limit_of(system: System, duration: float, enough: float = math.inf) -> float:
        if system in known and known[system][0] == duration:
            return known[system][1]
        limit = find(system, duration, enough)
        if limit < enough:
            known[system] = duration, limit
        return limit

    return limit_of


@_remembered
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
    matrices, extremes = ([system.stiffness], dampings), (stiffest, pencils.top(_sum(dampings)))
    return min(
        limit, _polygon_limit(_MIDPOINT, system, pencils, matrices, extremes, duration, min(enough, limit))
    )


@_remembered
def explicit4_limit(system: System, duration: float, enough: float) -> float:
    """As `explicit_limit`. Without damping it is 3.39/√λmax(M⁻¹A), and under much of it 2.79/λmax(M⁻¹B)."""
    pencils = Pencils(system)
    dampings = [] if system.damping is None else [system.damping]
    limit_with = partial(
        _explicit4_limit, _FOURTH_WITH_MEMORY if system.memory else _FOURTH, system, pencils, duration
    )
    if not system.memory:
        return limit_with([system.stiffness], dampings, enough)
    memory = system.memory(system.initial)

    def limit_near(tau: float, enough: float) -> float:
        stiffness, damping = (memory.viscosity(partial(part, tau)) for part in (_as_stiffness, _as_damping))
        found = limit_with([system.stiffness, stiffness], [*dampings, damping], enough / _TRUSTED)
        return enough if found >= enough / _TRUSTED else _TRUSTED * found

    tau, safe = enough if math.isfinite(enough) else duration, 0.0
    for done in range(_MOST_CUTS):
        limit = limit_near(tau, enough)
        if limit >= tau:
            safe = max(safe, tau)
        if safe >= enough or abs(limit - tau) <= _CLOSE / 5 * tau or done == _MOST_CUTS - 1:
            break
        # Going all the way would swing about the answer.
        tau = min(tau**0.25 * limit**0.75 if done else limit, enough, 100 * tau)
    return max(safe, min(limit, tau))


def _as_stiffness(tau: float, rates: np.ndarray) -> np.ndarray:
    """Within a step a slow mode is a stiffness and a fast one a damping. The two shares bound all between."""
    return 1.1 / (1 + tau * rates / 4) / (1 + tau * rates / 5)


def _as_damping(tau: float, rates: np.ndarray) -> np.ndarray:
    return 1.1 * tau / (4 + tau * rates) * tau * rates / (5 + tau * rates)


def _explicit4_limit(
    region: _Region,
    system: System,
    pencils: Pencils,
    duration: float,
    stiffnesses: list[PETSc.Mat],
    dampings: list[PETSc.Mat],
    enough: float,
) -> float:
    def stiffest_bears(a: float, b: float, tau: float) -> bool:
        return region.holds(np.array([[a, min(b, _PASSED_DAMPING / tau)]]), 0.0, duration, tau)

    if system.mass_is_diagonal and math.isfinite(enough):
        a, b = (pencils.rough_bound(_sum(each)) for each in (stiffnesses, dampings))
        outline = np.vstack([region.around(_SQUARE, number) for number in range(len(_SQUARE))]) * (a, b)
        if region.holds(outline, 0.0, duration, enough):
            return enough
    if not dampings:
        stiffest = pencils.bound(_sum(stiffnesses))
        return math.sqrt(_STIFFEST / stiffest) if stiffest > 0 else math.inf
    extremes = pencils.top(_sum(stiffnesses)), pencils.top(_sum(dampings))
    a, b = (max(each[0], 0.0) for each in extremes)
    limit = _bisect(partial(stiffest_bears, a, b), 8 / math.sqrt(a)) if a else math.inf
    matrices = stiffnesses, dampings
    return min(
        limit, _polygon_limit(region, system, pencils, matrices, extremes, duration, min(enough, limit))
    )


def _sum(matrices: Sequence[PETSc.Mat], factor: complex = 1.0) -> Terms:
    return [(factor, each) for each in matrices]


def _polygon_limit(
    region: _Region,
    system: System,
    pencils: Pencils,
    matrices: tuple[list[PETSc.Mat], list[PETSc.Mat]],
    extremes: Sequence[tuple[float, np.ndarray]],
    duration: float,
    enough: float,
) -> float:
    """`matrices` are the terms of A and of B, and `extremes` the `top` of each sum."""
    stiffnesses, dampings = matrices
    turning = 0.0 if system.symmetric else pencils.top(_sum(dampings, 1j))[0]
    units = np.maximum([value for value, _ in extremes], 0.0)
    fastest = max(math.sqrt(units[0]), units[1], turning)
    if fastest == 0:
        return math.inf

    @cache
    def limit_at(*points: float) -> float:
        pairs = np.reshape(points, (-1, 2)) * units
        return _bisect(partial(region.holds, pairs, turning, duration), 8 / fastest)

    def point_of(shape: np.ndarray) -> np.ndarray:
        quotients = [pencils.quotient(each, shape) for each in matrices]
        return np.divide(np.maximum(quotients, 0.0), units, out=np.zeros(2), where=units > 0)

    corners = _SQUARE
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
        extent, shape = pencils.top([*_sum(stiffnesses, of_a), *_sum(dampings, of_b)], unit=1.0)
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
        return _bisect(lambda t: gamma * (t / tau) ** power <= max(2 - t**2 * stiffest / 2, 1.5), longest)

    # γ goes like τ for fast modes, and like τ² for slow ones.
    safe = 0.0
    for _ in range(_MOST_CUTS):
        matrices = damping_in(tau)
        gamma = tau * pencils.bound(_sum(matrices))
        least, most = sorted(limit_if(power, tau, gamma) for power in (1, 2))
        safe = max(safe, least)
        if most <= safe * (1 + _CLOSE):
            break
        tau = math.sqrt(least * most)
    # No mode is faster than this. Long steps fall short of its true loss, rates / (rates² + frequency²).
    frequency = math.sqrt(stiffest + 2 / tau * pencils.bound(_sum(matrices[-1:])))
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
