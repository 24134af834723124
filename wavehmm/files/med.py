"""MED files of Salome, Code_Aster and Gmsh, through h5py.

meshio fails on families without groups and on 9 and 27 nodes, and locks the file. Hence this reader.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.files.decks import decoded
from wavehmm.files.element_kinds import VTK_EDGES, kind_of
from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import Block, StoredMesh, groups_by_tag, in_space, only_a_piece

_HEXAHEDRON = f"{VTK_EDGES} 0123 0145 1256 2367 0347 4567 01234567"
_SHAPES = {
    "PO1": "point",
    **dict.fromkeys(("SE2", "SE3"), "interval"),
    **dict.fromkeys(("TR3", "TR6"), "triangle"),
    **dict.fromkeys(("QU4", "QU8", "QU9"), "quadrilateral"),
    **dict.fromkeys(("TE4", "T10"), "tetrahedron"),
    **dict.fromkeys(("HE8", "H20", "H27"), "hexahedron"),
}


def read_med(path: Path) -> StoredMesh:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return _mesh(file)
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
        raise BadFile(f"is truncated or damaged ({error}). Export or copy it again") from None


def _mesh(file: Any) -> StoredMesh:
    if len(file["ENS_MAA"]) != 1:
        raise BadFile(f"holds {len(file['ENS_MAA'])} meshes. Write the one to use into a file of its own")
    ((name, mesh),) = file["ENS_MAA"].items()
    if len(file.get(f"JNT/{name}", mesh.get("JNT", ()))):
        raise only_a_piece("it has joints to others", "Name the file from before the split")
    if mesh.attrs.get("TYP", 0) != 0 or mesh.attrs.get("REP", 0) != 0:
        raise BadFile(
            "is a structured grid, or is not Cartesian. Export it as an unstructured Cartesian mesh"
        )
    steps = [mesh] if "NOE" in mesh else list(mesh.values())
    if len(steps) != 1:
        raise BadFile(f"holds a mesh at {len(steps)} times. Write the one to use into a file of its own")
    nodes, families = steps[0]["NOE"], mesh.get("FAS", file.get(f"FAS/{name}", {}))

    blocks, names = [], _group_names(families.get("ELEME", {}))
    for code, elements in steps[0].get("MAI", {}).items():
        rows = (
            elements["NOD"][()].reshape(-1, elements["NOD"].attrs["NBR"]).T
            if code in _SHAPES
            else np.empty((0, 0))
        )
        kind = kind_of(_SHAPES.get(code), rows.shape[1], code, _HEXAHEDRON)
        blocks.append(Block(kind, rows.astype(np.int64) - 1, _groups(elements, names, len(rows))))
    points = in_space(nodes["COO"][()].reshape(mesh.attrs["ESP"], -1).T)
    return StoredMesh(
        points, blocks, node_sets=_groups(nodes, _group_names(families.get("NOEUD", {})), len(points))
    )


def _group_names(families: Any) -> dict[str, list[str]]:
    """For the number of each family, the groups that its members are in."""
    names = {}
    for family in families.values():
        text = family["GRO/NOM"][()].tobytes() if "GRO/NOM" in family else b""
        fields = (text[start : start + 80].partition(b"\0")[0] for start in range(0, len(text), 80))
        names[str(family.attrs["NUM"])] = [decoded(field).strip() for field in fields]
    return names


def _groups(entities: Any, names: dict[str, list[str]], count: int) -> dict[str, np.ndarray]:
    """A family without groups goes by its number."""
    members = defaultdict(list)
    for number, rows in (
        groups_by_tag(entities["FAM"][()].reshape(count)).items() if "FAM" in entities else ()
    ):
        for name in names.get(number) or [number] * (number != "0"):
            members[name].append(rows)
    return {name: np.concatenate(rows) for name, rows in members.items()}
