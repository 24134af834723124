"""One picture of a run: the solution, the material and the series."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from wavehmm.output import folder as files
from wavehmm.output.naming import component_names, entry_names, words_of
from wavehmm.output.pictures.figures import blank_figure, save_figure, style_graph
from wavehmm.output.pictures.marks import Marks
from wavehmm.output.pictures.material_panels import draw_cell, draw_speeds
from wavehmm.output.pictures.panels import STACKED_FROM, as_one_number, by_component, draw_field, panel_shape
from wavehmm.output.pictures.raster import Raster
from wavehmm.output.series import probe_columns, read_series
from wavehmm.runtime.parallel import together
from wavehmm.runtime.wording import point_text
from wavehmm.simulation import Discretization, State

_WIDTH = 12.0
_GRAPH_HEIGHT = 2.8
_MOST_LABELS = 6
# Four panels that are this many times as wide as high would be too small in one row.
_IN_PAIRS_FROM = 1.4
# Coefficients that vary by less than this share would look flat.
_FLAT = 1e-4
_LINE_STYLES = ("-", "--", ":")

# Draws into a figure, at a place of its grid.
type Graph = Callable[[Any, Any], object]


class _Field(NamedTuple):
    title: str
    values: np.ndarray
    signed: bool
    scale: np.ndarray | None = None
    limit: float = np.inf


def draw_overview(
    folder: Path, raster: Raster, discretization: Discretization, state: State, name: str, marks: Marks
) -> None:
    """Collective."""
    value_shape, words = discretization.physics.value_shape, words_of(discretization.physics)
    u, (symbol, v) = (
        raster.of_function(state.u),
        as_one_number("u_t", raster.of_function(state.v), value_shape),
    )
    limit = marks.colour_limit([u])
    fields = [
        _Field(f"{words.u} {name}", each, True, u, limit)
        for name, each in by_component("u", u, value_shape).items()
    ]
    fields.append(_Field(f"{words.v} {symbol}", v, not value_shape, limit=marks.colour_limit([v])))
    maps, graphs = _material(raster, discretization)
    title = f"{name}: t = {state.time:.6g}" + (f", slice at {raster.cut}" if raster.cut else "")
    with together(discretization.comm):
        if discretization.comm.rank == 0:
            if columns := read_series(folder / files.PROBES):
                graphs.append(_in_axes(_draw_probes, columns, marks.probes, value_shape))
            if columns := read_series(folder / files.ENERGY):
                graphs.append(_in_axes(_draw_energy, columns))
            save_figure(_figure(raster, fields + maps, graphs, title, marks), folder / files.OVERVIEW)


def _material(raster: Raster, d: Discretization) -> tuple[list[_Field], list[Graph]]:
    """Maps of what varies over the domain; or else, on rank 0, the unit cell and the speeds. Collective."""
    words, used = words_of(d.physics), np.unique(d.coefficients.index)
    used = used[d.coefficients.inertia[used] > 0]
    (tensor, spreads), (inertia, spread) = (
        _largest_and_spread(d.comm, table[used])
        for table in (d.coefficients.stiffness, d.coefficients.inertia)
    )
    media = [medium for medium, elements in d.media if d.comm.allreduce(len(elements))]
    effective = "effective " * any(medium.has_cell_problems for medium in media)
    sizes, maps = np.sqrt(np.diag(tensor).clip(0)), []
    if len(varying := np.argwhere(spreads > _FLAT * np.outer(sizes, sizes).clip(_FLAT * tensor.max()))):
        row, column = varying[0]
        symbol = f"${words.tensor_letter}_{{{entry_names(d.physics)[row][column]}}}$"
        values = raster.of_elements(d.element_tensors()[:, row, column])
        maps.append(_Field(f"{effective}{words.tensor} {symbol}", values, False))
    if spread > _FLAT * inertia:
        maps.append(_Field(f"{effective}{words.inertia}", raster.of_elements(d.element_inertias()), False))
    # Among fine pores, the speeds of the solid are not those of the waves.
    if maps or any(medium.holes.exist and medium.epsilon for medium in media):
        return maps, []
    graphs: list[Graph] = [partial(draw_speeds, physics=d.physics, tensor=tensor, inertia=float(inertia))]
    if len(media) == 1 and effective:
        first = d.comm.allgather(sorted(map(tuple, d.quadrature.points[:1, 0])))
        graphs.insert(0, _in_axes(draw_cell, media[0], min(point for own in first for point in own)))
    return [], graphs


def _largest_and_spread(comm: MPI.Comm, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each entry, over the rows of all ranks."""
    limits = np.array([each.max(axis=0, initial=-np.inf) for each in (rows, -rows)])
    comm.Allreduce(MPI.IN_PLACE, limits, op=MPI.MAX)
    return limits[0], limits[0] + limits[1]


