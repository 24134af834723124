"""The phase error that waves build up on a given mesh with a given step, or would on others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wavehmm.accuracy.bands import CHANCES, IN_THE_TAIL, Band
from wavehmm.accuracy.dispersion import lobatto_errors, reading_error
from wavehmm.macro.quadrature import Rule
from wavehmm.problem import SchemeName
from wavehmm.stepping.loop import SCHEMES

# A wave is followed until its energy has fallen to this share of the most that it had.
FAINTEST = 0.01
# The mesh's error is known to leading order only, so the steps' is not trusted to cancel the last of it.
_UNCANCELLED = 0.05
# An axis is idle if the phase across an element is below this share of that along another.
_IDLE_AXIS = 0.05
# The relative error of a wave whose phase is anything.
_LOST = math.sqrt(2)


@dataclass(frozen=True, kw_only=True)
class Train:
    """Waves of one band of frequencies, with a `share` of the energy. All else is at the band's centre.

    `errors` and `deviations` are the mean and the standard deviation, over places and directions, of the
    relative error of the frequency: under Gauss's rule for the mesh's degree, and then for each higher one.

    Each of the `samples` is a plane wave in an element. It has a weight, and for the element's axes the
    phases across them, their shares of ω², and the shares of their products with the other axes.
    """

    share: float
    frequency: float  # angular
    spread: float
    wavelength: float
    nodes: float  # in a wavelength
    crossings: list[float]  # the phase across an element, along each axis
    errors: list[float]
    deviations: list[float]
    loss: float  # the rate at which the material damps the energy
    tail: list[float] = field(default_factory=list)  # as `Band.squares_with_tail`, where more is known
    samples: list[list[float]] = field(default_factory=list)


def is_steep(rule: Rule, scheme: SchemeName) -> bool:
    """Whether the error rises so fast with the frequency that a band's faint tail decides it."""
    return rule.is_lobatto or SCHEMES[scheme].order > 2


def axes_of(trains: Sequence[Train]) -> np.ndarray:
    """Marks the axes along which the waves vary."""
    crossings = np.max([train.crossings for train in trains], axis=0)
    return crossings >= _IDLE_AXIS * crossings.max()


@dataclass(frozen=True, kw_only=True)
class Sighting:
    """The waves of one datum or one moment, and how they are stepped."""

    trains: list[Train]
    step: float
    scheme: SchemeName


@dataclass(frozen=True, kw_only=True)
class Waves:
    """How well a run carries its waves. Phase errors are in radians; the two parts may cancel."""

    wavelength: float
    period: float
    nodes_per_wavelength: float
    steps_per_period: float
    phase_error: float
    phase_error_of_mesh: float
    phase_error_of_steps: float


