"""Nastran bulk data, in small, large and free fields.

meshio passes over INCLUDE, local coordinates and elements that it does not know without a word, and needs a
BEGIN BULK, which Gmsh does not write. Hence this reader.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wavehmm.files.decks import Deck
from wavehmm.files.element_kinds import UPWARD_EDGES, Kind, kind_of, unsupported
from wavehmm.files.numbering import ElementIndex, row_finder
from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import Block, StoredMesh, groups_by_tag, model_notes

_INCLUDE = re.compile(r"""^[ \t]*INCLUDE[ \t]+('[^']*'|\S+).*""", re.MULTILINE | re.IGNORECASE)
_BEGIN = re.compile(r"^[ \t]*BEGIN[ \t]+(\w+).*", re.MULTILINE)
_END = re.compile(r"^[ \t]*ENDDATA", re.MULTILINE)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")

# The shape, and the most nodes. Other fields may follow those.
_ELEMENTS = {
    **dict.fromkeys(("CROD", "CTUBE", "CBAR", "CBEAM"), ("interval", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), ("quadrilateral", 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), ("quadrilateral", 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quadrilateral", 9)),
    "CTETRA": ("tetrahedron", 10),
    "CHEXA": ("hexahedron", 20),
}
_ATTACHED = ("CONM", "CMASS", "CELAS", "CDAMP", "CBUSH", "CGAP", "CVISC", "CWELD", "CFAST", "CONROD")
_OTHER_ELEMENTS = ("CPENTA", "CPYRA", "CTRIA", "CTRAX", "CQUAD", "CHEX", "CTETR", "CBEAM", "CBEND", "CIF")
_JOINTS = ("RBE", "RBAR", "RROD", "RSPLINE", "MPC", "BGSET", "BCTSET", "BCTABLE", "CYJOIN", "CONTACT", "TIE")
_CONDITIONS = ("SPC", "FORCE", "MOMENT", "PLOAD", "GRAV", "TLOAD", "RLOAD", "DAREA", "TIC")


def read_nastran(path: Path) -> StoredMesh:
    deck = Deck(path, _INCLUDE)
    cards: dict[str, list[list[str]]] = defaultdict(list)
    for name, *fields in _cards(_bulk(deck.text().upper())):
        cards[name].append(fields)
    if cards.keys() & {"EGRID", "SPCG"} or any(name.startswith(("=", "*")) for name in cards):
        raise BadFile("makes cards by replication. Export it with every card written out")
    try:
        stored = _mesh(cards)
    except (ValueError, OverflowError) as error:
        raise BadFile(f"has a card whose fields cannot be read ({error}). Correct it") from None

    def among(beginnings: tuple[str, ...]) -> list[str]:
        return [name for name in cards if name.startswith(beginnings)]

    if attached := among(_ATTACHED):
        stored.notes.append(f"has elements of the type {', '.join(attached)}, which are left out")
    stored.domain_notes.extend(model_notes(joints=among(_JOINTS), conditions=among(_CONDITIONS)))
    stored.companions.extend(deck.companions)
    return stored


def _bulk(text: str) -> str:
    """A file of bulk data alone, as a deck would include it, needs neither beginning nor end."""
    beginnings = list(_BEGIN.finditer(text))
    if len(beginnings) > 1 or any(line.group(1) != "BULK" for line in beginnings):
        raise BadFile("has several sections of bulk data, such as superelements. Export it as one")
    end = _END.search(text)
    if end is None and (beginnings or text.startswith("$ CREATED BY GMSH")):
        raise BadFile("is truncated: it has no ENDDATA. Export or copy it again")
    return text[beginnings[0].end() if beginnings else 0 : end.start() if end else None]


def _cards(bulk: str) -> Iterator[list[str]]:
    """The name and fields of each card, with those of the lines that continue it."""
    card: list[str] = []
    for line in bulk.split("\n"):
        line = line.partition("$")[0].expandtabs(8).rstrip()
        if not line:
            continue
        head, *free = line.split(",") if "," in line[:72] else [line[:8]]
        head = head.strip()
        count = 4 if "*" in head else 8
        if not free:
            fields = [line[start : start + 64 // count] for start in range(8, 72, 64 // count)]
        elif len(free) == count + 1 or re.fullmatch(r"\s*[+*]([A-Z]\w*)?", free[-1]):
            fields = free[:-1]  # The last field only marks the next line.
        else:
            fields = free
        fields = [field.strip() for field in fields] + [""] * (count - len(fields))
        if card and head[:1] in ("", "+", "*"):
            card += fields
        else:
            if card:
                yield card
            card = [head.removesuffix("*").strip(), *fields]
    if card:
        yield card


def _mesh(cards: dict[str, list[list[str]]]) -> StoredMesh:
    grids = cards.get("GRID", [])
    if systems := {int(fields[1] or 0) for fields in grids + cards.get("GRDSET", [])} - {0}:
        raise BadFile(
            f"has nodes in the local coordinate system {min(systems)}. Export them in the basic one"
        )
    find_rows = row_finder(np.array([fields[0] for fields in grids], dtype=np.int64))
    points = np.array([[_real(field) for field in [*fields, ""][2:5]] for fields in grids])

    runs: dict[Kind, list[list[str]]] = defaultdict(list)
    for name in [name for name in cards if name in _ELEMENTS or name.startswith(_OTHER_ELEMENTS)]:
        shape, most = _ELEMENTS.get(name, (None, 0))
        kinds: dict[int, Kind] = {}
        for number, group, *rest in cards[name]:
            # Nothing follows the nodes of a solid.
            nodes = [node for node in (rest if most > 9 else rest[:most]) if node not in ("", "0")]
            if shape and len(nodes) > most:
                raise unsupported(f"elements of the type {name} with {len(nodes)} nodes")
            if len(nodes) not in kinds:
                kinds[len(nodes)] = kind_of(shape, len(nodes), name, UPWARD_EDGES)
            runs[kinds[len(nodes)]].append([number, group or "0", *nodes])
    tables = {kind: np.array(rows, dtype=np.int64) for kind, rows in runs.items()}
    blocks = [Block(kind, find_rows(rows[:, 2:]), groups_by_tag(rows[:, 1])) for kind, rows in tables.items()]
    for block in blocks:
        block.groups.pop("0", None)

    stored = StoredMesh(points, blocks)
    for number, *_ in cards.get("SET1", []):
        stored.unusable[f"set:{number}"] = "is a SET1, which does not say what it lists. Make it a SET3"
    if blocks and "SET3" in cards:
        numbers = np.concatenate([rows[:, 0] for rows in tables.values()])
        index = ElementIndex(blocks, numbers)
        for number, sort, *entries in cards["SET3"]:
            if sort == "ELEM":
                index.add_group(f"set:{number}", _listed(entries, numbers))
            elif sort == "GRID":
                known = np.array([fields[0] for fields in grids], dtype=np.int64)
                stored.node_sets[f"set:{number}"] = find_rows(_listed(entries, known))
    return stored


def _listed(entries: list[str], known: np.ndarray) -> np.ndarray:
    """Those of the known numbers that a list like 1, 5, THRU, 9 holds."""
    spans = re.findall(r"(\S+)(?: THRU (\S+))?", " ".join(filter(None, entries)))
    inside = np.isin(known, [int(first) for first, _ in spans])
    for first, last in spans:
        if last:
            inside |= (known >= int(first)) & (known <= int(last))
    return known[inside]


def _real(field: str) -> float:
    """1.5-3 and 1.5D-3 mean 1.5E-3, and nothing means zero."""
    return float(_BARE_EXPONENT.sub("E", field.replace("D", "E")) or 0)
