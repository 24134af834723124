"""Arrays with one row an element, saved by each rank and loaded on any number of ranks."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from mpi4py import MPI

import dolfinx
import numpy as np

from wavehmm.output.writing import replacing
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import together, without_size_limit

_NUMBER = "element"

type Arrays = dict[str, np.ndarray]


class Part(TypedDict):
    file: str
    sha256: str


def refusal(reason: str) -> InputError:
    return InputError(f"Cannot resume: {reason} To start again, use --overwrite or another --out.")


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def element_numbers(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The numbers of this rank's own elements, which do not depend on the partition."""
    return mesh.topology.original_cell_index[: mesh.topology.index_map(mesh.topology.dim).size_local]


def save(mesh: dolfinx.mesh.Mesh, folder: Path, stem: str, arrays: Mapping[str, np.ndarray]) -> list[Part]:
    """Write STEM_RANK.npz on each rank. Collective."""
    path = folder / f"{stem}_{mesh.comm.rank}.npz"
    contents: dict[str, Any] = {_NUMBER: element_numbers(mesh), **arrays}
    with together(mesh.comm):
        with replacing(path) as file:
            np.savez(file, **contents)
        part = Part(file=path.name, sha256=checksum(path))
    return mesh.comm.allgather(part)


def load(mesh: dolfinx.mesh.Mesh, folder: Path, parts: Sequence[Part]) -> Arrays:
    """The saved rows of this rank's own elements, in its order. Collective.

    Element number n is looked up on rank n mod size, so no rank holds more than a part and its share.
    """
    comm = without_size_limit(mesh.comm)
    with together(comm):
        pieces = [_read(folder, part) for part in parts[comm.rank :: comm.size]]
    share = _exchange(comm, [[_rows_for(rank, comm.size, p) for p in pieces] for rank in range(comm.size)])
    del pieces
    numbers = share.pop(_NUMBER)
    own = element_numbers(mesh)
    requests = comm.alltoall([own[own % comm.size == rank] for rank in range(comm.size)])
    order = np.argsort(numbers)
    with together(comm):
        if not np.array_equal(np.sort(np.concatenate(requests)), numbers[order]):
            raise refusal("the mesh has changed: it has other elements than the checkpoint's.")
    rows = [order[np.searchsorted(numbers, request, sorter=order)] for request in requests]
    answer = _exchange(comm, [[{name: array[r] for name, array in share.items()}] for r in rows])
    position = np.argsort(np.argsort(own % comm.size, kind="stable"))
    return {name: array[position] for name, array in answer.items()}


def _rows_for(rank: int, size: int, piece: Arrays) -> Arrays:
    rows = piece[_NUMBER] % size == rank
    return {name: array[rows] for name, array in piece.items()}


def _exchange(comm: MPI.Comm, outgoing: list[list[Arrays]]) -> Arrays:
    pieces = [piece for message in comm.alltoall(outgoing) for piece in message]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _read(folder: Path, part: Part) -> Arrays:
    path = folder / part["file"]
    try:
        if checksum(path) != part["sha256"]:
            raise refusal(f"the checkpoint is damaged: {path} does not match its checksum.")
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except OSError as error:
        raise refusal(f"the checkpoint is damaged: {path} cannot be read ({error.strerror}).") from error
