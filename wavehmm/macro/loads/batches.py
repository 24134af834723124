"""Vectorized passes over the elements: from nodal values to quadrature points and back."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wavehmm.macro.layers.stretching import Stretching
from wavehmm.macro.quadrature import Quadrature
from wavehmm.runtime.compiling import aligned_zeros, packaged_kernels

LANES = 8
# A chunk's values stay in the processor's second-level cache from one stage of a pass to the next.
_VALUES_IN_A_CHUNK = 32768

type Stage = Callable[[int, int], float]


class Chunk(NamedTuple):
    """Batches `first` to `last` − 1, whose `points` lie from `offset` on."""

    first: int
    last: int
    offset: int
    points: int


class Batches:
    """This rank's elements in batches of LANES, the last one filled up with weightless copies.

    Each stage is bound to its arrays once, and then called with (first, last) for chunk after chunk.
    Values at points have an axis of components in front, and gradients an axis of directions after that.
    `load_scales` has a factor for each element, which `add_load` applies. With `stretching`, gradients and
    integrals are those of the stretched domain.
    """

    def __init__(
        self,
        quadrature: Quadrature,
        load_scales: np.ndarray | None = None,
        stretching: Stretching | None = None,
    ) -> None:
        self._stretching = stretching
        self._quadrature, self.dimension = quadrature, quadrature.map.dimension
        self.value_shape, self.components = quadrature.value_shape, math.prod(quadrature.value_shape)
        elements, points = quadrature.shape
        batches, length = (
            -(-elements // LANES),
            max(1, _VALUES_IN_A_CHUNK // (self.components * points * LANES)),
        )
        limits = [(first, min(first + length, batches)) for first in range(0, batches, length)]
        self.chunks = [Chunk(a, b, a * points * LANES, (b - a) * points * LANES) for a, b in limits]
        self.stride = length * points * LANES

        self._basis = np.ascontiguousarray(quadrature.map.basis)
        rule = quadrature.rule
        self._slopes = np.ascontiguousarray(
            rule.line_slopes if rule.is_lobatto else quadrature.map.basis_slopes
        )
        # In the order of their unknowns, so that a pass walks through the vectors once.
        order = np.argsort(quadrature.map.dofs.min(axis=1), kind="stable").astype(np.int32)
        self._elements = np.concatenate([order, order[-1:].repeat(-elements % LANES)]).reshape(-1, LANES)
        self._dofs = quadrature.nodes[self._elements].astype(np.int32, copy=False)
        sizes = self.batched(stretching.scaled(quadrature.sizes) if stretching else quadrature.sizes)
        sizes[-1:, :, (elements - 1) % LANES + 1 :] = 0.0
        self._measure = (quadrature.reference_weights, sizes, sizes.shape[1])
        scaled = sizes if load_scales is None else sizes * self.batched(load_scales[:, None])
        self._load_measure = (quadrature.reference_weights, scaled, sizes.shape[1])
        self._kernels = packaged_kernels(
            "macro/loads/batches.c",
            DOFS=self._basis.shape[1],
            POINTS=points,
            DIM=self.dimension,
            LINE=len(self._slopes) * rule.is_lobatto,
            LANES=LANES,
            COMPONENTS=self.components,
        )

    def batched(self, by_element: np.ndarray) -> np.ndarray:
        """A copy with the axes (element, ...) laid out as (batch, ..., lane)."""
        return np.ascontiguousarray(np.moveaxis(by_element[self._elements], 1, -1))

    def by_element(self, batched: np.ndarray) -> np.ndarray:
        """The inverse of `batched`."""
        result = np.empty((self._quadrature.shape[0], *batched.shape[1:-1]))
        result[self._elements] = np.moveaxis(batched, -1, 1)
        return result

    def buffer(self, *components: int) -> np.ndarray:
        """Room for one chunk's values."""
        return aligned_zeros(self.stride * math.prod(components)).reshape(*components, self.stride)

    @cached_property
    def _inverses(self) -> np.ndarray:
        inverses = self._quadrature.inverse_jacobians()
        return self.batched(self._stretching.mapped(inverses) if self._stretching else inverses)

    def values(self, nodal: np.ndarray, out: np.ndarray) -> Stage:
        return self._kernels.bind("values", self._dofs, self._basis, nodal, out, self.stride)

    def gradients(self, nodal: np.ndarray, out: np.ndarray) -> Stage:
        geometry = (self._slopes, self._inverses, self._measure[2])
        return self._kernels.bind("gradients", self._dofs, *geometry, nodal, out, self.stride)

    def add_load(self, density: np.ndarray, nodal: np.ndarray) -> Stage:
        return self._kernels.bind(
            "add_load", self._dofs, self._basis, *self._load_measure, density, self.stride, nodal
        )

    def add_flux(self, flux: np.ndarray, nodal: np.ndarray) -> Stage:
        geometry = (self._slopes, self._inverses, *self._measure)
        return self._kernels.bind("add_flux", self._dofs, *geometry, flux, self.stride, nodal)

    def integral(self, density: np.ndarray) -> Stage:
        return self._kernels.bind("integral", *self._measure, density)


class NodeBatches(Batches):
    """Stands in for Lobatto's `batches` in a load that depends on neither x nor ∇u.

    All elements at a node then see one value, so it is found once, with the sum of their weights.
    A batch is one own or ghost node. Only `values` and `add_load` apply.
    """

    def __init__(self, batches: Batches, nodes: int) -> None:
        self.dimension, self.value_shape, self.components = (
            batches.dimension,
            batches.value_shape,
            batches.components,
        )
        self.stride = _VALUES_IN_A_CHUNK // (self.components * LANES) * LANES
        limits = [(first, min(first + self.stride, nodes)) for first in range(0, nodes, self.stride)]
        self.chunks = [Chunk(first, last, first, last - first) for first, last in limits]
        weights = np.zeros((nodes, self.components))
        integrate = batches.add_load(batches.buffer(self.components) + 1, weights)
        for first, last, *_ in batches.chunks:
            integrate(first, last)
        self._weights, self._kernels = weights[:, 0].copy(), batches._kernels

    def values(self, nodal: np.ndarray, out: np.ndarray) -> Stage:
        return self._kernels.bind("values_at_nodes", nodal, out, self.stride)

    def add_load(self, density: np.ndarray, nodal: np.ndarray) -> Stage:
        return self._kernels.bind("add_load_at_nodes", self._weights, density, self.stride, nodal)
