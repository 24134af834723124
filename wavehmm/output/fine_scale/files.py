"""The fine-scale field as a ParaView file and a picture. Serial."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

from mpi4py import MPI

import numpy as np

from wavehmm.output.fine_scale.stress import strain_of
from wavehmm.output.naming import words_of
from wavehmm.output.pictures.figures import new_figure, save_figure, style_graph
from wavehmm.output.pictures.panels import as_one_number, by_component, draw_field
from wavehmm.output.pictures.raster import Raster
from wavehmm.output.vtu import Named, cell_arrays, write_grid
from wavehmm.physics import Physics

# The corners of a box in VTK's order; a line and a square take the first two and four.
_CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
_BOX_NAMES = ("point", "interval", "quadrilateral", "hexahedron")
# ParaView's order for a symmetric tensor, which is not Voigt's.
_PAIRS = ("11", "22", "33", "12", "23", "13")


@dataclass(frozen=True)
class FineField:
    """Values on the lattice of `lines`, indexed [x1, x2, x3, …]. They are NaN outside the domain.

    `macro` and `fine` go on with the component, if u is a vector, and then the part: u and its derivatives.
    `fine` and `stress` are NaN in pores and absorbing layers too.
    """

    time: float
    lines: list[np.ndarray]
    physics: Physics
    macro: np.ndarray  # u_H
    fine: np.ndarray  # u_H + ε·corrector
    stress: np.ndarray

    @property
    def in_solid(self) -> np.ndarray:
        return np.isfinite(self.stress[..., 0])

    def strain(self, values: np.ndarray) -> np.ndarray:
        """Of `macro` or `fine`. Its shears are the tensor's, and so half the engineering ones."""
        gradient = values[..., 1:] if self.physics.value_shape else values[..., None, 1:]
        return strain_of(self.physics, gradient) / self.physics.operator.sum(axis=(1, 2))


def write_vtu(field: FineField, path: Path) -> None:
    found, words = field.in_solid, words_of(field.physics)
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
    data: dict[str, np.ndarray | Named] = {}
    for suffix, values in ("", field.fine[found]), ("_H", field.macro[found]):
        data[f"u{suffix}"] = values[..., 0]
        data[words.strain + suffix] = _for_paraview(field.physics, field.strain(values))
    data[words.stress] = _for_paraview(field.physics, field.stress[found])
    cells = cell_arrays(MPI.COMM_SELF, _BOX_NAMES[numbers.ndim], 1, boxes[(boxes >= 0).all(axis=1)])
    write_grid(MPI.COMM_SELF, path, points, cells, data, {})


def _for_paraview(physics: Physics, rows: np.ndarray) -> np.ndarray | Named:
    """A tensor in 2D is not padded, as its entries 33 are not zero."""
    names = [name for name in _PAIRS if name in physics.strain_names]
    return Named(rows[:, [physics.strain_names.index(name) for name in names]], names) if names else rows


def draw_picture(field: FineField, path: Path) -> None:
    axes, title = list(range(len(field.lines))), f"Fine-scale field at t = {field.time:g}"
    while len(axes) > 2 or (len(axes) > 1 and 1 in field.in_solid.shape):
        # Across the thinnest direction, and x3 in a cube, through the middle of what is solid.
        normal = len(axes) - 1 - int(np.argmin(field.in_solid.shape[::-1]))
        filled = np.unique(np.nonzero(field.in_solid)[normal])
        level, axis = filled[len(filled) // 2], axes.pop(normal)
        title += f", x{axis + 1} = {field.lines[axis][level]:.6g}"
        macro, fine, stress = (each.take(level, normal) for each in (field.macro, field.fine, field.stress))
        field = replace(field, macro=macro, fine=fine, stress=stress)
    figure = _curves(field, axes[0]) if len(axes) == 1 else _images(field, axes)
    figure.suptitle(title)
    save_figure(figure, path)


def _curves(field: FineField, axis: int) -> Any:
    """u, and those components of the strain and the stress that act along the line."""
    physics, words, line = field.physics, words_of(field.physics), field.lines[axis]
    along = np.flatnonzero(physics.operator[..., axis].any(axis=1))

    def named(letter: str, values: np.ndarray) -> dict[str, np.ndarray]:
        return {f"${letter}_{{{physics.strain_names[row]}}}$": values[:, row] for row in along}

    both = field.fine, field.macro
    curves = {
        words.u: [by_component("u", each[..., 0], physics.value_shape) for each in both],
        words.strain_title: [named(words.strain_letter, field.strain(each)) for each in both],
        words.stress: [named("σ", field.stress)],
    }
    figure, panels = new_figure(1, len(curves))
    for panel, (title, (fine, *macro)) in zip(panels, curves.items(), strict=True):
        for number, (symbol, values) in enumerate(fine.items()):
            panel.plot(line, values, color=f"C{number}", label=symbol)
            for each in macro:
                panel.plot(line, each[symbol], "k--", linewidth=1, label=None if number else "of $u_H$")
        panel.locator_params(axis="x", nbins=5)
        panel.legend(frameon=False)
        style_graph(panel, f"$x_{axis + 1}$", title)
    return figure


def _images(field: FineField, axes: list[int]) -> Any:
    physics, words, lines = field.physics, words_of(field.physics), [field.lines[axis] for axis in axes]
    extent = [
        limit for line in lines for limit in (1.5 * line[0] - line[1] / 2, 1.5 * line[-1] - line[-2] / 2)
    ]
    labels = [f"$x_{axis + 1}$" for axis in axes]
    raster = cast(Raster, SimpleNamespace(axes=[0, 1], labels=labels, extent=extent))
    strains = np.array([field.strain(each) for each in (field.macro, field.fine)])
    sizes = np.sqrt(np.square(strains) @ physics.operator.sum(axis=(1, 2)))
    difference = as_one_number("u - u_H", (field.fine - field.macro)[..., 0], physics.value_shape)
    # Each with its title, its values, whether they are centred on zero, and what sets its colours.
    pictures: list[tuple[str, np.ndarray, bool, np.ndarray | None]] = [
        *(
            (f"{words.u} {symbol}", values, False, None)
            for symbol, values in by_component("u", field.fine[..., 0], physics.value_shape).items()
        ),
        (*difference, not physics.value_shape, None),
        (f"size of the {words.strain_title} of $u_H$", sizes[0], False, sizes),
        (f"size of the {words.strain_title} of $u$", sizes[1], False, sizes),
        *(
            (f"{words.stress} $σ_{{{name}}}$", field.stress[..., row], True, field.stress)
            for row, name in enumerate(physics.strain_names)
        ),
    ]
    columns = 3 if len(pictures) <= 6 else 4
    figure, panels = new_figure(math.ceil(len(pictures) / columns), columns, panel=(4.4, 3.2))
    for panel, (title, values, signed, scale) in zip(panels, pictures, strict=False):
        draw_field(panel, raster, values.T, title, signed=signed, scale=scale)
        panel.locator_params(nbins=4)
    for panel in panels[len(pictures) :]:
        panel.remove()
    return figure
