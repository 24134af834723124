"""The waves that sources and boundary data send out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erfc

from wavehmm.accuracy.bands import CHANCES, IN_THE_TAIL, Band, Sums, suited
from wavehmm.accuracy.initial_waves import pattern_of
from wavehmm.accuracy.phase import Train
from wavehmm.accuracy.rays import drawn
from wavehmm.accuracy.room import Room, sampled
from wavehmm.formulas import VectorFormula
from wavehmm.macro.meshes.facets import FacetQuadrature
from wavehmm.resolution import scattered

_FEWEST_INSTANTS, _MOST_INSTANTS, _MOST_CALLS = 8192, 2**19, 2**14
# A datum is searched at many places and few instants, and the other way round. Its strongest places are kept.
_SEARCHES, _PLACES = ((30_000, 32), (512, 2048)), 4
_RAYS = 256
# A bump has next to nothing at this multiple of its mean wavenumber.
_TAIL = 3.0
_ROUNDING = 1e-10
# In a run with fewer, the signal's fading at the end would add more to its spectrum than kinks do.
_FEWEST_RADIANS = 25


@dataclass(frozen=True, kw_only=True)
class _Drive:
    """The waves' energy at ω is that of the formula times ω^power. `points` are this rank's."""

    formula: VectorFormula
    points: np.ndarray
    power: int
    side: FacetQuadrature | None = None


def driven_waves(room: Room, end: float, steps: int) -> Iterator[tuple[list[Train], float]]:
    """The waves of each datum that changes in time, with their mean age at the end. Collective."""
    for drive in (each for each in _drives(room) if "t" in each.formula.variables):
        points = _strongest_places(drive, room, end)
        count = min(
            max(4 * steps, _FEWEST_INSTANTS), _MOST_CALLS if drive.formula.has_functions else _MOST_INSTANTS
        )
        times = np.linspace(0.0, end, count + 1)
        found, tail = None, None
        if room.comm.rank == 0 and len(points):
            signals, equation = _signals(drive.formula, points, times), room.checked.equation
            if found := _spectrum(signals, times, drive.power):
                is_at_rest = equation.u0.is_zero and equation.v0.is_zero
                tail = _tail(signals, times[1] * found[0].centre, drive.power, is_at_rest)
        if (found := room.comm.bcast(found)) is None:
            continue
        band, first, middle, strongest, push = found
        train = _train(drive, room, band, points, end - first, push)
        is_spread = drive.formula is room.checked.equation.source
        if train and is_spread and (pattern := pattern_of(drive.formula, strongest, room)):
            shape = pattern.band.scaled(train.frequency * train.wavelength / math.tau / pattern.speed)
            train = _train(drive, room, _radiated(band, shape, room.dimension), points, end - first, push)
        elif train:
            train = replace(
                train, tail=np.maximum(band.squares_with_tail, room.comm.bcast(tail) or 0).tolist()
            )
        if train:
            yield [train], end - middle


def _radiated(signal: Band, shape: Band, dimension: int) -> Band:
    """A source sends out little that is shorter than itself. This is exact for a Gaussian bump."""
    width = shape.centre * math.sqrt(max(shape.spread**2, 2 / dimension))
    centre = signal.centre / math.hypot(1, signal.centre * signal.spread / width)
    return Band(min(centre, _TAIL * shape.centre), signal.spread)


def _drives(room: Room) -> Iterator[_Drive]:
    checked, spreading = room.checked, room.dimension - 1
    yield _Drive(formula=checked.equation.source, points=room.middles[room.volumes > 0], power=spreading)
    for signal, point, source in zip(
        checked.point_loads.signals,
        checked.point_loads.points,
        checked.problem.point_sources.values(),
        strict=True,
    ):
        power = spreading + 2 * (source.moment is not None)
        yield _Drive(formula=VectorFormula.of(signal), points=point[None], power=power)
    sides = [(flux.formula, flux.facets, 0) for flux in checked.boundaries.fluxes]
    for formula, side in checked.boundaries.held:
        # Where a known solution vanishes on the sides, its rounding there drives nothing.
        if "t" in formula.variables and (
            formula is not checked.equation.exact or checked.boundaries.dirichlet.moves
        ):
            sides.append((formula, side, 2))
    for formula, side, power in sides:
        yield _Drive(formula=formula, points=side.points.reshape(-1, room.dimension), power=power, side=side)


def _signals(formula: VectorFormula, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(component, point, time), with 0 for what is not finite."""
    if formula.has_functions:  # they are promised one time a call
        values = np.stack([sampled(formula, points, time) for time in times], axis=-1)
    else:
        values = sampled(formula, points[:, None], times)
    return np.nan_to_num(values, posinf=0.0, neginf=0.0)


def _strongest_places(drive: _Drive, room: Room, end: float) -> np.ndarray:
    """A few points at which the datum changes most, the same on all ranks."""
    found: list[tuple[float, list[float]]] = []
    for places, instants in _SEARCHES if "x" in drive.formula.variables else ():
        points = drive.points[np.unique(drawn(np.ones(len(drive.points)), places, room.comm))]
        changes = np.ptp(_signals(drive.formula, points, end * scattered(instants, 1)[:, 0]), axis=2).max(
            axis=0
        )
        found += [(changes[i], points[i].tolist()) for i in np.argsort(-changes)[:_PLACES] if changes[i] > 0]
    if "x" not in drive.formula.variables:
        found = [
            (1.0, each)
            for each in drive.points[drawn(np.ones(len(drive.points)), _PLACES, room.comm)].tolist()
        ]
    best = sorted((each for part in room.comm.allgather(found) for each in part), reverse=True)[:_PLACES]
    return np.unique(np.reshape([point for _, point in best], (-1, room.dimension)), axis=0)


