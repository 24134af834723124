"""A layer damps the waves that its stretching shortens, before they get too short for the mesh.

It adds ∫ b L Z ∂v/∂ξ · ∂φ/∂ξ dξ to B. L is its thickness, ∂/∂ξ goes along its normal, and Z is the impedance
in that direction. So each wave loses by its length alone, whatever its speed.
"""

import numpy as np

from wavehmm.algebra.terms import Term
from wavehmm.macro.layers.slabs import Layer
from wavehmm.macro.layers.stretching import Stretching, stretch
from wavehmm.macro.quadrature import Quadrature
from wavehmm.micro.coefficients import Coefficients
from wavehmm.physics import Physics


def viscosity(depth: np.ndarray) -> np.ndarray:
    """b. docs/layers.md tells how it and the stretch were chosen."""
    return depth**3 * stretch(depth) ** 0.75 / 8


def layer_damping(
    layer: Layer, stretching: Stretching, quadrature: Quadrature, physics: Physics, coefficients: Coefficients
) -> Term:
    """Its maps have one axis, the normal, and its strains are the components' slopes along that."""
    normal, members = layer.plane.normal, np.flatnonzero(layer.elements[: quadrature.shape[0]])
    used, places = np.unique(coefficients.index.reshape(quadrature.shape)[members], return_inverse=True)
    rows = np.zeros(quadrature.shape, np.int32)
    rows[members] = places.reshape(len(members), rows.shape[1])
    first_axis = np.eye(physics.dimension)[0]

    def maps(elements: np.ndarray) -> np.ndarray:
        across = stretching.of_both_slopes(elements, quadrature.maps(elements)) @ normal
        depth = layer.depth_in(elements, quadrature.points[elements])
        return (np.sqrt(viscosity(depth) * layer.thickness)[..., None] * across)[..., None] * first_axis

    return Term(
        elements=members,
        operator=np.eye(physics.components)[..., None] * first_axis,
        table=physics.impedance(coefficients.stiffness[used], coefficients.inertia[used], normal),
        rows=rows,
        maps=maps,
    )
