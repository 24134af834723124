"""The text of meshes and signals, which people edit, pack and spread over several files."""

import gzip
import re
import zlib
from pathlib import Path

from wavehmm.files.reading import BadFile
from wavehmm.problem.case_file.toml_text import encoding_of


def decoded(content: bytes) -> str:
    """Text in UTF-8, UTF-16 or Windows' code page, with plain line ends."""
    start = content[:4096]
    encoding = encoding_of(start)
    if "\0" in start.decode(encoding, errors="replace"):  # a binary file, whose zeros only look like UTF-16
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def text_of(path: Path) -> str:
    """Also of a file that gzip has packed."""
    content = path.read_bytes()
    try:
        return decoded(gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content)
    except (EOFError, zlib.error) as error:
        raise BadFile(f"is truncated or damaged ({error}). Export or copy it again") from None


class Deck:
    """A file and those that it draws in. The first group of `include` is the name of such a file."""

    def __init__(self, path: Path, include: re.Pattern[str]) -> None:
        self._path, self._include = path, include
        self.companions: list[Path] = []

    def text(self) -> str:
        return self._expanded((self._path,))

    def included(self, name: str, chain: tuple[Path, ...] = ()) -> str:
        """The text of a file that the last of `chain` names, from the deck's folder or from its own."""
        name = name.strip().strip("\"'").replace("\\", "/")
        places = [including.parent / name for including in (self._path, *chain[-1:])]
        path = next((place for place in places if place.is_file()), None)
        if path is None:
            raise BadFile(f"includes {places[0]}, which does not exist. Copy the files together")
        if any(path.samefile(including) for including in chain):
            raise BadFile(f"includes {path} inside itself. Remove that line")
        self.companions.append(path)
        return self._expanded((*chain, path))

    def _expanded(self, chain: tuple[Path, ...]) -> str:
        return self._include.sub(lambda line: self.included(line.group(1), chain), text_of(chain[-1]))
