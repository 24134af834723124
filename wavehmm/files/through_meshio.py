"""The formats that meshio reads, with guards against what it drops, prints or waits for."""

import glob
import io
import itertools
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.files.decks import text_of
from wavehmm.files.element_kinds import VERTICES, Kind, kind_of, unsupported
from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import (
    StoredMesh,
    TaggedRun,
    in_space,
    is_tag,
    tagged_blocks,
)

_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "curve": "interval",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
} | {shape: shape for shape in VERTICES}
# Arrays that number the elements, and do not group them.
_BOOKKEEPING = re.compile(r"vtk[A-Z]\w*|(Global|Pedigree)(Element|Cell)Ids?")
_MOST_SINGLE_GROUPS = 1000
# Formats whose groups meshio drops or shifts. To name one is an error, so no number is wrong.
_WITHOUT_GROUPS = ("flac3d", "obj")
_TEXT = ("medit", "su2", "tecplot", "avsucd", "permas", "off", "obj")
# What opens a zone, in formats of which meshio keeps one.
_ZONES = {"tecplot": r"^\s*ZONE\b", "su2": r"^\s*NPOIN\b", "permas": r"^\s*\$COOR\b"}
_MARKER = re.compile(r"^\s*MARKER_TAG\s*=(.*)", re.MULTILINE)


class _Finite(io.BufferedReader):
    """Several readers of meshio would wait for ever at the end of a truncated file."""

    _ends = 0

    def _counted(self, content: bytes) -> bytes:
        self._ends = 0 if content else self._ends + 1
        if self._ends > 100:
            raise EOFError("it ends too soon")
        return content

    def read(self, size: int | None = -1) -> bytes:
        return self._counted(super().read(size))

    def read1(self, size: int = -1) -> bytes:
        return self._counted(super().read1(size))

    def readline(self, size: int | None = -1) -> bytes:
        return self._counted(super().readline(size))


def read_with_meshio(path: Path, form: str) -> StoredMesh:
    """`form` is meshio's name for the format."""
    if form in _TEXT and path.suffix.lower() != ".meshb":
        text = text_of(path)
        if form == "su2":
            return _read_su2(text)
        return read_text(_plain_medit(text) if form == "medit" else text, form)
    if form == "tetgen":
        return _read_tetgen(path)
    if form in ("ansys", "mdpa", "ply"):
        with _Finite(io.FileIO(path)) as file:
            return stored_from(meshio_mesh(file, form), form)
    if form == "dolfin-xml":
        return _read_dolfin(path)
    if form == "stl" and b"endfacet" in (content := path.read_bytes()) and b"endsolid" not in content:
        raise BadFile("is truncated: it has no endsolid. Export or copy it again")
    return stored_from(meshio_mesh(str(path), form), form)


def meshio_mesh(source: Any, form: str) -> Any:
    """`meshio.read` would print errors and end the process, so the format's own reader is called."""
    import meshio

    reader = getattr(meshio, form.removesuffix("-xml")).read
    try:
        with (
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
        ):
            return reader(source)
    except (MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # Its readers fail in every way.
        reason = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:200]
        raise BadFile(
            f"is truncated or damaged, or has a part that meshio's {form} reader does not know ({reason}). "
            "Export it again, or in another format"
        ) from None


