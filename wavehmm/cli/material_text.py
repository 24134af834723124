"""A material report as text for a terminal."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wavehmm.cli.reports import labelled
from wavehmm.micro import Homogenization
from wavehmm.micro.report.attenuation import Attenuation
from wavehmm.micro.report.speeds import wave_names
from wavehmm.micro.report.study import Study
from wavehmm.micro.report.variants import percent
from wavehmm.physics import Elastic, Physics
from wavehmm.runtime.wording import model_setting, point_text, shown

type Rows = Iterator[tuple[str, str]]

_WIDTH = 84
_NOTABLE_DIFFERENCE = 0.01


@dataclass(frozen=True)
class Report:
    key: str
    result: Homogenization
    attenuation: Attenuation | None
    study: Study | None


def as_text(report: Report) -> str:
    result = report.result
    heading = f"{report.key} at x = {point_text(result.point)}: {_kind(result.physics)}"
    if not result.inertia:
        return f"{heading}\nThis point lies in a pore. Choose another with --at."
    rows = [*_composition(result), *_tensors(result), *_constants(result), *_speeds(result), *_losses(report)]
    if report.study:
        rows += _study(report.study)
    return f"{heading}\n{labelled(rows)}"


def _kind(physics: Physics) -> str:
    return f"{physics.kind}, {physics.dimension}D" + (
        f", plane {plane}" if (plane := _plane(physics)) else ""
    )


def _plane(physics: Physics) -> str | None:
    return physics.plane if isinstance(physics, Elastic) and physics.dimension == 2 else None


def _composition(result: Homogenization) -> Rows:
    if result.fractions:
        names = [str(name) if str(name).isprintable() else shown(name) for name in result.fractions]
        yield "phases", _table(zip(names, map(_share, result.fractions.values()), strict=True))
    if result.porosity:
        yield "porosity", _share(result.porosity)
    if result.loose:
        yield "loose islands", f"{_share(result.loose)} of the solid, which adds no stiffness and no mass"
    if result.density_tensor is None:
        yield "mean density", f"{result.density:.7g}, the ρ of the equation"
        return
    yield "mean density", f"{result.density:.7g}, the mass of a unit volume"
    yield "compressibility", f"{result.inertia:.7g}, the ρ of the equation"
    yield "effective density (1/a)", _matrix(result.density_tensor, result.physics)


def _share(fraction: float) -> str:
    return f"{100 * fraction:.4g} %"


def _tensors(result: Homogenization) -> Rows:
    physics = result.physics
    yield "effective tensor", _matrix(result.tensor, physics)
    lower = _matrix(result.harmonic, physics) if result.harmonic.any() else "0, as there are pores"
    yield "lower bound (harmonic mean)", lower
    yield "upper bound (arithmetic mean)", _matrix(result.arithmetic, physics)
    if physics.value_shape:
        yield "", "These are the bounds of Reuss and of Voigt. Shears are engineering shears."


def _constants(result: Homogenization) -> Rows:
    constants, physics = result.engineering_constants, result.physics
    if not constants:
        return
    for label, symbol in ("Young's moduli", "E"), ("Poisson's ratios", "nu"), ("shear moduli", "G"):
        own = {name.replace("nu", "ν"): value for name, value in constants.items() if name.startswith(symbol)}
        texts = [
            f"{name} = {value:.6g}" if value is not None else f"{name}: none" for name, value in own.items()
        ]
        yield label, "\n".join(", ".join(texts[first : first + 3]) for first in range(0, len(texts), 3))
    if None in constants.values() or any(not value for name, value in constants.items() if name[0] == "G"):
        yield "", "A modulus of 0 means that the solid gives way to that stress alone."
    if _plane(physics) == "strain":
        yield (
            "",
            _wrapped(
                "Under plane strain these are of a body that cannot stretch along x3. An isotropic solid "
                "shows "
                'E/(1 − ν²) and ν/(1 − ν), not its E and ν. For a thin plate, set plane = "stress".'
            ),
        )


def _speeds(result: Homogenization) -> Rows:
    names, along_axes = wave_names(result.physics), result.speeds()
    if len(result.point) == 1:
        yield "wave speed", f"{along_axes[0, 0]:.6g}"
        return
    table = [["", *names]] if any(names) else []
    table += [[f"along x{axis}", *(f"{c:.6g}" for c in speeds)] for axis, speeds in enumerate(along_axes, 1)]
    for label, extreme in ("slowest", result.slowest), ("fastest", result.fastest):
        table.append([label, *(f"{c:.6g}" for c in extreme.speeds)])
        table.append(["  along", *(point_text(each.round(3) + 0.0) for each in extreme.directions)])
    yield "wave speeds", _table(table)
    if not result.slowest.speeds.all():
        yield "", "A speed of 0 means that the wave meets no stiffness, and does not travel."


def _losses(report: Report) -> Rows:
    result, found = report.result, report.attenuation
    if np.any(result.damping):
        yield "damping at low frequency", _matrix(result.damping, result.physics, noise=1e-6)
        if result.suits_the_classical_model:
            yield "omitted by the classical model", f"{100 * result.omitted_damping:.1f} % of β"
    if result.drag:
        yield "drag γ", f"{result.drag:.7g}"
    if found is not None:
        yield "attenuation, dB a unit length", _attenuation(result, found)
    elif result.is_damped:
        yield "attenuation", "not computed, as it takes some more solves. Add --frequency F, or --plot FILE."
    if result.is_damped and (words := _classical(report)):
        yield "classical model", _wrapped(words)
    if (highest := result.highest_frequency) is not None:
        marks = " (* above)" if found is not None and found.frequencies.max() > highest else ""
        yield (
            "highest frequency",
            _wrapped(
                f"{highest:.3g}. Beyond it{marks} the wavelength is no longer large beside epsilon, and the "
                "real material disperses and scatters waves more than these figures say."
            ),
        )


def _attenuation(result: Homogenization, found: Attenuation) -> str:
    axes, highest = range(1, len(result.point) + 1), result.highest_frequency or np.inf
    table = [
        ["frequency", *(f"{name} x{axis}".strip() for axis in axes for name in wave_names(result.physics))]
    ]
    for frequency, decibels in zip(found.frequencies, found.decibels, strict=True):
        label = f"{frequency:.4g}" + " *" * bool(frequency > highest)
        table.append([label, *("no wave" if np.isnan(each) else f"{each:.4g}" for each in decibels.ravel())])
    return _table(table)


def _classical(report: Report) -> str | None:
    remedy = f"For a run, set {model_setting(report.key, 'memory')}."
    if not report.result.suits_the_classical_model:
        return f"It refuses this material, as β varies within the unit cell. {remedy}"
    if (found := report.attenuation) is None or found.classical is None:
        return None
    ratios = np.divide(
        found.classical, found.decibels, out=np.ones_like(found.classical), where=found.decibels > 0
    )
    worst = np.unravel_index(np.abs(ratios - 1).argmax(), ratios.shape)
    if abs(difference := ratios[worst] - 1) <= _NOTABLE_DIFFERENCE:
        return f"It gives the same attenuation at these frequencies, within {percent(_NOTABLE_DIFFERENCE)}."
    return (
        f"It would give up to {percent(abs(difference))} {'more' if difference > 0 else 'less'} attenuation, "
        f"along x{worst[1] + 1} at the frequency {found.frequencies[worst[0]]:.4g}. {remedy}"
    )


def _study(study: Study) -> Rows:
    figures: dict[str, list[Sequence[str]]] = {}
    if (size := study.size) and size.scatter is not None and size.drift is not None:
        figures["size"] = [
            ["window", "count", "scatter", "drift"],
            *(
                [f"1/{w.parts}", str(w.count), percent(w.scatter), percent(w.drift)]
                for w in size.windows[::-1]
            ),
            ["whole, extrapolated", "1", percent(size.scatter), percent(size.drift)],
        ]
    if (elements := study.elements) and elements.settings:
        sample = f", on a copy of {' × '.join(map(str, elements.sample))} pixels" if elements.sample else ""
        figures["elements"] = [
            [f"unit_cell.{elements.key}", *map(str, elements.settings)],
            [f"change{sample}", *map(percent, elements.changes)],
        ]
    if (pixels := study.pixels) and pixels.factors:
        figures["pixels"] = [
            ["pixels a feature", *(f"{pixels.feature_size / n:.3g}" for n in (1, *pixels.factors))],
            ["change", *map(percent, (0, *pixels.changes))],
        ]
    yield "study", f"for an error of at most {percent(study.accuracy)} in a and ρ"
    for name, verdict in study.verdicts.items():
        yield f"  {name}", _wrapped(verdict) + (f"\n{_table(figures[name])}" if name in figures else "")


def _matrix(matrix: np.ndarray, physics: Physics, noise: float = 1e-10) -> str:
    """Entries that are the solver's error beside the diagonal show as 0."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    cleaned = np.where(np.abs(matrix) <= noise * np.outer(scale, scale), 0.0, matrix)
    rows = [[f"{entry:.7g}" for entry in row] for row in cleaned]
    if len(rows) == 1:
        return rows[0][0]
    return _table([f"{name}:", *row] for name, row in zip(physics.strain_names, rows, strict=True))


def _table(rows: Iterable[Sequence[str]]) -> str:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _wrapped(text: str) -> str:
    """A percentage or a setting is not torn apart."""
    glued = text.replace(" %", "\0%").replace(" = ", "\0=\0").replace(" × ", "\0×\0")
    return textwrap.fill(glued, _WIDTH, break_long_words=False, break_on_hyphens=False).replace("\0", " ")
