"""Vectorized passes over the elements: from nodal values to quadrature points and back."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wavehmm.compiling import packaged_kernels
from wavehmm.macro.quadrature import Quadrature

LANES = 8
# A chunk's values stay in the processor's second-level cache from one stage of a pass to the next.
_POINTS_IN_A_CHUNK = 16384

type Stage = Callable[[int, int], float]


class Chunk(NamedTuple):
    """Batches `first` to `last` − 1, which hold `count` points from `offset` on."""

    first: int
    last: int
    offset: int
    count: int


class Batches:
    """This rank's elements in batches of LANES, the last one filled up with weightless copies.

    Each stage is bound to its arrays once, and then called with (first, last) for chunk after chunk.
    """

    def __init__(self, quadrature: Quadrature) -> None:
        self._quadrature, self.dimension = quadrature, quadrature.map.dimension
        elements, points = quadrature.shape
        batches, length = -(-elements // LANES), max(1, _POINTS_IN_A_CHUNK // (points * LANES))
        limits = [(first, min(first + length, batches)) for first in range(0, batches, length)]
        self.chunks = [Chunk(a, b, a * points * LANES, (b - a) * points * LANES) for a, b in limits]
        self.stride = length * points * LANES

        self._basis = np.ascontiguousarray(quadrature.map.basis)
        self._slopes = np.ascontiguousarray(quadrature.map.basis_slopes)
        self._dofs = _filled_up(quadrature.map.dofs, "edge").astype(np.int32)
        sizes = self.batched(quadrature.sizes, fill="constant")
        self._measure = (quadrature.reference_weights, sizes, quadrature.sizes.shape[1])
        self._kernels = packaged_kernels(
            "macro/batches.c", DOFS=self._basis.shape[1], POINTS=points, DIM=self.dimension, LANES=LANES
        )

    def batched(self, by_element: np.ndarray, fill: str = "edge") -> np.ndarray:
        """A copy with the axes (element, ...) laid out as (batch, ..., lane)."""
        filled = _filled_up(by_element, fill)
        return np.ascontiguousarray(
            np.moveaxis(filled.reshape(len(filled) // LANES, LANES, *filled.shape[1:]), 1, -1)
        )

    def by_element(self, batched: np.ndarray) -> np.ndarray:
        """The inverse of `batched`."""
        filled = np.moveaxis(batched, -1, 1).reshape(len(batched) * LANES, *batched.shape[1:-1])
        return filled[: self._quadrature.shape[0]]

    def buffer(self, *components: int) -> np.ndarray:
        """Room for one chunk's values, aligned with the cache lines."""
        size = self.stride * int(np.prod(components))
        memory = np.zeros(size + LANES)
        skipped = -memory.ctypes.data % (8 * LANES) // 8
        return memory[skipped : skipped + size].reshape(*components, self.stride)

    @cached_property
    def _inverses(self) -> np.ndarray:
        return self.batched(self._quadrature.inverse_jacobians())

    def values(self, nodal: np.ndarray, out: np.ndarray) -> Stage:
        return self._kernels.bind("values", self._dofs, self._basis, nodal, out)

    def gradients(self, nodal: np.ndarray, out: np.ndarray) -> Stage:
        geometry = (self._slopes, self._inverses, self._measure[2])
        return self._kernels.bind("gradients", self._dofs, *geometry, nodal, out, self.stride)

    def add_load(self, density: np.ndarray, nodal: np.ndarray) -> Stage:
        return self._kernels.bind("add_load", self._dofs, self._basis, *self._measure, density, nodal)

    def add_flux(self, flux: np.ndarray, nodal: np.ndarray) -> Stage:
        geometry = (self._slopes, self._inverses, *self._measure)
        return self._kernels.bind("add_flux", self._dofs, *geometry, flux, self.stride, nodal)

    def integral(self, density: np.ndarray) -> Stage:
        return self._kernels.bind("integral", *self._measure, density)


def _filled_up(by_element: np.ndarray, fill: str) -> np.ndarray:
    missing = -len(by_element) % LANES
    if missing == 0:
        return by_element
    last = by_element[-1:] if fill == "edge" else np.zeros_like(by_element[-1:])
    return np.concatenate([by_element, last.repeat(missing, axis=0)])
