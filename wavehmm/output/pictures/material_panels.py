"""Single panels on a material: its unit cell, and its speeds by direction. Serial."""

import itertools
from typing import Any

import numpy as np

from wavehmm.micro import Medium
from wavehmm.micro.report.sections import section
from wavehmm.micro.report.speeds import speeds_along, wave_names
from wavehmm.output.pictures.figures import POSITIVE_COLOURS, style_graph
from wavehmm.output.pictures.panels import value_range
from wavehmm.physics import Physics

_SYMBOLS = {"stiffness": "$a$", "damping": r"$\beta$", "inertia": r"$\rho$", "drag": r"$\gamma$"}
_MOST_STRETCHED = 8.0
_ANGLES = np.linspace(0, 2 * np.pi, 721)


def draw_cell(axes: Any, medium: Medium, point: Any) -> None:
    """The unit cell at x = `point`, coloured by the first coefficient that varies. Pores stay blank."""
    found = section(medium, np.asarray(point, dtype=float))
    title = f"unit cell: {_SYMBOLS[found.quantity]}" + (f" at {found.cut}" if found.cut else "")
    if len(found.axes) == 1:
        axes.plot(found.lines[0], found.values, color="C2")
        axes.set(xlim=found.extent, ylim=(0, None))
        style_graph(axes, "$y$", title)
        return
    solid = found.values[np.isfinite(found.values)]
    low, high = value_range(solid if solid.size else np.ones(1), signed=False)
    image = axes.imshow(
        found.values,
        origin="lower",
        extent=found.extent,
        cmap=POSITIVE_COLOURS,
        vmin=low,
        vmax=high,
        aspect="auto",
        interpolation="nearest",
    )
    shape = np.clip(found.extent[1] / found.extent[3], 1 / _MOST_STRETCHED, _MOST_STRETCHED)
    xlabel, ylabel = (f"$y_{axis + 1}$" for axis in found.axes)
    axes.set(xlabel=xlabel, ylabel=ylabel, title=title, facecolor="white", box_aspect=1 / shape)
    axes.figure.colorbar(image, cax=axes.inset_axes([1 + 0.04 / shape, 0, 0.05 / shape**0.8, 1]))


def draw_speeds(
    figure: Any,
    position: Any,
    physics: Physics,
    tensor: np.ndarray,
    inertia: float,
    plane: tuple[int, int] | None = None,
) -> Any:
    """Add a polar panel of the phase speeds, and return it.

    `position` is a SubplotSpec, or (rows, columns, number). In 3D the panel has all three coordinate planes,
    unless it is given one `plane`. In 1D it has an arrow each way.
    """
    axes = figure.add_subplot(*(position if isinstance(position, tuple) else [position]), projection="polar")
    basis = np.eye(physics.dimension)
    planes = [plane] if plane else list(itertools.combinations(range(physics.dimension), 2))
    if not planes:
        speed = float(speeds_along(physics, tensor, inertia, basis[0])[0])
        axes.annotate("", (0, speed), (np.pi, speed), arrowprops={"arrowstyle": "<->", "color": "C0"})
        axes.set(title=f"wave speed: {speed:.4g}", rlim=(0, 1.1 * speed or 1), rticks=[])
        axes.set_thetagrids([0, 180], ["$x$", "$-x$"])
        return axes
    for (first, second), style in zip(planes, ("-", "--", ":"), strict=False):
        directions = np.outer(np.cos(_ANGLES), basis[first]) + np.outer(np.sin(_ANGLES), basis[second])
        speeds = speeds_along(physics, tensor, inertia, directions)
        for wave, name in enumerate(wave_names(physics)):
            if len(planes) > 1:
                name = "" if wave else f"$x_{first + 1}$ to $x_{second + 1}$"
            axes.plot(_ANGLES, speeds[:, wave], style, color=f"C{wave}", label=name)
    names = [f"$x_{axis + 1}$" for axis in planes[0]] if len(planes) == 1 else ["0°", "90°"]
    axes.set_thetagrids(range(0, 360, 45), [names[0], "", names[1], *[""] * 5])
    fastest = max(line.get_ydata().max() for line in axes.lines)
    axes.set(title="wave speeds", rlim=(0, 1.1 * fastest or 1))
    axes.yaxis.get_major_locator().base.set_params(nbins=4)
    axes.tick_params(axis="y", labelsize="small")
    axes.grid(alpha=0.4)
    if len(axes.lines) > 1:
        axes.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
    return axes
