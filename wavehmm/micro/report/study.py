"""Whether a unit cell is large enough and fine enough: which studies apply to it, and their verdicts."""

from dataclasses import dataclass

import numpy as np

from wavehmm.micro.cell import Grid
from wavehmm.micro.materials.layouts import ImageLayout
from wavehmm.micro.report.coarsening import PixelStudy, study_features
from wavehmm.micro.report.refinement import ElementStudy, study_formulas, study_mesh, study_pixels
from wavehmm.micro.report.variants import Variants, joined, percent, size
from wavehmm.micro.report.windows import SizeStudy, study_size
from wavehmm.runtime.errors import InputError

ACCURACY = 0.02


@dataclass(frozen=True, kw_only=True)
class Study:
    """Errors are fractions of a, under the worst strain, or of ρ. Only an image has `size` and `pixels`.

    An image is studied as one periodic cell. `coupling` is how far the present result lies from that, if the
    unit cell is posed in another way.
    """

    accuracy: float
    size: SizeStudy | None = None
    elements: ElementStudy | None = None
    pixels: PixelStudy | None = None
    coupling: float | None = None

    @property
    def verdicts(self) -> dict[str, str]:
        """In plain words, by what they speak of."""
        parts = {"size": self.size, "elements": self.elements, "pixels": self.pixels}
        found = {name: part.verdict for name, part in parts.items() if part}
        if self.coupling is not None:
            found["coupling"] = (
                f"The study is of one periodic cell, and the tensor above lies {percent(self.coupling)} from "
                'that. For that cell, set unit_cell.coupling = "periodic", and leave out `size` and `freeze`.'
            )
        return found or {"unit cell": "There is none to study: the material has no fine structure."}

    def __str__(self) -> str:
        return "\n".join(f"{name}: {verdict}" for name, verdict in self.verdicts.items())


def study(variants: Variants, tensor: np.ndarray, inertia: float, accuracy: float) -> Study:
    cells, own = variants.cells, joined(tensor, inertia)
    layout, grid = cells.layout, cells.solver.geometry
    if not isinstance(grid, Grid):
        return Study(accuracy=accuracy, elements=study_mesh(variants, own, accuracy))
    if not isinstance(layout, ImageLayout):
        return Study(accuracy=accuracy, elements=study_formulas(variants, own, accuracy))
    labels = layout.labels
    per_pixel = round(1 / (grid.spacing[0] * len(labels)))
    is_whole = variants.unit_cell.size % 1 == 0 and cells.unfrozen_epsilon is None
    is_periodic = is_whole and variants.unit_cell.coupling == "periodic"
    whole = own if is_periodic else variants.of_pixels(labels, per_pixel)
    if not whole.any():
        raise InputError(
            f"{layout.key} cannot be studied: as a periodic cell it bears no load, so its stiffness comes "
            "from the clamped boundary alone. Take a larger image, in which the solid reaches across."
        )
    plain = whole if per_pixel == 1 else variants.of_pixels(labels, 1)
    return Study(
        accuracy=accuracy,
        size=study_size(variants, labels, plain, accuracy),
        elements=study_pixels(variants, labels, per_pixel, whole, accuracy),
        pixels=study_features(variants, labels, per_pixel, whole, accuracy),
        coupling=None if is_periodic else size(own - whole, whole),
    )
