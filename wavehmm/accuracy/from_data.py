"""The waves that a problem's data will send out, found without solving it."""

import math
from collections.abc import Iterator

import numpy as np

from wavehmm.accuracy.drives import driven_waves
from wavehmm.accuracy.initial_waves import initial_waves
from wavehmm.accuracy.phase import FAINTEST, Sighting, Train, Travels, axes_of
from wavehmm.accuracy.rays import Elements
from wavehmm.accuracy.room import Room
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.meshes.geometry import extents
from wavehmm.micro import Medium
from wavehmm.micro.coefficients import Coefficients
from wavehmm.problem import Time
from wavehmm.stepping.loop import count_steps

_FEWEST_PERIODS = 8  # across the domain, of a structure that counts as fine


def expected_travels(elements: Elements, time: Time) -> Travels | None:
    """One wave for each datum, as if no source held it in place. Collective."""
    room, steps = Room(elements), max(count_steps(time.end, time.step), 1)
    with np.errstate(all="ignore"):
        found = list(_launched(room, time.end, steps))
    if not found:
        return None
    sightings = [Sighting(trains=trains, step=time.end / steps, scheme=time.scheme) for trains, _ in found]
    return Travels(
        sightings, np.diag([min(age, _lifetime(trains, room)) for trains, age in found]), elements.rule
    )


def as_waves_see_it(sample: Coefficients, medium: Medium, checked: CheckedProblem) -> Coefficients:
    """A resolved fine structure acts by its means. The harmonic one gives the slowest speed. Collective."""
    comm = checked.comm
    if medium.epsilon is None or medium.model != "resolved":
        return sample
    counts = np.bincount(sample.index, minlength=len(sample.inertia))
    total = comm.allreduce(counts.sum())
    if not total or _FEWEST_PERIODS * medium.epsilon > extents(checked.mesh, comm).max():
        return sample
    tables = np.linalg.pinv(sample.stiffness, hermitian=True), sample.damping, sample.inertia, sample.drag
    compliance, *others = (comm.allreduce(np.tensordot(counts, each, 1))[None] / total for each in tables)
    return Coefficients.without_modes(np.zeros_like(sample.index), np.linalg.pinv(compliance), *others)


def _launched(room: Room, end: float, steps: int) -> Iterator[tuple[list[Train], float]]:
    """The waves of each datum, with their age at the end."""
    yield from ((trains, end) for trains in initial_waves(room, end))
    yield from driven_waves(room, end, steps)


def _lifetime(trains: list[Train], room: Room) -> float:
    """Until the waves have been damped away, or have left through the open sides."""
    loss = min(train.loss for train in trains)
    speed = min(train.frequency * train.wavelength for train in trains) / math.tau
    way_out = math.inf if (room.traps & axes_of(trains)).any() else room.way_out
    return min(-math.log(FAINTEST) / loss if loss > 0 else math.inf, way_out / speed)
