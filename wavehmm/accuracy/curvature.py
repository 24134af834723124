"""The second derivatives of a finite element function, in a few elements."""

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.geometry import ElementMap

# Keeps at 0 the derivatives that the nodes leave open, as across a mesh that is one element thick.
_RIDGE = 1e-9
_NEIGHBOURS = 8  # at each vertex


class Curvature:
    """Fits a quadratic to an element's nodes, and at degree 1 to those of its neighbours on this rank too.

    `element_of` has an element for each of this rank's own nodes.
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        self._space, self._map = space, ElementMap(space, space.element.basix_element.points)
        owners = space.dofmap.index_map
        self.element_of = np.zeros(owners.size_local + owners.num_ghosts, np.int32)
        self.element_of[self._map.dofs] = np.arange(self._map.elements)[:, None]
        self._is_linear = space.ufl_element().degree == 1
        if self._is_linear:
            space.mesh.topology.create_connectivity(0, self._map.dimension)

    def hessians(self, elements: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(element, component, axis, axis). The values include those of ghosts."""
        d, components, count = self._map.dimension, self._space.dofmap.index_map_bs, len(elements)
        hessians = np.zeros((count, components, d, d))
        if count == 0:
            return hessians
        patches = (self._neighbours(elements) if self._is_linear else elements).ravel()
        points = self._map.points(patches).reshape(count, -1, d)
        known = values.reshape(-1, components)[self._space.dofmap.list[patches].reshape(count, -1)]
        points = points - points.mean(axis=1, keepdims=True)
        widths = np.abs(points).max(axis=1)
        points /= widths[:, None]
        i, j = np.triu_indices(d)
        terms = np.concatenate(
            [points[..., i] * points[..., j], points, np.ones_like(points[..., :1])], axis=2
        )
        ridge = np.diag(_RIDGE * (np.arange(terms.shape[2]) < len(i)))
        fitted = np.linalg.solve(terms.mT @ terms + ridge, terms.mT @ (known - known[:, :1]))[:, : len(i)]
        hessians[:, :, i, j] = fitted.mT / (widths[:, i] * widths[:, j])[:, None]
        hessians += hessians.mT
        # Only their shape matters, and their squares must not underflow.
        sizes = np.abs(hessians).max(axis=(1, 2, 3), keepdims=True)
        return hessians / np.where(sizes > 0, sizes, 1.0)

    def _neighbours(self, elements: np.ndarray) -> np.ndarray:
        topology, d = self._space.mesh.topology, self._map.dimension
        corners, around = topology.connectivity(d, 0), topology.connectivity(0, d)
        vertices = corners.array.reshape(corners.num_nodes, -1)[elements]
        first, counts = around.offsets[vertices], around.offsets[vertices + 1] - around.offsets[vertices]
        most = min(counts.max(), _NEIGHBOURS)
        return around.array[first[..., None] + np.arange(most) * counts[..., None] // most]
