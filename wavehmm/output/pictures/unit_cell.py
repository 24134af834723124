"""A picture of a unit cell and its correctors."""

from pathlib import Path

import numpy as np

from wavehmm.micro import Homogenization
from wavehmm.output.pictures.figures import new_figure, save_figure
from wavehmm.output.pictures.panels import draw_field, panel_shape
from wavehmm.output.pictures.raster import Raster
from wavehmm.runtime.errors import InputError

# Correctors below this, in periods, are the solver's noise and are drawn as zero.
_NOISE = 1e-6


def draw_unit_cell(result: Homogenization, path: Path) -> Path:
    """The coefficient and each corrector, side by side and on a slice in 3D. Not collective."""
    if result.coefficient is None:
        raise InputError(
            "There is no unit cell to draw: the material has no microstructure. "
            "Give an `a` that depends on y, an image or a cell mesh."
        )
    space = result.correctors[0].function_space
    raster = Raster(space, letter="y")
    # On a slice across its own direction, a corrector is often zero by symmetry.
    rasters = [
        raster if axis in raster.axes else Raster(space, letter="y", normal=raster.axes[-1])
        for axis in range(len(result.correctors))
    ]
    by_element = result.coefficient.x.array[result.coefficient.function_space.dofmap.list[:, 0]]
    correctors = [each.of_function(field) for each, field in zip(rasters, result.correctors, strict=True)]
    scale = np.array([_NOISE, *(limit(values) for values in correctors for limit in (np.nanmin, np.nanmax))])
    height = min(2.9 / panel_shape(raster), 5.0) + 1.2
    figure, panels = new_figure(1, 1 + len(correctors), panel=(4.2, height))
    draw_field(
        panels[0], raster, raster.of_elements(by_element), _titled("coefficient $a$", raster), signed=False
    )
    for number, (each, values) in enumerate(zip(rasters, correctors, strict=True), start=1):
        title = _titled(rf"corrector $\chi_{number}$", each)
        draw_field(panels[number], each, values, title, signed=True, scale=scale)
    figure.suptitle(f"unit cell at x = ({', '.join(f'{x:g}' for x in result.point)})", fontweight="bold")
    return save_figure(figure, path)


def _titled(name: str, raster: Raster) -> str:
    return f"{name} at {raster.cut}" if raster.cut else name
