"""The notices on the waves that were found, and the settings that would carry them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from wavehmm.accuracy.effort import EXPLICIT, Effort
from wavehmm.accuracy.history import Look
from wavehmm.accuracy.needs import AnyMesh, Refinements, may_start_with_kinks, round_up
from wavehmm.accuracy.phase import Travels, Waves, axes_of
from wavehmm.accuracy.plans import Plan, cheapest, least_factor, priced
from wavehmm.accuracy.point_sources import check_point_sources
from wavehmm.accuracy.rays import Elements
from wavehmm.algebra.system import System
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.quadrature import Rule
from wavehmm.problem import HIGHEST_DEGREES, Box, SchemeName, Time
from wavehmm.runtime.notices import notice
from wavehmm.runtime.wording import rounded, shown
from wavehmm.stepping.loop import SCHEMES, count_steps

OUT_OF_PHASE = "The waves build up a phase error"
THIN_LAYER = "An absorbing layer is"
_THINNEST_LAYER = 0.8  # in wavelengths of the fastest wave
_NOTABLE_PHASE = 0.1
# What the advice allows the mesh, and the steps. It never counts on the two cancelling.
_AIM = 0.015
# Below this, the waves' spectrum is not known well enough to promise anything.
_FINEST_AIM = 1e-6
# A gain that is less than this may be the error of the estimated costs.
_LEAST_GAIN = 1.5
# With fewer nodes in a wavelength, a wave does not travel as it should, if at all.
_FEWEST_NODES = 4
# With fewer nodes in a wavelength than this, a wrong unit is likelier than a coarse mesh.
_ABSURD_NODES = 0.1
_FEWEST_STEPS = 10  # in a period, so that series show the wave
_ROUND_COUNTS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8, 10)


def judge(
    travels: Travels | None, elements: Elements, time: Time, start: float, system: System | None
) -> Waves | None:
    """The worst wave's figures, after any notice. Only explicit schemes need `system`. Collective."""
    if travels is None:
        return None
    checked, (waves, parts) = elements.checked, travels.worst()
    if system and waves.phase_error > _NOTABLE_PHASE and isinstance(travels.sightings[-1], Look):
        step = travels.sightings[-1].step
        if step > SCHEMES[time.scheme].limit(system, time.end - start, step):
            return None  # the run has seen no wave but its own instability, of which it has been told
    _check_layers(elements, waves.period)
    if waves.phase_error > _NOTABLE_PHASE:
        remedy = _remedy(_if_carried(travels, time.end), elements, time, time.end - start, system)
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
        _check_cuts(checked, waves.wavelength)
    return waves


def recommendation(
    travels: Travels, elements: Elements, time: Time, tolerance: float | None, is_free: bool
) -> str:
    """What the cheapest settings promise, and below that one of them on each line. Collective.

    Without a `tolerance` for the mesh and for the steps, they are as accurate as now, and get no notice.
    `is_free` tells that no source holds the waves in place.
    """
    checked, effort, rule = elements.checked, Effort(elements), elements.rule
    steps, unchanged = max(count_steps(time.end, time.step), 1), np.ones(checked.physics.dimension)
    has_moment = any(each.moment is not None for each in checked.problem.point_sources.values())

    def of_mesh(rule: Rule, factor: float) -> float:
        return math.hypot(travels.of_mesh(rule, factor), travels.of_reading(rule.degree, factor, has_moment))

    def of_steps(scheme: SchemeName, factor: float) -> float:
        return travels.of_steps(scheme, time.end / steps / factor)

    error = of_mesh(rule, 1.0) + of_steps(time.scheme, 1.0)
    aim = max(tolerance or float(f"{min(error / 2, _AIM):.2g}"), _FINEST_AIM)
    meshes = AnyMesh(elements, axes_of(travels.trains), aim, min(each.wavelength for each in travels.trains))
    # A new mesh file is more work than a gain in time is worth.
    is_kept = not meshes.box and not tolerance and of_mesh(rule, 1.0) <= 2 * _AIM
    aim_of_mesh = max(aim, is_kept * of_mesh(rule, 1.0))
    factors = [(each, least_factor(partial(of_mesh, each), aim_of_mesh)) for each in _all_rules(rule)]
    if not meshes.box:
        factors = [each for each in factors if each[1] <= 1] or factors
    fewest = _FEWEST_STEPS * max(time.end * max(each.frequency for each in travels.trains) / math.tau, 2.0)
    counts = [
        (each, max(steps * least_factor(partial(of_steps, each), aim), fewest))
        for each in _schemes(checked, time)
    ]
    plan = cheapest(factors, counts, time.end, meshes, effort)
    gain = priced(effort, rule, unchanged, time.scheme, steps, time.end).cost / plan.cost if plan else 0.0
    is_stable = time.end / steps <= _LEAST_GAIN * effort.stable_step(rule, unchanged, time.scheme)
    apart = ", apart from the ripples of any kinks or jumps in u0 and v0" * may_start_with_kinks(checked)
    if not plan or (gain < _LEAST_GAIN and error <= 2 * _LEAST_GAIN * aim and is_stable):
        return f"the present settings, for an error of about {rounded(error)}{apart}"

    keys, smaller = _mesh_keys(plan, checked)
    keys += [f'time.scheme = "{plan.scheme}"'] * (plan.scheme != time.scheme)
    count = round_up(plan.steps)
    if not tolerance and is_free and _is_foreseeable(checked, plan.scheme):
        keys.append(f"time.step = {time.end / count:.12g}")
    elif not tolerance:
        keys += ['time.step = "auto"', f"time.tolerance = {aim:g}"]
    change = f"about {rounded(max(gain, 1 / gain))} times as {'fast' if gain >= 1 else 'slow'}"
    if rounded(max(gain, 1 / gain)) == "1":
        change = "about as fast"
    if gain < 1:
        change += f" as the present settings, which {'miss that error' if is_stable else 'are unstable'}"
    promise = (
        f"for an error of about {rounded(aim_of_mesh + aim)}{apart}: "
        f"{rounded(effort.unknowns(plan.rule, plan.refinement))} unknowns and {count:,} steps, {change}"
    )
    return "\n".join([promise, *([f"{smaller}."] if smaller else []), *keys])


