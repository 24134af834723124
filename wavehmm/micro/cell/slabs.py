"""One grid on many ranks: each has a slab of whole planes across y1."""

import itertools
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from mpi4py import MPI

import numpy as np

from wavehmm.files.data.sharing import mapped_by_all
from wavehmm.micro.cell.grid import Grid
from wavehmm.runtime.parallel import on_root, together, without_size_limit

# Not the temporary folder, which may write to a disk.
_IN_MEMORY = ("/dev/shm",)


def cuts(count: int, parts: int) -> list[int]:
    """Where nearly equal parts start, and the last one ends. Some are empty if there are too many."""
    return [count * part // parts for part in range(parts + 1)]


class Slabs:
    """A field holds the boxes of this rank's planes, which may be none. All methods are collective.

    On one rank nothing is sent.
    """

    def __init__(self, grid: Grid, comm: MPI.Comm = MPI.COMM_SELF) -> None:
        self.comm, self.is_whole = comm, comm.size == 1
        count, self.plane = grid.elements[0], math.prod(grid.elements[1:])
        self._cuts = cuts(count, comm.size)
        first, end = self._cuts[comm.rank : comm.rank + 2]
        self._common = np.empty(0, np.uint8)
        self.first, self.planes, self.boxes = first, end - first, (end - first) * self.plane
        self.own = slice(first * self.plane, end * self.plane)
        self._before, self._after = (
            int(np.searchsorted(self._cuts, plane % count, "right")) - 1 if self.planes else MPI.PROC_NULL
            for plane in (first - 1, end)
        )

    def together(self) -> AbstractContextManager[None]:
        """For a block that does not communicate, and may fail on some ranks alone."""
        return nullcontext() if self.is_whole else together(self.comm)

    def on_root[T](self, work: Callable[[], T]) -> T:
        return work() if self.is_whole else on_root(self.comm, work)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Over all ranks, in place."""
        if not self.is_whole:
            self.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def next_plane(self, fields: np.ndarray, rows: int) -> np.ndarray:
        """The plane (rows, boxes in it) that follows this slab, for `fields` of so many components in all."""
        first = np.ascontiguousarray(fields.reshape(rows, self.boxes)[:, : self.plane])
        following = np.empty((rows, self.plane))
        self.comm.Sendrecv(first, self._before, recvbuf=following, source=self._after)
        return following

    def add_to_next_plane(self, fields: np.ndarray, values: np.ndarray) -> None:
        """The transpose of `next_plane`."""
        arrived = np.empty_like(values)
        self.comm.Sendrecv(values, self._after, recvbuf=arrived, source=self._before)
        if self.planes:
            fields.reshape(len(values), self.boxes)[:, : self.plane] += arrived

    def common_memory(self, size: int) -> np.ndarray | None:
        """Bytes that several ranks all see, if they are on one node with room. Later calls reuse them."""
        if not self.is_whole and len(self._common) < size:
            node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
            if node.size == self.comm.size and (mapped := mapped_by_all(node, size, _IN_MEMORY)):
                self._common = np.frombuffer(mapped, np.uint8)
            node.Free()
        return self._common[:size] if len(self._common) >= size else None

    def to_columns(self, planes: np.ndarray) -> np.ndarray:
        """From (own planes, ..., columns) to (all planes, ..., own columns), which `cuts` deals out."""
        packed, pieces = self._pieces(planes)
        for piece, part in pieces:
            piece[...] = part
        columns = np.empty((self._cuts[-1], *pieces[self.comm.rank][0].shape[1:]), planes.dtype)
        self.comm.Alltoallv(packed, self._by_slab(columns))
        return columns

    def to_planes(self, columns: np.ndarray, planes: np.ndarray) -> None:
        """The way back, into `planes`."""
        packed, pieces = self._pieces(planes)
        self.comm.Alltoallv(self._by_slab(columns), packed)
        for piece, part in pieces:
            part[...] = piece

    def on_whole_fields(
        self, work: Callable[[np.ndarray], np.ndarray], fields: np.ndarray, components: int
    ) -> np.ndarray:
        """Rank 0 does `work` on the rows of `fields` put together, and all get their slabs of its rows."""
        if self.is_whole:
            return work(fields)
        comm, parts = without_size_limit(self.comm), None
        slabs = comm.gather(fields.reshape(len(fields), components, self.boxes))
        with self.together():
            if slabs is not None:
                found = work(np.concatenate(slabs, axis=2).reshape(len(fields), -1))
                ends = [cut * self.plane for cut in self._cuts[1:-1]]
                parts = np.split(found.reshape(len(found), components, -1), ends, axis=2)
        own: np.ndarray = np.array(comm.scatter(parts), order="C")
        return own.reshape(len(own), components * self.boxes)

    def _pieces(self, planes: np.ndarray) -> tuple[list[object], list[tuple[np.ndarray, np.ndarray]]]:
        """A message with a piece for each rank, and each piece with that rank's columns of `planes`."""
        buffer, pieces, start = np.empty(planes.size, planes.dtype), [], 0
        for first, end in itertools.pairwise(cuts(planes.shape[-1], self.comm.size)):
            part = planes[..., first:end]
            pieces.append((buffer[start : start + part.size].reshape(part.shape), part))
            start += part.size
        return [buffer, [piece.size for piece, _ in pieces]], pieces

    def _by_slab(self, columns: np.ndarray) -> list[object]:
        return [columns, [(end - first) * columns[0].size for first, end in itertools.pairwise(self._cuts)]]
