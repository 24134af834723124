"""What the lines above a signal's samples say: the names of the columns, and the unit of time."""

import re

from wavehmm.files.data.cells import SPACES, is_number, split
from wavehmm.files.reading import BadFile, listed
from wavehmm.formulas.tokens import plain
from wavehmm.runtime.wording import shown, suggestion

_ROWS = 3  # names, units and one more
_TIME = {
    "t",
    "time",
    "times",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
    "tijd",
    "tid",
    "czas",
    "время",
    "时间",
    "時間",
}
_COUNTERS = {"", "i", "n", "no", "nr", "id", "idx", "index", "row", "sample", "point", "step", "unnamed"}
_SECOND = r"(?:s|secs?|se[ck]o?u?nd(?:s|e|es|en)?|sek)"
_PREFIXES = {
    **dict.fromkeys(("m", "milli"), 1e-3),
    **dict.fromkeys(("u", "µ", "μ", "mu", "micro", "mikro"), 1e-6),
    **dict.fromkeys(("n", "nano"), 1e-9),
    **dict.fromkeys(("p", "pico"), 1e-12),
    **dict.fromkeys(("f", "femto"), 1e-15),
}
_PREFIXED = rf"({'|'.join(_PREFIXES)}){_SECOND}"
_LONGER = {
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("day", "days"), 86400.0),
}
_COUNTED = {"sample", "samples", "sequence", "index", "point", "points", "tick", "ticks"}
# A unit that stands by itself, unlike that of "10 ns".
_DECLARED = re.compile(rf"(?<![^\W_])(?<![0-9] )(?!fs){_PREFIXED}(?![^\W_])")


class Header:
    """From the lines above the samples, by their numbers. The samples have `width` columns."""

    def __init__(self, lines: dict[int, str], separator: str, width: int) -> None:
        self._lines = lines
        nearest = sorted(lines, reverse=True)[:_ROWS]
        rows = {number: _cells(lines[number], separator, width) for number in nearest}
        # The nearest first. A title fills one cell, or with spaces as separators any number.
        self._rows = {
            number: [*row, *[""] * width][:width]
            for number, row in rows.items()
            if (len(row) == width if separator == SPACES else len(row) > 1)
            and (any(row[1:]) or len(_words(row[0])) == 1)
        }

    def names_every_column(self) -> bool:
        return any(all(row[1:]) for row in self._rows.values())

    def time_column(self) -> int | None:
        """The one that is called so."""
        for row in self._names:
            found = [i for i, cell in enumerate(row) if _is_time(cell)]
            if found:
                return found[0]
        return None

    def calls_a_counter(self, column: int) -> bool:
        return any("".join(_words(row[column])) in _COUNTERS for row in self._names[-1:])

    def column(self, wanted: str | int, key: str) -> int:
        """From 0, for a name or a number from 1."""
        name = plain(str(wanted)).strip()
        named = self._called(name)
        if isinstance(wanted, int):
            if named and named != [wanted - 1]:
                raise BadFile(
                    f"has a column called {name}, which is not its column number {name}. Give a name in "
                    f'quotes, as in {key} = "{name}"'
                )
            return wanted - 1
        if len(named) > 1:
            raise BadFile(f"has several columns {shown(name)}. Set {key} to {listed([i + 1 for i in named])}")
        if named:
            return named[0]
        names = list(dict.fromkeys(cell for row in reversed(self._rows.values()) for cell in row if cell))
        choice = f"to one of {listed(names)}, or " if names else ""
        raise BadFile(
            f"has no column {shown(name)}.{suggestion(name, names)} Set {key} {choice}to a number without "
            "quotes, counted from 1"
        )

    def require_seconds(self, column: int, key: str) -> None:
        """Refuse a file that may give the times of this column in another unit."""
        # Farther up, a cell may as well be a title or a setting.
        units = [
            (number, unit)
            for nearness, (number, row) in enumerate(self._rows.items())
            if (unit := _unit(row[column]))
            and (unit[1] or not nearness or _is_time(row[column]) or row[column].startswith(("(", "[")))
        ]
        if not units:
            found = ((number, _DECLARED.search(line)) for number, line in reversed(self._lines.items()))
            units = [(number, (match[0], _PREFIXES[match[1]])) for number, match in found if match]
        for number, (name, seconds) in ((number, unit) for number, unit in units if unit[1] != 1):
            remedy = f"{key} to the length of one such unit in the case's time"
            if seconds:
                remedy = f"{key} = {seconds:g} if the case is in seconds, or to 1 if it has the file's unit"
            raise BadFile(f"names {shown(name)} as a unit of time in line {number}. Set {remedy}")

    @property
    def _names(self) -> list[list[str]]:
        """Without the settings of an instrument, such as "Time, 12:30"."""
        return [
            row
            for row in self._rows.values()
            if not any(is_number(cell) or re.search(r"[0-9][:/-][0-9]", cell) for cell in row)
        ]

    def _called(self, name: str) -> list[int]:
        for form in str, str.casefold, lambda cell: re.split(r"\s*[(\[/]", cell)[0].casefold():
            for row in self._rows.values():
                if found := [i for i, cell in enumerate(row) if form(cell) == form(name)]:
                    return found
        return []


def _cells(line: str, separator: str, width: int) -> list[str]:
    line = re.sub(r"^\s*(?:[#%!]+|//)(?![,;\t|])", "", line)
    if separator != SPACES:
        return split(line, separator)
    # A name may have spaces in it, and its unit after it.
    ways = (
        re.split(r"\s*[,;\t]\s*|\s{2,}", line.strip()),
        split(line, SPACES),
        re.findall(r"\S+(?:\s+(?:\([^)]*\)|\[[^]]*\]|(?:in|/)\s+\S+))?", line),
    )
    return next((cells for cells in ways if len(cells) == width), [line])


def _words(cell: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell)
    return re.findall(r"[^\W\d_]+", parted.lower())


def _is_time(cell: str) -> bool:
    """A capital T is as likely a temperature or a traction."""
    return any(word in _TIME for word in _words(cell)[:1]) and not re.match(r"T(?![a-zA-Z])", cell)


def _unit(cell: str) -> tuple[str, float | None] | None:
    """The unit that a heading names, with its length in seconds if that is known."""
    bracketed = re.search(r"[(\[]\s*([^)\]]*[^)\]\s-])\s*[)\]]", cell)
    words = _words(cell)
    for word in words:
        if prefixed := re.fullmatch(_PREFIXED, word):
            return word, _PREFIXES[prefixed[1]]
        if word in _LONGER:
            return word, _LONGER[word]
    if bracketed:
        return bracketed[1], 1.0 if re.fullmatch(_SECOND, bracketed[1].lower()) else None
    # A µ may have been lost or garbled, and a factor may stand before the unit.
    if odd := re.search(r"(?:[^\x00-\x7f]+|\?|[0-9]\s*)s\b|(?i:\b1e-?[0-9]+|\b10\^-?[0-9]+)", cell):
        return odd[0], None
    if any(re.fullmatch(_SECOND, word) for word in words):
        return "s", 1.0
    return (words[-1], None) if words and words[-1] in _COUNTED else None
