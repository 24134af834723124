"""A plane through a unit cell as pixels, from the material itself and with no mesh."""

from dataclasses import dataclass

import numpy as np

from wavehmm.algebra.tensors import diagonals
from wavehmm.micro.materials.values import Places, Quantity, Values
from wavehmm.micro.medium import Medium

_POINTS_ON_A_LINE, _PIXELS_A_SIDE = 2000, 320


@dataclass(frozen=True, kw_only=True)
class Section:
    """`values` are indexed [row, column], and are NaN in pores. For a table they are its diagonal's mean."""

    quantity: Quantity
    values: np.ndarray
    axes: list[int]
    lines: list[np.ndarray]  # the y of the columns, and of the rows
    extent: list[float]
    cut: str  # names the slice in 3D


def section(medium: Medium, point: np.ndarray) -> Section:
    """The first coefficient that varies, on the first slice through the middle that shows it. Serial."""
    d, sizes = len(point), cell_sizes(medium)
    planes = [[0, 1], [0, 2], [1, 2]] if d == 3 else [list(range(d))]
    count = _POINTS_ON_A_LINE if d == 1 else _PIXELS_A_SIDE
    flat = []
    for axes in sorted(planes, key=lambda axes: -sizes[axes].prod()):
        lines = [sizes[axis] * (np.arange(count) + 0.5) / count for axis in axes]
        y = np.multiply.outer(sizes / 2, np.ones((count,) * len(axes)))
        y[axes] = np.meshgrid(*lines)
        values = values_within(medium, point, y)
        cut = "".join(f"y{axis + 1} = {sizes[axis] / 2:.4g}" for axis in range(d) if axis not in axes)
        extent = [float(limit) for axis in axes for limit in (0, sizes[axis])]
        for quantity in medium.constituents.quantities:
            numbers = values.coefficient(quantity)
            numbers = diagonals(numbers).mean(axis=-1) if numbers.ndim > len(axes) else numbers
            shown = np.where(values.pores, np.nan, numbers)
            found = Section(quantity=quantity, values=shown, axes=axes, lines=lines, extent=extent, cut=cut)
            if np.ptp(numbers) > 0:
                return found
            flat.append(found)
    return flat[0]


def cell_sizes(medium: Medium) -> np.ndarray:
    """The sides of the unit cell, in units of ε."""
    return medium.cell_solver.extent if medium.has_cell_problems else medium.period


def values_within(medium: Medium, point: np.ndarray, y: np.ndarray) -> Values:
    """At the places y (d, ...) of the unit cell at `point`, counted from its corner."""
    constituents = medium.cells.constituents if medium.has_cell_problems else medium.constituents
    x, shape = point[:, None], y.shape[1:]
    y = y.reshape(len(y), -1)
    if medium.has_cell_problems and (epsilon := medium.cells.unfrozen_epsilon) is not None:
        from_centre = y - cell_sizes(medium)[:, None] / 2
        x, y = x + epsilon * from_centre, x / epsilon % medium.period[:, None] + from_centre
    return constituents.at(Places(x=x, y=y, labels=medium.layout.labels_at(y))).reshaped(shape)
