"""A distributed mesh with named parts."""

from dataclasses import dataclass

import dolfinx
import numpy as np


@dataclass(frozen=True, kw_only=True)
class TaggedMesh:
    """Every rank has the same keys. A group with a name and a number is listed under both.

    `regions` holds this rank's own elements, `boundaries` its own facets. Groups may overlap.
    """

    mesh: dolfinx.mesh.Mesh
    regions: dict[str, np.ndarray]
    boundaries: dict[str, np.ndarray]
