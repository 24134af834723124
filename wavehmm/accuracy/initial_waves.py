"""The wavenumbers in a formula in x, and the waves that u0 and v0 set off."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from wavehmm.accuracy.bands import Band, Sums, angle_of, suited
from wavehmm.accuracy.phase import Train
from wavehmm.accuracy.rays import Rays, drawn
from wavehmm.accuracy.room import Room, sampled
from wavehmm.formulas import VectorFormula
from wavehmm.runtime.parallel import summed

_PLACES, _RAYS, _ORIGINS = 2048, 256, 8
# Lags start at this share of the smallest element, and end at this share of the domain.
_FIRST_LAG, _GROWTH, _LAST_LAG = 1 / 32, 1.5, 1 / 8
# What varies by less than this share of its size is constant but for rounding.
_ROUNDING = 1e-7
# u0 is at rest under the source if they leave less than this share of the force.
_BALANCED = 0.1


@dataclass(frozen=True, kw_only=True)
class Pattern:
    """A formula's wavenumbers times the local top speed, whose mean is `speed`.

    They were found with `lags` along the axes. The formula is strong at this rank's `points`.
    """

    band: Band
    speed: float
    lags: np.ndarray
    elements: np.ndarray
    points: np.ndarray


def initial_waves(room: Room, end: float) -> Iterator[list[Train]]:
    """The waves of u0, and those of v0. Collective."""
    equation, elements = room.checked.equation, room.elements
    for formula, is_displacement in (equation.u0, True), (equation.v0, False):
        # The energy of u0 lies in its slopes. A jump has none that could be measured.
        pattern = (is_displacement and pattern_of(formula, 0.0, room, slopes=True)) or pattern_of(
            formula, 0.0, room
        )
        if not pattern:
            continue
        hessians = _hessians(formula, pattern.points, pattern.lags)
        if is_displacement and _is_at_rest(room, pattern, hessians):
            continue
        rays = elements.rays_of(pattern.elements, np.ones(len(hessians)), hessians)
        slowness = rays.speeds / room.speeds[pattern.elements]
        rays = replace(rays, weights=slowness ** (2 * is_displacement), speeds=slowness).of_all_ranks(
            room.comm
        )
        points = np.concatenate(room.comm.allgather(pattern.points))
        trains = [
            _spreading(room, rays[chosen], pattern.band, points[chosen], end, float(rays.mean(chosen)))
            for chosen in rays.branches()
        ]
        if any(trains):
            yield list(filter(None, trains))


def _spreading(
    room: Room, rays: Rays, band: Band, points: np.ndarray, end: float, share: float
) -> Train | None:
    """Waves keep their frequency on their way. The rays' speeds are shares of the top speed."""
    elements, band = room.elements, band.scaled(math.sqrt(rays.mean(rays.speeds**2)))
    reached = room.within_reach(points[:: len(points) // _ORIGINS + 1], end, _RAYS)[0]
    directions = np.random.default_rng(room.comm.rank).choice(rays.directions, len(reached))
    wanted = math.inf if rays.is_fastest[0] else 0.0
    later = elements.rays(reached, np.ones(len(reached)), directions, wanted).of_all_ranks(room.comm)
    if not len(later.speeds):
        return None
    train = later.train(band, band.centre / later.speeds, elements.degree, share)
    if room.dimension > 1:
        return train
    # On a line the spectrum of u lies far below that of the energy, and at a high order so does its error.
    of_u = band.tilted(-2)
    return replace(train, tail=(of_u.squares_with_tail * (of_u.centre / band.centre) ** 2).tolist())


def pattern_of(formula: VectorFormula, time: float, room: Room, slopes: bool = False) -> Pattern | None:
    """Of the formula or of its gradient. None where that is uniform or does not oscillate. Collective."""
    if "x" not in formula.variables or not room.volume:
        return None
    comm, extents = room.comm, room.upper - room.lower
    elements, points, weights = _places(formula, time, room)
    speeds = room.speeds[elements]
    weights = weights * room.elements.inertias(elements) * speeds ** (2 * slopes)
    least = comm.allreduce(room.volumes.min(where=room.volumes > 0, initial=np.inf), op=MPI.MIN)

    def tries(lag: float) -> Iterator[tuple[Sums, tuple[Any, ...]]]:
        while lag < _GROWTH * _LAST_LAG * extents.max():
            lags = np.minimum(lag, _LAST_LAG * extents)
            # Text goes on beyond the domain, but a function need not.
            margins = 1.5 * lags * formula.has_functions
            inside = np.clip(points, room.lower + margins, room.upper - margins)
            field, bend = _differences(formula, time, inside, lags, slopes, weights, comm)
            signal, moving = summed(comm, np.vdot(field, field), np.square(field * speeds).sum())
            speed = math.sqrt(moving / signal) if signal else math.inf
            bend *= (speeds / speed) ** 2
            yield Sums.of(field, bend).of_all_ranks(comm), (speed, lags, inside, field, bend)
            lag *= _GROWTH

    width = least ** (1 / room.dimension) / (room.elements.degree if room.elements.rule.is_lobatto else 1)
    sums, (speed, lags, inside, field, bend) = suited(tries(_FIRST_LAG * width))
    band = sums.band(lags.max() / speed, is_corrected=True)
    if band is None or (slopes and _is_jump(formula, time, room, inside, lags)):
        return None
    chosen = drawn(
        np.square(field).sum(axis=0) / sums.signal + np.square(bend).sum(axis=0) / sums.bend, _RAYS, comm
    )
    return Pattern(band=band, speed=speed, lags=lags, elements=elements[chosen], points=inside[chosen])


def _is_jump(formula: VectorFormula, time: float, room: Room, points: np.ndarray, lags: np.ndarray) -> bool:
    """Whether the change across a lag stays in one half of it, however often that is halved."""
    changes = np.zeros(2)
    for shift in np.diag(lags):
        low, high = points - shift / 2, points + shift / 2
        changes[0] += np.nansum(np.square(sampled(formula, high, time) - sampled(formula, low, time)))
        for _ in range(8):
            middle = (low + high) / 2
            left, centre, right = (sampled(formula, each, time) for each in (low, middle, high))
            below, above = (np.nansum(np.square(each - centre), axis=0) for each in (left, right))
            is_below = (below > above)[:, None]
            low, high = np.where(is_below, low, middle), np.where(is_below, middle, high)
        changes[1] += np.maximum(below, above).sum()
    whole, narrow = room.comm.allreduce(changes)
    return bool(narrow > whole / 4)


def _places(formula: VectorFormula, time: float, room: Room) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Elements, points and their volumes. Half lie where the formula stands out, to miss no bump."""
    values = np.nan_to_num(sampled(formula, room.middles, time), posinf=0.0, neginf=0.0)
    means = room.comm.allreduce(values @ room.volumes) / room.volume
    marked = np.linalg.norm(values - means[:, None], axis=0) * room.volumes
    chances = room.volumes / room.volume + marked / (room.comm.allreduce(marked.sum()) or 1.0)
    elements, points = room.places(chances, _PLACES)
    return elements, points, room.volumes[elements] / chances[elements] / room.volume


def _differences(
    formula: VectorFormula,
    time: float,
    points: np.ndarray,
    lags: np.ndarray,
    slopes: bool,
    weights: np.ndarray,
    comm: MPI.Comm,
) -> tuple[np.ndarray, np.ndarray]:
    """The field (component, point) and its Laplacian times the longest lag's square.

    Both are weighted, and less their means, which are a drift or a uniform prestress.
    """
    shifts = np.diag(lags)

    def field(at: np.ndarray) -> np.ndarray:
        if not slopes:
            return sampled(formula, at, time)
        rises = [
            sampled(formula, at + each / 2, time) - sampled(formula, at - each / 2, time) for each in shifts
        ]
        return np.concatenate([rise * lags.max() / lag for rise, lag in zip(rises, lags, strict=True)])

    here = field(points)
    parts = np.array([here, *(field(points - each) - 2 * here + field(points + each) for each in shifts)])
    is_known = np.isfinite(parts).all(axis=(0, 1))
    parts[..., ~is_known], weights = 0.0, weights * is_known
    parts -= (comm.allreduce(parts @ weights) / comm.allreduce(weights.sum()))[..., None]
    parts *= np.sqrt(weights)
    signal, size = comm.allreduce(
        np.array(
            [np.vdot(parts[0], parts[0]), np.nansum(np.square(sampled(formula, points, time)) * weights)]
        )
    )
    if not signal > _ROUNDING**2 * size:
        return 0 * parts[0], 0 * parts[0]
    # Each axis is corrected for its own lag.
    quotients = -comm.allreduce(np.einsum("acp,cp->a", parts[1:], parts[0])) / signal
    gains = [angle_of(each) ** 2 / each if each > 0 else 1.0 for each in quotients]
    return parts[0], np.tensordot(gains * (lags.max() / lags) ** 2, parts[1:], 1)


def _hessians(formula: VectorFormula, points: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(point, component, axis, axis)."""
    halves = np.diag(lags) / 4
    first, second = halves[:, None, None], halves[None, :, None]
    corners = [
        (a * b, sampled(formula, points + a * first + b * second, 0.0)) for a in (1, -1) for b in (1, -1)
    ]
    mixed = sum(sign * values for sign, values in corners) / np.outer(lags / 2, lags / 2)[..., None]
    return np.nan_to_num(np.moveaxis(mixed, -1, 0), posinf=0.0, neginf=0.0)


def _is_at_rest(room: Room, pattern: Pattern, hessians: np.ndarray) -> bool:
    forces = room.elements.forces(pattern.elements, hessians)
    left = forces + sampled(room.checked.equation.source, pattern.points, 0.0).T
    whole, rest = room.comm.allreduce(np.array([np.abs(each).sum() for each in (forces, left)]))
    return bool(rest < _BALANCED * whole)
