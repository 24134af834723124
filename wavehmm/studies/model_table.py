"""What `compare` found, as a table, a CSV file and a plot."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

from wavehmm.output.pictures.figures import new_figure, save_figure, style_graph
from wavehmm.output.writing import write_text
from wavehmm.problem import Model
from wavehmm.stepping.choice.search import Choice

TABLE, PLOT = "compare.csv", "compare.png"
_STYLES = {"classical": "C1s-", "memory": "C0o-", "resolved": "k^:"}
_LABELS = {"resolved": "resolved (distance: from one half as fine)"}


@dataclass(frozen=True, kw_only=True)
class Row:
    """One run. `distance` is its relative L2 distance from the resolved run at the end.

    For the resolved run itself it is that of one with elements twice as wide, a gauge of its error.
    """

    epsilon: float
    model: Model
    distance: float
    unknowns: int
    cell_problems: int
    seconds: float


@dataclass(frozen=True)
class Comparison:
    """The runs, from the largest ε to the smallest."""

    rows: Sequence[Row]
    choice: Choice | None = None

    def of(self, model: Model) -> list[Row]:
        return [row for row in self.rows if row.model == model]

    def table(self) -> str:
        costs = f"{'unknowns':>12}{'cell problems':>15}{'seconds':>9}"
        lines = [f"{'epsilon':>11}  {'model':10}{'distance':>11}{costs}"]
        for row in self.rows:
            distance = f"({row.distance:.2e})" if row.model == "resolved" else f"{row.distance:.2e} "
            lines.append(
                f"{row.epsilon:11.6g}  {row.model:10}{distance:>11}{row.unknowns:12,}{row.cell_problems:15,}"
                f"{row.seconds:9.2f}"
            )
        return "\n".join(lines) + (
            "\n\ndistance: from the resolved run at the end, relative, in L2."
            "\nIn brackets: between the resolved run and one with elements twice as wide."
            "\nCell problems found in the cache are not counted."
            + (f"\nThe step, chosen for the first run, is {self.choice}." if self.choice else "")
        )

    def write(self, folder: Path) -> None:
        """Not collective."""
        lines = [[field.name for field in fields(Row)], *map(astuple, self.rows)]
        write_text(folder / TABLE, "".join(",".join(map(str, line)) + "\n" for line in lines))
        figure, (distances, costs) = new_figure(columns=2)
        self.draw_distances(distances, "Relative L2 distance from the resolved run")
        self._draw(costs, "seconds", "Seconds for a run")
        add_legend(figure, distances)
        save_figure(figure, folder / PLOT)

    def draw_distances(self, axes: Any, title: str) -> None:
        memory = self.of("memory")
        if len(memory) > 1:
            slope = [0.6 * memory[0].distance * row.epsilon / memory[0].epsilon for row in memory]
            axes.plot([row.epsilon for row in memory], slope, "--", color="0.6", label="∝ ε")
        self._draw(axes, "distance", title)

    def _draw(self, axes: Any, column: str, title: str) -> None:
        for model, style in _STYLES.items():
            if rows := [row for row in self.rows if row.model == model]:
                values = [getattr(row, column) for row in rows]
                axes.loglog([row.epsilon for row in rows], values, style, label=_LABELS.get(model, model))
        epsilons = [row.epsilon for row in self.of("memory")]
        axes.set_xticks(epsilons, [_fraction(epsilon) for epsilon in epsilons])
        axes.set_xticks([], minor=True)
        style_graph(axes, "ε", title)


def add_legend(figure: Any, distances: Any) -> None:
    figure.legend(*distances.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


def _fraction(value: float) -> str:
    inverse = 1 / value
    return (
        f"1/{inverse:.0f}" if 1 < inverse < 1e4 and abs(inverse - round(inverse)) < 1e-9 else f"{value:.3g}"
    )
