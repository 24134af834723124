"""The picture of a material report: the unit cell and its correctors, the speeds and the attenuation."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from wavehmm.micro import Homogenization
from wavehmm.micro.report.sections import cell_sizes
from wavehmm.micro.report.speeds import wave_names
from wavehmm.output.pictures.figures import blank_figure, save_figure, style_graph
from wavehmm.output.pictures.material_panels import draw_cell, draw_speeds
from wavehmm.output.pictures.panels import draw_field
from wavehmm.output.pictures.raster import Raster

# Correctors below this, in periods, are the solver's noise and are drawn as zero.
_NOISE = 1e-6
_MOST_COLUMNS = 4
_PANEL_WIDTH, _GRAPH_HEIGHT = 4.2, 3.9
_FREQUENCIES = 200


def draw_unit_cell(result: Homogenization, path: Path, frequencies: Sequence[float] | None = None) -> Path:
    """Fields are on a slice in 3D. The attenuation's range holds the `frequencies`. Not collective."""
    planes = [*itertools.combinations(range(len(result.point)), 2)]
    polar = max(len(planes), 1)
    fields = (1 + result.physics.strains) * result.medium.has_cell_problems
    columns = max(min(fields, _MOST_COLUMNS), polar + result.is_damped)
    sizes = cell_sizes(result.medium)
    field_height = 3.4 if len(sizes) == 1 else np.clip(2.9 * sizes[1] / sizes[0], 1, 5) + 1.0
    heights = [field_height] * -(-fields // columns) + [_GRAPH_HEIGHT]
    figure = blank_figure(columns * _PANEL_WIDTH, sum(heights) + 0.3)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    if fields:
        panels = (figure.add_subplot(grid[number]) for number in range(fields))
        draw_cell(next(panels), result.medium, result.point)
        _draw_correctors(panels, result)
    for column, plane in itertools.zip_longest(range(polar), planes):
        draw_speeds(figure, grid[-1, column], result.physics, result.tensor, result.inertia, plane)
    if result.is_damped:
        _draw_attenuation(figure.add_subplot(grid[-1, polar:]), result, frequencies or [])
    figure.suptitle(f"material at x = ({', '.join(f'{x:g}' for x in result.point)})", fontweight="bold")
    return save_figure(figure, path)


def _draw_correctors(panels: Iterator[Any], result: Homogenization) -> None:
    """Of a vector, the length."""
    physics, coefficient = result.physics, result.coefficient
    assert coefficient is not None
    is_signed = not physics.value_shape
    fields = result.correctors if is_signed else _lengths(result.correctors)
    is_solid = np.where(coefficient.x.array[coefficient.function_space.dofmap.list[:, 0]], 1.0, np.nan)
    first = Raster(fields[0].function_space, letter="y")
    rasters, drawn = {tuple(first.axes): first}, []
    for name, gradient, field in zip(physics.strain_names, physics.unit_gradients, fields, strict=True):
        # On a slice across its own direction, a corrector is often zero by symmetry.
        own = set(np.flatnonzero(gradient.any(axis=0)).tolist())
        raster = next((each for each in rasters.values() if own <= set(each.axes)), None)
        if raster is None:
            raster = Raster(field.function_space, letter="y", normal=max({0, 1, 2} - own))
            rasters[tuple(raster.axes)] = raster
        symbol = rf"$\chi_{{{name}}}$" if is_signed else rf"$|\chi_{{{name}}}|$"
        title = f"corrector {symbol}" + (f" at {raster.cut}" if raster.cut else "")
        drawn.append((raster, raster.of_function(field) * raster.of_elements(is_solid), title))
    scale = np.concatenate([[0, _NOISE], *(values.ravel() for _, values, _ in drawn)])
    for axes, (raster, values, title) in zip(panels, drawn, strict=True):
        draw_field(axes, raster, values, title, signed=is_signed, scale=scale)
        # Zero is white among signed colours, so there pores stay grey.
        axes.set_facecolor(axes.get_facecolor() if is_signed else "white")


def _lengths(vectors: list[fem.Function]) -> list[fem.Function]:
    space, unknowns = vectors[0].function_space.sub(0).collapse()
    components = vectors[0].function_space.value_size
    lengths = [fem.Function(space) for _ in vectors]
    for length, vector in zip(lengths, vectors, strict=True):
        at_nodes = np.linalg.norm(vector.x.array.reshape(-1, components), axis=1)
        length.x.array[:] = at_nodes[np.ravel(unknowns) // components]
    return lengths


def _draw_attenuation(axes: Any, result: Homogenization, frequencies: Sequence[float]) -> None:
    ends = [*result.attenuation().frequencies, *frequencies]
    found = result.attenuation(np.geomspace(min(ends), max(ends), _FREQUENCIES))
    for axis, style in zip(range(len(result.point)), ("-", "--", ":"), strict=False):
        for wave, name in enumerate(wave_names(result.physics)):
            if (decibels := found.decibels[:, axis, wave]).min() > 0:
                label = f"{name} along $x_{axis + 1}$".strip()
                axes.loglog(found.frequencies, decibels, style, color=f"C{wave}", label=label)
    if found.classical is not None and not np.allclose(
        found.classical, found.decibels, 0.01, 0, equal_nan=True
    ):
        curves = found.classical.reshape(_FREQUENCIES, -1)
        axes.loglog(found.frequencies, curves, color="0.6", linewidth=0.8, zorder=1)[0].set_label(
            "classical model"
        )
    if (highest := result.highest_frequency) is not None and highest < max(ends):
        axes.axvspan(max(highest, min(ends)), max(ends), color="0.9", zorder=0, label="wavelength nears ε")
    axes.set(xlim=(min(ends), max(ends)))
    style_graph(axes, "frequency", "attenuation in dB a unit length")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small", ncols=1 + (len(axes.lines) > 7))
