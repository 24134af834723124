"""The cells of a text table, and the numbers in them, however a program or a person wrote them."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from wavehmm.files.reading import BadFile
from wavehmm.runtime.wording import shown

SPACES = " "
_SEPARATORS = (";", "\t", "|", SPACES, ",")
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
# With either decimal mark, and any mark between thousands.
_NUMBER = re.compile(rf"[-+]?(?:[0-9]+(?:[.,' ][0-9]{{3}})*(?:\.[0-9]*|,[0-9]+)?|\.[0-9]+){_EXPONENT}")
_MISSING = re.compile(r"[-+]?(nan|inf|infinity|∞)|n/?a|#\w+[/!?].*|null|none|-+|\?+|", re.IGNORECASE)
_NOT_PLAIN = re.compile(rf"^(?![-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}$)", re.MULTILINE)
_COMMENT = re.compile(r"(?:^|\s)(?:#(?![A-Z]+[/!?])|//)|^\s*[%!]")  # but not a spreadsheet's #N/A or #NUM!


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_entry(cell: str) -> bool:
    """Whether it is a number, or stands for a missing one."""
    return is_number(cell) or _MISSING.fullmatch(cell) is not None


def starts_as_a_number(cell: str) -> bool:
    return re.match(r"[-+]?[.,]?[0-9]|[-+]?(?i:nan|inf)$", cell) is not None


def split(line: str, separator: str) -> list[str]:
    """The cells without their quotes and the spaces round them."""
    if '"' in line:
        line = line.strip().replace("\t", " ") if separator == SPACES else line
        with suppress(csv.Error):
            return [
                cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            ]
    return [cell.strip(" \t'") for cell in line.split(None if separator == SPACES else separator)]


def without_comment(line: str) -> str:
    found = _COMMENT.search(line) if "#" in line or "/" in line or "%" in line or "!" in line else None
    return line if found is None else line[: found.start()]


def separator_of(lines: Sequence[str]) -> str:
    """The one that finds two numbers in most of these lines. A comma may be decimal, so it comes last."""

    def merit(separator: str) -> tuple[int, bool, int, int]:
        rows = rows_of_numbers(lines, separator)
        texts = sum(not is_entry(cell) for row in rows for cell in row)
        return len(rows), separator not in (SPACES, ","), sum(is_entry(row[0]) for row in rows), -texts

    best = max(_SEPARATORS, key=merit)
    filled = {tuple(np.flatnonzero([bool(cell) for cell in row])) for row in rows_of_numbers(lines, best)}
    is_padded = best == "\t" and len(filled) > 1 and len(set(map(len, filled))) == 1
    return SPACES if is_padded else best


def rows_of_numbers(lines: Sequence[str], separator: str) -> list[list[str]]:
    rows = (split(line, separator) for line in lines)
    return [row for row in rows if sum(bool(cell) and is_entry(cell) for cell in row) > 1]


def numbers_in(columns: Sequence[Sequence[str]], lines: Sequence[int], separator: str) -> list[np.ndarray]:
    """The finite numbers in columns whose cells stand in these lines."""
    texts = ["\n".join(column) for column in columns]
    marks = [_decimal_marks(text) for text in texts]
    found = []
    for column, text, own in zip(columns, texts, marks, strict=True):
        text = _with_decimal_points(text, own or set().union(*marks), lines, separator)
        if fault := _NOT_PLAIN.search(text):
            row = text.count("\n", 0, fault.start())
        else:
            found.append(np.fromstring(text.replace("d", "e").replace("D", "e"), sep="\n"))
            if np.isfinite(found[-1]).all():
                continue
            row = int(np.argmin(np.isfinite(found[-1])))
        cell = shown(column[row]) if column[row] else "an empty cell"
        raise BadFile(
            f"has {cell} in line {lines[row]}, where a finite number belongs. Give one, without a unit, or "
            "remove the line"
        )
    return found


def _thousands(mark: str) -> str:
    return rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+"


def _decimal_marks(text: str) -> set[str]:
    """Those that some cell uses in a way in which thousands are never marked."""
    return {
        mark
        for mark in ".,"
        if mark in text and re.search(rf"^(?!{_thousands(mark)}$).*[{mark}][^.,\n]*$", text, re.MULTILINE)
    }


def _with_decimal_points(text: str, marks: set[str], lines: Sequence[int], separator: str) -> str:
    """A column's cells, one a line, with no marks between thousands. `marks` are known to be decimal."""
    # Files with semicolons come from where a point parts thousands.
    for mark in (each for each in ("," + "." * (separator == ";" or "," in marks)) if each in text):
        other = ".,".replace(mark, "")
        parts_thousands = re.search(rf"^{_thousands(mark)}[{other}]", text, re.MULTILINE)
        doubtful = re.search(rf"^{_thousands(mark)}$", text, re.MULTILINE)
        if doubtful and (mark in marks) == bool(parts_thousands):
            line = lines[text.count("\n", 0, doubtful.start())]
            raise BadFile(
                f"has {doubtful[0]} in line {line}, where `{mark}` may be a decimal mark or part thousands. "
                "Save it with decimal points, commas between the columns, and no mark between thousands"
            )
        if parts_thousands:
            text = _ungrouped(text, mark)
    for mark in (each for each in " '" if each in text):
        text = _ungrouped(text, mark)
    return text.replace(",", ".")


def _ungrouped(text: str, mark: str) -> str:
    grouped = re.compile(rf"^{_thousands(mark)}(?![0-9])", re.MULTILINE)
    return grouped.sub(lambda found: found[0].replace(mark, ""), text)
