"""VTK's unstructured grids, legacy and XML, through meshio. It must not lose or swap anything on the way."""

import base64
import re
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.files.decks import decoded
from wavehmm.files.element_kinds import unsupported
from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import StoredMesh, only_a_piece
from wavehmm.files.through_meshio import meshio_mesh, stored_from, temporary_file

_AS_ONE = "In ParaView, open the whole mesh, apply Clean to Grid, and save that as one .vtu file"
_RAW = re.compile(rb'<AppendedData[^>]*encoding="raw"[^>]*>\s*_')
_OFFSET = re.compile(rb'\boffset="\s*(\d+)\s*"')
_ARRAY = re.compile(rb"^(SCALARS \S+ |\S+ \d+ \d+ )([a-zA-Z_]+)\b", re.MULTILINE)
_SIZED = {b"vtkIdType": b"vtktypeint32", b"signed_char": b"vtktypeint8"} | {
    sign + name: b"vtktype%bint%d" % (sign[:1], bits)
    for sign in (b"", b"unsigned_")
    for name, bits in ((b"char", 8), (b"short", 16), (b"int", 32), (b"long", 64))
}
_SOURCE = re.compile(rb'<Piece[^>]*\bSource="([^"]*)"')


def read_vtk(path: Path) -> StoredMesh:
    content = path.read_bytes()
    if re.search(r"(?mi)^\s*ASCII\s*$", decoded(content[:1024])):
        content = decoded(content).encode()
    content = re.sub(rb"\n.*", b"\ntitle", content, count=1)  # It may be in any encoding.
    if re.search(rb"^\s*DATASET\s+POLYDATA", content[:4096], re.MULTILINE | re.IGNORECASE):
        raise BadFile(f"holds VTK's POLYDATA, not an unstructured grid. {_AS_ONE}")
    count = re.search(rb"^CELL_TYPES\s+(\d+)", content, re.MULTILINE)
    # meshio's reader of version 5.1 knows no structured grids, and mistakes the sizes of whole numbers.
    if count is None:
        content = content.replace(b"Version 5.1", b"Version 4.2", 1)
    if recent := content.startswith(b"# vtk DataFile Version 5.1"):
        content = _ARRAY.sub(
            lambda array: array.group(1) + _SIZED.get(array.group(2), array.group(2)), content
        )
    with temporary_file(content) as copy:
        return _whole(meshio_mesh(str(copy), "vtk"), int(count.group(1)) if count else None, recent)


def read_vtu(path: Path) -> StoredMesh:
    content = path.read_bytes()
    sort = re.search(rb'<VTKFile[^>]*\stype=["\'](\w+)', content)
    if sort and sort.group(1) != b"UnstructuredGrid":
        raise BadFile(f"holds VTK's {sort.group(1).decode()}, not one unstructured grid. {_AS_ONE}")
    counts = re.findall(rb'<Piece[^>]*NumberOfCells=["\']\s*(\d+)', content)
    if len(counts) > 1:
        raise BadFile(f"holds {len(counts)} pieces that share no nodes. {_AS_ONE}")
    if b'compressor="vtkLZ4' in content[:4096]:
        raise BadFile("is compressed with LZ4. Save it with ZLib, or without compression")
    _check_no_index_lists(path)
    # Versions from 2.1 differ only in the order of some nodes, but meshio refuses them.
    content, recent = re.subn(rb'(<VTKFile[^>]*\sversion=")2\.\d"', rb'\g<1>1.0"', content, count=1)
    if raw := _RAW.search(content):
        content = _encoded(content[: raw.start()], content[raw.end() :])
    with temporary_file(content) as copy:
        return _whole(meshio_mesh(str(copy), "vtu"), int(counts[0]) if counts else None, bool(recent))


def _whole(mesh: Any, count: int | None, recent: bool) -> StoredMesh:
    for cells in mesh.cells:
        if cells.type == "VTK_LAGRANGE_HEXAHEDRON" and cells.data.shape[1] == 27 and not recent:
            cells.data[:, [18, 19]] = cells.data[
                :, [19, 18]
            ]  # Before VTK 9, two edges were the other way round.
    if count is not None and (lost := count - sum(map(len, mesh.cells))):
        raise unsupported(f"{lost} voxels, strips, polylines or other such elements")
    for name in ("vtkGhostType", "vtkGhostLevels"):
        if any(np.any(part) for part in [*mesh.cell_data.get(name, []), mesh.point_data.get(name, [])]):
            raise only_a_piece("it has ghosts of its neighbours", _AS_ONE)
    return stored_from(mesh, "vtk")


def _check_no_index_lists(path: Path) -> None:
    """A piece need not show that it is one, but a .pvtu file beside it or one folder up does."""
    folder = path.absolute().parent
    for index in (*folder.glob("*.pvtu"), *folder.parent.glob("*.pvtu")):
        try:
            sources = _SOURCE.findall(index.read_bytes())
        except OSError:
            continue
        pieces = [index.parent / source.decode(errors="replace") for source in sources]
        if len(pieces) > 1 and folder / path.name in pieces:
            raise only_a_piece(f"one of the {len(pieces)} that {index.name} lists", _AS_ONE)


def _encoded(head: bytes, data: bytes) -> bytes:
    """A file with raw appended data, in base64. meshio does that too, but can swap arrays of equal size."""
    end = data.rfind(b"</AppendedData>")
    offsets = sorted({int(offset) for offset in _OFFSET.findall(head)})
    if end < 0 or any(offset >= end for offset in offsets):
        raise BadFile("is truncated: it ends inside its appended data. Export or copy it again")
    size = 8 if b'header_type="UInt64"' in head else 4
    places, text = {}, bytearray()
    for start, stop in zip(offsets, [*offsets[1:], end], strict=True):
        first = int.from_bytes(data[start : start + size], "big" if b'"BigEndian"' in head else "little")
        # A header is the length of the data, or three numbers and the length of each compressed block.
        middle = start + size * (3 + first if b"compressor=" in head else 1)
        places[start] = len(text)
        text += base64.b64encode(data[start:middle]) + base64.b64encode(data[middle:stop])
    head = _OFFSET.sub(lambda offset: b'offset="%d"' % places[int(offset.group(1))], head)
    return head + b'<AppendedData encoding="base64">_' + text + data[end:]