def _all_rules(rule: Rule) -> list[Rule]:
    spectral = [] if rule.shape in ("triangle", "tetrahedron") else _higher(Rule(rule.shape, 1, "lobatto"))
    return spectral if rule.is_lobatto else _higher(rule) + spectral


def _schemes(checked: CheckedProblem, time: Time) -> list[SchemeName]:
    """Whoever takes G implicitly may need to."""
    if time.scheme in ("implicit-midpoint", "crank-nicolson") and not checked.equation.nonlinearity.is_zero:
        return [time.scheme]
    return ["imex", "imex4", "explicit4"]


def _is_foreseeable(checked: CheckedProblem, scheme: SchemeName) -> bool:
    """Whether the waves and the stability limit are known well enough to spare the trial runs of "auto"."""
    media = [medium for medium, _ in checked.media]
    if not checked.equation.nonlinearity.is_zero or any(each.model != "classical" for each in media):
        return False
    is_uniform = not any(
        "x" in formula.variables for each in media for formula in each.constituents.formulas()
    )
    is_plain = is_uniform and isinstance(checked.problem.domain, Box) and not checked.boundaries.layers
    return scheme not in EXPLICIT or is_plain


def _check_cuts(checked: CheckedProblem, wavelength: float) -> None:
    for subject, cuts in checked.guard.cuts:
        if message := cuts.notable_for(wavelength, _NOTABLE_PHASE):
            notice(checked.comm, f"{subject} {message}.")
            return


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
    return Travels(travels.sightings, np.vstack([travels.durations, *rows]), travels.rule)


def _remedy(travels: Travels, elements: Elements, time: Time, duration: float, system: System | None) -> str:
    """It keeps the scheme and the quadrature, and coarsens nothing."""
    effort, steps = Effort(elements), max(count_steps(duration, time.step), 1)
    needed = steps * _factor(lambda factor: travels.of_steps(time.scheme, duration / steps / factor))
    factors = [(rule, _factor(partial(travels.of_mesh, rule))) for rule in _higher(travels.rule)]
    meshes = Refinements(elements, axes_of(travels.trains))
    plan = cheapest(factors, [(time.scheme, needed)], duration, meshes, effort)
    assert plan
    keys, smaller = _mesh_keys(plan, elements.checked)
    if system and (limit := SCHEMES[time.scheme].limit(system, duration)) < math.inf:
        now = effort.fastest(travels.rule, np.ones_like(plan.refinement))[0]
        # The rates of viscosity go like ω². Without damping, the midpoint rule's growth (ωτ)⁴/8 in each
        # step sets a limit like ω^(−4/3).
        power = 2.0 if effort.has_viscosity or system.memory else 1.0
        if time.scheme == "explicit-midpoint":
            power = 2 if system.damping is not None or system.memory else 4 / 3
        stiffer = effort.fastest(plan.rule, np.full_like(plan.refinement, plan.refinement.max()))[0] / now
        needed = max(needed, 1.25 * duration / limit * stiffer**power)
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


def _mesh_keys(plan: Plan, checked: CheckedProblem) -> tuple[list[str], str]:
    """The settings that change, and what has to change in a mesh file."""
    domain, keys, smaller = checked.problem.domain, [], ""
    if (plan.refinement != 1).any() and isinstance(domain, Box):
        keys.append(
            f"domain.elements = {shown(np.rint(domain.elements * plan.refinement).astype(int).tolist())}"
        )
    elif (plan.refinement != 1).any():
        smaller = f"Use a mesh whose elements are {plan.refinement.max():,g} times smaller"
    keys += [f'domain.quadrature = "{plan.rule.name}"'] * (plan.rule.name != checked.rule.name)
    keys += [f"domain.degree = {plan.rule.degree}"] * (plan.rule.degree != checked.rule.degree)
    return keys, smaller


def _higher(rule: Rule) -> list[Rule]:
    """The rule, and those of its kind with a higher degree."""
    return [replace(rule, degree=degree) for degree in range(rule.degree, HIGHEST_DEGREES[rule.name] + 1)]


def _factor(phase_error: Callable[[float], float]) -> float:
    """The least refinement that meets the aim; none if the error is near it already."""
    return least_factor(phase_error, _AIM) if phase_error(1.0) > 2 * _AIM else 1.0
