"""A mesh as its file holds it, whatever the format."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wavehmm.files.element_kinds import Kind
from wavehmm.files.reading import BadFile


@dataclass(frozen=True)
class Block:
    """Elements of one kind as rows of the points, in the file's order. `groups` holds rows of `nodes`."""

    kind: Kind
    nodes: np.ndarray
    groups: dict[str, np.ndarray]


@dataclass(frozen=True)
class StoredMesh:
    """Blocks of any dimension; an element may stand in several. `names` is keyed by dimension and group.

    `side_sets` holds arrays with the vertices of a side in each row, and `node_sets` rows of the points.
    `unusable` says why a set of the file is no boundary. Notes go on from the file's name; `domain_notes`
    tell of what the file says about the problem, which does not concern a unit cell.
    """

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, str], str] = field(default_factory=dict)
    side_sets: dict[str, list[np.ndarray]] = field(default_factory=dict)
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    domain_notes: list[str] = field(default_factory=list)
    companions: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class TaggedRun:
    """Consecutive elements of one kind, with the values of their attributes."""

    kind: Kind
    nodes: np.ndarray
    tags: dict[str, np.ndarray]


def periodic_note(mark: str) -> str:
    return (
        f"pairs sides as periodic ({mark}), but they are not joined: a domain cannot be periodic. Each is "
        "an ordinary boundary, which is fixed unless [boundary] says otherwise"
    )


def model_notes(*, joints: Collection[str], conditions: Collection[str]) -> list[str]:
    """The `domain_notes` for an input deck, from the keywords in it that are not followed."""
    notes = []
    if joints:
        notes.append(
            f"ties nodes or sides together ({', '.join(sorted(joints))}), but they are not joined here. "
            "Parts are joined only where they share nodes, and a domain cannot be periodic"
        )
    if conditions:
        notes.append(
            f"has supports, loads or initial values ({', '.join(sorted(conditions))}), which are not read. "
            "Give them in [boundary] and [equation]; a side without a condition is fixed"
        )
    return notes


def only_a_piece(which: str, remedy: str) -> BadFile:
    return BadFile(f"is only a piece of a mesh that was split into partitions ({which}). {remedy}")


def in_space(points: np.ndarray) -> np.ndarray:
    """With three coordinates."""
    return np.pad(np.asarray(points, dtype=float), ((0, 0), (0, 3 - points.shape[1])))


def is_tag(name: str, values: np.ndarray) -> bool:
    """Whether an attribute with one number an element sorts the elements into groups."""
    return name != "gmsh:geometrical" and bool(np.isfinite(values).all() and (values % 1 == 0).all())


def tagged_blocks(runs: list[TaggedRun]) -> list[Block]:
    """A tag's number names its group; where several attributes tag one dimension, "attribute:number" does."""
    attributes = {(run.kind.dimension, name) for run in runs for name in run.tags}
    rivals = Counter(dimension for dimension, _ in attributes)
    blocks = []
    for run in runs:
        groups = {}
        for name, tags in run.tags.items():
            prefix = f"{name}:" if rivals[run.kind.dimension] > 1 else ""
            for number, rows in groups_by_tag(tags).items():
                if (name, number) != ("gmsh:physical", "0"):
                    groups[prefix + number] = rows
        blocks.append(Block(run.kind, run.nodes, groups))
    return blocks


def groups_by_tag(tags: np.ndarray) -> dict[str, np.ndarray]:
    """The rows that carry each tag."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return {str(int(value)): rows for value, rows in zip(values, np.split(order, starts)[1:], strict=True)}


def similar_records(numbers: np.ndarray, length: int, columns: list[int]) -> np.ndarray:
    """The leading records of `length` numbers that agree with the first in `columns`, as rows."""
    records = numbers[: len(numbers) // length * length].reshape(-1, length)
    # A doubling window keeps the cost linear, also where the kinds alternate.
    window = 16
    while True:
        differs = (records[:window, columns] != records[:1, columns]).any(axis=1)
        if differs.any():
            return records[: differs.argmax()]
        if window >= len(records):
            return records
        window *= 2
