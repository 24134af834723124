"""The signals and grids of a problem's `data`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from mpi4py import MPI

import numpy as np
from sympy.core.cache import clear_cache

from wavehmm.files.data.sharing import shared_within_nodes
from wavehmm.files.data.signals import read_signal
from wavehmm.files.images import read_pixels
from wavehmm.files.reading import BadFile, blaming, source_name
from wavehmm.formulas.tables import Grid, Signal, Table
from wavehmm.problem import Data
from wavehmm.runtime.notices import notice
from wavehmm.runtime.wording import point_text

__all__ = ["read_data"]

# The samples as they are decoded and as they are kept, in double precision, and their extremes.
_BYTES_A_SAMPLE = 24
# Problems with the same data, such as the runs of a study, share one copy.
_in_use: WeakValueDictionary[str, Table] = WeakValueDictionary()


def read_data(data: Mapping[str, Data], comm: MPI.Comm) -> dict[str, Table]:
    """Rank 0 reads each file, and each node keeps one copy. Collective."""
    if data:
        clear_cache()  # SymPy keeps the trees of earlier problems, and with them their tables.
    tables = {}
    for name, each in data.items():
        table, notices = shared_within_nodes(
            comm, partial(_signal if each.box is None else _grid, name, each)
        )
        tables[name] = _in_use.setdefault(table.fingerprint, table)
        for text in notices:
            notice(comm, f"data.{name}.file {text}.")
    return tables


def _signal(name: str, data: Data) -> tuple[Table, list[str]]:
    signal = Signal(name, *read_signal(data, f"data.{name}"))
    if signal.swings_at is None:
        return signal, []
    return signal, [
        f"has a gap after t = {signal.swings_at:.6g} across which a spline would swing far out. So all its "
        "samples are joined without overshoot, which flattens crests. Add samples in the gap"
    ]


def _grid(name: str, data: Data) -> tuple[Table, list[str]]:
    assert data.box is not None
    key, source = f"data.{name}", data.file if isinstance(data.file, np.ndarray) else Path(data.file)
    pixels = read_pixels(source, f"{key}.file", data.dataset, bytes_a_pixel=_BYTES_A_SAMPLE)
    with blaming(f"{key}.file", source_name(source)):
        samples, notices = pixels.numbers()
        shape, d = samples.shape, len(data.box[0])
        sizes = f"has {' × '.join(map(str, shape))} samples"
        if len(shape) < d or any(count > 1 for count in shape[d:]):
            raise BadFile(f"{sizes}, but {key}.box is in {d}D. Give its corners a coordinate for each axis")
        if min(shape[:d]) < 2:
            raise BadFile(f"{sizes}, but one has to lie at each end of {key}.box. Give two or more an axis")
        grid = Grid(name, samples.reshape(shape[:d]), *data.box)
        _require_finite(grid)
    return grid, notices


def _require_finite(grid: Grid) -> None:
    samples = grid.samples
    if np.isfinite([samples.min(), samples.max()]).all():
        return
    index = np.unravel_index(np.argmin(np.isfinite(samples)), samples.shape)
    place = grid.box[0] + np.array(index) / grid.axes[:, 1]
    raise BadFile(
        f"has {'NaN' if np.isnan(samples[index]) else 'an infinite value'} at {point_text(place)}, which is "
        f"the sample {[int(i) for i in index]}, counted from 0. Give every sample a finite value"
    )
