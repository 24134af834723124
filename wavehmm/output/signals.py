"""Turning SIGTERM, SIGHUP and Ctrl-C into a request to stop after the current step."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

from mpi4py import MPI

import numpy as np


class StopRequests:
    """Catches the signals within a `with` block. They may reach the ranks at different times, or only one."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._received = np.zeros(1, dtype=np.int32)
        self._agreed = np.zeros(1, dtype=np.int32)
        self._received_at = 0.0
        self._earlier_handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
                if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
                    self._earlier_handlers[number] = signal.signal(number, self._receive) or signal.SIG_DFL
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._earlier_handlers.items():
            signal.signal(number, handler)

    def poll(self) -> str | None:
        """The name of a signal that any rank has received. Collective."""
        self._comm.Allreduce(self._received, self._agreed, op=MPI.MAX)
        return signal.Signals(self._agreed[0]).name if self._agreed[0] else None

    def _receive(self, number: int, _: FrameType | None) -> None:
        if not self._received[0]:
            self._received[0], self._received_at = number, time.monotonic()
        # Launchers may deliver one signal twice; a later Ctrl-C is a user who will not wait.
        elif number == signal.SIGINT and time.monotonic() > self._received_at + 1:
            raise KeyboardInterrupt
