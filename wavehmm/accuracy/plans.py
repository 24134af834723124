"""The search for the cheapest scheme, degree and mesh that carry given waves."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from wavehmm.accuracy.effort import Effort
from wavehmm.accuracy.needs import Refinements
from wavehmm.macro.quadrature import Rule
from wavehmm.problem import SchemeName

# Beyond this factor, either way, nothing is sought.
_FARTHEST = 2.0**60
_SAFE = 0.9  # of the estimated stability limit


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The elements are `refinement` times smaller along each axis. `cost` is that of all steps."""

    rule: Rule
    refinement: np.ndarray
    scheme: SchemeName
    steps: float
    cost: float


def priced(
    effort: Effort, rule: Rule, refinement: np.ndarray, scheme: SchemeName, steps: float, duration: float
) -> Plan:
    cost = steps * effort.of_a_step(rule, refinement, scheme, duration / steps)
    return Plan(rule=rule, refinement=refinement, scheme=scheme, steps=steps, cost=cost)


def cheapest(
    factors: Iterable[tuple[Rule, float]],
    steps: Sequence[tuple[SchemeName, float]],
    duration: float,
    meshes: Refinements,
    effort: Effort,
) -> Plan | None:
    """From the waves' refinement with each rule, and their steps with each scheme. Collective."""
    plans = [
        priced(effort, rule, refinement, scheme, max(count, stable), duration)
        for rule, factor in factors
        if (refinement := meshes.least(rule, factor)) is not None
        for scheme, count in steps
        for stable in [duration / effort.stable_step(rule, refinement, scheme) / _SAFE]
    ]
    return min(plans, key=lambda plan: plan.cost, default=None)


def least_factor(error: Callable[[float], float], aim: float) -> float:
    """The least refinement, within 5 %, that meets the aim. It is sought from the fine side, since a coarse
    mesh may meet it by chance.
    """
    factor = 1.0
    while max(error(factor), error(1.2 * factor)) > aim and factor < _FARTHEST:
        factor *= 2
    for shrinking in (1.5, 1.05):
        while error(factor / shrinking) <= aim and factor > 1 / _FARTHEST:
            factor /= shrinking
    return factor
