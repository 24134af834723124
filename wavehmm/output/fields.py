"""u and v over time for ParaView: one file a time, and an index of them."""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.output import folder as files
from wavehmm.output.naming import entry_names, words_of
from wavehmm.output.vtu import Named, VtuWriter
from wavehmm.output.writing import write_text, writing
from wavehmm.runtime.parallel import on_root
from wavehmm.simulation import Discretization


class Fields:
    """The index lists only files that are whole. All methods are collective."""

    def __init__(self, folder: Path, discretization: Discretization) -> None:
        self._folder, self._discretization = folder, discretization
        degree, physics = discretization.space.ufl_element().degree, discretization.physics
        self._writer = VtuWriter(discretization.mesh, degree, physics.value_shape)

    def write_tensor(self) -> None:
        d = self._discretization
        tensors, words = d.element_tensors(), words_of(d.physics)
        data: dict[str, np.ndarray | Named] = {"effective_tensor": tensors}
        if (
            d.physics.strains != d.physics.dimension
        ):  # no tensor in space, so ParaView cannot name its entries
            names = [words.tensor_letter + name for row in entry_names(d.physics) for name in row]
            data["effective_tensor"] = Named(tensors.reshape(len(tensors), len(names)), names)
        if d.comm.allreduce(bool((d.coefficients.inertia != 1).any()), op=MPI.LOR):
            data[words.inertia] = d.element_inertias()
        self._writer.write(self._folder / files.TENSOR, {}, data)

    def write(self, u: fem.Function, v: fem.Function, written: Sequence[tuple[int, float]]) -> None:
        """`written` holds the step and time of all files so far, this one last."""
        path = self._folder / _name(written[-1][0])
        comm = self._discretization.comm

        def make_folder() -> None:
            with writing(path.parent):
                path.parent.mkdir(exist_ok=True)

        on_root(comm, make_folder)
        self._writer.write(path, {"u": u, "v": v})
        on_root(comm, lambda: _write_index(self._folder, written))


def rewind_fields(folder: Path, written: Sequence[tuple[int, float]], steps: int) -> list[tuple[int, float]]:
    """Drop the files after step `steps`, and return those of `written` that still exist. Not collective."""
    kept = [(step, t) for step, t in written if (folder / _name(step)).exists()]
    if kept or (folder / files.FIELD_INDEX).exists():
        _write_index(folder, kept)
    files.delete(
        [path for step, path in files.numbered(folder / files.FIELDS, "solution", "vtu") if step > steps]
    )
    return kept


def _name(step: int) -> str:
    return f"{files.FIELDS}/solution_{step:06d}.vtu"


def _write_index(folder: Path, written: Sequence[tuple[int, float]]) -> None:
    entries = "".join(f'<DataSet timestep="{float(t)!r}" file="{_name(step)}"/>\n' for step, t in written)
    write_text(
        folder / files.FIELD_INDEX,
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"<Collection>\n{entries}</Collection>\n</VTKFile>\n",
    )
