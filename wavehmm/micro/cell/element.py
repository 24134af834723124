"""The finite element and the quadrature rule that all cell solvers share."""

from typing import Any

import basix
import basix.ufl
import numpy as np


def lagrange(cell_type: basix.CellType, degree: int, shape: tuple[int, ...] = ()) -> Any:
    """Equispaced, so that the nodes of a grid form a lattice."""
    return basix.ufl.element(
        "Lagrange", cell_type, degree, basix.LagrangeVariant.equispaced, shape=shape or None
    )


def quadrature(cell_type: basix.CellType, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and positive weights that keep the tensor's order 2·degree for a smooth coefficient."""
    simplex = cell_type in (basix.CellType.triangle, basix.CellType.tetrahedron)
    # The default rules on tetrahedra have negative weights at some degrees.
    rule = basix.QuadratureType.xiao_gimbutas if simplex and degree > 1 else basix.QuadratureType.default
    return basix.make_quadrature(cell_type, 2 * degree, rule)
