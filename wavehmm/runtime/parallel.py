"""Making ranks succeed or fail together, and share a node."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI
from mpi4py.util import pkl5

from wavehmm.runtime.errors import RunError, WavehmmError
from wavehmm.runtime.machine import memory_limits
from wavehmm.runtime.waiting import wait

_SECONDS_FOR_ALL_TO_FAIL = 5.0


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. Collective; the block itself must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    failed = array("i", [comm.size if failure is None else comm.rank])
    wait(comm.Iallreduce(MPI.IN_PLACE, failed, op=MPI.MIN))
    first = failed[0]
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
    shared: T = without_size_limit(comm).bcast(result, root=0)
    return shared


@contextmanager
def leaving_together(comm: MPI.Comm) -> Iterator[None]:
    """No rank goes on before all have left the block, unless one has failed alone. Collective."""
    private = comm.Dup()
    try:
        yield
    except WavehmmError:
        wait(private.Ibarrier(), _SECONDS_FOR_ALL_TO_FAIL)
        raise
    else:
        wait(private.Ibarrier())
    finally:
        private.Free()


def without_size_limit(comm: MPI.Comm) -> MPI.Comm:
    """The same communicator, for objects that may pass the 2 GiB which Open MPI allows a pickle."""
    return pkl5.Intracomm(comm)


def memory_of_a_rank(comm: MPI.Comm) -> float:
    """The least memory that any rank can count on, in bytes. Collective."""
    return tightest_memory_limit(comm)[0]


def tightest_memory_limit(comm: MPI.Comm) -> tuple[float, str]:
    """The least share that any rank has of any limit, and that limit's source. Collective."""
    limits, node = memory_limits(), comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharing = Counter(limit for of_a_rank in node.allgather(set(limits)) for limit in of_a_rank)
    node.Free()
    least: tuple[float, str] = comm.allreduce(
        min((limit.size / sharing[limit], limit.source) for limit in limits), op=MPI.MIN
    )
    return least


def summed(comm: MPI.Comm, *values: float) -> list[float]:
    """Each over all ranks, in one message."""
    buffer = array("d", values)
    comm.Allreduce(MPI.IN_PLACE, buffer)
    return buffer.tolist()
