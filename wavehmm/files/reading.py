"""What all readers share: one form of message, with the key and the file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.runtime.errors import InputError

_MOST_LISTED = 12


class BadFile(Exception):
    """What is wrong with a file, as a sentence that goes on from its name: "is empty. Export it again"."""


@contextmanager
def blaming(key: str, source: Path | str) -> Iterator[None]:
    """Turn what goes wrong with the file inside the block into an InputError."""
    try:
        yield
    except BadFile as error:
        raise InputError(f"{key}: {source} {error}.") from None
    except FileNotFoundError:
        raise InputError(
            f"{key}: {source} does not exist. Check the path; in a case file it is relative to that file."
        ) from None
    except OSError as error:
        raise InputError(f"{key}: {source} cannot be read: {error.strerror or error}.") from None


def source_name(source: str | Path | np.ndarray) -> str | Path:
    return "the array" if isinstance(source, np.ndarray) else source


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format, which its suffix may not."""
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise BadFile("is empty. Export or copy it again")
    if start.startswith(b"version https://git-lfs"):
        raise BadFile("is a Git LFS pointer, not the file itself. Run `git lfs pull`")
    return start


def listed(values: Sequence[Any]) -> str:
    """What a file holds, for a message: all of a few values, and some of many."""
    if len(values) <= _MOST_LISTED:
        return ", ".join(map(str, values))
    return f"{listed(values[: _MOST_LISTED - 1])}, …, {values[-1]} ({len(values)} in all)"