def _spectrum(
    signals: np.ndarray, times: np.ndarray, power: int
) -> tuple[Band, float, float, float, np.ndarray] | None:
    """The waves' band, the signals' first, mean and strongest time, and each component's size."""
    if not np.ptp(signals, axis=2).max() > _ROUNDING * np.abs(signals).max():
        return None
    signals = signals / np.abs(signals).max()
    for order in (1, 0) if power else (0,):
        sums, (lag, bend) = suited(_differences(signals, order))
        if lag > 1:  # or else the signal jumps, and has no slope to measure
            break
    if (band := sums.band(lag * times[1])) is None:
        return None
    activity = np.square(bend).sum(axis=(0, 1))
    instants = times[: len(activity)] + (1 + order / 2) * lag * times[1]
    first = instants[np.argmax(activity > 1e-3 * activity.max())]
    strongest = times[np.square(signals - signals.mean(axis=2, keepdims=True)).sum(axis=(0, 1)).argmax()]
    return (
        band.tilted(power - 2 if order else 0),
        float(first),
        float(np.average(instants, weights=activity)),
        float(strongest),
        np.linalg.norm(bend, axis=(1, 2)),
    )


def _tail(signals: np.ndarray, centre: float, power: int, starts_at_rest: bool) -> list[float]:
    """As `Band.squares_with_tail`, from the spectrum of u. Kinks put far more there than a smooth pulse has.

    `centre` is in radians a sample.
    """
    slopes = np.diff(signals / np.abs(signals).max(), prepend=0.0) if starts_at_rest else np.diff(signals)
    count = slopes.shape[2]
    # The run's end is no kink, nor is the start of a signal that goes with the initial values.
    fading = erfc((np.linspace(0, 1, count) - 0.8) / 0.05) / 2
    slopes = slopes * (fading if starts_at_rest else fading * fading[::-1])
    spectrum = np.square(np.abs(np.fft.rfft(slopes, 2 * count))).sum(axis=(0, 1))[1:]
    squares = (np.arange(1, count + 1) * math.pi / count / centre) ** 2
    beyond = np.cumsum((spectrum * squares ** (power / 2 - 1) / np.maximum(squares, 1.0))[::-1])
    if not beyond[-1] > 0 or count * centre < _FEWEST_RADIANS:
        return []
    shares = np.cumsum(CHANCES[::-1])[::-1] - CHANCES / 2
    return list(map(float, np.interp(shares, beyond / beyond[-1], squares[::-1]) * IN_THE_TAIL))


def _differences(signals: np.ndarray, order: int) -> Iterator[tuple[Sums, tuple[int, np.ndarray]]]:
    """For ever longer lags, the sums of the signals or of their slopes, with the second differences."""
    lag = 1
    while 8 * lag < signals.shape[2]:
        field = signals[..., lag:] - signals[..., :-lag] if order else signals
        middle = field[..., lag:-lag]
        bend = field[..., 2 * lag :] - 2 * middle + field[..., : -2 * lag]
        # A load that is held, or a side that moves steadily, sends out no wave.
        yield Sums.of(*(each - each.mean(axis=2, keepdims=True) for each in (middle, bend))), (lag, bend)
        lag = math.ceil(1.5 * lag)


def _train(
    drive: _Drive, room: Room, band: Band, origins: np.ndarray, duration: float, push: np.ndarray
) -> Train | None:
    """The slowest waves, in all directions and as far as they reach, unless the drive makes a plane wave."""
    elements, comm, d = room.elements, room.comm, room.dimension
    normal = _normal_of_a_plane_wave(drive, room)
    chosen, speed = room.within_reach(origins, duration, _RAYS, normal)
    wanted: np.ndarray | float = 0.0
    if normal is None:
        directions = np.random.default_rng(comm.rank).normal(size=(len(chosen), d))
        # No wave crosses a domain that is under a quarter of a wavelength wide.
        extents = room.upper - room.lower
        directions *= (extents * band.centre > speed * math.pi / 2) | (extents == extents.max())
    else:
        directions = np.tile(normal, (len(chosen), 1))
        acoustic = elements.physics.acoustic_tensor(elements.tensors(chosen), normal)
        if np.count_nonzero(push) == 1:
            wanted = acoustic[:, push.argmax(), push.argmax()]
    rays = elements.rays(chosen, np.ones(len(chosen)), directions, wanted).of_all_ranks(comm)
    return rays.train(band, band.centre / rays.speeds, elements.degree) if len(rays.speeds) else None


def _normal_of_a_plane_wave(drive: _Drive, room: Room) -> np.ndarray | None:
    """Where a whole flat side of a prism is driven evenly."""
    side, comm = drive.side, room.comm
    if side is None or "x" in drive.formula.variables:
        return None
    area = comm.allreduce(side.weights.sum())
    normal = comm.allreduce(np.einsum("fq,fqa->a", side.weights, side.normals)) / area
    is_whole = area * (np.abs(normal) @ (room.upper - room.lower)) >= 0.99 * room.volume
    return normal if np.linalg.norm(normal) > 0.999 and is_whole else None
