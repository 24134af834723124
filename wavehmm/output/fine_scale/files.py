"""The fine-scale field as a ParaView file and a picture. Serial."""

from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from wavehmm.output.pictures.figures import new_figure, save_figure, style_graph
from wavehmm.output.pictures.panels import draw_field
from wavehmm.output.pictures.raster import Raster
from wavehmm.output.writing import replacing, unfinished

# The corners of a box in VTK's order; a line and a square take the first two and four.
_CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
_BOX_NAMES = ("vertex", "line", "quad", "hexahedron")


@dataclass(frozen=True)
class FineField:
    """Values on the lattice of `lines`, indexed [x1, x2, x3, part] and NaN outside the domain.

    The parts are u and then its d derivatives.
    """

    time: float
    lines: list[np.ndarray]
    macro: np.ndarray  # u_H
    fine: np.ndarray  # u_H + ε·corrector


def write_vtu(field: FineField, path: Path) -> None:
    import meshio

    found, d = np.isfinite(field.macro[..., 0]), len(field.lines)
    numbers = np.where(found, np.cumsum(found).reshape(found.shape) - 1, -1).squeeze()
    corners = [
        numbers[
            tuple(
                slice(shift, count - 1 + shift) for shift, count in zip(corner, numbers.shape, strict=False)
            )
        ]
        for corner in _CORNERS[: 2**numbers.ndim]
    ]
    boxes = np.stack(corners, axis=-1).reshape(-1, len(corners))
    points = np.stack(np.meshgrid(*field.lines, indexing="ij"), axis=-1)[found]
    in_space = ((0, 0), (0, 3 - d))
    data: dict[str, np.ndarray] = {}
    for name, values in ("u", field.fine[found]), ("u_H", field.macro[found]):
        data |= {name: values[:, 0], f"grad_{name}": np.pad(values[:, 1:], in_space)}
    cells = {_BOX_NAMES[numbers.ndim]: boxes[(boxes >= 0).all(axis=1)]}
    with replacing(path):
        meshio.vtu.write(
            unfinished(path), meshio.Mesh(np.pad(points, in_space), cells, data), compression=None
        )


def draw_picture(field: FineField, path: Path) -> None:
    axes, macro, fine = list(range(len(field.lines))), field.macro, field.fine
    title = f"Fine-scale field at t = {field.time:g}"
    while len(axes) > 2 or (len(axes) > 1 and 1 in macro.shape[:-1]):
        # Across the thinnest direction, and x3 in a cube, through the middle of what lies in the domain.
        normal = len(axes) - 1 - int(np.argmin(macro.shape[-2::-1]))
        filled = np.unique(np.nonzero(np.isfinite(macro))[normal])
        level, axis = filled[len(filled) // 2], axes.pop(normal)
        title += f", x{axis + 1} = {field.lines[axis][level]:.6g}"
        macro, fine = macro.take(level, normal), fine.take(level, normal)
    labels = [f"$x_{axis + 1}$" for axis in axes]
    lines = [field.lines[axis] for axis in axes]
    figure = (
        _curves(lines[0], axes[0], macro, fine) if len(axes) == 1 else _images(lines, labels, macro, fine)
    )
    figure.suptitle(title)
    save_figure(figure, path)


def _curves(line: np.ndarray, axis: int, macro: np.ndarray, fine: np.ndarray) -> Any:
    figure, panels = new_figure(1, 2)
    for panel, part, title in zip(panels, (0, 1 + axis), ("$u$", f"$∂u/∂x_{axis + 1}$"), strict=True):
        panel.plot(line, fine[:, part], label="with corrector")
        panel.plot(line, macro[:, part], "--", label="$u_H$")
        panel.locator_params(axis="x", nbins=5)
        style_graph(panel, f"$x_{axis + 1}$", title)
    panels[0].legend(frameon=False)
    return figure


def _images(lines: list[np.ndarray], labels: list[str], macro: np.ndarray, fine: np.ndarray) -> Any:
    figure, panels = new_figure(2, 2)
    extent = [
        limit for line in lines for limit in (1.5 * line[0] - line[1] / 2, 1.5 * line[-1] - line[-2] / 2)
    ]
    raster = cast(Raster, SimpleNamespace(axes=[0, 1], labels=labels, extent=extent))
    slopes = np.linalg.norm([macro[..., 1:], fine[..., 1:]], axis=-1)
    draw_field(panels[0], raster, fine[..., 0].T, "$u = u_H + ε$ corrector", signed=False)
    draw_field(panels[1], raster, (fine - macro)[..., 0].T, "$u - u_H$", signed=True)
    for panel, slope, title in zip(panels[2:], slopes, ("$|∇u_H|$", "$|∇u|$"), strict=True):
        draw_field(panel, raster, slope.T, title, signed=False, scale=slopes)
    for panel in panels:
        panel.locator_params(nbins=4)
    return figure
