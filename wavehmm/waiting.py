"""How a rank waits where the ranks outnumber the cores. Elsewhere it spins, which answers soonest.

In a short wait MPICH and Open MPI offer the core to the next process. That is best while all processes are
ranks, which soon hand it back. But another job keeps it for a whole time slice, and an offer that nobody
takes uses up a quota. In these two cases, and in every long wait, a rank sleeps.
"""

import ctypes
import functools
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from mpi4py import MPI

import psutil

from wavehmm.machine import processor_quota

_RANKS_ON_THE_NODE = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")
_SLEEP_VARIABLE = "MPIR_CVAR_ENABLE_HEAVY_YIELD"
_SHORT_WAIT, _LONGEST_NAP, _SECONDS_BETWEEN_LOOKS = 2e-3, 5e-3, 0.5
_NOTABLE_LOAD = 0.3  # cores


def wait(request: MPI.Request, patience: float = math.inf) -> bool:
    """For a wait that may be long, as while one rank draws or compiles. False if it outlasts `patience`."""
    if _crowd() is None and patience == math.inf:
        request.Wait()
        return True
    began = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - began) > patience:
            return False
        if waited < _SHORT_WAIT:
            os.sched_yield()
        else:
            time.sleep(min(waited / 20, _LONGEST_NAP))
    return True


@contextmanager
def giving_way() -> Iterator[None]:
    """Have MPICH sleep in its own waits for now, if that is better. Not collective."""
    crowd = _crowd()
    if crowd is None or (switch := _sleep_switch()) is None:
        yield
        return
    earlier = switch(crowd.should_sleep())
    try:
        yield
    finally:
        switch(earlier)


class _Crowd:
    """The ranks of this node, and the cores that they have between them."""

    def __init__(self, ranks: list[psutil.Process], cores: set[int], is_rationed: bool) -> None:
        self._ranks, self._cores, self._is_rationed = ranks, cores, is_rationed
        self._has_rivals = False
        self._looked_at, self._accounted = time.monotonic(), self._seconds_accounted_for()

    def should_sleep(self) -> bool:
        if not self._is_rationed and (elapsed := time.monotonic() - self._looked_at) > _SECONDS_BETWEEN_LOOKS:
            accounted = self._seconds_accounted_for()
            self._has_rivals = len(self._cores) - (accounted - self._accounted) / elapsed > _NOTABLE_LOAD
            self._looked_at, self._accounted = self._looked_at + elapsed, accounted
        return self._is_rationed or self._has_rivals

    def _seconds_accounted_for(self) -> float:
        """The cores' time that no other job has had. NaN where the system does not tell."""
        with suppress(psutil.Error, OSError, AttributeError, IndexError):
            times = psutil.cpu_times(percpu=True)
            unused = sum(times[core].idle + times[core].iowait + times[core].steal for core in self._cores)
            return float(unused + sum(sum(rank.cpu_times()[:2]) for rank in self._ranks))
        return math.nan


@functools.cache
def _crowd() -> _Crowd | None:
    """None where every rank has a core. Not collective, so the launcher must tell."""
    counts = [int(text) for name in _RANKS_ON_THE_NODE if (text := os.environ.get(name, "")).isdigit()]
    count = min(max(counts, default=1), MPI.COMM_WORLD.size)
    if count == 1:
        return None
    ranks, cores = [], set(range(os.cpu_count() or 1))
    with suppress(psutil.Error, AttributeError, StopIteration):
        ranks = _ranks_of_the_node(count)
        cores = {core for rank in ranks for core in rank.cpu_affinity()}  # each may be bound to its own
    quota = processor_quota()
    return _Crowd(ranks, cores, is_rationed=quota < len(cores)) if count > min(len(cores), quota) else None


def _ranks_of_the_node(count: int) -> list[psutil.Process]:
    """The launcher is the nearest ancestor with that many children. Scripts may stand in between."""
    launcher = next(each for each in psutil.Process().parents() if len(each.children()) >= count)
    return list(launcher.children(recursive=True))


@functools.cache
def _sleep_switch() -> Callable[[bool], bool] | None:
    """A function that sets MPICH's choice and returns the earlier one. None if the choice is not ours.

    mpi4py does not wrap MPI's tool interface, which alone can change it once MPI has started.
    """
    if _SLEEP_VARIABLE in os.environ or MPI.get_vendor()[0] != "MPICH":
        return None
    mpi, pointer = ctypes.CDLL(MPI.__file__), ctypes.byref
    index, unused, handle = ctypes.c_int(), ctypes.c_int(), ctypes.c_void_p()
    if (
        not hasattr(mpi, "MPI_T_cvar_get_index")
        or mpi.MPI_T_init_thread(MPI.THREAD_MULTIPLE, pointer(unused))
        or mpi.MPI_T_cvar_get_index(_SLEEP_VARIABLE.encode(), pointer(index))
        or mpi.MPI_T_cvar_handle_alloc(index, None, pointer(handle), pointer(unused))
    ):
        return None

    def switch(sleep: bool) -> bool:
        earlier = ctypes.c_int()
        mpi.MPI_T_cvar_read(handle, pointer(earlier))
        mpi.MPI_T_cvar_write(handle, pointer(ctypes.c_int(sleep)))
        return bool(earlier.value)

    return switch
