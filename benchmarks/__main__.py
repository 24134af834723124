"""Run benchmarks and print their ratios. Use an idle machine with two cores or more, and no mpirun."""

import argparse
import importlib
import os
import sys
import time
from importlib.metadata import version

from benchmarks.harness import BenchmarkError, hardware

NAMES = (
    *("pulse", "paper", "elastic", "steps", "unstructured", "scaling", "models"),
    *("cells", "large_cell", "reuse", "solvers", "defaults", "data", "receivers"),
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes: checks answers, not speed")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark '{name}'; choose from {', '.join(NAMES)}")

    print(f"wavehmm {version('wavehmm')} on {hardware()}; load average {os.getloadavg()[0]:.1f}")
    status = 0
    for name in arguments.names or NAMES:
        start = time.perf_counter()
        print(f"\n## {name}", flush=True)
        try:
            importlib.import_module(f"benchmarks.{name}").run(arguments.quick)
        except BenchmarkError as error:
            print(error, file=sys.stderr)
            status = 1
        print(f"\n{name} took {time.perf_counter() - start:.0f} s", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
