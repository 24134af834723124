"""The paper's example to an error of 1e-6 in the paper's norm: `imex4` against the release.

Both solve the shipped case with its oscillating material, and the same cell problems. The norm is integrated
accurately.

How the settings were found. The release's error is about the root of the squares of 0.54 / elements³ and
0.67 / steps², and the least elements² × steps follows from that. Its three implicit schemes are equally
accurate here, and the fastest is stored. For wavehmm, bisection gave the fewest steps for each degree and mesh.
"""

from benchmarks.accuracy import ours, print_races, race, released

_AIM, _ENTRIES = 1e-6, [ours("paper", "imex4", 8, 5, 60), released("paper", "implicit-midpoint", 90, 1030)]
_QUICK_AIM, _QUICK = 1e-3, [ours("paper", "imex4", 6, 3, 16)]


def run(quick: bool) -> None:
    aim, entries = (_QUICK_AIM, _QUICK) if quick else (_AIM, _ENTRIES)
    work = f"paper, {aim:.0e}"
    print_races(
        "The paper's example, on one core.", {work: race(work, aim, None, entries, 1 if quick else 5)}
    )
