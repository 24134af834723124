"""Finding the samples in a text file, among titles, settings and comments."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from wavehmm.files.data import cells
from wavehmm.files.data.headers import Header
from wavehmm.files.decks import text_of
from wavehmm.files.reading import BadFile

_LINES_THAT_TELL_THE_FORM = 200  # the last ones, since a preamble may be long
_LOOK_ALIKES = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "“": '"', "”": '"'}
_LOOK_ALIKES |= dict.fromkeys("\ufeff\u200b\x1a", "")


class TextTable:
    """The file's `lines`, the index of the one where the samples `start`, and the `header` above.

    Its form is told from the `examples`, which are its last rows of numbers. Most have the columns `filled`.
    """

    def __init__(self, path: Path, key: str) -> None:
        text = text_of(path)
        if "\0" in text:
            raise BadFile("is not a text file, nor an NPY, HDF5 or MAT file. Export the signal as CSV")
        for odd, plain in _LOOK_ALIKES.items():
            text = text.replace(odd, plain)
        self.lines = text.split("\n")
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
                "has no two columns of numbers. Give a line with the time and the value for each sample. "
                f"A grid needs {key}.box, and the format of an image or an array"
            )
        self.start = next(
            (i for i in range(len(self.lines)) if self._is_a_sample(self.row(i), *numeric[:2])), 0
        )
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
            return cells.numbers_in([found], range(len(found) + 1), self.separator)[0]
        except BadFile:
            return np.empty(0)

    def rises(self, column: int) -> bool:
        steps = np.diff(self.last_numbers(column))
        return bool(len(steps) and (steps > 0).all())

    def columns(self, time: int, value: int) -> tuple[list[str], list[str], list[int]]:
        """The cells of the samples, and the numbers of their lines. Text may follow the last sample."""
        end = len(self.lines)
        while end > self.start and not cells.starts_as_a_number(_cell(last := self.row(end - 1), time)):
            if not _cell(last, time) and cells.is_number(_cell(last, value)):
                break
            end -= 1
        usual = self.examples[len(self.examples) // 2]
        times, values, numbers = [], [], []
        for index in range(self.start, end):
            if not any(row := self.row(index)):
                continue
            if len(row) != len(usual):
                self._require_alike(row, usual, index + 1)
            times.append(_cell(row, time))
            values.append(_cell(row, value))
            numbers.append(index + 1)
        return times, values, numbers

    @staticmethod
    def _is_a_sample(row: list[str], first: int, second: int) -> bool:
        """A faulty one too, lest it pass for a header."""
        if len(row) <= second or not cells.starts_as_a_number(row[first]):
            return False
        if cells.is_number(row[first]):
            return cells.is_entry(row[second]) or cells.starts_as_a_number(row[second])
        return cells.is_number(row[second])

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
