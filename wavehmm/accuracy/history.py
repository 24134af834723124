"""How long the waves of a run have travelled, from the looks that were taken at it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wavehmm.accuracy.bands import BROADEST
from wavehmm.accuracy.phase import FAINTEST, Sighting, Train, Travels, is_steep
from wavehmm.macro.quadrature import Rule

# Shares of u. A motion below the first is the solves' noise. One below the second that was there from the
# start is what a static state, such as a prestress, rings with as it settles on the mesh.
_NOISE, _SETTLING = 1e-7, 1e-3
# The energy that the looks find in one and the same wave varies by less than this factor.
_UNSTEADY = 2.0


@dataclass(frozen=True, kw_only=True)
class Look(Sighting):
    """The solution around `time`. It has no trains if it does not oscillate."""

    time: float
    energy: float = 0.0  # of the motion, without what is static
    kinetic: float = 0.0  # the share of that energy which the trains were found from
    size: float = 0.0  # the motion's amplitude over the largest of u so far
    loss: float = 0.0  # the rate at which damping and open sides take the energy

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "trains": [Train(**each) for each in stored["trains"]]})


def _is_ripple(look: Look, looks: Sequence[Look]) -> bool:
    """Whether it caught only the kinks of a wave that another look saw whole."""
    return all(train.spread >= BROADEST for train in look.trains) and any(
        other.energy > look.energy and FAINTEST * other.size**2 > look.size**2 for other in looks
    )


def travels_of(looks: Sequence[Look], start: float, end: float, rule: Rule) -> Travels | None:
    """One wave for each look that saw one. Energy that was fed in since the last look has no error yet."""
    times, energies = (np.array([getattr(look, name) for look in looks]) for name in ("time", "energy"))
    is_wave = [
        bool(look.trains) and look.size > (_NOISE if look.energy > _UNSTEADY**2 * energies[0] else _SETTLING)
        for look in looks
    ]
    if not any(is_wave):
        return None
    # A standing wave can be caught at rest, with nothing but its ripples moving.
    energies[1:-1] = np.maximum(energies[1:-1], np.minimum(energies[:-2], energies[2:]))
    is_seen = is_wave & (energies >= FAINTEST * energies[is_wave].max())
    is_seen &= [not _is_ripple(look, looks) for look in looks]
    if not is_seen.any():
        return None
    # A look stands for the time half-way to its neighbours, but the first trickle of a wave not for the wave.
    halves = np.diff(times) / 2
    rises = np.divide(
        energies[:-1], energies[1:], out=np.ones(len(halves)), where=energies[1:] > energies[:-1]
    )
    lengths = np.append(times[0] - start, halves) + np.append(halves * rises, end - times[-1])
    trust = np.array([look.kinetic for look in looks])[is_seen]
    durations, rows, old = np.zeros(len(looks)), [], 0.0
    for i, look in enumerate(looks):
        if i:
            old *= math.exp(-(look.loss + looks[i - 1].loss) / 2 * (times[i] - times[i - 1]))
        kept = min(old / energies[i], 1.0) if i and energies[i] else float(i == 0)
        old = min(max(old, energies[i]), _UNSTEADY * energies[i])
        durations *= kept
        durations[i] = lengths[i] * (kept + (1 - kept) / max(look.loss * lengths[i], 1.0))
        is_trickle = is_seen[i + 1 : i + 2].any() and rises[i] < 1 / _UNSTEADY**2
        if is_steep(rule, look.scheme):  # a front alone is then far worse off than the wave that it leads
            growing = is_seen[i + 1 :] & np.logical_and.accumulate(rises[i:] < 1)
            is_trickle = (energies[i + 1 :][growing] > _UNSTEADY**2 * energies[i]).any()
        if is_seen[i] and not is_trickle:
            trusted = durations[is_seen] * trust
            rows.append(trusted * durations.sum() / trusted.sum())
    return Travels([look for look, seen in zip(looks, is_seen, strict=True) if seen], np.array(rows), rule)
