"""The traces of a line of receivers side by side, with time downwards."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.output.naming import words_of
from wavehmm.output.pictures.figures import SIGNED_COLOURS, new_figure, save_figure
from wavehmm.output.pictures.panels import by_component
from wavehmm.physics import Physics
from wavehmm.runtime.wording import point_text

# About the pixels of a panel. The file may be far larger than the memory.
_MOST_TRACES, _MOST_TIMES = 700, 1000
_MOST_CURVES = 24
# A trace below this share of the strongest has not been reached yet, and has no say in the scale.
_REACHED = 1e-3
_CLIP = 0.5


def draw_gather(source: Path, rows: int, name: str, points: np.ndarray, physics: Physics, path: Path) -> None:
    """From the file `source`, with that many rows for receivers at `points`. Not collective."""
    chosen = np.linspace(0, len(points) - 1, min(len(points), _MOST_TRACES)).round().astype(int)
    times, values = _read_thinned(source, rows, chosen, physics.components)
    places, label = _abscissa(points[chosen])
    if places[0] > places[-1]:
        places, values = places[::-1], values[:, ::-1]
    heights = np.abs(values).max(axis=(0, 2))
    typical = float(np.median(heights[heights >= _REACHED * heights.max()])) or 1.0
    parts = by_component("u", values.reshape(*values.shape[:2], *physics.value_shape), physics.value_shape)
    figure, panels = new_figure(1, len(parts), (5.4 if physics.value_shape else 7.5, 6.2))
    ends = " to ".join(point_text(point, 4) for point in points[[0, -1]])
    figure.suptitle(f"{name}: {len(points):,} receivers from {ends}", fontweight="bold", parse_math=False)
    for axes, (symbol, part) in zip(panels, parts.items(), strict=True):
        if len(places) <= _MOST_CURVES:
            _draw_curves(axes, places, times, part / typical)
        else:
            limits = {"vmin": -_CLIP * typical, "vmax": _CLIP * typical}
            image = axes.pcolorfast(_edges(places), _edges(times), part, cmap=SIGNED_COLOURS, **limits)
            if axes is panels[-1]:
                figure.colorbar(image, ax=panels, extend="both", aspect=35, pad=0.02)
        axes.set(xlabel=label, ylabel="$t$", ylim=times[[-1, 0]], title=f"{words_of(physics).u} {symbol}")
        axes.label_outer()
    if len(places) <= _MOST_CURVES:
        figure.supxlabel(f"The gap between two traces stands for {typical:.3g}.", fontsize="small")
    save_figure(figure, path)


def _read_thinned(
    path: Path, rows: int, chosen: np.ndarray, components: int
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and u (times, chosen receivers, components).

    Of a run of rows that share a pixel, the value of the largest size is kept, so that no pulse is lost.
    """
    columns = [0, *(1 + components * chosen[:, None] + np.arange(components)).ravel().tolist()]
    times, kept = [], []
    with path.open() as file:
        for lines in itertools.batched(itertools.islice(file, 1, None), math.ceil(rows / _MOST_TIMES)):
            block = np.loadtxt(lines, delimiter=",", usecols=columns, ndmin=2)
            times.append(block[:, 0].mean())
            kept.append(block[np.abs(block).argmax(axis=0), np.arange(len(columns))][1:])
    return np.array(times), np.reshape(kept, (len(times), len(chosen), components))


def _abscissa(points: np.ndarray) -> tuple[np.ndarray, str]:
    """The coordinate along a line that follows an axis, or else the distance from its first end."""
    axis, *others = np.flatnonzero(points[0] != points[-1])
    if others:
        return np.linalg.norm(points - points[0], axis=1), "distance along the line"
    return points[:, axis], f"$x_{axis + 1}$" if points.shape[1] > 1 else "$x$"


def _edges(middles: np.ndarray) -> np.ndarray:
    longer = np.pad(middles, 1, mode="reflect", reflect_type="odd")
    return (longer[:-1] + longer[1:]) / 2


def _draw_curves(axes: Any, places: np.ndarray, times: np.ndarray, values: np.ndarray) -> None:
    """Each trace swings about its place, by one gap for the value 1, and its positive lobes are filled."""
    gap = places[1] - places[0]
    for place, trace in zip(places, gap * values.clip(-1.5, 1.5).T, strict=True):
        axes.plot(place + trace, times, color="0.1", linewidth=0.7)
        axes.fill_betweenx(times, place, place + trace.clip(0), color="0.1", linewidth=0)
    axes.set_xlim(places[0] - 1.6 * gap, places[-1] + 1.6 * gap)
