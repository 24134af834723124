"""Both figures of Eckhardt, Hochbruck and Verfürth (arXiv:2406.19889), beside the values plotted there."""

import csv
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

from wavehmm.macro.mesh_guard import TOO_FAST
from wavehmm.output.pictures.figures import new_figure, save_figure, style_graph
from wavehmm.output.writing import write_text, writing
from wavehmm.problem import Box, Case, SchemeName
from wavehmm.problem.case_file import load_case
from wavehmm.runtime.errors import InputError, RunError
from wavehmm.runtime.machine import peak_memory
from wavehmm.runtime.notice_filters import notices_once, notices_where
from wavehmm.runtime.parallel import on_root
from wavehmm.simulation import solve

_HERE = Path(__file__).parent
_HEADER = "figure,curve,size,error,paper_error,seconds"
# The curve that the paper labels implicit midpoint is that of Crank-Nicolson.
_SCHEMES: dict[str, SchemeName] = {
    "implicit": "crank-nicolson",
    "explicit": "explicit-midpoint",
    "imex": "imex",
}
_QUICK_ELEMENTS, _QUICK_STEPS, _QUICK_EXPLICIT = 256, 512, 9850


@dataclass(frozen=True)
class Point:
    """`curve` and `size` are ε/h and the elements a side in space, the scheme and the steps in time."""

    figure: str
    curve: str
    size: int

    @property
    def is_quick(self) -> bool:
        if self.curve == "explicit":
            return self.size == _QUICK_EXPLICIT
        return self.size <= (_QUICK_ELEMENTS if self.figure == "space" else _QUICK_STEPS)

    def case(self) -> Case:
        if self.figure == "time":
            case = example_case("paper_time")
            return replace(case, time=replace(case.time, step=1 / self.size, scheme=_SCHEMES[self.curve]))
        case = example_case("paper")
        domain = replace(case.problem.domain, elements=[self.size])
        unit_cell = replace(case.problem.unit_cell, resolution=int(self.curve))
        return replace(case, problem=replace(case.problem, domain=domain, unit_cell=unit_cell))


def example_case(name: str) -> Case:
    return load_case(_HERE.parent / "cases" / f"{name}.toml")


def published() -> dict[Point, float]:
    """The errors that the paper plots."""
    space, steps = (_rows(_HERE / f"paper_{figure}.csv") for figure in ("space", "time"))
    errors = {Point("space", row["resolution"], int(row["elements"])): float(row["error"]) for row in space}
    return errors | {Point("time", row["curve"], int(row["steps"])): float(row["error"]) for row in steps}


def published_error(case: Case) -> float:
    """The space figure's value for the meshes of this case."""
    assert isinstance(case.problem.domain, Box)
    return published()[
        Point("space", str(case.problem.unit_cell.resolution), case.problem.domain.elements[0])
    ]


def error_of(case: Case, comm: MPI.Comm) -> float:
    """Infinite for an explicit run that overflows. Collective."""
    try:
        result = solve(
            case.problem,
            end=case.time.end,
            step=case.time.step,
            scheme=case.time.scheme,
            source=case.time.source,
            comm=comm,
            error_degree=case.output.error_degree,
        )
    except RunError as failure:
        if case.time.scheme == "explicit-midpoint" and "finite" in str(failure):
            return math.inf
        raise
    assert result.error is not None
    return result.error


@notices_once()
@notices_where(lambda record: TOO_FAST not in record.getMessage())  # the figures begin with coarse meshes
def reproduce(out: Path, *, full: bool, comm: MPI.Comm) -> None:
    """Compute the points that `out` does not hold yet, keeping each at once, and draw them. Collective."""
    theirs, table = published(), out / "points.csv"
    ours = on_root(comm, lambda: _load(table))
    wanted = [point for point in theirs if full or point.is_quick]
    if comm.rank == 0:
        if ours:
            print(f"Keeping the {len(ours)} points in {table}; delete that file to compute them again.")
        print(f"{'figure':8}{'curve':>9}{'size':>7}{'error':>12}{'paper':>12}{'ratio':>10}{'seconds':>9}")
    for point in wanted:
        if point not in ours:
            started = time.perf_counter()
            ours[point] = error_of(point.case(), comm), time.perf_counter() - started
            on_root(comm, lambda: write_text(table, "".join(_lines(ours, theirs))))
        if comm.rank == 0:
            error, seconds = ours[point]
            figures = f"{error:12.4g}{theirs[point]:12.4g}{error / theirs[point]:10.4g}{seconds:9.1f}"
            print(f"{point.figure:8}{point.curve:>9}{point.size:7}{figures}", flush=True)
    picture = on_root(
        comm, lambda: _draw({point: ours[point][0] for point in ours}, theirs, out / "paper.png")
    )
    peak = comm.allreduce(peak_memory())
    if comm.rank == 0:
        print(f"Peak memory of all ranks: {peak / 1e9:.2g} GB. The figures are in {picture}.")


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def _load(table: Path) -> dict[Point, tuple[float, float]]:
    with writing(table):
        table.parent.mkdir(parents=True, exist_ok=True)
        if not table.exists():
            write_text(table, _HEADER + "\n")
    try:
        if not table.read_text(encoding="utf-8-sig").startswith(_HEADER):
            raise ValueError("its header differs")
        return {
            Point(row["figure"], row["curve"], int(row["size"])): (float(row["error"]), float(row["seconds"]))
            for row in _rows(table)
        }
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{table} is not a table of the paper's points ({error}). Move it, or choose another --out."
        ) from None


def _lines(ours: dict[Point, tuple[float, float]], theirs: dict[Point, float]) -> Iterator[str]:
    yield _HEADER + "\n"
    for point, paper_error in theirs.items():
        if point in ours:
            error, seconds = ours[point]
            yield f"{point.figure},{point.curve},{point.size},{error!r},{paper_error!r},{seconds:.1f}\n"


def _draw(ours: dict[Point, float], theirs: dict[Point, float], path: Path) -> Path:
    figure, panels = new_figure(columns=2, panel=(5.2, 4.2))
    for axes, name in zip(panels, ("space", "time"), strict=True):
        curves = dict.fromkeys(point.curve for point in theirs if point.figure == name)
        for number, curve in enumerate(curves):
            points = [point for point in theirs if (point.figure, point.curve) == (name, curve)]
            done = [point for point in points if point in ours]
            label = f"ε/h = {curve}" if name == "space" else _SCHEMES[curve]
            style = {"color": f"C{number}", "markersize": 4}
            axes.loglog(
                [1 / p.size for p in done], [min(ours[p], 1e9) for p in done], "o-", label=label, **style
            )
            style |= {"markersize": 9, "fillstyle": "none"}
            axes.loglog([1 / p.size for p in points], [theirs[p] for p in points], "o", **style)
        axes.plot([], [], "ko", markersize=9, fillstyle="none", label="the paper's values")
        axes.legend(frameon=False, loc="upper center")
    style_graph(panels[0], "H", "Error in space: Q1, τ = 0.001")
    style_graph(panels[1], "τ", "Error in time: Q2, H = 1/128")
    panels[1].set_ylim(1e-5, 1)
    return save_figure(figure, path)
