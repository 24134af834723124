"""The notices on the waves that were found, with the settings that would do."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from wavehmm.accuracy.history import Look
from wavehmm.accuracy.phase import Travels, Waves, axes_of
from wavehmm.accuracy.point_sources import check_point_sources
from wavehmm.accuracy.rays import HIGHEST_DEGREE, Elements
from wavehmm.algebra.system import System
from wavehmm.formulas import nodes, symbols
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.problem import Box, Time
from wavehmm.runtime.notices import notice
from wavehmm.runtime.wording import rounded, shown
from wavehmm.stepping.loop import count_steps
from wavehmm.stepping.stability import explicit_limit

OUT_OF_PHASE = "The waves build up a phase error"
THIN_LAYER = "An absorbing layer is"
_THINNEST_LAYER = 0.8  # in wavelengths of the fastest wave
_NOTABLE_PHASE = 0.1
# What the advice allows the mesh, and the steps. It never counts on the two cancelling.
_AIM = 0.015
# With fewer nodes in a wavelength, a wave does not travel as it should, if at all.
_FEWEST_NODES = 4
# With fewer nodes in a wavelength than this, a wrong unit is likelier than a coarse mesh.
_ABSURD_NODES = 0.1
# The mesh's highest frequency by degree, for elements of size 1 in 1D.
_HIGHEST_FREQUENCY = {1: 3.47, 2: 7.75, 3: 13.05}
_ROUND_COUNTS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8, 10)


def judge(
    travels: Travels | None, elements: Elements, time: Time, start: float, system: System | None
) -> Waves | None:
    """The worst wave's figures, after any notice. Only the explicit scheme needs `system`. Collective."""
    if travels is None:
        return None
    checked, (waves, parts) = elements.checked, travels.worst()
    _check_layers(elements, waves.period)
    if waves.phase_error > _NOTABLE_PHASE:
        remedy = _remedy(_if_carried(travels, time.end), checked, time, time.end - start, system)
        if (
            waves.nodes_per_wavelength < _FEWEST_NODES
            and parts @ [each.spread for each in travels.trains] > 1
        ):
            remedy += " If the data jump, smooth them: no mesh carries a jump."
        if waves.nodes_per_wavelength < _ABSURD_NODES:
            remedy += f" But first check the units: the wavelength is {rounded(waves.wavelength)}."
        notice(
            checked.comm,
            f"{OUT_OF_PHASE} of about {rounded(waves.phase_error)} rad, with "
            f"{rounded(waves.nodes_per_wavelength)} nodes a wavelength and {rounded(waves.steps_per_period)} "
            f"steps a period. {remedy}",
        )
    else:
        check_point_sources(elements, waves.period)
    return waves


def _check_layers(elements: Elements, period: float) -> None:
    layers, comm, thin = elements.checked.boundaries.layers, elements.comm, {}
    speeds = elements.top_speeds() if layers else np.empty(0)
    for layer in layers:
        wavelength = period * comm.allreduce(speeds[layer.elements].max(initial=0.0), op=MPI.MAX)
        if layer.thickness < _THINNEST_LAYER * wavelength:
            thin[layer.key] = layer.thickness, wavelength
    if thin:
        thickness, wavelength = min(thin.values(), key=lambda each: each[0] / each[1])
        longest = max(each for _, each in thin.values())
        notice(
            comm,
            f"{THIN_LAYER} only {rounded(thickness / wavelength)} wavelengths thick, so it reflects. "
            f"Set {' and '.join(thin)} to {rounded(2 * longest)} or more, and enlarge the domain to "
            "make room.",
        )


def _if_carried(travels: Travels, end: float) -> Travels:
    """A wave that dies where it starts, because the mesh is too coarse, may last on a finer one."""
    rows = [
        np.eye(len(travels.sightings))[i] * (end - look.time)
        for i, look in enumerate(travels.sightings)
        if isinstance(look, Look) and min(train.nodes for train in look.trains) < _FEWEST_NODES
    ]
    return Travels(travels.sightings, np.vstack([travels.durations, *rows]), travels.degree)


