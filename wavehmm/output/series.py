"""probes.csv, energy.csv and the receivers' files: a row for the start and for every step."""

import itertools
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from dolfinx import fem
from pydantic_core import to_json

from wavehmm.macro.meshes.point_values import Sampler, joined
from wavehmm.output import folder as files
from wavehmm.output.naming import component_names
from wavehmm.output.writing import write_text, writing
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import on_root

_SECONDS_BETWEEN_WRITES = 2.0
_MOST_ROWS_HELD = 1000
_MOST_NUMBERS_HELD = 2**18


def probe_columns(field: str, probe: int, value_shape: tuple[int, ...]) -> list[str]:
    """The names of the columns that hold "u" or "v" at the probe or receiver with this index."""
    return [f"{field}{component}_{probe + 1}" for component in component_names(value_shape)]


def _line_by_repr(row: list[float]) -> bytes:
    return ",".join(map(repr, row)).encode() + b"\n"


def _quick_line(row: list[float]) -> bytes:
    """The same digits many times faster, but spelt 1e-7 where probes.csv has always had 1e-07."""
    return to_json(row)[1:-1] + b"\n"


@dataclass(frozen=True)
class _File:
    """`readings` tells which of a series' readings it holds, and is None for the energy."""

    path: Path
    columns: list[str]
    readings: slice | None
    line: Callable[[list[float]], bytes] = _line_by_repr


class Series:
    """Holds rows back and writes them every few seconds, so that a step needs no message for its readings.

    v and the energy are columns only with `velocity`. All methods are collective.
    """

    def __init__(
        self, folder: Path, probes: Sampler, receivers: Mapping[str, Sampler], velocity: bool
    ) -> None:
        samplers = {files.PROBES: probes} | {files.traces(name): each for name, each in receivers.items()}
        self._sampler, self._velocity = joined(list(samplers.values())), velocity
        self._files: list[_File] = []
        first = 0
        for name, sampler in samplers.items():
            if count := len(sampler.found):
                columns = [
                    column
                    for field in ("uv" if velocity else "u")
                    for number in range(count)
                    for column in probe_columns(field, number, sampler.value_shape)
                ]
                line = _line_by_repr if sampler is probes else _quick_line
                self._files.append(_File(folder / name, columns, slice(first, first + count), line))
                first += count
        if velocity:
            self._files.append(_File(folder / files.ENERGY, ["energy"], None))
        width = 1 + sum(len(each.columns) for each in self._files)
        self._most_rows = min(_MOST_ROWS_HELD, _MOST_NUMBERS_HELD // width)
        self._times: list[float] = []
        self._energies: list[float] = []
        self._values: list[np.ndarray] = []
        self._rows_to_hold = 1
        self._last_write = time.monotonic()

    def start(self) -> None:
        def write_headers() -> None:
            for each in self._files:
                write_text(each.path, ",".join(["t", *each.columns]) + "\n")

        on_root(self._sampler.comm, write_headers)

    def rewind(self, steps: int, t: float) -> None:
        """Drop the rows after step `steps`, which was at the time `t`."""

        def truncate() -> None:
            for path, size in [(each.path, _size_up_to(each.path, steps, t)) for each in self._files]:
                with writing(path):
                    os.truncate(path, size)

        on_root(self._sampler.comm, truncate)

    def add(self, t: float, u: fem.Function, v: fem.Function | None = None, energy: float = 0.0) -> None:
        self._times.append(t)
        self._values.append(self._sampler.local(u))
        if v is not None:
            self._values.append(self._sampler.local(v))
            self._energies.append(energy)
        if len(self._times) >= self._rows_to_hold:
            self.flush()

    def flush(self, to_disk: bool = False) -> None:
        times, energies, values = self._times, self._energies, self._values
        self._times, self._energies, self._values = [], [], []
        sampler = self._sampler
        shape = len(times), 1 + self._velocity, len(sampler.rows), *sampler.value_shape
        readings = np.moveaxis(sampler.gather(np.moveaxis(np.reshape(values, shape), 2, 0)), 0, 2)

        def append() -> int:
            for each in self._files:
                rows = energies if each.readings is None else readings[:, :, each.readings]
                table = np.column_stack([times, np.reshape(rows, (-1, len(each.columns)))])
                with writing(each.path), each.path.open("ab") as file:
                    file.writelines(each.line(row.tolist()) for row in table)
                    if to_disk:
                        file.flush()
                        os.fsync(file.fileno())
            earlier, self._last_write = self._last_write, time.monotonic()
            rate = len(times) / max(self._last_write - earlier, 1e-9)
            return int(min(rate * _SECONDS_BETWEEN_WRITES, self._most_rows))

        self._rows_to_hold = on_root(sampler.comm, append)


def read_series(path: Path) -> dict[str, np.ndarray]:
    """The columns by name; none if there is no such file."""
    if not path.exists():
        return {}
    with path.open() as file:
        names = file.readline().strip().split(",")
        return dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))


def _size_up_to(path: Path, steps: int, t: float) -> int:
    try:
        with path.open("rb") as file:
            row = next(itertools.islice(iter(file.readline, b""), steps + 1, None), b"")
            if row.endswith(b"\n") and float(row.split(b",")[0]) == t:
                return file.tell()
    except (OSError, ValueError):
        pass
    raise InputError(
        f"Cannot resume: {path} is missing or was changed; its line {steps + 2} should hold t = {t:g}. "
        "Restore it, or start again with --overwrite."
    )
