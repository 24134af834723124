"""The largest step at which explicit4 is stable."""

import math
from functools import partial

from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.eigenvalues import Pencils
from wavehmm.algebra.system import System
from wavehmm.stepping.amplification import Rate, of_explicit4
from wavehmm.stepping.stability import SQUARE, Region, last_stable, polygon_limit, remembered, terms_of

_MOST_ROUNDS, _SETTLED = 10, 0.01
# Under explicit4 an undamped mode swells without bound as τ²a nears 12, and a damped one stops decaying.
_STIFFEST, _MARGIN = 11.5, 1.01
# Of the limit for a stiffness and a damping that stand in for memory modes.
_TRUSTED = 0.95


def _growth_by_explicit4(most_damped: float, a: Rate, b: Rate) -> np.ndarray:
    is_within = (np.asarray(a).real <= _STIFFEST) & (np.asarray(b).real <= most_damped)
    return np.where(is_within, of_explicit4(_MARGIN**2 * a, _MARGIN * b), np.inf)


# Past τb = 3.1 only islands are stable. Up to there it takes stiffness, and that of memory modes will not do.
_FOURTH, _FOURTH_WITH_MEMORY = (
    Region(partial(_growth_by_explicit4, most_damped), is_convex=False) for most_damped in (3.1, 2.785)
)


@remembered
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
    for done in range(_MOST_ROUNDS):
        limit = limit_near(tau, enough)
        if limit >= tau:
            safe = max(safe, tau)
        if math.isinf(limit):
            return limit
        if safe >= enough or abs(limit - tau) <= _SETTLED * tau or done == _MOST_ROUNDS - 1:
            break
        # Going all the way would swing about the answer.
        tau = min(tau**0.25 * limit**0.75 if done else limit, enough)
    return max(safe, min(limit, tau))


def _as_stiffness(tau: float, rates: np.ndarray) -> np.ndarray:
    """Within a step a slow mode is a stiffness and a fast one a damping. The two shares bound all between."""
    return 1.1 / (1 + tau * rates / 4) / (1 + tau * rates / 5)


def _as_damping(tau: float, rates: np.ndarray) -> np.ndarray:
    return 1.1 * tau / (4 + tau * rates) * tau * rates / (5 + tau * rates)


def _explicit4_limit(
    region: Region,
    system: System,
    pencils: Pencils,
    duration: float,
    stiffnesses: list[PETSc.Mat],
    dampings: list[PETSc.Mat],
    enough: float,
) -> float:
    if not dampings:
        stiffest = pencils.bound(terms_of(stiffnesses), enough=_STIFFEST / enough / enough)
        return math.sqrt(_STIFFEST / stiffest) if stiffest > 0 else math.inf
    if system.mass_is_diagonal and math.isfinite(enough):
        a, b = (pencils.rough_bound(terms_of(each)) for each in (stiffnesses, dampings))
        outline = np.vstack([region.around(SQUARE, number) for number in range(len(SQUARE))]) * (a, b)
        if region.holds(outline, 0.0, duration, enough) and _bears_coupling(a, b, enough):
            return enough
    extremes = pencils.top(terms_of(stiffnesses)), pencils.top(terms_of(dampings))
    a, b = (max(each[0], 0.0) for each in extremes)
    limit = last_stable(partial(_bears_coupling, a, b), 8 / math.sqrt(a)) if a else math.inf
    matrices = stiffnesses, dampings
    return min(
        limit, polygon_limit(region, system, pencils, matrices, extremes, duration, min(enough, limit))
    )


def _bears_coupling(stiffest: float, most_damped: float, tau: float) -> bool:
    """Through the stages of explicit4, one mode's damping can make a stiff one grow that has none itself.

    The bound lies below the onset for any pair of modes, as a scan of 2 × 2 matrices finds it.
    """
    return tau**2 * stiffest <= max(12 - 4.6 * math.sqrt(max(tau * most_damped, 0.0)), 7.2)
