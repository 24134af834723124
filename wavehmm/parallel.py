"""Making ranks succeed or fail together, and share a node."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import psutil

from wavehmm.errors import RunError, WavehmmError


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. Collective; the block itself must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    shared = comm.bcast(_portable(failure) if failure else None, root=first)
    if comm.rank == first and isinstance(failure, WavehmmError):
        raise failure
    raise shared from failure


def _portable(error: Exception) -> WavehmmError:
    if isinstance(error, WavehmmError):
        return type(error)(str(error))
    if isinstance(error, MemoryError):
        return RunError("Out of memory. Use a coarser mesh, or more nodes.")
    return RunError(f"{type(error).__name__}: {error}")


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 and give its result, or its error, to every rank. Collective."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    shared: T = comm.bcast(result, root=0)
    return shared


def memory_of_a_rank(comm: MPI.Comm) -> float:
    """The least share of its node's memory, or of its container's limit, that any rank has. Collective."""
    limits = [psutil.virtual_memory().total]
    for path in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(limits) / node.size
    node.Free()
    return float(comm.allreduce(share, op=MPI.MIN))
