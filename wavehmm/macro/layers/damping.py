"""A layer damps the waves that its stretching shortens, before they get too short for the mesh.

It adds ∫ b L Z ∂v/∂ξ · ∂φ/∂ξ dξ to B. L is its thickness, ∂/∂ξ goes along its normal, and Z is the impedance
in that direction. So each wave loses by its length alone, whatever its speed.
"""

import numpy as np
from dolfinx import la

from wavehmm.macro.layers.stretching import Stretching, stretch
from wavehmm.macro.operators import add_products
from wavehmm.macro.quadrature import Quadrature
from wavehmm.micro.coefficients import Coefficients
from wavehmm.physics import Physics


def viscosity(depth: np.ndarray) -> np.ndarray:
    """b. docs/layers.md tells how it and the stretch were chosen."""
    return depth**3 * stretch(depth) ** 0.75 / 8


def add_layer_damping(
    matrix: la.MatrixCSR,
    stretching: Stretching,
    quadrature: Quadrature,
    physics: Physics,
    coefficients: Coefficients,
) -> None:
    """Not collective."""
    mapping, index = quadrature.map, coefficients.index.reshape(quadrature.shape)
    volumes = stretching.scaled(quadrature.weights)
    for layer in stretching.layers:
        normal = layer.plane.normal
        for piece in mapping.pieces():
            elements = piece.start + np.flatnonzero(layer.elements[piece])
            if not len(elements):
                continue
            across = stretching.inverses[np.searchsorted(stretching.elements, elements)] @ normal
            in_reference = np.linalg.solve(mapping.jacobians(elements), across[..., None])[..., 0]
            slopes = np.einsum("eqr,rqi->eqi", in_reference, mapping.basis_slopes)

            rows, places = np.unique(index[elements], return_inverse=True)
            impedances = physics.impedance(coefficients.stiffness[rows], coefficients.inertia[rows], normal)
            depth = layer.depth_in(elements, quadrature.points[elements])
            factors = viscosity(depth) * layer.thickness * volumes[elements]
            weights = factors[..., None, None] * impedances[places.reshape(depth.shape)]
            add_products(matrix, mapping.dofs[elements], slopes, weights)
