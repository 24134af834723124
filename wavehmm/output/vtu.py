"""Fields for ParaView: one binary VTU file that all ranks write together."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import basix
import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem
from dolfinx.io.utils import cell_perm_vtk

from wavehmm.output.writing import unfinished, writing
from wavehmm.runtime.errors import RunError
from wavehmm.runtime.parallel import on_root, together

# VTK's cell types for degree 1 and for higher degrees.
_VTK_TYPES = {
    "interval": (3, 68),
    "triangle": (5, 69),
    "quadrilateral": (9, 70),
    "tetrahedron": (10, 71),
    "hexahedron": (12, 72),
}
_TYPE_NAMES = {"f8": "Float64", "i4": "Int32", "i8": "Int64", "u1": "UInt8"}
_FOOTER = b"\n</AppendedData>\n</VTKFile>\n"

type _Arrays = Mapping[str, Mapping[str, np.ndarray]]  # XML section → name → this rank's rows


class VtuWriter:
    """Writes scalar Lagrange functions of up to `degree` on `mesh` without loss. Collective."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, degree: int) -> None:
        self._comm = mesh.comm
        shape = mesh.topology.cell_name()
        degree = max(degree, mesh.geometry.cmaps[0].degree)
        # VTK takes its nodes to be evenly spaced; those of DOLFINx are not, from degree 3 on.
        element = basix.ufl.element(
            "Lagrange", shape, degree, lagrange_variant=basix.LagrangeVariant.equispaced
        )
        space = fem.functionspace(mesh, element)
        self._nodal = fem.Function(space)
        nodes = space.dofmap.index_map
        count = mesh.topology.index_map(mesh.topology.dim).size_local
        self._points = space.tabulate_dof_coordinates()[: nodes.size_local]
        local = space.dofmap.list[:count, _vtk_order(mesh.topology.cell_type, degree, element.dim)]
        first = self._comm.exscan(count) or 0
        small = self._comm.allreduce(local.size) < 2**31
        integer = np.int32 if small else np.int64
        self._cells = {
            "connectivity": nodes.local_to_global(local.ravel()).astype(integer),
            "offsets": (element.dim * np.arange(first + 1, first + count + 1)).astype(integer),
            "types": np.full(count, _VTK_TYPES[shape][degree > 1], dtype=np.uint8),
        }

    def write(
        self,
        path: Path,
        functions: Mapping[str, fem.Function],
        element_data: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """`element_data` has a number, a vector or a tensor for each of this rank's own elements."""
        arrays = {
            "Points": {"points": self._points},
            "Cells": self._cells,
            "PointData": {name: self._at_nodes(function) for name, function in functions.items()},
            "CellData": {name: _in_three_dimensions(rows) for name, rows in (element_data or {}).items()},
        }
        self._write(path, arrays)

    def _at_nodes(self, function: fem.Function) -> np.ndarray:
        self._nodal.interpolate(function)
        return self._nodal.x.array[: len(self._points)].copy()

    def _write(self, path: Path, arrays: _Arrays) -> None:
        comm = self._comm
        blocks = [np.ascontiguousarray(rows) for section in arrays.values() for rows in section.values()]
        local_sizes = np.array([block.nbytes for block in blocks])
        sizes = comm.allreduce(local_sizes)
        # The data lie in the reverse order of their tags: otherwise meshio can mix two arrays up.
        offsets = (sizes + 8).sum() - np.cumsum(sizes + 8)
        counts = comm.allreduce(np.array([len(self._points), len(self._cells["types"])]))
        header = _header(arrays, offsets, *counts)
        places = len(header) + offsets + 8 + comm.scan(local_sizes) - local_sizes
        draft = unfinished(path)

        def write_frame() -> None:
            with writing(path), draft.open("wb") as file:
                file.write(header)
                for offset, size in zip(offsets, sizes, strict=True):
                    file.seek(len(header) + offset)
                    file.write(np.uint64(size).tobytes())
                file.seek(len(header) + (sizes + 8).sum())
                file.write(_FOOTER)

        try:
            on_root(comm, write_frame)
            with together(comm), writing(path), os.fdopen(os.open(draft, os.O_WRONLY), "wb") as file:
                for place, block in zip(places, blocks, strict=True):
                    file.seek(place)
                    file.write(block.ravel().data)
                file.flush()
                os.fsync(file.fileno())
            with together(comm), writing(path):
                if comm.rank == 0:
                    draft.replace(path)
        except RunError:
            with suppress(OSError):
                draft.unlink()
            raise


def _vtk_order(shape: dolfinx.mesh.CellType, degree: int, nodes: int) -> np.ndarray:
    order = np.argsort(cell_perm_vtk(shape, nodes))
    if shape == dolfinx.mesh.CellType.hexahedron:
        # File version 1.0, which every reader takes, has the last two edges the other way round.
        edges = order[8 : 8 + 12 * (degree - 1)].reshape(12, degree - 1)
        edges[[10, 11]] = edges[[11, 10]]
    return order


def _in_three_dimensions(rows: np.ndarray) -> np.ndarray:
    """Vectors and tensors padded with zeros, since ParaView knows only those of 3 and 9 components."""
    padded = np.pad(np.asarray(rows, dtype=float), [(0, 0), *((0, 3 - n) for n in rows.shape[1:])])
    return padded.reshape(len(rows), 9) if rows.ndim == 3 else padded


def _header(arrays: _Arrays, offsets: np.ndarray, points: int, elements: int) -> bytes:
    order = "LittleEndian" if np.little_endian else "BigEndian"
    lines = [
        '<?xml version="1.0"?>',
        f'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="{order}" header_type="UInt64">',
        f'<UnstructuredGrid>\n<Piece NumberOfPoints="{points}" NumberOfCells="{elements}">',
    ]
    offset = iter(offsets)
    for section, named in arrays.items():
        shown = f' Scalars="{next(iter(named))}"' if section == "PointData" and named else ""
        lines.append(f"<{section}{shown}>")
        for name, rows in named.items():
            components = f' NumberOfComponents="{rows.shape[1]}"' if rows.ndim == 2 else ""
            lines.append(
                f'<DataArray type="{_TYPE_NAMES[rows.dtype.str[1:]]}" Name="{name}"{components} '
                f'format="appended" offset="{next(offset)}"/>'
            )
        lines.append(f"</{section}>")
    lines.append('</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_')
    return "\n".join(lines).encode()
