"""Exodus II files, through netCDF4.

meshio drops the side sets, the numbers and names of blocks, and all but one of the node sets without a name.
Hence this reader.
"""

import mmap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.files.decks import decoded
from wavehmm.files.element_kinds import UPWARD_EDGES, VERTICES, kind_of
from wavehmm.files.numbering import ElementIndex
from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import Block, StoredMesh, groups_by_tag, in_space, only_a_piece

_HEXAHEDRON = f"{UPWARD_EDGES} 01234567 0123 4567 0347 1256 0145 2367"
# By the first three letters of the type.
_SHAPES = {
    **dict.fromkeys(("SPH", "CIR"), "point"),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), "interval"),
    "TRI": "triangle",
    "QUA": "quadrilateral",
    "TET": "tetrahedron",
    "HEX": "hexahedron",
}
_SHELLS = {2: "interval", 3: "triangle", 6: "triangle"}
_SIDES = {
    "point": "",
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}


def read_exodus(path: Path) -> StoredMesh:
    try:
        import netCDF4
    except ImportError:
        raise BadFile(
            "is an Exodus file, which needs the package netCDF4. Run `pip install netCDF4`"
        ) from None

    content = _content(path)
    try:
        with netCDF4.Dataset("mesh", memory=content) as data:
            data.set_auto_mask(False)
            data.set_auto_chartostring(False)
            return _mesh(data)
    except (OSError, RuntimeError, KeyError, IndexError, ValueError, AttributeError) as error:
        raise BadFile(
            f"is truncated or damaged, or is no Exodus mesh ({error}). Export or copy it again"
        ) from None


def _content(path: Path) -> bytes | mmap.mmap:
    """From memory, netCDF takes no file lock, and does not fill a truncated file with zeros."""
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    # It reads a classic header in chunks, which may pass the end of a small file. This filling is NaN, or −1.
    return content[:] + b"\xff" * 2**16 if content[:3] == b"CDF" and len(content) < 2**24 else content


def _mesh(data: Any) -> StoredMesh:
    sizes = {name: len(dimension) for name, dimension in data.dimensions.items()}
    if sizes.get("num_elems_global", 0) > sizes.get("num_elem", 0):
        raise only_a_piece(
            f"{sizes.get('num_elem', 0)} of {sizes['num_elems_global']} elements",
            "Name the file from before the split, or join the pieces with `epu` from SEACAS",
        )
    if "coord" in data.variables:
        points = data["coord"][:].T
    else:
        points = np.column_stack([data[f"coord{axis}"][:] for axis in "xyz"[: sizes["num_dim"]]])
    # meshio writes the nodes in the order of VTK.
    by_meshio = "meshio" in getattr(data, "title", "")

    blocks, types = [], []
    for place, names in _entries(data, "eb", "connect"):
        nodes, name = (
            data[f"connect{place}"][:].astype(np.int64) - 1,
            data[f"connect{place}"].elem_type.upper(),
        )
        shape = _SHELLS.get(nodes.shape[1], "quadrilateral") if name[:3] == "SHE" else _SHAPES.get(name[:3])
        kind = kind_of(shape, nodes.shape[1], name, "" if by_meshio else _HEXAHEDRON)
        blocks.append(Block(kind, nodes, dict.fromkeys(names, np.arange(len(nodes)))))
        types.append(name)
    count = sum(len(block.nodes) for block in blocks)
    if count != sizes.get("num_elem", 0):
        raise ValueError(f"{count} elements in place of {sizes.get('num_elem', 0)}")
    index = ElementIndex(blocks, np.arange(1, count + 1))
    stored = StoredMesh(in_space(points), blocks)

    block_names = {name for block in blocks for name in block.groups}
    for place, names in _entries(data, "els", "elem_els"):
        for name in names:
            taken = name.isdigit() or name in block_names
            index.add_group(f"set:{name}" if taken else name, data[f"elem_els{place}"][:])
    for place, names in _entries(data, "ns", "node_ns"):
        for name in names:
            earlier = stored.node_sets.get(name, np.empty(0, dtype=np.int64))
            stored.node_sets[name] = np.concatenate([earlier, data[f"node_ns{place}"][:] - 1])

    side_sets = [
        (names, block, block.nodes[rows], int(side))
        for place, names in _entries(data, "ss", "side_ss")
        for side, chosen in groups_by_tag(data[f"side_ss{place}"][:]).items()
        for block, rows in index.locate(data[f"elem_ss{place}"][:][chosen])
    ]
    # A TRI in space is a shell by the standard, but libMesh numbers its sides as in the plane.
    of_triangles = [side for _, block, _, side in side_sets if block.kind.shape == "triangle"]
    flat = max(block.kind.dimension for block in blocks) < 3
    in_plane = sizes["num_dim"] < 3 or (flat and min(of_triangles, default=3) < 3 and max(of_triangles) <= 3)
    shells = {
        id(block)
        for block, name in zip(blocks, types, strict=True)
        if "SHELL" in name or (block.kind.shape == "triangle" and not in_plane)
    }
    for names, block, nodes, side in side_sets:
        sides = _SIDES[block.kind.shape].split()
        if id(block) in shells:  # Its two faces come before its edges.
            sides = ["0123"[: VERTICES[block.kind.shape]]] * 2 + sides
        if not 1 <= side <= len(sides):
            raise ValueError(f"a {block.kind.shape} has no side {side}")
        for name in names:
            stored.side_sets.setdefault(name, []).append(nodes[:, list(map(int, sides[side - 1]))])
    return stored


def _entries(data: Any, sort: str, variable: str) -> Iterator[tuple[int, list[str]]]:
    """The place of each block or set that is not empty, with its name and number."""
    numbers = (
        [str(number) for number in data[f"{sort}_prop1"][:]] if f"{sort}_prop1" in data.variables else []
    )
    names = [""] * len(numbers)
    if f"{sort}_names" in data.variables:
        names = [decoded(row.tobytes().partition(b"\0")[0]).strip() for row in data[f"{sort}_names"][:]]
    for place, (name, number) in enumerate(zip(names, numbers, strict=True), 1):
        if f"{variable}{place}" in data.variables:
            # A name such as "2" hides number 2.
            yield place, [name] * bool(name) + [number] * (number not in names)
