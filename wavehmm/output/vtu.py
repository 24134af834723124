"""Fields for ParaView: one binary VTU file that all ranks write together."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem
from dolfinx.io.utils import cell_perm_vtk

from wavehmm.macro.meshes.point_values import by_node
from wavehmm.output.writing import unfinished, writing
from wavehmm.resolution.bases import tabulated
from wavehmm.runtime.errors import RunError
from wavehmm.runtime.parallel import on_root, together

# VTK's cell types for degree 1 and for higher degrees.
_VTK_TYPES = {
    "point": (1, 1),
    "interval": (3, 68),
    "triangle": (5, 69),
    "quadrilateral": (9, 70),
    "tetrahedron": (10, 71),
    "hexahedron": (12, 72),
}
_TYPE_NAMES = {"f8": "Float64", "i4": "Int32", "i8": "Int64", "u1": "UInt8"}
_FOOTER = b"\n</AppendedData>\n</VTKFile>\n"


@dataclass(frozen=True)
class Named:
    """Rows (n, components) whose components ParaView shows under these names."""

    rows: np.ndarray
    names: Sequence[str]


# A number, a vector or a tensor in each row. Those of fewer than three dimensions are padded with zeros.
type Data = Mapping[str, np.ndarray | Named]


class VtuWriter:
    """Writes Lagrange functions of up to `degree` on `mesh` without loss. Collective."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, degree: int, value_shape: tuple[int, ...] = ()) -> None:
        self._comm = mesh.comm
        shape = mesh.topology.cell_name()
        degree = max(degree, mesh.geometry.cmaps[0].degree)
        # VTK takes its nodes to be evenly spaced; those of DOLFINx are not, from degree 3 on.
        element = basix.ufl.element(
            "Lagrange", shape, degree, basix.LagrangeVariant.equispaced, shape=value_shape or None
        )
        space = fem.functionspace(mesh, element)
        self._space = space
        nodes = space.dofmap.index_map
        count = mesh.topology.index_map(mesh.topology.dim).size_local
        self._points = space.tabulate_dof_coordinates()[: nodes.size_local]
        order = _vtk_order(mesh.topology.cell_type, degree, element.basix_element.dim)
        local = space.dofmap.list[:count, order]
        numbers = nodes.local_to_global(local.ravel()).reshape(local.shape)
        self._cells = cell_arrays(self._comm, shape, degree, numbers)

    def write(
        self, path: Path, functions: Mapping[str, fem.Function], element_data: Data | None = None
    ) -> None:
        """`element_data` has a row for each of this rank's own elements."""
        at_nodes = {name: self._at_nodes(function) for name, function in functions.items()}
        write_grid(self._comm, path, self._points, self._cells, at_nodes, element_data or {})

    def _at_nodes(self, function: fem.Function) -> np.ndarray:
        """DOLFINx's own interpolation takes half a second to set up at degree 8 in 3D, each time."""
        source, target, values = function.function_space, self._space, by_node(function)
        matrix = tabulated(source.element.basix_element, 0, target.element.basix_element.points)[0]
        owners = target.dofmap.index_map
        nodal = np.empty((owners.size_local + owners.num_ghosts, *values.shape[1:]))
        for component in np.ndindex(values.shape[1:]):
            nodal[target.dofmap.list, *component] = values[source.dofmap.list, *component] @ matrix.T
        return nodal[: len(self._points)]


def cell_arrays(comm: MPI.Intracomm, shape: str, degree: int, nodes: np.ndarray) -> Data:
    """For this rank's elements, from the global numbers of their `nodes` in VTK's order. Collective."""
    count, first = len(nodes), comm.exscan(len(nodes)) or 0
    integer = np.int32 if comm.allreduce(nodes.size) < 2**31 else np.int64
    return {
        "connectivity": nodes.ravel().astype(integer),
        "offsets": (nodes.shape[1] * np.arange(first + 1, first + count + 1)).astype(integer),
        "types": np.full(count, _VTK_TYPES[shape][degree > 1], dtype=np.uint8),
    }


def write_grid(
    comm: MPI.Intracomm, path: Path, points: np.ndarray, cells: Data, point_data: Data, element_data: Data
) -> None:
    """Each rank gives its own rows. Collective."""
    sections = {
        "Points": {"points": points},
        "Cells": cells,
        "PointData": point_data,
        "CellData": element_data,
    }
    arrays = {
        section: {name: _named(each) for name, each in data.items()} for section, data in sections.items()
    }
    blocks = [np.ascontiguousarray(each.rows) for section in arrays.values() for each in section.values()]
    local_sizes = np.array([block.nbytes for block in blocks])
    sizes = comm.allreduce(local_sizes)
    # The data lie in the reverse order of their tags: otherwise meshio can mix two arrays up.
    offsets = (sizes + 8).sum() - np.cumsum(sizes + 8)
    counts = comm.allreduce(np.array([len(points), len(arrays["Cells"]["types"].rows)]))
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


def _named(rows: np.ndarray | Named) -> Named:
    """ParaView knows only vectors and tensors of 3 and 9 components."""
    if isinstance(rows, Named):
        return rows
    padded = np.pad(rows, [(0, 0), *((0, 3 - n) for n in rows.shape[1:])])
    return Named(padded.reshape(len(rows), 9) if rows.ndim == 3 else padded, ())


def _header(
    arrays: Mapping[str, Mapping[str, Named]], offsets: np.ndarray, points: int, elements: int
) -> bytes:
    order = "LittleEndian" if np.little_endian else "BigEndian"
    lines = [
        '<?xml version="1.0"?>',
        f'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="{order}" header_type="UInt64">',
        f'<UnstructuredGrid>\n<Piece NumberOfPoints="{points}" NumberOfCells="{elements}">',
    ]
    offset = iter(offsets)
    for section, named in arrays.items():
        shown = ""
        if section == "PointData" and named:
            name, first = next(iter(named.items()))
            shown = f' {"Scalars" if first.rows.ndim == 1 else "Vectors"}="{name}"'
        lines.append(f"<{section}{shown}>")
        for name, each in named.items():
            rows = each.rows
            components = f' NumberOfComponents="{rows.shape[1]}"' if rows.ndim == 2 else ""
            components += "".join(f' ComponentName{i}="{label}"' for i, label in enumerate(each.names))
            lines.append(
                f'<DataArray type="{_TYPE_NAMES[rows.dtype.str[1:]]}" Name="{name}"{components} '
                f'format="appended" offset="{next(offset)}"/>'
            )
        lines.append(f"</{section}>")
    lines.append('</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_')
    return "\n".join(lines).encode()
