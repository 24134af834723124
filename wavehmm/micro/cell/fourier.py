"""The inverse of a constant coefficient's matrix on a periodic grid, by FFT."""

import numpy as np
import scipy.fft

from wavehmm.micro.cell.stencil import Stencil


class FourierInverse:
    """For each wave vector, the small matrix that couples the classes of nodes is inverted once."""

    def __init__(self, stencil: Stencil, tensor: np.ndarray) -> None:
        self.tensor, self._counts, self._classes = tensor, stencil.grid.elements, stencil.classes
        classes, d = self._classes, len(self._counts)
        symbol = np.zeros((3,) * d + (classes, classes))
        rows, columns, *shifts = stencil.entries.T
        symbol[*(shift + 1 for shift in shifts), rows, columns] = stencil.uniform_entries(tensor)
        size = abs(symbol).max()
        for axis, count in enumerate(self._counts):
            waves = np.arange(count // 2 + 1 if axis == d - 1 else count)
            phases = np.exp(2j * np.pi / count * np.outer(waves, [-1, 0, 1]))
            symbol = np.moveaxis(np.tensordot(phases, symbol, (1, axis)), 0, axis)
        # The constants are the null space: lift it, invert, and take it out again.
        constants = np.full((classes, classes), 1 / classes)
        symbol[(0,) * d] += size * constants
        inverse = 1 / symbol.real if classes == 1 else np.linalg.inv(symbol)
        inverse[(0,) * d] -= constants / size
        self._double = np.ascontiguousarray(np.moveaxis(inverse, (-2, -1), (0, 1)))
        self._single = self._double.astype(np.float32 if classes == 1 else np.complex64)

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        """The solutions for the rows of `loads`, in their precision."""
        inverse = self._single if loads.dtype == np.float32 else self._double
        axes = tuple(range(2, 2 + len(self._counts)))
        waves = scipy.fft.rfftn(loads.reshape(len(loads), self._classes, *self._counts), axes=axes)
        if self._classes == 1:
            waves *= inverse
        else:
            waves = np.einsum("ij...,fj...->fi...", inverse, waves)
        # In two parts, since irfftn would copy the whole array.
        waves = scipy.fft.ifftn(waves, axes=axes[:-1], overwrite_x=True)
        return scipy.fft.irfft(waves, self._counts[-1]).reshape(loads.shape)
