"""The second derivatives of a finite element function, in a few elements."""

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.geometry import ElementMap
from wavehmm.macro.quadrature import Rule
from wavehmm.resolution.bases import lattice_of, line_basis

# Keeps at 0 the derivatives that the nodes leave open, as across a mesh that is one element thick.
_RIDGE = 1e-9
_NEIGHBOURS = 8  # at each vertex


class Curvature:
    """Fits a quadratic to an element's nodes, and at degree 1 to those of its neighbours on this rank too.

    A spectral element may hold several wavelengths, so its own polynomial is differentiated at the node.
    `element_of` has an element for each of this rank's own nodes.
    """

    def __init__(self, space: fem.FunctionSpace, rule: Rule) -> None:
        self._space, self._degree, reference = space, rule.degree, space.element.basix_element.points
        self._is_spectral = rule.is_lobatto and rule.degree > 2
        self._map = ElementMap(
            space, reference.mean(axis=0, keepdims=True) if self._is_spectral else reference
        )
        owners = space.dofmap.index_map
        self.element_of = np.zeros(owners.size_local + owners.num_ghosts, np.int32)
        self.element_of[self._map.dofs] = np.arange(self._map.elements)[:, None]
        if self._is_spectral:
            line, numbers = lattice_of(space.element.basix_element)
            self._order = np.argsort(numbers)
            self._derivatives = np.array([line_basis(line, line, order) for order in range(3)])
        elif rule.degree == 1:
            space.mesh.topology.create_connectivity(0, self._map.dimension)

    def hessians(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(node, component, axis, axis). The values include those of ghosts."""
        d, components = self._map.dimension, self._space.dofmap.index_map_bs
        if len(nodes) == 0:
            return np.zeros((0, components, d, d))
        find = self._differentiated if self._is_spectral else self._fitted
        hessians = find(nodes, values.reshape(-1, components))
        # Only their shape matters, and their squares must not underflow.
        sizes = np.abs(hessians).max(axis=(1, 2, 3), keepdims=True)
        return hessians / np.where(sizes > 0, sizes, 1.0)

    def _differentiated(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        elements, d = self.element_of[nodes], self._map.dimension
        dofs, count = self._map.dofs[elements][:, self._order], self._degree + 1
        partials = values[dofs]
        for axis, places in enumerate(
            np.unravel_index((dofs == nodes[:, None]).argmax(axis=1), (count,) * d)
        ):
            # The nodes along this axis give way to the orders of the derivative along it.
            lines = partials.reshape(len(nodes), 3**axis, count, -1)
            partials = self._derivatives[:, places].swapaxes(0, 1)[:, None] @ lines
        strides = 3 ** np.arange(d)[::-1]
        on_reference = partials.reshape(len(nodes), 3**d, -1).mT[..., strides[:, None] + strides]
        inverses = np.linalg.inv(self._map.jacobians(elements))
        return inverses.mT @ on_reference @ inverses

    def _fitted(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        elements, d, count = self.element_of[nodes], self._map.dimension, len(nodes)
        hessians = np.zeros((count, values.shape[1], d, d))
        patches = (self._neighbours(elements) if self._degree == 1 else elements).ravel()
        points = self._map.points(patches).reshape(count, -1, d)
        known = values[self._space.dofmap.list[patches].reshape(count, -1)]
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
        return hessians + hessians.mT

    def _neighbours(self, elements: np.ndarray) -> np.ndarray:
        topology, d = self._space.mesh.topology, self._map.dimension
        corners, around = topology.connectivity(d, 0), topology.connectivity(0, d)
        vertices = corners.array.reshape(corners.num_nodes, -1)[elements]
        first, counts = around.offsets[vertices], around.offsets[vertices + 1] - around.offsets[vertices]
        most = min(counts.max(), _NEIGHBOURS)
        return around.array[first[..., None] + np.arange(most) * counts[..., None] // most]
