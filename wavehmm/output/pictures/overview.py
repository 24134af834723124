"""One picture of a run: the solution, the effective coefficient and the series."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.output import folder as files
from wavehmm.output.pictures.figures import blank_figure, save_figure, style_graph
from wavehmm.output.pictures.panels import draw_field, panel_shape
from wavehmm.output.pictures.raster import Raster
from wavehmm.output.series import read_series
from wavehmm.runtime.parallel import together
from wavehmm.simulation import Discretization, State

_WIDTH = 12.0
_GRAPH_HEIGHT = 2.6
_MOST_LABELS = 6


def draw_overview(
    folder: Path, raster: Raster, discretization: Discretization, state: State, name: str, probes: np.ndarray
) -> None:
    """Collective."""
    homogenized = any(medium.has_cell_problems for medium, _ in discretization.media)
    coefficient = "effective coefficient" if homogenized else "coefficient"
    fields = {
        "displacement $u$": raster.of_function(state.u),
        "velocity $u_t$": raster.of_function(state.v),
        f"{coefficient} $a_{{11}}$": raster.of_elements(discretization.element_tensors()[:, 0, 0]),
    }
    title = f"{name}: t = {state.time:.6g}" + (f", slice at {raster.cut}" if raster.cut else "")
    with together(discretization.comm):
        if discretization.comm.rank == 0:
            _draw(folder, raster, fields, title, probes)


def _draw(
    folder: Path, raster: Raster, fields: Mapping[str, np.ndarray], title: str, probes: np.ndarray
) -> None:
    at_probes, energy = read_series(folder / files.PROBES), read_series(folder / files.ENERGY)
    graphs = bool(at_probes) + bool(energy)
    shape = panel_shape(raster)
    stacked = shape > 2.5
    height = 3 * (min(9.5 / shape, 2.4) + 0.8) if stacked else min(2.75 / shape, 5.0) + 0.85
    heights = [height, _GRAPH_HEIGHT] if graphs else [height]
    figure = blank_figure(min(_WIDTH, 2.4 * shape + 2) if stacked else _WIDTH, sum(heights) + 0.35)
    figure.suptitle(title, fontweight="bold", parse_math=False)
    rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).ravel()
    panels = rows[0].subplots(3, 1) if stacked else rows[0].subplots(1, 3)
    for number, (axes, (label, values)) in enumerate(zip(panels, fields.items(), strict=True)):
        draw_field(axes, raster, values, label, signed=number < 2)
    _mark_probes(panels[0], probes[:, raster.axes])
    graph = iter(rows[1].subplots(1, graphs, squeeze=False).ravel() if graphs else ())
    if at_probes:
        _draw_probes(next(graph), at_probes, probes)
    if energy:
        axes = next(graph)
        axes.plot(energy["t"], energy["energy"], color="0.2")
        # From zero, or a conserved energy would show its rounding errors.
        axes.set_ylim(0, 1.05 * energy["energy"].max() or 1)
        style_graph(axes, "$t$", "energy")
    save_figure(figure, folder / files.OVERVIEW)


def _mark_probes(axes: Any, probes: np.ndarray) -> None:
    for number, point in enumerate(probes):
        if len(point) == 1:
            axes.axvline(point[0], color=f"C{number}", linestyle=":", linewidth=1)
        else:
            axes.plot(*point, "o", color=f"C{number}", markeredgecolor="white", scalex=False, scaley=False)


def _draw_probes(axes: Any, columns: Mapping[str, np.ndarray], probes: np.ndarray) -> None:
    for number, point in enumerate(probes):
        axes.plot(columns["t"], columns[f"u_{number + 1}"], label=f"({', '.join(f'{x:g}' for x in point)})")
    if len(probes) <= _MOST_LABELS:
        axes.legend(frameon=False, fontsize="small")
    style_graph(axes, "$t$", "$u$ at the probes")
