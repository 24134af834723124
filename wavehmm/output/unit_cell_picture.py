"""A picture of a unit cell and its correctors."""

from pathlib import Path

import numpy as np

from wavehmm.errors import InputError
from wavehmm.micro import Homogenization
from wavehmm.output.figures import new_figure, save_figure
from wavehmm.output.panels import draw_field, panel_shape
from wavehmm.output.raster import Raster

# Correctors below this, in periods, are the solver's noise and are drawn as zero.
_NOISE = 1e-6


def draw_unit_cell(result: Homogenization, path: Path) -> Path:
    """The coefficient and each corrector, side by side and on a slice in 3D. Not collective."""
    if result.coefficient is None:
        raise InputError(
            "There is no unit cell to draw: the material has no microstructure. "
            "Give an `a` that depends on y, an image or a cell mesh."
        )
    raster = Raster(result.correctors[0].function_space, letter="y")
    by_element = result.coefficient.x.array[result.coefficient.function_space.dofmap.list[:, 0]]
    correctors = [raster.of_function(corrector) for corrector in result.correctors]
    scale = np.append(correctors, _NOISE)
    height = min(2.9 / panel_shape(raster), 5.0) + 1.2
    figure, panels = new_figure(1, 1 + len(correctors), panel=(4.2, height))
    draw_field(panels[0], raster, raster.of_elements(by_element), "coefficient $a$", signed=False)
    for number, (axes, values) in enumerate(zip(panels[1:], correctors, strict=True), start=1):
        draw_field(axes, raster, values, rf"corrector $\chi_{number}$", signed=True, scale=scale)
    point = ", ".join(f"{x:g}" for x in result.point)
    cut = f", slice at {raster.cut}" if raster.cut else ""
    figure.suptitle(f"unit cell at x = ({point}){cut}", fontweight="bold")
    return save_figure(figure, path)
