"""Reading a results folder without wavehmm's readers, and comparing two."""

import json
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import meshio
import numpy as np
import pytest

from wavehmm import InputError, run

PULSE, SOLID = (Path(__file__).with_name(name) for name in ("pulse.toml", "solid.toml"))


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def frames(folder):
    """The time and path of each field file."""
    entries = ElementTree.parse(folder / "solution.pvd").iter("DataSet")
    return [(float(entry.get("timestep")), folder / entry.get("file")) for entry in entries]


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def field(path, name):
    """Nodal values in an order that does not depend on the partition."""
    read = meshio.read(path)
    return read.point_data[name][np.lexsort(read.points.round(9).T)]


def distance(folder, reference):
    """The largest relative difference of any series or field. The files and times must be the same."""
    pairs = [(table(folder / path.name).T, table(path).T) for path in reference.glob("*.csv")]
    assert [path.name for _, path in frames(folder)] == [path.name for _, path in frames(reference)]
    assert sorted((folder / "fields").iterdir()) == [path for _, path in frames(folder)]
    np.testing.assert_allclose(*([t for t, _ in frames(each)] for each in (folder, reference)), rtol=1e-13)
    for name in "uv":
        pairs.append(
            [
                np.hstack([field(p, name).ravel() for _, p in frames(each)])[None]
                for each in (folder, reference)
            ]
        )
    assert all(ours.shape == theirs.shape for ours, theirs in pairs)
    return max((abs(ours - theirs).max(axis=1) / abs(theirs).max(axis=1)).max() for ours, theirs in pairs)


def assert_same_fine_scale(folder, reference, tolerance):
    ours, theirs = (meshio.read(each / "fine_scale.vtu").point_data for each in (folder, reference))
    assert theirs
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, rtol=0, atol=tolerance * abs(values).max())


def assert_refused(folder, case, message):
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        run(case, out=folder, resume=True)
    assert contents(folder) == before
    MPI.COMM_WORLD.barrier()  # the test may go on to change the folder
