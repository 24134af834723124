"""Mesh files, checked and in DOLFINx's order. Serial."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class MeshData:
    """Elements of one `shape`, with geometry of `degree`, as rows of `points` in DOLFINx's node order.

    `regions` holds element rows, and `boundaries` the vertices of facets, interior ones too. A group with a
    name and a number is listed under both, and groups may overlap. Every point belongs to an element.
    """

    shape: str
    degree: int
    points: np.ndarray
    elements: np.ndarray
    regions: dict[str, np.ndarray]
    boundaries: dict[str, np.ndarray]
