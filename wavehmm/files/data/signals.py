"""The times and values of a signal, from a text table or an array with one row for each sample. Serial."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from wavehmm.files.data import cells
from wavehmm.files.data.text_table import TextTable
from wavehmm.files.images import holds_pixels, read_pixels
from wavehmm.files.reading import BadFile, blaming, first_bytes, listed, source_name
from wavehmm.problem import Data
from wavehmm.runtime.wording import shown

type Columns = tuple[np.ndarray, np.ndarray]

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_signal(data: Data, key: str) -> Columns:
    """Two or more finite samples, at rising times in the case's unit."""
    source = data.file if isinstance(data.file, np.ndarray) else Path(data.file)
    with blaming(f"{key}.file", source_name(source)):
        if isinstance(source, np.ndarray) or holds_pixels(source):
            return _from_array(source, data, key)
        if first_bytes(source).startswith(_WORKBOOKS):
            raise BadFile("is a workbook or an archive. Save the signal as CSV, or with numpy.save")
        if data.dataset is not None:
            raise BadFile(f"is no HDF5 or MAT file, so {key}.dataset has no use. Choose with {key}.column")
        return _from_text(TextTable(source, key), data, key)


def _from_array(source: Path | np.ndarray, data: Data, key: str) -> Columns:
    pixels = read_pixels(source, f"{key}.file", data.dataset)
    as_a_grid = f"For a grid, add {key}.box"
    if pixels.is_picture:
        raise BadFile(f"is a picture, and no signal. {as_a_grid}")
    table = pixels.numbers()[0]
    if table.ndim != 2 or not 2 <= table.shape[1] <= table.shape[0]:
        raise BadFile(
            f"has the shape {table.shape}, but a signal has a row with the time and the value for each "
            f"sample, as from numpy.column_stack([t, values]). {as_a_grid}"
        )
    column = 2 if data.column is None else data.column
    if not isinstance(column, int) or not 2 <= column <= table.shape[1]:
        raise BadFile(f"has no values in a column {shown(column)}. Set {key}.column to 2 … {table.shape[1]}")
    pairs = table[:, [0, column - 1]].astype(float)
    if not (is_finite := np.isfinite(pairs).all(axis=1)).all():
        raise BadFile(f"has NaN or an infinite number in row {is_finite.argmin() + 1}. Give a finite one")
    return _rising(pairs[:, 0], pairs[:, 1], data, lambda row: f"row {row + 1}", f". {as_a_grid}")


def _from_text(text: TextTable, data: Data, key: str) -> Columns:
    chosen = None if data.column is None else text.header.column(data.column, f"{key}.column")
    time = _time_column(text, chosen, data.time_unit is not None, key)
    value = _value_column(text, time, chosen, key)
    if data.time_unit is None:
        text.header.require_seconds(time, f"{key}.time_unit")
    *columns, lines = text.columns(time, value)
    if not lines:
        raise BadFile(f"has no times in column {time + 1}. Give numbers there, without a unit or a date")
    times, values = cells.numbers_in(columns, lines, text.separator)
    more = ", or save the times with more digits"
    return _rising(times, values, data, lambda row: f"line {lines[row]}", more)


def _time_column(text: TextTable, chosen: int | None, has_unit: bool, key: str) -> int:
    """`chosen` is the user's column of values."""
    (first, second, *others), named = text.filled, text.header.time_column()
    steps = np.diff(text.last_numbers(first))
    if named is not None and named != first:
        if not text.rises(first) or text.has_counter or chosen not in (None, named):
            return named
        if chosen is None:  # such as a table of travel times
            raise BadFile(
                f"has a time in column {named + 1}, but column {first + 1} rises too, so either may be the "
                f"argument. Set {key}.column to the one with the values"
            )
    if named is None and others and text.rises(second) and chosen != second:
        if text.has_counter:
            return second
        if len(steps) and (steps == 1).all() and text.is_whole(first) and not has_unit:
            raise BadFile(
                "counts its lines in the first column, and the second may hold the times. Call that one "
                f"`time` in a header, or if the first holds the times, set {key}.time_unit"
            )
    return first


def _value_column(text: TextTable, time: int, chosen: int | None, key: str) -> int:
    filled = text.filled
    if chosen is not None:
        if chosen == time or chosen > filled[-1]:
            raise BadFile(
                f"has {'its times' if chosen == time else 'nothing'} in column {chosen + 1}. Set "
                f"{key}.column to one with values: {listed([i + 1 for i in filled if i != time])}"
            )
        return chosen
    value = time + 1 if time < filled[-1] else filled[text.has_counter]
    may_be_split = text.separator == "," and value + 1 in filled and text.is_whole(time)
    if may_be_split and text.is_whole(value) and not text.header.names_every_column():
        raise BadFile(
            f"has commas in line {text.start + 1} that may part columns or be decimal commas. Part the "
            f"columns by semicolons, or if these are whole numbers, set {key}.column = {value + 1}"
        )
    return value


def _rising(
    times: np.ndarray, values: np.ndarray, data: Data, place: Callable[[int], str], more: str
) -> Columns:
    if len(times) < 2:
        raise BadFile("has only one sample. Give two or more")
    scaled = times * (data.time_unit or 1.0)
    if not (rises := np.diff(scaled) > 0).all():
        row = int(rises.argmin()) + 1
        raise BadFile(
            f"has times that do not increase: {times[row]:.15g} in {place(row)} follows "
            f"{times[row - 1]:.15g} in {place(row - 1)}. Sort the samples and remove repeated ones{more}"
        )
    return scaled, values
