"""Telling whether another run is writing to a folder, also where file locks do not work.

A run leaves its name in a file there and touches it every second. Its own node can ask the system whether it
is alive, and other nodes can watch the file.
"""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import psutil

from wavehmm.runtime.errors import InputError
from wavehmm.runtime.locks import locked
from wavehmm.runtime.notices import notice

_LOCK, _OWNER = MARKS = (".wavehmm.lock", ".wavehmm.owner")
_SECONDS_A_BEAT = 1.0
# A long call into PETSc holds the beat up, but hardly for this long.
_SECONDS_UNTIL_DEAD = 900.0


@contextmanager
def owning(folder: Path, patience: float) -> Iterator[None]:
    """Hold the folder, or refuse it if it is still in use after `patience` seconds. Not collective."""
    path = folder / _OWNER
    with locked(folder / _LOCK, patience) as is_free:
        if not is_free:
            raise _in_use(folder)
        if path.exists():
            _refuse_if_alive(path, patience)
            path.unlink(missing_ok=True)
        try:
            file = path.open("x")
        except FileExistsError:
            raise _in_use(folder) from None
        try:
            with file:
                owner = {"host": socket.gethostname(), "pid": os.getpid(), "inode": path.stat().st_ino}
                json.dump(owner | {"started": psutil.Process().create_time()}, file)
            with _beating(path):
                yield
        finally:
            with suppress(OSError):
                path.unlink()


def _refuse_if_alive(path: Path, patience: float) -> None:
    owner, status = _read(path)
    if status is None or owner.get("inode", status.st_ino) != status.st_ino:
        return  # The run has just ended, or this is a copy of its folder.
    if owner.get("host") == socket.gethostname():
        deadline = time.monotonic() + patience
        while _is_running(owner):
            if time.monotonic() >= deadline:
                raise _in_use(path.parent, f" (process {owner['pid']})")
            time.sleep(0.02)
    elif time.time() - status.st_mtime < _SECONDS_UNTIL_DEAD:
        time.sleep(patience + _SECONDS_A_BEAT)
        owner, later = _read(path)
        if later is None:
            return
        where = f" (process {owner.get('pid')} on {owner['host']})" if "host" in owner else ""
        if later.st_mtime != status.st_mtime:
            raise _in_use(path.parent, where)
        notice(
            MPI.COMM_SELF,
            f"A run{where} was writing to {path.parent} a short while ago, and is taken to have been killed. "
            "If it is still going, stop both and start again with --overwrite.",
        )


def _read(path: Path) -> tuple[dict[str, Any], os.stat_result | None]:
    """Only opening a file makes NFS look at it afresh. A kill may have left it empty."""
    owner, status = {}, None
    with suppress(FileNotFoundError, ValueError, TypeError), path.open() as file:
        status = os.fstat(file.fileno())
        owner = dict(json.load(file))
    return owner, status


def _is_running(owner: dict[str, Any]) -> bool:
    with suppress(psutil.Error, KeyError):
        process = psutil.Process(owner["pid"])
        # Numbers are used again. The start is known to the second only, as the clock may be corrected.
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - owner["started"]) < 2
    return False


@contextmanager
def _beating(path: Path) -> Iterator[None]:
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(_SECONDS_A_BEAT):
            with suppress(OSError):
                os.utime(path)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _in_use(folder: Path, owner: str = "") -> InputError:
    return InputError(
        f"Another run{owner} is writing to {folder}. Wait for it to end, or choose another folder with --out."
    )
