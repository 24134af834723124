"""Large arrays that every rank needs, held once in the memory of each node.

They lie in a mapped file that has no name any more. Unlike an MPI window, that goes away with the last array
that uses it, and without a collective call.
"""

import mmap
import pickle
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np

from wavehmm.runtime.parallel import on_root, together

_FOLDERS = ("/dev/shm", None)  # in a container the first is often small; None is the temporary folder
_FEWEST_BYTES = 2**20
_BYTES_AT_ONCE = 2**24
_ALIGNMENT = 64


def shared_within_nodes[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """As `on_root`, for a result whose arrays nobody changes. Collective."""
    if comm.size == 1:
        with together(comm):
            return work()
    buffers: list[pickle.PickleBuffer] = []

    def pickled() -> tuple[bytes, list[int]]:
        stream = pickle.dumps(work(), protocol=5, buffer_callback=buffers.append)
        return stream, [buffer.raw().nbytes for buffer in buffers]

    stream, sizes = on_root(comm, pickled)
    *starts, total = np.cumsum([0, *(size + -size % _ALIGNMENT for size in sizes)]).tolist()
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    mapped = mapped_by_all(node, total, _FOLDERS) if total >= _FEWEST_BYTES else None
    receivers = comm.Split(0 if mapped is None or node.rank == 0 else MPI.UNDEFINED)
    node.Free()
    with together(comm):
        memory = np.empty(total, np.uint8) if mapped is None else np.frombuffer(mapped, np.uint8)
    parts = [memory[start : start + size] for start, size in zip(starts, sizes, strict=True)]
    for part, buffer in zip(parts, buffers, strict=False):
        part[:] = np.frombuffer(buffer.raw(), np.uint8)
    if receivers != MPI.COMM_NULL:
        for start in range(0, total, _BYTES_AT_ONCE):
            receivers.Bcast(memory[start : start + _BYTES_AT_ONCE])
        receivers.Free()
    comm.Barrier()
    result: T = pickle.loads(stream, buffers=parts)
    return result


def mapped_by_all(node: MPI.Comm, size: int, folders: Sequence[str | None]) -> mmap.mmap | None:
    """Memory that all ranks of the node see, or None if no folder has room for it."""
    for folder in folders if node.size > 1 else ():
        name = mapped = None
        with ExitStack() as stack:
            if node.rank == 0:
                with suppress(OSError):
                    file = stack.enter_context(tempfile.NamedTemporaryFile(dir=folder, buffering=0))
                    # Written out, since a full disk would otherwise show as a crash on first use.
                    while (missing := size - file.tell()) > 0:
                        file.write(bytes(min(missing, _BYTES_AT_ONCE)))
                    name = file.name
            if name := node.bcast(name):
                with suppress(OSError), Path(name).open("r+b") as opened:
                    mapped = mmap.mmap(opened.fileno(), size)
            if node.allreduce(mapped is not None, op=MPI.LAND):
                return mapped
    return None
