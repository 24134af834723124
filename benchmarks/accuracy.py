"""What the benchmarks of the time to a given error share: a contender's entry, and the table of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.harness import BenchmarkError, measure, print_table
from benchmarks.peers import measure_peer
from benchmarks.problems.sampling import relative_error
from benchmarks.released import COMMIT, measure_released

_OURS = "benchmarks.contenders.to_the_end"
# A run that is quicker than this is started twice, so that its whole time is free of compilation.
_SHORT_SECONDS = 30
_LEGEND = (
    "Seconds of the steps alone, and from the start of the process to the answer with compiled code cached.\n"
    "A ratio above 1 means that wavehmm is faster."
)


@dataclass(frozen=True)
class Entry:
    """A contender at its cheapest settings. `arguments` are those of `python -m`."""

    name: str
    settings: str
    arguments: tuple[object, ...]
    ranks: int = 1

    def measured(self, *options: object) -> dict[str, Any] | None:
        """None if the contender is not installed."""
        if self.name == COMMIT:
            return measure_released(*self.arguments, *options)
        if self.name.startswith("Devito"):
            return measure_peer(*self.arguments, *options)
        return measure(*self.arguments, *options, ranks=self.ranks)


def ours(problem: str, scheme: str, degree: int, elements: int, steps: int, *options: object) -> Entry:
    arguments = (_OURS, problem, "lobatto", scheme, degree, elements, steps, *options)
    return Entry("wavehmm", _settings(scheme, degree, elements, steps), arguments)


def released(problem: str, scheme: str, elements: int, steps: int) -> Entry:
    """Degree 3 is its highest, and its cheapest at every error asked for."""
    arguments = (_OURS, problem, "gauss", scheme, 3, elements, steps)
    return Entry(COMMIT, _settings(scheme, 3, elements, steps), arguments)


def race(
    work: str, aim: float, exact: np.ndarray | None, entries: Sequence[Entry], quick: bool, repeats: int = 1
) -> list[dict[str, Any]]:
    """What each entry that is installed measured, once its error has proved to be within `aim`.

    Without `exact`, contenders give their own error. A process takes its steps `repeats` times, unless it
    is the release's, which is slow.
    """
    results = []
    for entry in entries:
        options = "--repeats", 1 if quick or entry.name == COMMIT else repeats
        result = entry.measured(*options)
        if result is None:
            continue
        runs = [result]
        if not quick and result["seconds"] < _SHORT_SECONDS:
            runs += filter(None, [entry.measured(*options)])
        error = result["error"] if exact is None else relative_error(result.pop("samples"), exact)
        if not error <= aim:
            raise BenchmarkError(f"{work}: the error of {entry.name} is {error:.3e}, more than {aim:.0e}.")
        best = {
            "seconds": min(run["seconds"] for run in runs),
            "whole": min(run["answered_at"] - run["started_at"] for run in runs),
        }
        results.append(result | best | {"entry": entry, "error": error})
    return results


def print_races(title: str, races: dict[str, list[dict[str, Any]]]) -> None:
    """The first result of each race is wavehmm's."""
    rows = []
    for work, results in races.items():
        for result in results:
            row = [work, result["entry"].name, result["entry"].settings, result["unknowns"]]
            row.append(f"{result['error']:.2e}")
            for key in ("seconds", "whole"):
                row += [result[key], "" if result is results[0] else result[key] / results[0][key]]
            rows.append(row)
    header = ("work", "contender", "settings", "unknowns", "error", "steps", "ratio", "whole", "ratio")
    print_table(f"{title}\n{_LEGEND}", header, rows)


def _settings(scheme: str, degree: int, elements: int, steps: int) -> str:
    return f"{scheme}, degree {degree}, {elements} elements, {steps:,} steps"
