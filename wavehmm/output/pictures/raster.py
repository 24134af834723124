"""The domain as pixels: a line in 1D, the plane in 2D, a slice in 3D. Their number is fixed."""

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.point_values import PointSampler, bounding_box, element_nodes

_POINTS_ON_A_LINE = 2000
_PIXELS = 360**2


class Raster:
    """All methods are collective. Pictures are valid on rank 0, indexed [row, column], and NaN outside.

    `axes` are the directions shown, `labels` their names, `extent` their limits; `cut` names a slice.
    `points` [row, column, axis] are the pixels' places.
    """

    def __init__(self, space: fem.FunctionSpace, letter: str = "x", normal: int | None = None) -> None:
        lower, upper = bounding_box(space.mesh)
        lengths, centre = upper - lower, (lower + upper) / 2
        self.axes = list(range(len(lower)))
        self.cut = ""
        if len(lower) == 3:
            if normal is None:  # the thinnest direction, and x3 in a cube
                normal = int(np.flatnonzero(lengths <= 1.001 * lengths.min())[-1])
            self.axes.remove(normal)
            centre[normal] = _level_within_mesh(space, normal, centre[normal])
            self.cut = f"{letter}{normal + 1} = {centre[normal]:.4g}"
        self.labels = [f"${letter}_{axis + 1}$" if len(lower) > 1 else f"${letter}$" for axis in self.axes]
        self.extent = [float(limit) for axis in self.axes for limit in (lower[axis], upper[axis])]
        if len(lower) == 1:
            self.lines = [np.linspace(lower[0], upper[0], _POINTS_ON_A_LINE)]
        else:
            counts = (lengths[self.axes] * np.sqrt(_PIXELS / lengths[self.axes].prod())).clip(64, 2000)
            self.lines = [
                lower[axis] + lengths[axis] * (np.arange(count) + 0.5) / count
                for axis, count in zip(self.axes, counts.round(), strict=True)
            ]
        grid = np.meshgrid(*self.lines)
        self._shape = grid[0].shape
        points = np.tile(centre, (grid[0].size, 1))
        points[:, self.axes] = np.column_stack([coordinate.ravel() for coordinate in grid])
        self.points = points.reshape(*self._shape, -1)
        self._sampler = PointSampler(space, points)

    def of_function(self, function: fem.Function) -> np.ndarray:
        """A vector has its components on a last axis."""
        values = self._sampler.gather(self._sampler.local(function))
        return values.reshape(self._shape + values.shape[1:])

    def of_elements(self, values: np.ndarray) -> np.ndarray:
        """From one number for each of this rank's own elements."""
        return self._sampler.gather(values[self._sampler.elements]).reshape(self._shape)


def _level_within_mesh(space: fem.FunctionSpace, normal: int, level: float) -> float:
    """`level`, unless it falls into a gap between two bodies: then the middle of the nearest element."""
    heights = element_nodes(space.mesh)[:, :, normal]
    gaps = np.maximum(heights.min(axis=1) - level, level - heights.max(axis=1))
    nearest = (gaps.min(), heights[gaps.argmin()].mean()) if len(gaps) else (np.inf, level)
    gap, middle = min(space.mesh.comm.allgather(nearest))
    return level if gap <= 0 else float(middle)
