"""The commands and their options. Each imports what it needs, so that help is quick and needs no DOLFINx."""

import sys
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wavehmm.runtime.entry import require_fenics
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown, suggestion

if TYPE_CHECKING:
    from wavehmm.problem import Case

app = typer.Typer(
    help="Damped semilinear waves in finely structured materials: FE-HMM and IMEX on FEniCSx.\n\n"
    "Start with `wavehmm example > case.toml`, then `wavehmm run case.toml`. All commands run under mpirun.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A case file in TOML.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a key of the case. May be repeated."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace wavehmm's earlier results in the folder.")
]


def _out(default: str) -> Any:
    return typer.Option("--out", metavar="DIR", help=f"The folder for results. Default: results/{default}.")


@app.command()
def run(
    case_file: CaseFile,
    out: Annotated[Path | None, _out("CASE")] = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the folder's checkpoint.")] = False,
) -> None:
    """Solve a case and write its results."""
    case = _load(case_file, overrides)
    from wavehmm import running
    from wavehmm.cli.reports import print_summary

    folder = _folder(out, case.name)
    print_summary(running.run(case, out=folder, overwrite=overwrite, resume=resume), folder)


@app.command()
def homogenize(
    case_file: CaseFile,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="X1,X2", help="The point x. May be repeated. Default: the domain's centre."),
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this region's material. Default: every material.")
    ] = None,
    overrides: Overrides = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the unit cell, correctors, speeds and attenuation."),
    ] = None,
    frequency: Annotated[
        list[str] | None,
        typer.Option(metavar="F", help="For the attenuation, in cycles a unit time. May be repeated."),
    ] = None,
    study: Annotated[
        bool, typer.Option("--study", help="Say whether the unit cell is large enough and fine enough.")
    ] = False,
    accuracy: Annotated[
        float | None,
        typer.Option(metavar="A", help="The relative error that --study accepts. Default: 0.02."),
    ] = None,
) -> None:
    """Report on a material: its effective tensor, density, wave speeds and attenuation."""
    require_fenics()
    from wavehmm.cli.homogenizing import Request, homogenization_report

    request = Request(
        at=at or [],
        region=region,
        frequencies=frequency or [],
        study=study,
        accuracy=accuracy,
        as_json=as_json,
        plot=plot,
    )
    print(homogenization_report(case_file, overrides or [], request, _world()))


@app.command()
def check(case_file: CaseFile, overrides: Overrides = None) -> None:
    """Show what would be solved: unknowns, cell problems, memory, warnings."""
    case = _load(case_file, overrides)
    from wavehmm.cli.checking import check_case
    from wavehmm.cli.reports import labelled

    print(labelled(check_case(case, _world())))


@app.command()
def converge(
    case_file: CaseFile,
    refine: Annotated[
        str, typer.Option(metavar="space|time|cell", help="What to halve: H, τ or h/ε.")
    ] = "space",
    levels: Annotated[int, typer.Option(metavar="N", help="Runs, starting with the case as it is.")] = 3,
    out: Annotated[Path | None, _out("CASE-converge-REFINE")] = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
) -> None:
    """Refine in space, time or the unit cell, and give errors and orders."""
    case = _load(case_file, overrides)
    from wavehmm.studies import convergence

    refine = refine.lower()
    folder = _folder(out, f"{case.name}-converge-{refine}")
    study = convergence.converge(case, refine=refine, levels=levels, out=folder, overwrite=overwrite)
    print(f"{study.table()}\n\nThe table and its plot are in {folder}.")


@app.command()
def compare(
    case_file: CaseFile,
    epsilon: Annotated[
        list[str] | None,
        typer.Option(
            metavar="E", help="A period, like 2^-4. May be repeated. Default: three that fit the domain."
        ),
    ] = None,
    per_period: Annotated[
        int | None, typer.Option(metavar="N", help="Elements per period of the resolved mesh.")
    ] = None,
    out: Annotated[Path | None, _out("CASE-compare")] = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
) -> None:
    """Hold the classical and the memory model against runs that resolve ε."""
    case = _load(case_file, overrides)
    from wavehmm.studies import model_runs as comparing

    folder = _folder(out, f"{case.name}-compare")
    study = comparing.compare(
        case, epsilons=epsilon or (), per_period=per_period, out=folder, overwrite=overwrite
    )
    print(f"{study.table()}\n\nThe table and its plot are in {folder}.")


@app.command()
def paper(
    full: Annotated[
        bool, typer.Option("--full", help="Every point of both figures. It goes on after an interruption.")
    ] = False,
    out: Annotated[Path | None, _out("paper")] = None,
) -> None:
    """Compute both of the paper's figures, beside its values."""
    require_fenics()
    from wavehmm.studies.paper import reproduce

    reproduce(_folder(out, "paper"), full=full, comm=_world())


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="Which one.")] = "pulse",
    list_all: Annotated[bool, typer.Option("--list", help="Name the examples.")] = False,
) -> None:
    """Print a commented case file to start from."""
    files = (resources.files("wavehmm") / "cases").iterdir()
    texts = {f.name.removesuffix(".toml"): f.read_text("utf-8") for f in files if f.name.endswith(".toml")}
    wanted = name.lower().removesuffix(".toml").replace("-", "_")
    if list_all:
        from wavehmm.cli.reports import labelled

        print(labelled([(other, texts[other].splitlines()[0].removeprefix("# ")) for other in sorted(texts)]))
    elif wanted in texts:
        sys.stdout.buffer.write(texts[wanted].encode())  # TOML is UTF-8 in any locale
    else:
        names = ", ".join(sorted(texts))
        raise InputError(
            f"There is no example {shown(name)}.{suggestion(name, texts)} Choose one of {names}."
        )


@app.command()
def info() -> None:
    """Print versions and what is available."""
    from wavehmm.cli.installation import describe_installation
    from wavehmm.cli.reports import labelled

    print(labelled(describe_installation()))


def _world() -> Any:
    from mpi4py import MPI

    return MPI.COMM_WORLD


def _load(path: Path, overrides: list[str] | None) -> "Case":
    """Rank 0 reads, so that all ranks have the same case or the same error."""
    require_fenics()
    from wavehmm.problem.case_file import load_case
    from wavehmm.runtime.parallel import on_root

    return on_root(_world(), lambda: load_case(path, overrides or ()))


def _folder(out: Path | None, name: str) -> Path:
    return Path("results", name) if out is None else out.expanduser()
