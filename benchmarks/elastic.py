"""The time to an L2 error of 1e-3 on an elastic pulse in 3D, against Devito's staggered scheme.

wavehmm works in double precision, and on ranks. Devito works in single precision, and on threads.

How the settings were found. The pulse is as sharp as about 2 million unknowns of wavehmm allow. Devito's
errors in the uniform solid came from its Fourier modes, for space orders 4 to 20; the cheapest grids were
timed. wavehmm's came from runs at degrees 6 to 8, with the longest stable step: the mesh sets its error.
In the varying solid both keep their grids, and take the few more steps that it needs.
"""

from dataclasses import replace

from benchmarks.accuracy import Entry, ours, print_races, race
from benchmarks.harness import print_table
from benchmarks.problems.elastic_pulse import exact_samples
from benchmarks.scaling import bandwidths

_SHARPNESS, _AIM = 480, 1e-3
# Degree, elements a side and steps; space order, points a side and steps.
_OURS = {"uniform": (8, 11, 58), "varying": (8, 11, 63)}
_DEVITO = {"uniform": (16, 56, 411), "varying": (16, 56, 425)}
_QUICK_SHARPNESS, _QUICK_AIM, _QUICK = 100, 0.2, {"varying": (4, 6, 16)}


def _devito(material: str, threads: int) -> Entry:
    order, points, steps = _DEVITO[material]
    arguments = ("benchmarks.baselines.devito_elastic", material, _SHARPNESS, order, points, steps)
    settings = f"single, space order {order}, {points} points, {steps} steps"
    return Entry("Devito, order 2", settings, (*arguments, "--threads", threads))


def run(quick: bool) -> None:
    sharpness, aim, settings = (_QUICK_SHARPNESS, _QUICK_AIM, _QUICK) if quick else (_SHARPNESS, _AIM, _OURS)
    triad, races, rows = bandwidths(quick), {}, []
    for material, sizes in settings.items():
        exact, seconds = exact_samples(material, sharpness), {}
        entry = ours(
            "elastic", "explicit4", *sizes, "--material", material, "--sharpness", sharpness, "--traffic"
        )
        for cores in (1, 2):
            work = f"{material}, {cores} {'core' if cores == 1 else 'cores'}"
            entries = [replace(entry, ranks=cores), *([] if quick else [_devito(material, cores)])]
            races[work] = race(work, aim, exact, entries, quick)
            result = races[work][0]
            seconds[cores] = result["seconds"]
            speed = result["bytes"] * sizes[-1] / seconds[cores]
            traffic = result["bytes"] / 1e6, speed / 1e9, triad[cores] / 1e9, f"{speed / triad[cores]:.0%}"
            rows.append((work, seconds[1] / seconds[cores], result["products"], *traffic))
    print_races(f"An elastic pulse in 3D, to an error of {aim:.0e}.", races)
    print_table(
        "wavehmm's data read and written in a step, at the least, against the machine's memory bandwidth.",
        ("work", "speed-up", "products", "MB", "GB/s", "triad GB/s", "share"),
        rows,
    )
