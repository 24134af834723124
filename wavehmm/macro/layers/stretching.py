"""A layer stretches the coordinate across it, which in itself reflects nothing.

A point x stands for the point ξ(x) of a larger domain, with F = ∂ξ/∂x = I + Σ (S − 1) n nᵀ over the layers
that hold it. So ∇u becomes ∇u F⁻¹ and dx becomes det F dx, for every kind and term.
"""

from dataclasses import replace

import numpy as np

from wavehmm.macro.layers.slabs import Layers
from wavehmm.macro.meshes.facets import FacetQuadrature
from wavehmm.macro.quadrature import Quadrature


def stretch(depth: np.ndarray) -> np.ndarray:
    """S."""
    return 40.0 ** (depth**4)


def jacobians(layers: Layers, elements: slice | np.ndarray, points: np.ndarray) -> np.ndarray:
    """F at the points (element, k, axis) of these own elements."""
    total = np.tile(np.eye(points.shape[2]), (*points.shape[:2], 1, 1))
    for layer in layers:
        across = np.outer(layer.plane.normal, layer.plane.normal)
        total += (stretch(layer.depth_in(elements, points)) - 1)[..., None, None] * across
    return total


def stretched_facets(layers: Layers, facets: FacetQuadrature) -> FacetQuadrature:
    """With the areas and normals that they have in the larger domain."""
    if not layers:
        return facets
    maps = jacobians(layers, facets.elements, facets.points)
    normals = np.linalg.solve(maps, facets.normals[..., None])[..., 0]
    lengths = np.linalg.norm(normals, axis=-1)
    weights = facets.weights * lengths * np.linalg.det(maps)
    return replace(facets, weights=weights, normals=normals / lengths[..., None])


class Stretching:
    """F at the quadrature points. Only `elements`, which reach into a layer, have another than I.

    `inverses` (F⁻¹) and `volumes` (det F) are indexed by those elements and their points.
    """

    def __init__(self, layers: Layers, quadrature: Quadrature) -> None:
        self.layers, self._quadrature = layers, quadrature
        self.elements = np.flatnonzero(np.any([layer.elements for layer in layers], axis=0))
        maps = jacobians(layers, self.elements, quadrature.points[self.elements])
        self.inverses, self.volumes = np.linalg.inv(maps), np.linalg.det(maps)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Values by element and point (or one for all points), times det F."""
        values = np.array(np.broadcast_to(values, self._quadrature.shape))
        values[self.elements] *= self.volumes
        return values

    def mapped(self, gradients: np.ndarray) -> np.ndarray:
        """Gradients (element, point, row, axis) in x, as gradients in ξ. They may be one for all points."""
        gradients = np.array(np.broadcast_to(gradients, (*self._quadrature.shape, *gradients.shape[2:])))
        gradients[self.elements] = gradients[self.elements] @ self.inverses
        return gradients

    def of_both_slopes(self, elements: np.ndarray, maps: np.ndarray) -> np.ndarray:
        """`maps` (element, point, row, axis) of these elements, times √(det F) F⁻¹.

        On both gradients of a product, that brings the volume too.
        """
        is_stretched = np.isin(elements, self.elements)
        places = np.searchsorted(self.elements, elements[is_stretched])
        maps = np.array(np.broadcast_to(maps, (len(elements), self._quadrature.shape[1], *maps.shape[-2:])))
        maps[is_stretched] @= np.sqrt(self.volumes[places])[..., None, None] * self.inverses[places]
        return maps
