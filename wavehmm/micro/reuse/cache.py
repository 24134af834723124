"""Results of cell problems on disk, each under a digest of all that went into it.

SQLite's journal makes the file safe against a kill, and its locks against several runs at once. Without
locks two runs may damage it, which costs solves but gives no wrong number: every entry has a checksum.
"""

import hashlib
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np

from wavehmm.runtime.compiling import cache_folder
from wavehmm.runtime.errors import RunError
from wavehmm.runtime.locks import has_record_locks
from wavehmm.runtime.notices import notice

FOLDER_VARIABLE = "WAVEHMM_TENSOR_CACHE"
_MOST_ENTRIES = 2_000_000
_CHECKSUM_BYTES = 8


class TensorCache:
    """Serial. A cache that cannot be used costs a notice and the repeated solves, never the run."""

    def __init__(self) -> None:
        self._usable = True

    def load(self, digests: Sequence[bytes]) -> dict[bytes, np.ndarray]:
        """The intact entries among these."""
        found = {}
        with self._forgiving(), closing(_connect()) as database, database:
            database.execute("BEGIN")
            for digest in digests:
                for (stored,) in database.execute("SELECT result FROM cells WHERE digest = ?", (digest,)):
                    if isinstance(stored, bytes) and stored == _sealed(digest, stored[_CHECKSUM_BYTES:]):
                        found[digest] = np.frombuffer(stored[_CHECKSUM_BYTES:], dtype="<f8")
        return found

    def save(self, results: Mapping[bytes, np.ndarray]) -> None:
        entries = [(key, _sealed(key, row.astype("<f8").tobytes())) for key, row in results.items()]
        with self._forgiving(), closing(_connect()) as database, database:
            database.executemany("REPLACE INTO cells VALUES (?, ?)", entries)
            database.execute(
                "DELETE FROM cells WHERE rowid <= (SELECT max(rowid) FROM cells) - ?", (_MOST_ENTRIES,)
            )

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, RunError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                notice(MPI.COMM_SELF, f"The tensor cache {_path()} was damaged. It is being built anew.")
                with suppress(OSError):
                    _path().unlink()
            elif self._usable:
                self._usable = False
                notice(
                    MPI.COMM_SELF,
                    f"The tensor cache cannot be used ({error}), so later runs repeat the cell solves. "
                    f"Set {FOLDER_VARIABLE} to a local folder that you can write to.",
                )


def _sealed(digest: bytes, content: bytes) -> bytes:
    return hashlib.sha256(digest + content).digest()[:_CHECKSUM_BYTES] + content


def _path() -> Path:
    chosen = os.environ.get(FOLDER_VARIABLE)
    return (Path(chosen).expanduser() if chosen else cache_folder("tensors")) / "cells-1.sqlite"


def _connect() -> sqlite3.Connection:
    path = _path()
    path.parent.mkdir(parents=True, exist_ok=True)
    options = "" if has_record_locks(path.parent) else "?nolock=1"
    database = sqlite3.connect(path.absolute().as_uri() + options, timeout=30, uri=True)
    try:
        database.execute("PRAGMA synchronous = OFF")  # What a power cut damages, the checksums find.
        database.execute("CREATE TABLE IF NOT EXISTS cells (digest BLOB PRIMARY KEY, result BLOB)")
    except sqlite3.Error:
        database.close()
        raise
    return database
