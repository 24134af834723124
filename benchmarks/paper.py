"""The paper's example to an error of 1e-6 in the paper's norm: `imex4` against the release.

Both solve the shipped case with its oscillating material. Its cell problems get degree 3, since degree 1
would limit the error; that then equals the exact tensor's to three digits. The norm is integrated accurately.

How the settings were found. The release's error is about the root of the squares of 0.54 / elements³ and
0.67 / steps², and the least elements² × steps follows from that. Its three implicit schemes are equally
accurate here, and the fastest is stored. wavehmm was run at degrees 4 to 8 with 14 to 40 steps.
Its error in space comes from the quadrature of the tensor, and does not fall evenly with the elements.
"""

from benchmarks.accuracy import ours, print_races, race, released

_AIM, _ENTRIES = 1e-6, [ours("paper", "imex4", 7, 8, 15), released("paper", "implicit-midpoint", 90, 1030)]
_QUICK_AIM, _QUICK = 1e-3, [ours("paper", "imex4", 6, 3, 16)]


def run(quick: bool) -> None:
    aim, entries = (_QUICK_AIM, _QUICK) if quick else (_AIM, _ENTRIES)
    work = f"paper, {aim:.0e}"
    print_races("The paper's example, on one core.", {work: race(work, aim, None, entries, quick, 5)})
