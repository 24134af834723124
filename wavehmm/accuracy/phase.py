"""The phase error that waves build up on a given mesh with a given step, or would on others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavehmm.accuracy.bands import Band
from wavehmm.problem import SchemeName
from wavehmm.stepping.loop import SCHEMES

# A wave is followed until its energy has fallen to this share of the most that it had.
FAINTEST = 0.01
# The mesh's error is known to leading order only, so the steps' is not trusted to cancel the last of it.
_UNCANCELLED = 0.05
# An axis is idle if the phase across an element is below this share of that along another.
_IDLE_AXIS = 0.05


@dataclass(frozen=True, kw_only=True)
class Train:
    """Waves of one band of frequencies, with a `share` of the energy. All else is at the band's centre.

    `errors` and `deviations` are the mean and the standard deviation, over places and directions, of the
    relative error of the frequency: for the mesh's degree, and then for each higher one.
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
    """Each row of `durations` is a wave, and says how long it has been like each of the sightings."""

    def __init__(self, sightings: Sequence[Sighting], durations: np.ndarray, degree: int) -> None:
        self.sightings, self.durations, self.degree = sightings, durations, degree
        self.trains = trains = [train for each in sightings for train in each.trains]
        self._owners = np.repeat(np.arange(len(sightings)), [len(each.trains) for each in sightings])
        self._squares = np.array([Band(each.frequency, each.spread).squares for each in trains])
        self._frequencies = self._column("frequency")[:, None] * np.sqrt(self._squares)

    def of_mesh(self, degree: int, refinement: float) -> float:
        """The worst phase error from elements of that degree that are `refinement` times smaller."""
        return float(self._phases(np.hypot(*self._mesh_errors(degree, refinement))).max())

    def of_steps(self, scheme: SchemeName, step: float) -> float:
        return float(self._phases(SCHEMES[scheme].frequency_error(self._frequencies * step)).max())

    def worst(self) -> tuple[Waves, np.ndarray]:
        """The wave with the largest phase error, and each train's part in that wave."""
        # The formula for the mesh overshoots where a wave is too short to travel at all.
        mean, deviation = np.minimum(self._mesh_errors(self.degree, 1.0), 1.0)
        of_steps = np.array(
            [
                SCHEMES[self.sightings[i].scheme].frequency_error(frequencies * self.sightings[i].step)
                for i, frequencies in zip(self._owners.tolist(), self._frequencies, strict=True)
            ]
        )
        both = self._phases(np.hypot(mean + of_steps, np.maximum(deviation, _UNCANCELLED * mean)))
        row = int(both.argmax())
        parts = self.durations[row, self._owners] * self._column("share")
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
            phase_error_of_mesh=float(self._phases(np.hypot(mean, deviation))[row]),
            phase_error_of_steps=float(self._phases(of_steps)[row]),
        )
        return waves, parts

    def _column(self, name: str) -> np.ndarray:
        return np.array([getattr(train, name) for train in self.trains])

    def _mesh_errors(self, degree: int, refinement: float) -> np.ndarray:
        at_centre = np.array(
            [self._column(name)[:, degree - self.degree] for name in ("errors", "deviations")]
        )
        return at_centre[..., None] * (self._squares / refinement**2) ** degree

    def _phases(self, errors: np.ndarray) -> np.ndarray:
        """For each wave, from the relative errors of each train's frequencies."""
        squares = self._column("share") * np.mean((self._frequencies * errors) ** 2, axis=1)
        return self.durations @ np.sqrt(np.bincount(self._owners, squares, len(self.sightings)))
