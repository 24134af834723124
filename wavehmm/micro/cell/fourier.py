"""The inverse of a constant coefficient's matrix on a periodic grid, by FFT.

A rank transforms its planes a few at a time. Then the ranks take the columns along y1 in rounds: each
transforms a block, divides, and transforms back. So a piece stays in the cache while it is worked on, and
nothing of the grid's size is needed besides the waves and their factors. Ranks on one node see each other's
waves, and others trade the blocks.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from wavehmm.micro.cell.coefficient import invert_in_place
from wavehmm.micro.cell.slabs import Slabs, cuts
from wavehmm.micro.cell.stencil import Stencil
from wavehmm.runtime.compiling import Kernels, packaged_kernels

_NUMBERS_IN_A_PIECE = 2**16
# Blocks are an odd multiple of this wide: a power of two would map a column to few sets of the cache.
_COLUMNS = 16


@functools.cache
def _kernels(classes: int, single: bool, is_complex: bool) -> Kernels:
    return packaged_kernels("micro/cell/fourier.c", C=classes, SINGLE=single, COMPLEX=is_complex)


class FourierInverse:
    """For each wave vector, the small matrix that couples the classes of unknowns is inverted once."""

    def __init__(self, stencil: Stencil, tensor: np.ndarray, slabs: Slabs) -> None:
        self.slabs, self.classes = slabs, stencil.classes
        classes, d, components = self.classes, stencil.grid.dimension, stencil.physics.components
        self.counts = (*stencil.grid.elements, 1)[: max(d, 2)]
        symbol = np.zeros((classes, classes) + (3,) * len(self.counts))
        rows, columns, *shifts = stencil.entries.T
        places = [shift + 1 for shift in shifts] + [1] * (d == 1)
        symbol[rows, columns, *places] = stencil.uniform_entries(tensor)
        self._size, self._nodes = abs(symbol).max(), classes // components
        self._constants = np.kron(np.eye(components), np.full((self._nodes,) * 2, 1 / self._nodes))
        last = np.arange(self.counts[-1] // 2 + 1)
        self.plane_shape = (*self.counts[1:-1], len(last))
        for count, waves in zip(self.counts[1:], self.plane_shape, strict=True):
            symbol = np.tensordot(symbol, _phases(count, waves), (3, 0))
        self._symbol = symbol.reshape(classes, classes, 3, -1)
        # In Parseval's sum a wave stands for its conjugate too, unless that is in the array as well.
        weights = np.where(2 * last % self.counts[-1], 2, 1) / stencil.grid.boxes
        self._weights = np.broadcast_to(weights, self.plane_shape).ravel()
        self._rounds: dict[bool, list[tuple[slice, slice, Callable[..., None]]]] = {}

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        """The solutions for the rows of `loads`. Collective."""
        waves, solutions = Waves(self, len(loads), single=False), np.empty(loads.shape)
        given, found = (each.reshape(len(loads), self.classes, -1) for each in (loads, solutions))
        for part in waves.parts:
            waves.take(part, given[..., part])
        waves.divide(np.empty(len(loads)))
        for part in waves.parts:
            found[..., part] = waves.give(part).reshape(found[..., part].shape)
        return solutions

    def common_memory(self, single: bool) -> np.ndarray | None:
        """For the waves of one field, where several ranks can have that. Collective."""
        waves = self.classes * self.counts[0] * len(self._weights)
        return self.slabs.common_memory(waves * (8 if single else 16))

    def rounds(self, single: bool) -> list[tuple[slice, slice, Callable[..., None]]]:
        """The columns of each round, those that this rank gets, and the kernel with their factors."""
        if single not in self._rounds:
            comm, total, rounds = self.slabs.comm, len(self._weights), []
            width = (_NUMBERS_IN_A_PIECE // (_COLUMNS * self.classes * self.counts[0]) | 1) * _COLUMNS
            for start in range(0, total, width * comm.size):
                count = min(width * comm.size, total - start)
                own = slice(*(start + cut for cut in cuts(count, comm.size)[comm.rank : comm.rank + 2]))
                factors, kernels = self._factors(own, single), _kernels(self.classes, single, self._nodes > 1)
                given = *factors.shape[2:], factors.view(factors.real.dtype), self._weights[own]
                rounds.append((slice(start, start + count), own, kernels.bind("mix", *given)))
            self._rounds[single] = rounds
        return self._rounds[single]

    def _factors(self, columns: slice, single: bool) -> np.ndarray:
        """(classes, classes, planes, columns)."""
        phases, symbol = _phases(self.counts[0], self.counts[0]).T, self._symbol[..., columns]
        if self._nodes == 1:  # every node is a centre of symmetry, so the symbol is real
            phases, symbol = np.hstack([phases.real, -phases.imag]), np.dstack([symbol.real, symbol.imag])
        factors = phases @ symbol
        # The translations are the null space: lift it, invert, and take it out again.
        if has_mean := columns.start == 0 < columns.stop:
            factors[..., 0, 0] += self._size * self._constants
        if self._nodes == 1:
            invert_in_place(factors)
        else:
            factors = np.moveaxis(np.linalg.inv(np.moveaxis(factors, (0, 1), (-2, -1))), (-2, -1), (0, 1))
        if has_mean:
            factors[..., 0, 0] -= self._constants / self._size
        short = np.float32 if self._nodes == 1 else np.complex64
        return np.ascontiguousarray(factors, dtype=short if single else None)


class Waves:
    """The inverse at work on `count` fields: `take` all `parts` of the loads, `divide`, and `give` each part.

    A part is a range of this rank's boxes, in whole planes. Only `divide` is collective.
    """

    def __init__(
        self, inverse: FourierInverse, count: int, single: bool, common: np.ndarray | None = None
    ) -> None:
        self._slabs = slabs = inverse.slabs
        self._rounds, self._real = inverse.rounds(single), np.float32 if single else np.float64
        self._shape = count, inverse.classes, -1, *inverse.counts[1:]
        step = max(_NUMBERS_IN_A_PIECE // (count * inverse.classes * slabs.plane), 1) * slabs.plane
        self.parts = [slice(start, min(start + step, slabs.boxes)) for start in range(0, slabs.boxes, step)]
        shape, kind = (slabs.planes, count, inverse.classes), np.complex64 if single else np.complex128
        self._of_all: np.ndarray | None
        if common is None:
            self.columns = np.empty((*shape, math.prod(inverse.plane_shape)), kind)
            self._of_all = self.columns if slabs.is_whole else None
        else:
            self._of_all = common.view(kind).reshape(inverse.counts[0], count, inverse.classes, -1)
            self.columns = self._of_all[slabs.first : slabs.first + slabs.planes]
        self._planes = np.moveaxis(self.columns.reshape(*shape, *inverse.plane_shape), 0, 2)

    def take(self, part: slice, loads: np.ndarray) -> None:
        waves = scipy.fft.rfft(loads.reshape(self._shape))
        if waves.ndim == 5:
            waves = scipy.fft.fft(waves, axis=3, overwrite_x=True)
        self._of(part)[...] = waves

    def divide(self, products: np.ndarray) -> None:
        """`products` gets load · solution for each field."""
        slabs, waves = self._slabs, self._of_all
        products[:] = 0
        if waves is not None and not slabs.is_whole:
            slabs.comm.Barrier()  # until all planes are there; the sum at the end waits for all columns
        for columns, own, mix in self._rounds:
            block = slabs.to_columns(self.columns[..., columns]) if waves is None else waves[..., own]
            if block.size:
                block = scipy.fft.fft(block, axis=0, overwrite_x=block.flags.c_contiguous)
                mix(len(products), *Kernels.pointers(products, block.view(self._real)))
                block = scipy.fft.ifft(block, axis=0, overwrite_x=True)
            if waves is None:
                slabs.to_planes(block, self.columns[..., columns])
            else:
                waves[..., own] = block
        slabs.summed(products)

    def give(self, part: slice) -> np.ndarray:
        """The solutions there, in the precision of the waves. Once for each part."""
        waves = self._of(part)
        if waves.ndim == 5:
            waves = scipy.fft.ifft(waves, axis=3, overwrite_x=True)
        return np.ascontiguousarray(scipy.fft.irfft(waves, self._shape[-1]))

    def _of(self, part: slice) -> np.ndarray:
        return self._planes[:, :, part.start // self._slabs.plane : part.stop // self._slabs.plane]


def _phases(count: int, waves: int) -> np.ndarray:
    """(3, waves), for the shifts −1, 0 and 1 along an axis of `count` boxes."""
    return np.exp(2j * np.pi / count * np.outer([-1, 0, 1], np.arange(waves)))
