"""A layer damps the waves that its stretching shortens, before they get too short for the mesh.

It adds ∫ Z (b L ∂v/∂ξ · ∂φ/∂ξ + σ/L v · φ) dξ to B. L is its thickness, ∂/∂ξ goes along its normal, and Z
is the impedance in that direction. So each wave loses by its length alone, whatever its speed.
"""

import numpy as np
from dolfinx import la

from wavehmm.macro.layers.stretching import Stretching, stretch
from wavehmm.macro.operators import add_products
from wavehmm.macro.quadrature import Quadrature
from wavehmm.micro.coefficients import Coefficients
from wavehmm.physics import Physics


def viscosity(depth: np.ndarray) -> np.ndarray:
    """b."""
    return 0.15 * depth**2.75 * stretch(depth) ** 0.6


def drag(depth: np.ndarray) -> np.ndarray:
    """σ."""
    return 0.5 * depth**8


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
        normal, thickness = layer.plane.normal, layer.thickness
        for piece in mapping.pieces():
            elements = piece.start + np.flatnonzero(layer.elements[piece])
            if not len(elements):
                continue
            depth = layer.depth_in(elements, quadrature.points[elements])
            across = stretching.inverses[np.searchsorted(stretching.elements, elements)] @ normal
            in_reference = np.linalg.solve(mapping.jacobians(elements), across[..., None])[..., 0]
            slopes = np.einsum("eqr,rqi->eqi", in_reference, mapping.basis_slopes)
            shapes = np.concatenate([slopes, np.broadcast_to(mapping.basis, slopes.shape)], axis=1)

            rows, places = np.unique(index[elements], return_inverse=True)
            impedances = physics.impedance(coefficients.stiffness[rows], coefficients.inertia[rows], normal)
            weighted = impedances[places.reshape(depth.shape)] * volumes[elements, :, None, None]
            factors = viscosity(depth) * thickness, drag(depth) / thickness
            weights = np.concatenate([each[..., None, None] * weighted for each in factors], axis=1)
            add_products(matrix, mapping.dofs[elements], shapes, weights)
