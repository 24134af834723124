"""A mesh as its file holds it, whatever the format."""

from dataclasses import dataclass, field

import numpy as np

from wavehmm.files.element_kinds import Kind


@dataclass(frozen=True)
class Block:
    """Elements of one kind as rows of the points, in the file's order. `groups` holds rows of `nodes`."""

    kind: Kind
    nodes: np.ndarray
    groups: dict[str, np.ndarray]


@dataclass(frozen=True)
class StoredMesh:
    """Blocks of any dimension; an element may stand in several. `names` is keyed by dimension and group."""

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, str], str] = field(default_factory=dict)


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
