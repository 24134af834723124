"""Making and saving figures without pyplot's global state. Matplotlib loads on first use."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wavehmm.output.writing import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNED_COLOURS = "RdBu_r"
POSITIVE_COLOURS = "viridis"


def blank_figure(width: float, height: float) -> "Figure":
    """A figure of that size in inches, which lays out its own panels."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (4.8, 3.6)
) -> tuple["Figure", np.ndarray]:
    """A figure and its axes, row by row in a flat array. `panel` is the size of each in inches."""
    figure = blank_figure(columns * panel[0], rows * panel[1])
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def style_graph(axes: Any, xlabel: str, title: str) -> None:
    """The common look of a panel with curves."""
    axes.set(xlabel=xlabel, title=title)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def save_figure(figure: "Figure", path: Path) -> Path:
    """Write the figure whole or not at all, in the format of the path's suffix. Not collective."""
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix.removeprefix(".") or "png", dpi=130)
    return path
