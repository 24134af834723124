"""The time to a given L2 error on a pulse in the plane: against Devito, the release and a bare kernel.

How the settings were found. For each degree or space order and each mesh, bisection gave the fewest steps
within the aim; the cheapest few were timed, and the fastest is stored here. The errors of Devito and of the
release came from their modes, which are known in the uniform material; those of the others from runs.
Devito tried space orders 4 to 24, single and double precision, and sides with and without mirroring.
"""

from benchmarks.accuracy import Entry, ours, print_races, race, released
from benchmarks.problems.plane_pulse import exact_samples

_REPEATS = 10


def _wavehmm(material: str, degree: int, elements: int, steps: int) -> Entry:
    return ours("pulse", "explicit4", degree, elements, steps, "--material", material)


def _kernel(material: str, degree: int, elements: int, steps: int) -> Entry:
    arguments = ("benchmarks.baselines.spectral_kernel", material, degree, elements, steps)
    return Entry("bare kernel", f"degree {degree}, {elements} elements, {steps} steps", arguments)


def _devito(time_order: int, order: int, intervals: int, steps: int, precision: str, sides: str) -> Entry:
    arguments = ("benchmarks.baselines.devito_pulse", time_order, order, intervals, steps, precision, sides)
    settings = f"{precision}, space order {order}, {intervals} intervals, {steps:,} steps"
    return Entry(f"Devito, order {time_order}", settings, arguments)


_RACES = {
    ("uniform", 1e-3): [
        _wavehmm("uniform", 6, 16, 76),
        _kernel("uniform", 6, 16, 81),
        _devito(2, 12, 72, 683, "single", "plain"),
        _devito(4, 12, 74, 72, "single", "plain"),
        released("pulse", "imex", 50, 881),
    ],
    ("uniform", 1e-5): [
        _wavehmm("uniform", 7, 23, 142),
        _kernel("uniform", 8, 19, 209),
        _devito(2, 16, 96, 6933, "double", "mirrored"),
        _devito(4, 16, 100, 230, "single", "mirrored"),
        released("pulse", "imex", 142, 10552),
    ],
    ("varying", 1e-5): [_wavehmm("varying", 7, 23, 151), _kernel("varying", 8, 19, 212)],
}
_QUICK = {("varying", 2e-2): [_wavehmm("varying", 6, 12, 70), _kernel("varying", 6, 12, 70)]}


def run(quick: bool) -> None:
    races = {}
    for (material, aim), entries in (_QUICK if quick else _RACES).items():
        work = f"{material}, {aim:.0e}"
        races[work] = race(work, aim, exact_samples(material), entries, quick, _REPEATS)
    print_races("A pulse in the plane, on one core.", races)
