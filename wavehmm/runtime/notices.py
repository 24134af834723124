"""Notices and progress bars: on standard error, from rank 0 alone."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from mpi4py import MPI

from tqdm import tqdm

logger = logging.getLogger("wavehmm")
_recordings: ContextVar[tuple[list[str], ...]] = ContextVar("recordings", default=())
_withheld: ContextVar[list[str] | None] = ContextVar("withheld", default=None)

_SECONDS_TO_FIRST_LINE, _MOST_SECONDS_BETWEEN_LINES = 5.0, 300.0


def notice(comm: MPI.Comm, message: str) -> None:
    """Tell the user something that does not stop the run. Only rank 0's call has an effect."""
    if (held := _withheld.get()) is not None:
        held.append(message)
        return
    if comm.rank == 0:
        for notices in _recordings.get():
            notices.append(message)
    remark(comm, message)


def remark(comm: MPI.Comm, message: str) -> None:
    """As `notice`, for what casts no doubt on the result and so is not recorded."""
    if comm.rank == 0:
        logger.warning(message)


@contextmanager
def recording() -> Iterator[list[str]]:
    """The notices given meanwhile, whatever the logger's level. Valid on rank 0."""
    notices: list[str] = []
    token = _recordings.set((*_recordings.get(), notices))
    try:
        yield notices
    finally:
        _recordings.reset(token)


@contextmanager
def withheld() -> Iterator[list[str]]:
    """For trial runs: the notices go to this list and nowhere else. Valid on rank 0."""
    notices: list[str] = []
    token = _withheld.set(notices)
    try:
        yield notices
    finally:
        _withheld.reset(token)


def are_withheld() -> bool:
    """What gives a notice only once should then keep it for later."""
    return _withheld.get() is not None


def progress(comm: MPI.Comm, label: str, total: int, unit: str) -> tqdm:
    """A progress bar that appears once a phase has lasted a while. Use it as a context manager.

    Off a terminal it is a plain line now and then. So it is under mpirun, which hides the terminal.
    """
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    return (tqdm if is_terminal else _Lines)(
        desc=label,
        total=total,
        unit=f" {unit}",
        delay=2.0 if is_terminal else _SECONDS_TO_FIRST_LINE,
        mininterval=0.2,
        miniters=None if is_terminal else 1,
        ncols=None if is_terminal else 0,
        leave=False,
        file=sys.stderr,
        disable=comm.rank != 0 or sys.stderr is None or not logger.isEnabledFor(logging.WARNING),
    )


class _Lines(tqdm):
    """Progress for a log: the longer a phase has lasted, the rarer its lines."""

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None:
            self.mininterval = min(self.format_dict["elapsed"], _MOST_SECONDS_BETWEEN_LINES)
            with suppress(OSError):  # a run outlives the reader of its log
                print(self, file=self.fp, flush=True)
        return False  # nothing to wipe
