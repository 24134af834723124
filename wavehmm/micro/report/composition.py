"""What a unit cell is made of, by volume."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wavehmm.files.images.labels import label_counts
from wavehmm.micro.materials.layouts import ImageLayout
from wavehmm.micro.medium import Medium
from wavehmm.problem import Material


@dataclass(frozen=True)
class Pores:
    porosity: float  # of the unit cell
    loose: float  # of the solid


def pores_of(medium: Medium, point: np.ndarray) -> Pores:
    if not medium.has_cell_problems:
        return Pores(float(medium.holes.at(point[None])[0]), 0.0)
    if not medium.cells.has_pores:
        return Pores(0.0, 0.0)
    solver, (a, _, labels) = medium.cell_solver, medium.coefficients_at(point)
    solid = a.reshape(len(a), -1)[:, 0] != 0
    solid = solid if labels is None else solid[labels]
    filled, loose = (float(solver.mean(part)) for part in (solid, solid & ~solver.bearing(solid)))
    return Pores(0.0 if solid.all() and not solver.has_holes else 1 - filled, loose / filled)


def phase_fractions(medium: Medium, material: Material) -> dict[Any, float]:
    """Of one period, by the keys of `material.phases` and in their order."""
    if not material.phases:
        return {}
    layout, names = medium.layout, medium.constituents.names
    if isinstance(layout, ImageLayout):
        shares = (label_counts(layout.labels) / layout.labels.size).tolist()
    else:
        labels = layout.labels_of(medium.cell_solver)
        shares = [
            float(medium.cell_solver.mean(np.where(labels == label, 1.0, 0.0))) for label in range(len(names))
        ]
    return dict.fromkeys(material.phases, 0.0) | dict(zip(names, shares, strict=True))
