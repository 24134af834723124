"""The paper's multiscale example, with its error beside the paper's. It takes a few seconds.

mpirun -n 8 python -m wavehmm.demo [--plain] [--out DIR]
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from wavehmm.runtime.entry import guarded
from wavehmm.runtime.errors import InputError

if TYPE_CHECKING:
    from wavehmm.problem import Case

_CHECKED_POINTS = 3


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m wavehmm.demo", description="Solve the paper's example.")
    parser.add_argument(
        "--plain",
        action="store_true",
        help="take no shortcut: UFL cell problems on periodic DOLFINx meshes, no interpolation, "
        "FFCx loads, stock KSP",
    )
    parser.add_argument("--out", type=Path, help="default: results/demo, or results/demo-plain")
    parser.add_argument("--overwrite", action="store_true", help="also replace results of another case")
    arguments = parser.parse_args()

    from mpi4py import MPI

    from wavehmm.cli.reports import print_summary
    from wavehmm.output.folder import OVERVIEW
    from wavehmm.running import run_and_keep
    from wavehmm.runtime.parallel import on_root
    from wavehmm.studies.paper import example_case, published_error
    from wavehmm.studies.plain_route import plain, tensor_difference

    case = plain(example_case("paper")) if arguments.plain else example_case("paper")
    folder = arguments.out or Path("results", "demo-plain" if arguments.plain else "demo")
    overwrite = arguments.overwrite or on_root(MPI.COMM_WORLD, lambda: _holds_results_of(case, folder))
    summary, discretization = run_and_keep(case, folder, overwrite)
    print_summary(summary, folder)
    ours, theirs = summary["error"], published_error(case)
    print(f"\nError {ours:.4g}; the paper's is {theirs:.4g} ({ours / theirs - 1:+.2%}).")
    if not arguments.plain:
        difference = tensor_difference(discretization, _CHECKED_POINTS)
        print(
            f"At {_CHECKED_POINTS} quadrature points, the effective tensors differ from those of UFL cell "
            f"problems on a periodic DOLFINx mesh by {difference:.1e}."
        )
    print(f"The solution and the effective coefficient are drawn in {folder / OVERVIEW}.")


def _holds_results_of(case: "Case", folder: Path) -> bool:
    from wavehmm.output.folder import CASE
    from wavehmm.problem.case_file import case_to_dict, load_case

    try:
        return case_to_dict(load_case(folder / CASE)) == case_to_dict(case)
    except InputError:
        return False


if __name__ == "__main__":
    guarded(main)