def _remedy(
    travels: Travels, checked: CheckedProblem, time: Time, duration: float, system: System | None
) -> str:
    domain = checked.problem.domain
    is_refined = axes_of(travels.trains) | (not isinstance(domain, Box))
    is_whole = isinstance(domain, Box) and _has_edges(checked)
    degree, refinement = _mesh(travels, is_refined, is_whole)
    keys, smaller = [], ""
    if refinement > 1 and isinstance(domain, Box):
        counts = [
            (int if is_whole else _round_up)(count * refinement) if refined else count
            for count, refined in zip(domain.elements, is_refined, strict=True)
        ]
        refinement = max(np.divide(counts, domain.elements))
        keys.append(f"domain.elements = {shown(counts)}")
    elif refinement > 1:
        refinement = _round_up(10 * refinement) / 10
        smaller = f"Use a mesh whose elements are {refinement:,g} times smaller"
    if degree != travels.degree:
        keys.append(f"domain.degree = {degree}")

    steps = max(count_steps(duration, time.step), 1)
    needed = steps * _factor(lambda factor: travels.of_steps(time.scheme, duration / steps / factor))
    if system and time.scheme == "explicit-midpoint":
        stiffer = refinement * _HIGHEST_FREQUENCY[degree] / _HIGHEST_FREQUENCY[travels.degree]
        # Damping sets a limit like 1/ω². Without it, the growth (ωτ)⁴/8 in each step sets one like ω^(−4/3).
        power = 2 if system.damping is not None or system.memory else 4 / 3
        needed = max(needed, 1.25 * duration / explicit_limit(system, duration) * stiffer**power)
    if needed > steps:
        decade = 10 ** math.floor(math.log10(needed))
        steps = next(
            n for n in (round(each * decade, 6) for each in _ROUND_COUNTS) if n >= needed and n % 1 == 0
        )
        keys.append(f"time.step = {duration / steps:.12g}")
    settings = " and ".join(filter(None, [", ".join(keys[:-1]), *keys[-1:]]))
    if smaller:
        return f"{smaller}, and set {settings}." if keys else f"{smaller}."
    # Only the steps from before a resume can leave nothing to change.
    return f"Set {settings}." if keys else "Run it from the start with this time.step."


def _has_edges(checked: CheckedProblem) -> bool:
    """Whether the elements may have been made to end at a transducer, a pore or a jump of the material."""
    materials = [each.expression for medium, _ in checked.media for each in medium.constituents.formulas()]
    return bool(
        checked.holes
        or any(each.where is not None for each in checked.problem.boundary.values())
        or any(medium.model == "resolved" and medium.epsilon for medium, _ in checked.media)
        or any(
            isinstance(node, nodes.JUMPS) and node.has(*symbols.X)
            for node in nodes.postorder(each for each in materials if each is not None)
        )
    )


def _mesh(travels: Travels, is_refined: np.ndarray, is_whole: bool) -> tuple[int, float]:
    """The degree and the refinement with the fewest entries in the matrices. No element grows."""
    choices = [
        (degree, _factor(lambda factor, degree=degree: travels.of_mesh(degree, factor)))  # type: ignore[misc]
        for degree in range(travels.degree, max(travels.degree, HIGHEST_DEGREE) + 1)
    ]
    choices = [(degree, math.ceil(factor) if is_whole else factor) for degree, factor in choices]
    return min(choices, key=lambda each: np.prod(each[0] * (each[0] + 2) * np.where(is_refined, each[1], 1)))


def _factor(phase_error: Callable[[float], float]) -> float:
    """The least refinement that meets the aim, within 5 %; none if the error is near it already."""
    factor = 1.0
    if phase_error(factor) > 2 * _AIM:
        for growth in (2.0, 1.05):
            while phase_error(factor * growth) > _AIM:
                factor *= growth
        factor *= growth
    return factor


def _round_up(value: float) -> int:
    """To two digits."""
    unit = 10 ** max(math.floor(math.log10(value)) - 1, 0)
    return math.ceil(value / unit) * unit
