"""File locks, where there are any. On many clusters they fail, or hold only within a node.

So nothing may rest on a lock alone.
"""

import fcntl
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_SECONDS_BETWEEN_TRIES = 0.02


@contextmanager
def locked(path: Path, patience: float) -> Iterator[bool]:
    """Hold the lock if it can be had within `patience` seconds. Gives False only if another process has it.

    The system frees the lock of a killed process.
    """
    deadline = time.monotonic() + patience
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("a"))
        except OSError:
            is_free = True
        else:
            while not (is_free := _try_lock(file.fileno())) and time.monotonic() < deadline:
                time.sleep(_SECONDS_BETWEEN_TRIES)
        yield is_free


def has_record_locks(folder: Path) -> bool:
    """Whether the kind of lock that SQLite takes works here. Assumed of a folder that is only for reading."""
    with suppress(OSError), tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True
