"""What records the wave."""

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated

from wavehmm.problem.schema import AS_LIST, Count, Label, Point, Value
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

_MOST_ON_A_LINE = 10**6
_MOST_BYTES_IN_A_NAME = 200
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Receivers(Value):
    """`count` receivers along a `line`, one `at` a point, or one that takes the mean over a `boundary`.

    A line is given by its two ends, and has a receiver at each.
    """

    section = "receivers.NAME"

    line: Annotated[Sequence[Point], AS_LIST] | None = None
    count: Count | None = None
    at: Point | None = None
    boundary: Label | None = None

    def _reconcile(self, key: str) -> None:
        given = [name for name in ("line", "at", "boundary") if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(
                f"{key} has {' and '.join(given) or 'no place'}. Give one of line (with count), at and "
                "boundary; for more, add receivers of another name."
            )
        if self.line is not None:
            self._check_line(key, self.line)
        elif self.count is not None:
            raise InputError(
                f"{key}.count is for a line, and {key}.{given[0]} is one receiver. Remove count."
            )

    def _check_line(self, key: str, line: Sequence[Sequence[float]]) -> None:
        if len(line) != 2 or len(line[0]) != len(line[1]):
            raise InputError(
                f"{key}.line = {shown(line)}: it should be two ends with equally many coordinates, like "
                "[[0, 1], [2.5, 1]]. Decimals take a point, not a comma."
            )
        if self.count is None:
            raise InputError(f"{key}.count is missing. Give the number of receivers, both ends included.")
        if self.count > _MOST_ON_A_LINE:
            raise InputError(f"{key}.count = {self.count:,} is too many. Give at most {_MOST_ON_A_LINE:,}.")
        if self.count == 1 and line[0] != line[1]:
            raise InputError(
                f"{key}.count = 1 cannot put a receiver at both ends of {key}.line. Give 2 or more, or "
                f"replace line and count by at = {shown(line[0])}."
            )
        if self.count > 1 and line[0] == line[1]:
            raise InputError(
                f"{key}.line = {shown(line)} has no length. Give two different ends, or replace line and "
                f"count by at = {shown(line[0])}."
            )


def check_names(names: Iterable[str | int]) -> None:
    """Each names a file, which must keep that name when the results are copied to any other system."""
    seen: dict[str, str] = {}
    for name in map(str, names):
        if not _is_safe(name):
            raise InputError(
                f"receivers.{shown(name)} cannot name a file on every system. Rename it, like line_1: use "
                f"up to {_MOST_BYTES_IN_A_NAME} letters, digits and _, with - + . or spaces between them, "
                "and no device of Windows such as aux or con."
            )
        folded = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).casefold())
        if folded in seen:
            raise InputError(
                f"receivers.{seen[folded]} and receivers.{name} would be one file on a system that "
                "ignores the case of letters. Rename one."
            )
        seen[folded] = name


def _is_safe(name: str) -> bool:
    # Accents and the vowels of many scripts are marks, which \w leaves out.
    letters = "".join(each for each in name if not unicodedata.category(each).startswith("M"))
    try:
        fits = len(os.fsencode(name)) <= _MOST_BYTES_IN_A_NAME
    except UnicodeEncodeError:
        return False
    return (
        fits and bool(re.fullmatch(r"\w([\w .+-]*[\w+-])?", letters)) and not _WINDOWS_DEVICE.fullmatch(name)
    )