def _in_axes(draw: Callable[..., None], *arguments: Any) -> Graph:
    return lambda figure, place: draw(figure.add_subplot(place), *arguments)


def _figure(raster: Raster, fields: list[_Field], graphs: list[Graph], title: str, marks: Marks) -> Any:
    shape = panel_shape(raster)
    if shape > STACKED_FROM:
        columns, width = 1, min(_WIDTH, max(2.4 * shape + 2, 3.0 * len(graphs)))
        height = min(9.5 / shape, 2.4) + 0.8
    else:
        columns = len(fields) if len(fields) <= 4 else 3
        if columns == 4 and shape > _IN_PAIRS_FROM:
            columns = 2
        width = _WIDTH * max(1, columns / 3.5)
        height = min((width / columns - 1.25) / shape, 5.0 if columns > 2 else 4.0) + 0.85
    lines = math.ceil(len(fields) / columns)
    heights = [lines * height, _GRAPH_HEIGHT] if graphs else [lines * height]
    figure = blank_figure(width, sum(heights) + 0.35 + marks.legend_height)
    figure.suptitle(title, fontweight="bold", parse_math=False)
    rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).ravel()
    for place, field in zip(rows[0].add_gridspec(lines, columns), fields, strict=False):
        axes = rows[0].add_subplot(place)
        draw_field(
            axes, raster, field.values, field.title, signed=field.signed, scale=field.scale, limit=field.limit
        )
        marks.draw(axes)
        if field is fields[0]:
            marks.draw_probes(axes)
    marks.add_legend(rows[0])
    for place, graph in zip(rows[1].add_gridspec(1, len(graphs)) if graphs else (), graphs, strict=True):
        graph(rows[1], place)
    return figure


def _draw_probes(
    axes: Any, columns: Mapping[str, np.ndarray], probes: np.ndarray, value_shape: tuple[int, ...]
) -> None:
    """A colour for each probe, and a style of line for each component."""
    for number, point in enumerate(probes):
        for name, style in zip(probe_columns("u", number, value_shape), _LINE_STYLES, strict=False):
            is_named = style == _LINE_STYLES[0] and len(probes) <= _MOST_LABELS
            label = point_text(point) if is_named else None
            axes.plot(columns["t"], columns[name], style, color=f"C{number}", label=label)
    for name, style in zip(filter(None, component_names(value_shape)), _LINE_STYLES, strict=False):
        axes.plot([], [], style, color="0.3", label=f"$u_{name}$")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small", ncols=1 + bool(value_shape))
    style_graph(axes, "$t$", "$u$ at the probes")


def _draw_energy(axes: Any, columns: Mapping[str, np.ndarray]) -> None:
    axes.plot(columns["t"], columns["energy"], color="0.2")
    # From zero, or a conserved energy would show its rounding errors.
    axes.set_ylim(0, 1.05 * columns["energy"].max() or 1)
    style_graph(axes, "$t$", "energy")
