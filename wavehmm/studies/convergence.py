"""Halving H, τ or h/ε again and again, to see the error and its order."""

import csv
import io
import itertools
import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from time import perf_counter

from mpi4py import MPI

import numpy as np

from wavehmm.output.folder import claim_study
from wavehmm.output.pictures.figures import new_figure, save_figure, style_graph
from wavehmm.output.writing import write_text
from wavehmm.problem import Case, Time
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notice_filters import notices_once
from wavehmm.runtime.parallel import on_root
from wavehmm.runtime.wording import shown, suggestion
from wavehmm.simulation import Discretization, Result, choose_step, solve
from wavehmm.stepping.choice.search import Choice
from wavehmm.stepping.loop import count_steps
from wavehmm.studies.distance import norms_of_difference
from wavehmm.studies.instruments import remark_on_receivers
from wavehmm.studies.refinements import REFINEMENTS, Run

_TABLE, _PLOT = "convergence.csv", "convergence.png"
_MOST_LEVELS = 20


@dataclass(frozen=True, kw_only=True)
class Level:
    """`error` is from `exact`, `difference` from the next level. Orders compare with the level before."""

    size: float
    unknowns: int
    steps: int
    error: float | None
    error_order: float | None = None
    difference: float | None = None
    difference_order: float | None = None
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Convergence:
    """`symbol` names what the levels' `size` is, and `order` is the theory's for a smooth problem."""

    symbol: str
    order: int
    levels: list[Level]
    choice: Choice | None = None

    def table(self) -> str:
        columns = [(self.symbol, "size", ".4g"), ("unknowns", "unknowns", ","), ("steps", "steps", ",")]
        for name in self._measures():
            columns += [(name, name, ".3e"), ("order", f"{name}_order", ".2f")]
        columns.append(("seconds", "seconds", ".1f"))
        lines = ["".join(f"{title:>12}" for title, _, _ in columns)]
        for level in map(asdict, self.levels):
            cells = ("" if level[name] is None else format(level[name], style) for _, name, style in columns)
            lines.append("".join(f"{cell:>12}" for cell in cells))
        note = "The difference is from the next finer level."
        lines.append(f"{note} For a smooth problem the order is {self.order}.")
        if self.choice:
            where = "first" if self.symbol == "τ" else "last"
            lines.append(f"The step, chosen for the {where} level, is {self.choice}.")
        return "\n".join(lines)

    def _measures(self) -> list[str]:
        return ["difference"] if self.levels[0].error is None else ["error", "difference"]

    def write(self, folder: Path) -> None:
        """The table as CSV, and a plot. Not collective."""
        text = io.StringIO()
        rows = [asdict(level) for level in self.levels]
        writer = csv.DictWriter(text, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        write_text(folder / _TABLE, text.getvalue())

        figure, (axes,) = new_figure(panel=(5.6, 4.2))
        sizes = np.array([level.size for level in self.levels])
        labels = {"error": "error", "difference": "difference from the next level"}
        for name in self._measures():
            values = np.array([row[name] or np.nan for row in rows])
            axes.plot(sizes, values, "o-", label=labels[name])
        guide = 0.5 * (self.levels[0].difference or 1) * (sizes / sizes[0]) ** self.order
        axes.loglog(sizes, guide, "k--", linewidth=1, label=f"order {self.order}")
        axes.set_xticks(sizes, [f"{size:.3g}" for size in sizes], rotation=45 if len(sizes) > 6 else 0)
        axes.set_xticks([], minor=True)
        style_graph(axes, self.symbol, "Relative to ‖u‖ in H¹ + ‖v‖ in L², at the end")
        axes.legend(frameon=False)
        save_figure(figure, folder / _PLOT)


def converge(
    case: Case,
    *,
    refine: str = "space",
    levels: int = 3,
    out: Path | None = None,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Convergence:
    """Solve the case as it is, and then with "space", "time" or the "cell" refined by 2, 4, … Collective.

    All else stays, so its error cancels in the differences between levels, though not in the errors.
    """
    if refine not in REFINEMENTS:
        choices = ", ".join(REFINEMENTS)
        raise InputError(
            f"--refine {shown(refine)} is not known.{suggestion(refine, REFINEMENTS)} Choose {choices}."
        )
    if not 2 <= levels <= _MOST_LEVELS:
        raise InputError(f"--levels {levels} is out of range. Give 2 to {_MOST_LEVELS}; an order takes 3.")
    claimed = nullcontext() if out is None else claim_study(comm, out, (_TABLE, _PLOT), overwrite=overwrite)
    with claimed, notices_once():
        plan = REFINEMENTS[refine](case, [2**level for level in range(levels)], comm)
        remark_on_receivers(case, "converge", comm)
        # One step serves all levels, so that its error cancels. The finest mesh asks the most of it.
        time, finest = case.time, Discretization(plan.runs[-1].checked) if case.time.is_auto else None
        if choice := choose_step(finest, time) if finest else None:
            time = time.with_step(choice.step)
        if plan.symbol == "τ":
            time = replace(time, step=time.end / max(count_steps(time.end, time.step), 1))
            plan = replace(plan, runs=[replace(run, size=run.size * time.step) for run in plan.runs])
        rows = _with_orders(_solved(plan.runs, time, finest, case.output.error_degree, comm))
        study = Convergence(symbol=plan.symbol, order=plan.order, levels=rows, choice=choice)
        if out is not None:
            on_root(comm, lambda: study.write(out))
    return study


def _solved(
    runs: list[Run], time: Time, finest: Discretization | None, error_degree: int | None, comm: MPI.Comm
) -> list[Level]:
    """`finest` is the last run's discretization, if that has been built."""
    levels: list[Level] = []
    coarser = discretization = None
    for run in runs:
        started = perf_counter()
        if discretization is None or discretization.space is not run.checked.space:
            if finest and finest.checked is run.checked:
                discretization, started = finest, started - sum(finest.seconds.values())
            else:
                discretization = Discretization(run.checked)
        own_time = replace(time, step=time.step / run.step_divisor)
        result = solve(discretization, **asdict(own_time), error_degree=error_degree)
        seconds = comm.bcast(perf_counter() - started)
        if coarser is not None:
            has_holes = any(medium.holes.exist for medium, _ in discretization.media)
            levels[-1] = replace(levels[-1], difference=_difference(coarser, result, has_holes))
        levels.append(
            Level(
                size=run.size,
                unknowns=run.checked.unknowns,
                steps=result.steps,
                error=result.error,
                seconds=seconds,
            )
        )
        coarser = result
    return levels


def _with_orders(levels: Sequence[Level]) -> list[Level]:
    def order(coarse: float | None, fine: float | None) -> float | None:
        return math.log2(coarse / fine) if coarse and fine else None

    return [
        levels[0],
        *(
            replace(
                b, error_order=order(a.error, b.error), difference_order=order(a.difference, b.difference)
            )
            for a, b in itertools.pairwise(levels)
        ),
    ]


def _difference(coarse: Result, fine: Result, has_holes: bool) -> float:
    """In the norm of the error, relative to the finer solution."""
    of_u, of_v = (norms_of_difference(*pair, has_holes) for pair in ((coarse.u, fine.u), (coarse.v, fine.v)))
    distance, size = (u[1] + v[0] for u, v in zip(of_u, of_v, strict=True))
    return distance / size if size else distance
