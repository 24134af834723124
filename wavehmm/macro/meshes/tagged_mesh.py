"""A distributed mesh with named parts."""

from dataclasses import dataclass, field

import dolfinx
import numpy as np


@dataclass(frozen=True, kw_only=True)
class TaggedMesh:
    """Every rank has the same keys. A group with a name and a number is listed under both.

    `regions` holds this rank's own elements, `boundaries` its own facets. Groups may overlap.
    `walls` are the facets of the boundary that lay inside the domain until pores were taken out of it.
    """

    mesh: dolfinx.mesh.Mesh
    regions: dict[str, np.ndarray]
    boundaries: dict[str, np.ndarray]
    walls: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int32))
