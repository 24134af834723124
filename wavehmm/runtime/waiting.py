"""How a rank waits where the ranks outnumber the cores. Elsewhere it spins, which answers soonest.

In a short wait MPICH and Open MPI offer the core to the next process. That is best while all processes are
ranks, which soon hand it back. Beside another job every offer costs a rank its turn, unless its turns are
short, which Linux allows since 6.12. And an offer that nobody takes uses up a quota. So a rank sleeps beside
other jobs on older systems, under a quota, and in every long wait.
"""

import ctypes
import functools
import math
import os
import re
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from mpi4py import MPI

import psutil

from wavehmm.runtime.machine import processor_quota

_RANKS_ON_THE_NODE = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")
_ONE_ROUND, _MOST_RANKS_IN_A_ROUND = "recursive_multiplying", 8
_SHORT_WAIT, _LONGEST_NAP, _SECONDS_BETWEEN_LOOKS = 2e-3, 5e-3, 0.5
_NOTABLE_LOAD = 0.125  # cores. Beside eight ranks on two cores, a busy process gets 0.22.
# Linux's sched_setattr and sched_getattr, and their struct: size, policy, ..., the turn in nanoseconds, ...
_SCHEDULING_CALLS = {"x86_64": (314, 315), "aarch64": (274, 275), "ppc64le": (355, 356)}
_SCHEDULING = struct.Struct("II16sQ16s")
_SHORTEST_TURN = 100_000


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
    """Have MPI's own waits share the cores for now, if they are scarce. Not collective."""
    with ExitStack() as stack:
        if crowd := _crowd():
            has_short_turns = stack.enter_context(_short_turns())
            if sleep := _setting("MPIR_CVAR_ENABLE_HEAVY_YIELD"):
                should_sleep = crowd.is_rationed or (not has_short_turns and crowd.has_rivals())
                stack.callback(sleep.replace, sleep.replace(should_sleep))
        yield


def reduce_in_fewer_rounds(world: MPI.Comm) -> None:
    """For a process that is wavehmm's own: on scarce cores each round of a reduction costs every rank a turn.

    Collective, since all ranks must take the same algorithm.
    """
    algorithm = radix = None
    if _crowd():
        algorithm = _setting("MPIR_CVAR_ALLREDUCE_INTRA_ALGORITHM")
        radix = _setting("MPIR_CVAR_ALLREDUCE_RECURSIVE_MULTIPLYING_KVAL")
    choices = algorithm.choices() if algorithm and radix else []
    if world.allreduce(_ONE_ROUND in choices, op=MPI.LAND) and algorithm and radix:
        radix.replace(min(world.size, _MOST_RANKS_IN_A_ROUND))
        algorithm.replace(choices.index(_ONE_ROUND))


@contextmanager
def _short_turns() -> Iterator[bool]:
    """Ask for this thread's time in the shortest slices, which leaves its share alone. False if refused."""
    if sys.platform != "linux" or not (calls := _SCHEDULING_CALLS.get(os.uname().machine)):
        yield False
        return
    call, earlier = _system_call(), ctypes.create_string_buffer(_SCHEDULING.size)
    call(calls[1], 0, earlier, _SCHEDULING.size, 0)
    size, policy, before, turn, after = _SCHEDULING.unpack(earlier.raw)
    wanted = _SCHEDULING.pack(size, policy, before, _SHORTEST_TURN, after)
    is_changed = policy == os.SCHED_OTHER and turn > _SHORTEST_TURN and call(calls[0], 0, wanted, 0) == 0
    try:
        yield is_changed or turn == _SHORTEST_TURN
    finally:
        if is_changed:
            call(calls[0], 0, earlier, 0)


@functools.cache
def _system_call() -> Callable[..., int]:
    return ctypes.CDLL(None).syscall


class _Crowd:
    """The ranks of this node, and the cores that they have between them."""

    def __init__(self, ranks: list[psutil.Process], cores: set[int], is_rationed: bool) -> None:
        self._ranks, self._cores, self.is_rationed = ranks, cores, is_rationed
        self._has_rivals = False
        self._looked_at, self._accounted = time.monotonic(), self._seconds_accounted_for()

    def has_rivals(self) -> bool:
        """Whether other jobs have lately used these cores."""
        if (elapsed := time.monotonic() - self._looked_at) > _SECONDS_BETWEEN_LOOKS:
            accounted = self._seconds_accounted_for()
            self._has_rivals = len(self._cores) - (accounted - self._accounted) / elapsed > _NOTABLE_LOAD
            self._looked_at, self._accounted = self._looked_at + elapsed, accounted
        return self._has_rivals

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


class _Setting:
    """One of MPICH's control variables. Only its tool interface, which mpi4py lacks, can change it by now."""

    def __init__(self, mpi: ctypes.CDLL, index: ctypes.c_int) -> None:
        self._mpi, self._index, self._handle = mpi, index, ctypes.c_void_p()
        mpi.MPI_T_cvar_handle_alloc(index, None, ctypes.byref(self._handle), ctypes.byref(ctypes.c_int()))

    def replace(self, value: int) -> int:
        """Returns the earlier value."""
        earlier = ctypes.c_int()
        self._mpi.MPI_T_cvar_read(self._handle, ctypes.byref(earlier))
        self._mpi.MPI_T_cvar_write(self._handle, ctypes.byref(ctypes.c_int(value)))
        return earlier.value

    def choices(self) -> list[str]:
        """The names of the values 0, 1, ..., which only the description tells."""
        text, size = ctypes.create_string_buffer(4096), ctypes.c_int(4096)
        self._mpi.MPI_T_cvar_get_info(self._index, *[None] * 5, text, ctypes.byref(size), None, None)
        return re.findall(r"^(\w+) +- ", text.value.decode(), flags=re.MULTILINE)


@functools.cache
def _setting(name: str) -> _Setting | None:
    """None if the user has set it, or this MPI does not have it."""
    if name in os.environ or MPI.get_vendor()[0] != "MPICH":
        return None
    mpi, index = ctypes.CDLL(MPI.__file__), ctypes.c_int()
    if (
        not hasattr(mpi, "MPI_T_cvar_get_index")
        or mpi.MPI_T_init_thread(MPI.THREAD_MULTIPLE, ctypes.byref(ctypes.c_int()))
        or mpi.MPI_T_cvar_get_index(name.encode(), ctypes.byref(index))
    ):
        return None
    return _Setting(mpi, index)
