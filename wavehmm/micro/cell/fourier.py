"""The inverse of a constant coefficient's matrix on a periodic grid, by FFT."""

import functools

import numpy as np
import scipy.fft

from wavehmm.micro.cell.coefficient import invert_in_place
from wavehmm.micro.cell.stencil import Stencil
from wavehmm.runtime.compiling import Kernels, packaged_kernels


@functools.cache
def _kernels(components: int, single: bool) -> Kernels:
    return packaged_kernels("micro/cell/fourier.c", C=components, SINGLE=single)


class FourierInverse:
    """For each wave vector, the small matrix that couples the classes of unknowns is inverted once."""

    def __init__(self, stencil: Stencil, tensor: np.ndarray) -> None:
        self._counts, self._classes = stencil.grid.elements, stencil.classes
        classes, d, components = self._classes, len(self._counts), stencil.physics.components
        symbol = np.zeros((classes, classes) + (3,) * d)
        rows, columns, *shifts = stencil.entries.T
        symbol[rows, columns, *(shift + 1 for shift in shifts)] = stencil.uniform_entries(tensor)
        size = abs(symbol).max()
        nodes = classes // components
        for axis, count in enumerate(self._counts):
            waves = np.arange(count // 2 + 1 if axis == d - 1 else count)
            phases = np.exp(2j * np.pi / count * np.outer([-1, 0, 1], waves))
            if nodes == 1 and axis == d - 1:  # every node is a centre of symmetry, so the symbol is real
                symbol, phases = np.dstack([symbol.real, -symbol.imag]), np.vstack([phases.real, phases.imag])
            symbol = np.tensordot(symbol, phases, (2, 0))
        # The translations are the null space: lift it, invert, and take it out again.
        constants = np.kron(np.eye(components), np.full((nodes, nodes), 1 / nodes))
        symbol.reshape(classes, classes, -1)[..., 0] += size * constants
        if nodes == 1:
            inverse = symbol
            invert_in_place(inverse)
        else:
            inverse = np.moveaxis(np.linalg.inv(np.moveaxis(symbol, (0, 1), (-2, -1))), (-2, -1), (0, 1))
        self._double = np.ascontiguousarray(inverse)
        self._double.reshape(classes, classes, -1)[..., 0] -= constants / size
        self._single = self._double.astype(np.float32 if nodes == 1 else np.complex64)

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        """The solutions for the rows of `loads`, in their precision."""
        single = loads.dtype == np.float32
        inverse = self._single if single else self._double
        axes = tuple(range(2, 2 + len(self._counts)))
        waves = scipy.fft.rfftn(loads.reshape(len(loads), self._classes, *self._counts), axes=axes)
        if np.isrealobj(inverse):
            sizes = len(loads), inverse[0, 0].size
            _kernels(self._classes, single)("mix", *sizes, inverse, waves.view(loads.dtype))
        else:
            waves = np.einsum("ij...,fj...->fi...", inverse, waves)
        # Axis by axis, since irfftn would copy the whole array.
        for axis in axes[:-1]:
            waves = scipy.fft.ifft(waves, axis=axis, overwrite_x=True)
        return scipy.fft.irfft(waves, self._counts[-1]).reshape(loads.shape)
