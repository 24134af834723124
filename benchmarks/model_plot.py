"""Draw docs/images/models.png and print its tables: python -m benchmarks.model_plot, also under mpirun."""

from mpi4py import MPI

from benchmarks.harness import ROOT
from wavehmm.output.pictures.figures import new_figure, save_figure
from wavehmm.problem.case_file import load_case
from wavehmm.studies.model_runs import compare
from wavehmm.studies.model_table import add_legend

# Each case's title and values of 1/ε.
_PANELS = {
    "layers": ("1D, the paper's material", (16, 64, 256, 1024)),
    "damping_layers": ("1D, β(x, y)", (16, 64, 256, 1024)),
    "woven": ("2D, not layered, nonlinear G", (4, 8, 16, 32)),
    "woven_solid": ("2D solid, unequal densities and Q", (4, 8, 16, 32)),
}


def main() -> None:
    figure, panels = new_figure(columns=len(_PANELS), panel=(3.6, 3.6))
    for axes, (name, (title, periods)) in zip(panels, _PANELS.items(), strict=True):
        case = load_case(ROOT / "benchmarks" / "cases" / f"{name}.toml")
        comparison = compare(case, epsilons=[1 / count for count in periods])
        comparison.draw_distances(axes, title)
        if MPI.COMM_WORLD.rank == 0:
            print(f"\n{title}\n{comparison.table()}", flush=True)
    panels[0].set_ylabel("relative L2 distance from the resolved run")
    add_legend(figure, panels[0])
    if MPI.COMM_WORLD.rank == 0:
        save_figure(figure, ROOT / "docs" / "images" / "models.png")


if __name__ == "__main__":
    main()
