"""probes.csv and energy.csv: a row for the start and for every step."""

import itertools
import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.point_values import PointSampler, bounding_box
from wavehmm.output import folder as files
from wavehmm.output.naming import component_names
from wavehmm.output.writing import write_text, writing
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import on_root

_SECONDS_BETWEEN_WRITES = 2.0
_MOST_ROWS_HELD = 1000


def locate_probes(
    space: fem.FunctionSpace, probes: Sequence[Sequence[float]], with_pores: fem.FunctionSpace | None = None
) -> PointSampler:
    """Refuse any probe that is not a point of the domain. `with_pores` is on the whole mesh. Collective."""
    dimension = space.mesh.geometry.dim
    for probe in probes:
        if len(probe) != dimension:
            raise InputError(
                f"output.probes holds {list(probe)}, which is no point in {dimension}D. "
                f"Give a list of points, like [{[0.5] * dimension}]."
            )
    points = np.array(probes, dtype=float).reshape(-1, dimension)
    sampler = PointSampler(space, points)
    if not sampler.found.all():
        lower, upper = bounding_box(space.mesh)
        point = points[~sampler.found][0]
        if with_pores and PointSampler(with_pores, point[None]).found[0]:
            raise InputError(
                f"output.probes: {point.tolist()} lies in a pore, or in an element that is mostly pore, and "
                "there is no u there. Move the probe into the solid."
            )
        hole = " It may be in a hole." * all((lower < point) & (point < upper))
        raise InputError(
            f"output.probes: {point.tolist()} lies outside the domain, whose mesh reaches from "
            f"{lower.tolist()} to {upper.tolist()}.{hole} Move the probe onto the mesh."
        )
    return sampler


def probe_columns(field: str, probe: int, value_shape: tuple[int, ...]) -> list[str]:
    """The names of the columns that hold "u" or "v" at the probe with this index."""
    return [f"{field}{component}_{probe + 1}" for component in component_names(value_shape)]


class Series:
    """Holds rows back and writes them every few seconds, so that a step needs no message for its probes.

    v and the energy are columns only with `velocity`. All methods are collective.
    """

    def __init__(self, folder: Path, probes: PointSampler, velocity: bool) -> None:
        self._probes, self._velocity = probes, velocity
        self._headers: dict[Path, list[str]] = {}
        if count := len(probes.found):
            self._headers[folder / files.PROBES] = [
                column
                for field in ("uv" if velocity else "u")
                for probe in range(count)
                for column in probe_columns(field, probe, probes.value_shape)
            ]
        if velocity:
            self._headers[folder / files.ENERGY] = ["energy"]
        self._times: list[float] = []
        self._energies: list[float] = []
        self._values: list[np.ndarray] = []
        self._rows_to_hold = 1
        self._last_write = time.monotonic()

    def start(self) -> None:
        def write_headers() -> None:
            for path, columns in self._headers.items():
                write_text(path, ",".join(["t", *columns]) + "\n")

        on_root(self._probes.comm, write_headers)

    def rewind(self, steps: int, t: float) -> None:
        """Drop the rows after step `steps`, which was at the time `t`."""

        def truncate() -> None:
            for path, size in [(path, _size_up_to(path, steps, t)) for path in self._headers]:
                with writing(path):
                    os.truncate(path, size)

        on_root(self._probes.comm, truncate)

    def add(self, t: float, u: fem.Function, v: fem.Function | None = None, energy: float = 0.0) -> None:
        self._times.append(t)
        self._values.append(self._probes.local(u))
        if v is not None:
            self._values.append(self._probes.local(v))
            self._energies.append(energy)
        if len(self._times) >= self._rows_to_hold:
            self.flush()

    def flush(self, to_disk: bool = False) -> None:
        times, energies, values = self._times, self._energies, self._values
        self._times, self._energies, self._values = [], [], []
        shape = len(times), 1 + self._velocity, len(self._probes.rows), *self._probes.value_shape
        probes = np.moveaxis(self._probes.gather(np.moveaxis(np.reshape(values, shape), 2, 0)), 0, 2)

        def append() -> int:
            for path, columns in self._headers.items():
                rows = np.reshape(probes if path.name == files.PROBES else energies, (-1, len(columns)))
                table = np.column_stack([times, rows]).tolist()
                with writing(path), path.open("a") as file:
                    file.writelines(",".join(map(repr, row)) + "\n" for row in table)
                    if to_disk:
                        file.flush()
                        os.fsync(file.fileno())
            earlier, self._last_write = self._last_write, time.monotonic()
            rate = len(times) / max(self._last_write - earlier, 1e-9)
            return int(min(rate * _SECONDS_BETWEEN_WRITES, _MOST_ROWS_HELD))

        self._rows_to_hold = on_root(self._probes.comm, append)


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
