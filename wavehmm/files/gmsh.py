"""Gmsh's formats 2.2 and 4.1, ASCII and binary.

meshio keeps only the first group of an entity and fails where only some entities are in a group;
`dolfinx.io.gmsh` needs Gmsh itself. Hence this reader.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavehmm.files.decks import decoded
from wavehmm.files.element_kinds import GMSH_KINDS, Kind, unsupported
from wavehmm.files.numbering import row_finder
from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import (
    Block,
    StoredMesh,
    groups_by_tag,
    only_a_piece,
    periodic_note,
    similar_records,
)

_HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+([48])[ \t\r]*\n")
_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_NAME = re.compile(rb'^\s*(\d)\s+(\d+)\s+"(.*)"', re.MULTILINE)
_OTHER_TYPES = {
    "prisms": (6, 13, 18),
    "pyramids": (7, 14, 19),
    "elements of order 3 or more": (*range(20, 34), *range(36, 67), *range(71, 76), *range(92, 99)),
}


class _Entity(NamedTuple):
    groups: list[int]
    partitions: list[int]


type _Entities = dict[tuple[int, int], _Entity]
type _Partitions = dict[int, set[int]]  # those with elements, by dimension


class _Section:
    """The numbers of one section, taken in turn. `types` are the binary types; None for ASCII."""

    def __init__(self, name: str, content: bytes, types: dict[str, str] | None) -> None:
        self.name, self.types, self._content, self._position = name, types, content, 0
        if types is None:
            try:
                with warnings.catch_warnings(action="error"):
                    self._numbers = np.fromstring(content, sep=" ")
            except (ValueError, DeprecationWarning):
                raise self.damaged("holds text that is not a number") from None

    def damaged(self, reason: str) -> BadFile:
        return BadFile(f"is damaged: its ${self.name} section {reason}. Export or copy it again")

    def rest(self, kind: str | np.dtype) -> np.ndarray:
        """All that is left, without taking it."""
        if self.types is None:
            return self._numbers[self._position :]
        dtype = np.dtype(self.types[kind]) if isinstance(kind, str) else kind
        count = (len(self._content) - self._position) // dtype.itemsize
        return np.frombuffer(self._content, dtype, count, self._position)

    def take(self, kind: str | np.dtype, count: int) -> np.ndarray:
        numbers = self.rest(kind)
        if not 0 <= count <= len(numbers):
            raise self.damaged("holds less than it announces")
        self._position += count * (1 if self.types is None else numbers.itemsize)
        return self.whole(numbers[:count]) if kind in ("int", "size") else numbers[:count]

    def whole(self, numbers: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            integers = numbers.astype(np.int64)
        if (integers != numbers).any():
            raise self.damaged("has a fraction where a count or tag belongs")
        return integers

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self) -> list[int]:
        """A count, then that many integers."""
        return self.take("int", self.one("size")).tolist()

    def count_line(self) -> int:
        """The count that opens a section of format 2.2, which is text in binary files too."""
        if self.types is None:
            return self.one("size")
        self._position = self._content.find(b"\n") + 1
        if not self._content[: self._position].strip().isdigit():
            raise self.damaged("does not start with a count")
        return int(self._content[: self._position])

    def finish(self) -> None:
        if self._content[self._position :].strip() if self.types else self._position < len(self._numbers):
            raise self.damaged("holds more than it announces")


def read_gmsh(path: Path) -> StoredMesh:
    content = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    version, types = _format(content)
    sections = _sections(content)

    def section(name: str) -> _Section:
        if name not in sections:
            raise BadFile(f"has no ${name} section: it is truncated, or was saved before meshing")
        return _Section(name, sections[name], types)

    count = section("PartitionedEntities").one("size") if "PartitionedEntities" in sections else None
    if version == "4.1":
        tags, points = _nodes_41(section("Nodes"))
        entities: _Entities = {}
        for name in sections.keys() & {"Entities", "PartitionedEntities"}:
            entities |= _entities(section(name))
        blocks, partitions = _elements_41(section("Elements"), entities, row_finder(tags))
    else:
        if "ParametricNodes" in sections:
            raise BadFile("has parametric nodes in format 2.2. Save it with Mesh.SaveParametric = 0")
        tags, points = _nodes_22(section("Nodes"))
        blocks, partitions = _elements_22(section("Elements"), row_finder(tags))
    names = {
        (int(dimension), str(int(tag))): decoded(name)
        for dimension, tag, name in _NAME.findall(sections.get("PhysicalNames", b""))
        if name
    }
    notes = _check_whole(partitions[max(partitions, default=0)], count, path)
    periodic = (
        [periodic_note("$Periodic")] if _has_links(sections.get("Periodic", b""), version, types) else []
    )
    return StoredMesh(points, blocks, names, notes=notes, domain_notes=periodic)


def _has_links(periodic: bytes, version: str, types: dict[str, str] | None) -> bool:
    """The section starts with their count, which is text in binary files of format 2.2 too."""
    if types and version == "4.1":
        return any(periodic[: np.dtype(types["size"]).itemsize])
    return periodic.split(maxsplit=1)[:1] not in ([], [b"0"])


def _check_whole(partitions: set[int], count: int | None, path: Path) -> list[str]:
    """Refuse a file whose elements are all in one of `count` partitions. Format 2.2 gives no count."""
    if len(partitions) != 1 or count == 1:
        return []
    (number,) = partitions
    remedy = "Save the whole mesh in one file, with Mesh.PartitionSplitMeshFiles = 0"
    if count:
        raise only_a_piece(f"number {number} of {count}", remedy)
    if number > 1 or re.search(r"_0*1(\.msh2?)?$", path.name):
        raise only_a_piece(f"number {number}", remedy)
    return [f"holds partition 1 and no other, so it may be only a piece of a mesh. {remedy}, unpartitioned"]


def _format(content: bytes) -> tuple[str, dict[str, str] | None]:
    header = _HEADER.search(content)
    if header is None:
        raise BadFile("has a truncated or damaged $MeshFormat section. Export or copy it again")
    version, binary, size = (part.decode() for part in header.groups())
    if not re.fullmatch(r"2(\.[012]0*)?|4\.1", version):  # Netgen writes 2.000000.
        raise BadFile(f"is in Gmsh's format {version}. Save it with Mesh.MshFileVersion = 4.1 or 2.2")
    if binary == "0":
        return version, None
    if header.group().endswith(b"\r\n"):
        raise BadFile("is binary, and was damaged by a change of line endings. Copy it again, as binary")
    order = "<" if content.startswith(b"\1", header.end()) else ">"
    real = size if version != "4.1" else "8"
    return version, {"int": f"{order}i4", "size": f"{order}i{size}", "real": f"{order}f{real}"}


def _sections(content: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = 0
    while start := _SECTION.search(content, position):
        name = start.group(1).decode()
        end = content.find(b"$End" + start.group(1), start.end())
        if end < 0:
            raise BadFile(f"is truncated: it ends inside its ${name} section. Export or copy it again")
        if name in sections and name in ("Nodes", "Elements"):
            raise BadFile(f"has several ${name} sections. Open it in Gmsh and save it again")
        sections[name] = content[start.end() : end]
        position = end + 1
    return sections


def _kind(number: int) -> Kind:
    if number not in GMSH_KINDS:
        name = next((name for name, numbers in _OTHER_TYPES.items() if number in numbers), "elements")
        raise unsupported(f"{name} (Gmsh type {number})")
    return GMSH_KINDS[number]


def _nodes_22(section: _Section) -> tuple[np.ndarray, np.ndarray]:
    count = section.count_line()
    if section.types is None:
        rows = section.take("real", 4 * count).reshape(-1, 4)
        tags, points = rows[:, 0], rows[:, 1:]
    else:
        record = np.dtype([("tag", section.types["int"]), ("point", section.types["real"], 3)])
        rows = section.take(record, count)
        tags, points = rows["tag"], rows["point"]
    section.finish()
    return section.whole(tags), points.astype(float)


def _elements_22(
    section: _Section, find_rows: Callable[[np.ndarray], np.ndarray]
) -> tuple[list[Block], _Partitions]:
    left = section.count_line()
    runs: dict[tuple[Kind, int], list[np.ndarray]] = defaultdict(list)
    while left > 0:
        numbers = section.rest("int")
        if len(numbers) < 3:
            raise section.damaged("holds less than it announces")
        first, second, tags = section.whole(numbers[:3]).tolist()
        if section.types is None:  # number, type, count of tags, tags, nodes
            kind, together, lead, columns = _kind(second), 1, 3, [1, 2]
        else:  # type, count of elements, count of tags; then for each element: number, tags, nodes
            kind, together, lead, columns = _kind(first), second, 1, [0, 1, 2]
        if together < 0 or not 0 <= tags < len(numbers):
            raise section.damaged("has an impossible count")
        width = tags + len(kind.nodes)
        header = 0 if section.types is None else 3
        length = header + together * (lead + width)
        count = max(len(similar_records(numbers, length, columns)), 1)
        records = section.take("int", count * length).reshape(count, length)
        runs[kind, tags].append(records[:, header:].reshape(-1, lead + width)[:, lead:])
        left -= count * together
    if left < 0:
        raise section.damaged("holds more than it announces")
    section.finish()
    blocks = []
    partitions: _Partitions = defaultdict(set)
    for (kind, tags), parts in runs.items():
        rows = np.concatenate(parts)
        if tags >= 4:  # group, entity, count of partitions, the owner, those where it is a ghost
            partitions[kind.dimension].update(
                np.unique(rows[(rows[:, 2] > 0) & (rows[:, 3] > 0), 3]).tolist()
            )
        groups = groups_by_tag(np.abs(rows[:, 0])) if tags else {}
        groups.pop("0", None)  # Gmsh's mark for no group
        blocks.append(Block(kind, find_rows(rows[:, tags:]), groups))
    return blocks, partitions


def _entities(section: _Section) -> _Entities:
    """By dimension and tag."""
    partitioned = section.name == "PartitionedEntities"
    if partitioned:
        section.one("size")
        section.take("int", 2 * section.one("size"))
    entities = {}
    for dimension, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            tag, parent_dimension, partitions = section.one("int"), dimension, []
            if partitioned:
                parent_dimension, _ = section.take("int", 2)
                partitions = section.counted()
            section.take("real", 6 if dimension else 3)
            physical = [abs(group) for group in section.counted()]  # The sign is an orientation.
            # A cut between partitions repeats the groups of the higher entity that it cuts.
            entities[dimension, tag] = _Entity(physical if parent_dimension == dimension else [], partitions)
            if dimension:
                section.counted()
    section.finish()
    return entities


def _nodes_41(section: _Section) -> tuple[np.ndarray, np.ndarray]:
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(section.take("size", 4)[0]):
        dimension, _, parametric = section.take("int", 3).tolist()
        if not 0 <= dimension <= 3:
            raise section.damaged(f"has an entity of dimension {dimension}")
        count = section.one("size")
        width = 3 + dimension * bool(parametric)
        tags.append(section.take("size", count))
        points.append(section.take("real", count * width).reshape(count, width)[:, :3])
    section.finish()
    return np.concatenate(tags), np.concatenate(points, dtype=float)


def _elements_41(
    section: _Section, entities: _Entities, find_rows: Callable[[np.ndarray], np.ndarray]
) -> tuple[list[Block], _Partitions]:
    blocks = []
    partitions: _Partitions = defaultdict(set)
    for _ in range(section.take("size", 4)[0]):
        dimension, entity, number = section.take("int", 3).tolist()
        kind, count = _kind(number), section.one("size")
        width = 1 + len(kind.nodes)
        nodes = find_rows(section.take("size", count * width).reshape(count, width)[:, 1:])
        physical, owners = entities.get((dimension, entity), _Entity([], []))
        if count:
            partitions[dimension].update(owners)
        blocks.append(Block(kind, nodes, {str(group): np.arange(count) for group in physical}))
    section.finish()
    return blocks, partitions
