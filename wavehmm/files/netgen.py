"""Netgen's .vol files. meshio reads the nodes and elements; it stops at newer sections, and loses names."""

import re
from pathlib import Path

from wavehmm.files.decks import text_of
from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import StoredMesh, periodic_note
from wavehmm.files.through_meshio import read_text

_SECTION = re.compile(r"^([a-z]\w*)[ \t]*\n", re.MULTILINE)
_FOR_MESHIO = re.compile(r"dimension|points|(point|surface|volume)elements(gi|uv)?|edgesegments(gi2?)?")
_NAME = re.compile(r"^[ \t]*(\d+)[ \t]+(\S.*)", re.MULTILINE)
_NEW_EDGE = re.compile(r"^[ \t]*(\d+)[ \t]+(\d+)[ \t].*[ \t](\d+)[ \t]*$", re.MULTILINE)


def read_netgen(path: Path) -> StoredMesh:
    text, end, _ = text_of(path).partition("endmesh")
    if not end:
        raise BadFile("is truncated: it has no endmesh. Export or copy it again")
    pieces = _SECTION.split(text)
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    if edges := sections.pop("edgesegmentsgi3", ""):
        # The number of an edge's group has moved from the first place to the last, and counts from 0.
        sections["edgesegments"] = _NEW_EDGE.sub(lambda row: f"{int(row[3]) + 1} 0 {row[1]} {row[2]}", edges)
    known = "".join(f"{name}\n{lines}" for name, lines in sections.items() if _FOR_MESHIO.fullmatch(name))
    stored = read_text(f"mesh3d\n{known}", "netgen")

    top = max((block.kind.dimension for block in stored.blocks), default=0)
    for dimension, section in (top, "materials"), (top - 1, "bcnames"):
        used = {
            number for block in stored.blocks if block.kind.dimension == dimension for number in block.groups
        }
        for number, name in _NAME.findall(sections.get(section, "")):
            if number in used:
                stored.names[dimension, number] = name.strip()
    if sections.get("identifications", "0").split()[:1] != ["0"]:
        stored.domain_notes.append(periodic_note("identifications"))
    if "curvedelements" in sections:
        stored.notes.append("has curved elements, which are taken as straight. Save it after SecondOrder()")
    return stored
