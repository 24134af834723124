"""Finding the samples in a text file, among titles, settings and comments."""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wavehmm.files.data import cells
from wavehmm.files.data.headers import Header
from wavehmm.files.decks import text_of
from wavehmm.files.reading import BadFile
from wavehmm.formulas.tokens import plain

_LINES_THAT_TELL_THE_FORM = 200  # the last ones, since a preamble may be long
_LOOK_ALIKES = str.maketrans("\xa0\u202f\u2009\u3000’“”", '    \'""')


class TextTable:
    """The file's `lines`, the index of the one where the samples `start`, and the `header` above.

    Its form is told from the `examples`, which are its last rows of numbers. Most have the columns `filled`.
    """

    def __init__(self, path: Path, key: str) -> None:
        text = text_of(path)
        if "\0" in text:
            raise BadFile("is not a text file, nor an NPY, HDF5 or MAT file. Export the signal as CSV")
        if not text.isascii():
            text = plain(text).translate(_LOOK_ALIKES)
        self.lines = text.rstrip("\x1a").split("\n")  # DOS ends a file so
        last: list[str] = []
        for line in filter(re.compile("[0-9]").search, map(cells.without_comment, reversed(self.lines))):
            last.append(line)
            if len(last) == _LINES_THAT_TELL_THE_FORM:
                break
        self.separator = cells.separator_of(last)
        self.examples = cells.rows_of_numbers(last, self.separator)[::-1]
        counts = Counter(i for row in self.examples for i, cell in enumerate(row) if cell)
        # Some instruments list their settings beside the first samples.
        self.filled = sorted(i for i, count in counts.items() if 2 * count > len(self.examples))
        numeric = [i for i in self.filled if any(cells.is_entry(_cell(row, i)) for row in self.examples)]
        if len(numeric) < 2:
            raise BadFile(
                "has no two columns of numbers. Give a line with the time and the value for each sample, "
                f"without units. A grid needs {key}.box, and the format of an image or an array"
            )
        self.start = self._first_sample(*numeric[:2])
        above = {i + 1: line for i, line in enumerate(self.lines[: self.start]) if re.search(r"\w", line)}
        self.header = Header(above, self.separator, self.filled[-1] + 1)

    def row(self, index: int) -> list[str]:
        return cells.split(cells.without_comment(self.lines[index]), self.separator)

    def is_whole(self, column: int) -> bool:
        return all(
            re.fullmatch(r"[-+]?[0-9]+([eE][-+]?[0-9]+)?", _cell(row, column)) for row in self.examples
        )

    @property
    def has_counter(self) -> bool:
        """Whether the first column numbers the samples, by its heading."""
        first = self.filled[0]
        return len(self.filled) > 2 and self.is_whole(first) and self.header.calls_a_counter(first)

    def last_numbers(self, column: int) -> np.ndarray:
        """Those of the `examples`; none if they cannot be read."""
        found = [_cell(row, column) for row in self.examples if cells.is_number(_cell(row, self.filled[0]))]
        try:
            return cells.numbers_in([found], range(len(found)), self.separator)[0] if found else np.empty(0)
        except BadFile:
            return np.empty(0)

    def rises(self, column: int) -> bool:
        steps = np.diff(self.last_numbers(column))
        return bool(len(steps) and (steps > 0).all())

    def columns(self, time: int, value: int) -> tuple[list[str], list[str], Sequence[int]]:
        """The cells of the samples, and the numbers of their lines. Text may follow the last sample."""
        end = len(self.lines)
        while end > self.start and not cells.starts_as_a_number(_cell(last := self.row(end - 1), time)):
            if _has_a_faulty_time(last, time, value):
                break
            end -= 1
        usual = self.examples[len(self.examples) // 2]
        times, values, numbers = [], [], array("q")
        for index in range(self.start, end):
            if not any(row := self.row(index)):
                continue
            if len(row) != len(usual):
                self._require_alike(row, usual, index + 1)
            times.append(_cell(row, time))
            values.append(_cell(row, value))
            numbers.append(index + 1)
        return times, values, numbers

    def _first_sample(self, first: int, second: int) -> int:
        """By two columns of numbers. A faulty sample counts too, lest it pass for a header."""
        above: list[int] = []
        for index in range(len(self.lines)):
            row = self.row(index)
            if cells.is_number(_cell(row, first)) and len(row) > second:
                # With spaces as separators, a title such as "5 MHz" starts with a number too.
                is_word = not cells.is_entry(row[second]) and not re.search("[0-9]", row[second])
                if not (is_word and self.separator == cells.SPACES):
                    break
            above += [index] * any(row)
        # pandas calls an unnamed column 0.
        while above and _has_a_faulty_time(row := self.row(above[-1]), first, second):
            if above == [0] and row[:2] == ["", "0"]:
                break
            index = above.pop()
        return index

    def _require_alike(self, row: list[str], usual: list[str], number: int) -> None:
        """With these separators, a cell too many or too few shifts the others."""
        own, others = (
            sum(bool(cell) and cells.is_entry(cell) for cell in each[self.filled[0] :])
            for each in (row, usual)
        )
        if self.separator in (",", cells.SPACES) and own and own != others:
            raise BadFile(
                f"has {own} number{'s' * (own > 1)} in line {number}, and {others} in other lines. Give all "
                "lines the same columns"
                + "; with decimal commas, part them by semicolons"
                * (self.separator == ",")
            )


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _has_a_faulty_time(row: list[str], time: int, value: int) -> bool:
    """Unlike a header or a setting, which start with a word."""
    cell = _cell(row, time)
    return cells.is_number(_cell(row, value)) and bool(cells.is_entry(cell) or re.search(r"\b[0-9]", cell))