@contextmanager
def temporary_file(content: bytes) -> Iterator[Path]:
    """meshio reads numbers with NumPy, which needs a real file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mesh.tmp"
        path.write_bytes(content)
        yield path


def stored_from(mesh: Any, form: str) -> StoredMesh:
    points = np.asarray(mesh.points)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise BadFile("has no nodes. Mesh the geometry before saving it")
    tags = {
        name: [np.ravel(part) for part in parts]
        for name, parts in mesh.cell_data.items()
        if form not in _WITHOUT_GROUPS and _makes_groups(name, parts)
    }
    runs = [
        TaggedRun(_kind(cells), cells.data.astype(np.int64), {name: tags[name][number] for name in tags})
        for number, cells in enumerate(mesh.cells)
        if len(cells)
    ]
    return StoredMesh(in_space(points), tagged_blocks(runs))


def _makes_groups(name: str, parts: list[np.ndarray]) -> bool:
    if not parts or _BOOKKEEPING.fullmatch(name) or any(np.size(part) != len(part) for part in parts):
        return False
    values = np.concatenate([np.ravel(part) for part in parts])
    numbers_them = len(np.unique(values)) == len(values) > _MOST_SINGLE_GROUPS
    return is_tag(name, values) and not numbers_them


def _kind(cells: Any) -> Kind:
    name = cells.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if name not in _SHAPES or cells.data.ndim != 2:
        raise unsupported(f"elements of the type {cells.type}")
    return kind_of(_SHAPES[name], cells.data.shape[1], cells.type)


def read_text(text: str, form: str) -> StoredMesh:
    if form in _ZONES and (count := len(re.findall(_ZONES[form], text, re.MULTILINE | re.IGNORECASE))) > 1:
        raise BadFile(f"holds {count} zones, of which only one could be read. Export the mesh as one zone")
    text = text.rstrip() + "\n"
    with temporary_file(text.encode()) as path, io.TextIOWrapper(_Finite(io.FileIO(path)), "utf-8") as file:
        return stored_from(meshio_mesh(file, form), form)


def _read_su2(text: str) -> StoredMesh:
    """meshio would replace the names of markers by numbers that other markers may have."""
    markers, places = _MARKER.findall(text), itertools.count(1)
    stored = read_text(_MARKER.sub(lambda _: f"MARKER_TAG= {next(places)}", text), "su2")
    for block in (block for block in stored.blocks if "0" not in block.groups):
        for number in list(block.groups):
            sides = block.nodes[block.groups.pop(number)]
            stored.side_sets.setdefault(markers[int(number) - 1].strip(), []).append(sides)
    return stored


def _plain_medit(text: str) -> str:
    """As meshio wants it: each count on a line of its own, and in double precision."""
    if order := re.search(r"^\s*([A-Za-z]+[PQ][2-4])\b", text, re.MULTILINE):
        raise BadFile(
            f"has {order.group(1)}, but Medit files are read only at first order. Export it in another format"
        )
    text = re.sub(r"(?m)^\s*#.*", "", text)
    text = re.sub(r"(?m)^[ \t]*([A-Za-z]+)\s+(\d+)[ \t]*$", r"\1\n\2", text)
    return re.sub(r"MeshVersionFormatted\s+\d", "MeshVersionFormatted 2", text, count=1)


def _read_dolfin(path: Path) -> StoredMesh:
    """meshio takes every NAME_*.xml for tags of the elements, and so fails on those of the facets."""
    content = path.read_bytes()
    dimension = b"3" if b'celltype="tetrahedron"' in content[:4096] else b"2"
    tag_files = []
    with temporary_file(content) as copy:
        for file in sorted(path.parent.glob(f"{glob.escape(path.stem)}_*.xml")):
            if re.search(rb'<mesh_function[^>]* dim="%b"' % dimension, tags := file.read_bytes()):
                copy.with_name(copy.stem + file.name.removeprefix(path.stem)).write_bytes(tags)
                tag_files.append(file)
        stored = stored_from(meshio_mesh(str(copy), "dolfin-xml"), "dolfin-xml")
    stored.companions.extend(tag_files)
    return stored


def _read_tetgen(path: Path) -> StoredMesh:
    pair = [path.with_suffix(suffix) for suffix in (".node", ".ele")]
    for file in pair:
        if not file.is_file() or not re.search(rb"(?m)^\s*\d", file.read_bytes()):
            raise BadFile(f"needs {file}, which does not exist or is empty. Copy the two files together")
    stored = stored_from(meshio_mesh(str(path), "tetgen"), "tetgen")
    stored.companions.extend(file for file in pair if file != path)
    return stored
