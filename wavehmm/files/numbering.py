"""From the numbers that a file gives its nodes and elements, which may have gaps and any order, to rows."""

from collections.abc import Callable, Iterator

import numpy as np

from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import Block, groups_by_tag

# The instances of an assembly repeat the numbers of their parts. This much for each tells them apart.
INSTANCE_STRIDE = 10**12


def row_finder(numbers: np.ndarray, what: str = "node") -> Callable[[np.ndarray], np.ndarray]:
    known, rows, counts = np.unique(numbers, return_index=True, return_counts=True)
    if len(known) == 0:
        raise BadFile(f"has no {what}s. Mesh the geometry before saving it")
    if counts.max() > 1:
        twice = int(known[counts.argmax()]) % INSTANCE_STRIDE
        raise BadFile(f"is damaged: it defines {what} {twice} twice. Export it again")

    def find(wanted: np.ndarray) -> np.ndarray:
        places = np.searchsorted(known, wanted).clip(max=len(known) - 1)
        missing = wanted[known[places] != wanted].astype(np.int64) % INSTANCE_STRIDE
        if missing.size:
            raise BadFile(f"is damaged: it uses {what} {missing[0]}, which it lacks. Export it again")
        return rows[places]

    return find


class ElementIndex:
    """Finds elements by their `numbers`, which run through the blocks in turn."""

    def __init__(self, blocks: list[Block], numbers: np.ndarray) -> None:
        self._blocks, self._find = blocks, row_finder(numbers, "element")
        self._starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])

    def locate(self, numbers: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        """Each block that holds some of them, with their rows in it."""
        rows = np.unique(self._find(numbers))
        for owner, chosen in groups_by_tag(np.searchsorted(self._starts, rows, side="right") - 1).items():
            yield self._blocks[int(owner)], rows[chosen] - self._starts[int(owner)]

    def add_group(self, name: str, numbers: np.ndarray) -> None:
        for block, rows in self.locate(numbers):
            block.groups[name] = rows