class Travels:
    """Each row of `durations` is a wave, and says how long it has been like each of the sightings.

    `rule` is that of the mesh on which they were found. Arrays of errors are by train and frequency.
    """

    def __init__(self, sightings: Sequence[Sighting], durations: np.ndarray, rule: Rule) -> None:
        self.sightings, self.durations, self.rule = sightings, durations, rule
        self.trains = [train for each in sightings for train in each.trains]
        self._owners = np.repeat(np.arange(len(sightings)), [len(each.trains) for each in sightings])
        self._shares, self._centres = self._column("share"), self._column("frequency")[:, None]
        bands = [Band(each.frequency, each.spread) for each in self.trains]
        self._bulk = np.sqrt([band.squares for band in bands])
        self._whole = np.sqrt(
            np.array(
                [each.tail or band.squares_with_tail for band, each in zip(bands, self.trains, strict=True)]
            )
        )

    def of_mesh(self, rule: Rule, refinement: np.ndarray | float) -> float:
        """The worst phase error from elements with that rule that are `refinement` times smaller, by axis."""
        ratios = self._whole if rule.is_lobatto else self._bulk
        mean, deviation, stray = self._mesh_errors(rule, refinement, ratios)
        return float(self._phases(np.hypot(mean, deviation), stray).max())

    def of_reading(self, degree: int, refinement: np.ndarray | float, of_slope: bool = False) -> float:
        """The worst error of the waves' values or slopes between the nodes. It does not build up."""
        weights, (angles, *_) = self._samples
        angles = (angles / np.reshape(refinement, (-1, 1))).max(axis=2) * self._whole[:, None]
        misses = np.sqrt(np.sum(weights * reading_error(degree, angles, of_slope) ** 2, axis=1))
        return float(self._phases(0 * misses, misses).max())

    def of_steps(self, scheme: SchemeName, step: float) -> float:
        ratios = self._whole if SCHEMES[scheme].order > 2 else self._bulk
        return float(self._phases(SCHEMES[scheme].frequency_error(self._centres * ratios * step)).max())

    def worst(self) -> tuple[Waves, np.ndarray]:
        """The wave with the largest phase error, and each train's part in that wave."""
        ratios = self._whole if is_steep(self.rule, self.sightings[-1].scheme) else self._bulk
        # The formula for the mesh overshoots where a wave is too short to travel at all.
        mean, deviation, stray = np.clip(self._mesh_errors(self.rule, 1.0, ratios), -1.0, 1.0)
        of_steps = np.array(
            [
                SCHEMES[self.sightings[i].scheme].frequency_error(frequencies * self.sightings[i].step)
                for i, frequencies in zip(self._owners.tolist(), self._centres * ratios, strict=True)
            ]
        )
        uncancelled = np.maximum(deviation, _UNCANCELLED * np.abs(mean))
        both = self._phases(np.hypot(mean + of_steps, uncancelled), stray)
        row = int(both.argmax())
        parts = self.durations[row, self._owners] * self._shares
        parts /= parts.sum()
        # The shortest waves are what the user must resolve, so they count most.
        nodes, wavelength, period = (
            float((parts @ (values / values.min()) ** -2) ** -0.5 * values.min())
            for values in (*map(self._column, ("nodes", "wavelength")), math.tau / self._column("frequency"))
        )
        waves = Waves(
            wavelength=wavelength,
            period=period,
            nodes_per_wavelength=nodes,
            steps_per_period=period / self.sightings[-1].step,
            phase_error=float(both[row]),
            phase_error_of_mesh=float(self._phases(np.hypot(mean, deviation), stray)[row]),
            phase_error_of_steps=float(self._phases(of_steps)[row]),
        )
        return waves, parts

    def _column(self, name: str) -> np.ndarray:
        return np.array([getattr(train, name) for train in self.trains])

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Weights (train, sample, 1), and the three other parts (part, train, sample, axis, 1)."""
        samples = self._column("samples")
        parts = samples[..., 1:].reshape(*samples.shape[:2], 3, -1, 1)
        return samples[..., :1], np.moveaxis(parts, 2, 0)

    def _mesh_errors(self, rule: Rule, refinement: np.ndarray | float, ratios: np.ndarray) -> np.ndarray:
        """At these multiples of the centre: the mean and the deviation of the error of ω, and what strays."""
        if not rule.is_lobatto:
            least = np.broadcast_to(refinement, len(self.trains[0].crossings))[axes_of(self.trains)].min()
            column = rule.degree - self.rule.degree
            means, deviations = (self._column(name)[:, column] for name in ("errors", "deviations"))
            return np.array([means, deviations, 0 * means])[..., None] * (ratios / least) ** (2 * rule.degree)
        weights, (angles, along, across) = self._samples
        angles = angles / np.reshape(refinement, (-1, 1)) * ratios[:, None, None]
        errors, gaps, strays = lobatto_errors(rule.degree, angles)
        # A single derivative, as in the product of two axes, has this many times the error of the frequency.
        errors = np.sum((along + (2 * rule.degree + 2) * across) * errors, axis=2).clip(-1.0, 1.0)
        mean = np.sum(weights * errors, axis=1)
        # As for Gauss's rule, the worst elements count for little more than their share.
        uneven = np.minimum(
            np.sum(weights * (errors - mean[:, None]) ** 2, axis=1),
            np.sum(weights * abs(errors), axis=1) ** 2,
        )
        gap, stray = (np.sum(weights[..., None] * each**2, axis=(1, 2)) for each in (along * gaps, strays))
        return np.array([mean, np.sqrt(uneven + gap), np.sqrt(stray)])

    def _phases(self, errors: np.ndarray, stray: np.ndarray | float = 0.0) -> np.ndarray:
        """For each wave, from the relative errors of the frequencies and the amplitudes lost at once."""
        has_tail = errors.shape == self._whole.shape
        ratios, chances = (self._whole, CHANCES) if has_tail else (self._bulk, np.full(5, 1 / 5))
        squares = (self._centres * ratios * errors)[None] ** 2
        ages = self.durations.sum(axis=1, keepdims=True)
        if has_tail:
            # However far out of phase the faint tail is, it spoils no more than its own share of the wave.
            bulk = (squares * ~IN_THE_TAIL) @ chances
            most = np.maximum(bulk, np.divide(_LOST, ages, out=0 * ages, where=ages > 0) ** 2)
            squares = np.where(IN_THE_TAIL, np.minimum(squares, most[..., None]), squares)
        owned = (self._owners[:, None] == np.arange(len(self.sightings))) * self._shares[:, None]
        built_up = np.sum(self.durations * np.sqrt(squares @ chances @ owned), axis=1)
        lost = np.sqrt(np.broadcast_to(np.square(stray), errors.shape) @ chances @ owned)
        return np.hypot(
            built_up, np.divide(self.durations, ages, out=0 * self.durations, where=ages > 0) @ lost
        )
