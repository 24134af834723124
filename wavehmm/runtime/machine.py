"""What this process may use of its machine, and what compiled code depends on."""

import functools
import math
import os
import platform
import resource
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_ROOT = Path("/")


@dataclass(frozen=True)
class MemoryLimit:
    """The processes of a node that have an equal limit share it. `source` names it in messages."""

    size: float
    source: str
    holder: str = ""


def memory_limits() -> list[MemoryLimit]:
    """Every bound on this process's resident memory."""
    limits = [MemoryLimit(psutil.virtual_memory().total, "the machine's memory")]
    for group in _control_groups("memory"):
        for size in _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes"):
            limits.append(MemoryLimit(size, "the memory granted to the job or container", str(group)))
    used = psutil.Process().memory_info()
    # These limits also count what the libraries have mapped and never touched.
    for kind, flag, mapped in (
        (resource.RLIMIT_AS, "-v", used.vms),
        (resource.RLIMIT_DATA, "-d", getattr(used, "data", 0)),
    ):
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = max(size - max(mapped - used.rss, 0), 0)
            limits.append(MemoryLimit(left, f"what `ulimit {flag}` leaves", str(os.getpid())))
    return limits


def peak_memory() -> int:
    """The largest resident memory of this process so far, in bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def processor_quota() -> float:
    """How many cores' worth of time the job or container may use."""
    quotas = [math.inf]
    for group in _control_groups("cpu"):
        files = (group / name for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"))
        match [number for file in files for number in _numbers(file)]:
            case [time, period]:
                quotas.append(time / period)
    return min(quotas)


@functools.cache
def binary_interface() -> tuple[str, ...]:
    """The kind of processor and the C library: unlike nodes may share one home folder."""
    wanted = ("model name", "flags", "Features", "CPU part")
    processor = _text(_ROOT / "proc/cpuinfo").split("\n\n")[0].splitlines()
    return platform.machine(), *platform.libc_ver(), *(line for line in processor if line.startswith(wanted))


def _control_groups(controller: str) -> list[Path]:
    """This process's cgroup and all above it, of version 1 or 2. Slurm puts its limits half way up."""
    groups = []
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            groups += [_ROOT / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents)]
    return groups


def _numbers(path: Path) -> list[int]:
    """Those in a cgroup's file, where "max" and -1 stand for no limit."""
    return [int(word) for word in _text(path).split() if word.isdigit()]


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""
