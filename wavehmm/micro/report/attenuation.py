"""Plane waves with damping: (ρω² − iωγ) u = k² Γ u, with Γ the acoustic tensor of (a + iωβ)_eff."""

import math
from dataclasses import dataclass

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.micro.damping import split_damping
from wavehmm.micro.medium import Medium
from wavehmm.micro.report.sections import cell_sizes, values_within
from wavehmm.micro.report.speeds import NO_STIFFNESS, speeds_along
from wavehmm.physics import Physics
from wavehmm.physics.base import DECIBELS_IN_A_NEPER
from wavehmm.resolution import scattered
from wavehmm.runtime.errors import InputError

# At this wavelength over ε, layers slow a wave down by up to 1.7 % more than the effective equation says.
PERIODS_IN_A_WAVELENGTH = 10
_SAMPLES = 2000
# Of the largest damping: what the solver's error leaves of none.
_NO_DAMPING = 1e-10


@dataclass(frozen=True, kw_only=True)
class Attenuation:
    """Arrays (frequencies, directions, waves), the fastest wave first. NaN where a wave does not travel."""

    frequencies: np.ndarray  # in cycles a unit time
    directions: np.ndarray  # (directions, d)
    decibels: np.ndarray  # a unit length
    speeds: np.ndarray  # phase speeds; 0 where a wave does not travel
    classical: np.ndarray | None  # the decibels of the classical model, unless that refuses the material


def damped_waves(
    physics: Physics,
    complex_tensors: np.ndarray,
    inertia: float,
    drag: float,
    frequencies: np.ndarray,
    directions: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The decibels and speeds of `Attenuation`, from one tensor for each frequency."""
    omega = 2 * math.pi * frequencies[:, None, None]
    moduli = np.linalg.eigvals(physics.acoustic_tensor(complex_tensors[:, None], directions))
    stiffest, most_damped = (
        np.abs(part).max(axis=(1, 2), keepdims=True) for part in (complex_tensors, complex_tensors.imag)
    )
    travels = np.abs(moduli) > NO_STIFFNESS * stiffest
    moduli = moduli.real + 1j * moduli.imag * (moduli.imag > _NO_DAMPING * most_damped)
    with np.errstate(all="ignore"):
        slowness = np.sqrt((inertia - 1j * drag / omega) / moduli)
        speeds = np.where(travels, 1 / slowness.real, 0.0)
        decibels = np.where(travels, DECIBELS_IN_A_NEPER * omega * np.abs(slowness.imag), np.nan)
    order = np.argsort(-speeds, axis=-1, kind="stable")
    return np.take_along_axis(decibels, order, -1), np.take_along_axis(speeds, order, -1)


def typical_frequencies(
    medium: Medium, point: np.ndarray, tensor: np.ndarray, damping: np.ndarray, highest: float | None
) -> np.ndarray:
    """Decades around those at which the damping is given; or else up to where Q = 1, or to `highest`."""
    given = [
        float(table(x=point[:, None]).item())
        for member in medium.constituents.members
        if (table := member.get("frequency")) and table.variables <= {"x"}
    ]
    if given:
        return np.unique([min(given) / 100, min(given) / 10, *given, 10 * max(given)])
    if damping.any():
        compliance = np.linalg.inv(tensor + tensors.filler(tensor))
        top = 1 / (2 * math.pi * np.linalg.eigvals(compliance @ damping).real.max())
    else:  # A fluid's γ, with a `frequency` that varies within the cell.
        inertia, drag = medium.means_at(point)
        top = 1000 * drag / (2 * math.pi * inertia)
    return min(top, highest or math.inf) * np.logspace(-3, 0, 4)


def highest_frequency(medium: Medium, point: np.ndarray, tensor: np.ndarray, inertia: float) -> float | None:
    """Where the slowest wave along an axis is ten periods long, or half a wave in a phase fits into one.

    A soft inclusion may ring long before the effective wave is short.
    """
    if medium.epsilon is None or not medium.has_cell_problems:
        return None
    physics, axes = medium.physics, np.eye(len(point))
    effective = speeds_along(physics, tensor, inertia, axes)
    values = values_within(medium, point, (scattered(_SAMPLES, len(point)) * cell_sizes(medium)).T)
    solid = values.valid & ~values.pores
    a, masses = (values.coefficient(name)[solid] for name in ("stiffness", "inertia"))
    a = tensors.as_matrices(a, physics.strains) if a.ndim == 1 else a
    local = physics.speeds(a[:, None], masses[:, None], axes).min(initial=math.inf)
    return float(min(effective[effective > 0].min() / PERIODS_IN_A_WAVELENGTH, local / 2) / medium.epsilon)


def suits_the_classical_model(medium: Medium) -> bool:
    if medium.has_cell_problems:
        try:
            split_damping(medium.cells.constituents, "classical", medium.is_frozen, medium.key)
        except InputError:
            return False
    return True
