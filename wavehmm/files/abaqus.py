"""Abaqus and CalculiX input files, flat or as an assembly of parts.

meshio keeps only the last *NODE block, knows no instances or surfaces, and can give a set the elements of
another. Hence this reader.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wavehmm.files.abaqus_cards import Card, element_kind, read_cards
from wavehmm.files.abaqus_frames import from_instance, from_system
from wavehmm.files.element_kinds import VERTICES, Kind
from wavehmm.files.numbering import INSTANCE_STRIDE, ElementIndex, row_finder
from wavehmm.files.reading import BadFile
from wavehmm.files.stored_mesh import Block, StoredMesh, model_notes

_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
# A set or surface may stand before what it lists.
_LATER = {"ELSET": 1, "NSET": 2, "SURFACE": 3}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION"}
_JOINTS = {"TIE", "EQUATION", "MPC", "COUPLING", "KINEMATICCOUPLING", "RIGIDBODY", "EMBEDDEDELEMENT"}
_JOINTS |= {"CONTACT", "CONTACTPAIR", "CYCLICSYMMETRYMODEL", "SHELLTOSOLIDCOUPLING"}
_CONDITIONS = {"BOUNDARY", "CLOAD", "DLOAD", "DSLOAD", "CFLUX", "DFLUX", "DSFLUX", "INITIALCONDITIONS"}
_CONDITIONS |= {"IMPEDANCE", "SIMPEDANCE", "INCIDENTWAVE", "INCIDENTWAVEINTERACTION"}
_FLATTEN = "Write every node and element out, in Cartesian coordinates"


@dataclass
class _Set:
    """`members` holds labels; for a surface, `sides` says for each array which side of them is meant."""

    instance: str
    name: str
    members: list[np.ndarray] = field(default_factory=list)
    sides: list[str] = field(default_factory=list)

    @property
    def labels(self) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype=np.int64), *self.members])

    @property
    def full_name(self) -> str:
        return f"{self.instance}.{self.name}" if self.instance else self.name


def read_abaqus(path: Path) -> StoredMesh:
    cards, companions = read_cards(path)
    model = _Model()
    for instance, card in sorted(_unrolled(cards), key=lambda pair: _LATER.get(pair[1].keyword, 0)):
        try:
            model.take(instance, card)
        except (ValueError, OverflowError) as error:
            raise BadFile(f"has a *{card.keyword} whose data cannot be read ({error}). Correct it") from None
    stored = model.stored()
    keywords = {card.keyword for card in cards}
    stored.domain_notes.extend(
        model_notes(
            joints=[f"*{word}" for word in keywords & _JOINTS],
            conditions=[f"*{word}" for word in keywords & _CONDITIONS],
        )
    )
    types = {card.option("TYPE").upper() for card in cards if card.keyword == "ELEMENT"}
    # meshio calls every quadrilateral CAX4P.
    by_meshio = any(card.keyword == "HEADING" and "meshio" in card.data for card in cards)
    if (turned := sorted(name for name in types if "AX" in name)) and not by_meshio:
        stored.notes.append(f"has axisymmetric elements ({turned[0]}), but is taken as a plane mesh")
    # Nothing marks the end of a flat file, but one that is cut short leaves nodes without an element.
    used = np.unique(np.concatenate([block.nodes.ravel() for block in stored.blocks]))
    if cards[-1].keyword == "ELEMENT" and (spare := len(stored.points) - len(used)):
        stored.notes.append(f"ends with elements that leave {spare} nodes unused. See that the file is whole")
    stored.companions.extend(companions)
    return stored


def _unrolled(cards: list[Card]) -> Iterator[tuple[str, Card]]:
    """The cards with their instance, "" for the assembly. An instance has its part's cards, then its own."""
    parts: dict[str, list[Card]] = {}
    placed = any(card.keyword == "INSTANCE" for card in cards)
    opening: Card | None = None
    inner: list[Card] = []
    for card in cards:
        if opening is None and card.keyword in ("PART", "INSTANCE"):
            opening, inner = card, []
        elif opening is None:
            yield "", card
        elif card.keyword != f"END{opening.keyword}":
            inner.append(card)
        else:
            name = opening.option("NAME")
            if opening.keyword == "PART":
                parts[name.upper()] = inner
            elif (part := opening.option("PART")).upper() in parts:
                inner = parts[part.upper()] + inner
            else:
                raise BadFile(f"has an instance of the part {part}, which it lacks. Export it again")
            if opening.keyword == "INSTANCE" or not placed:
                yield from ((name, each) for each in (opening, *inner))
            opening = None
    if opening is not None:
        raise BadFile(f"is truncated: it ends inside a *{opening.keyword}. Export or copy it again")


class _Model:
    """What the cards add up to. A label is the number of a node or element, plus its instance's offset."""

    def __init__(self) -> None:
        self._offsets = {"": 0}
        self._placements = {"": np.zeros((0, 7))}
        self._systems: dict[str, np.ndarray] = {}
        self._node_labels = [np.empty(0, dtype=np.int64)]
        self._points = [np.empty((0, 3))]
        self._elements: list[tuple[Kind, np.ndarray]] = []  # rows of a label and the labels of its nodes
        self._attached: dict[str, list[int]] = defaultdict(list)
        self._sets: dict[str, dict[str, _Set]] = {"NSET": {}, "ELSET": {}, "SURFACE": {}}

    def take(self, instance: str, card: Card) -> None:
        if card.keyword in _GENERATORS:
            raise BadFile(f"makes or moves nodes or elements with *{card.keyword}. {_FLATTEN}")
        if card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R":
            raise BadFile(f"has a *NODE with SYSTEM={card.options['SYSTEM']}. {_FLATTEN}")
        match card.keyword:
            case "PART" | "INSTANCE":
                self._offsets[instance.upper()] = INSTANCE_STRIDE * len(self._offsets)
                self._placements[instance] = card.reals(7)
            case "SYSTEM":
                self._systems[instance] = card.reals(6)
            case "NODE":
                rows = card.reals(4)
                if (rows[:, 0] % 1 != 0).any():
                    raise ValueError("a node's number is not whole")
                self._node_labels.append(rows[:, 0].astype(np.int64) + self._offsets[instance.upper()])
                points = from_system(rows[:, 1:], self._systems.get(instance, np.empty((0, 6))))
                self._points.append(from_instance(points, self._placements[instance]))
                if "NSET" in card.options:
                    self._set("NSET", instance, card).members.append(self._node_labels[-1])
            case "ELEMENT":
                labels = self._take_elements(card, self._offsets[instance.upper()])
                if "ELSET" in card.options:
                    self._set("ELSET", instance, card).members.append(labels)
            case "NSET" | "ELSET":
                members = self._listed(card, card.options.get("INSTANCE", instance))
                self._set(card.keyword, instance, card).members.append(members)
            case "SURFACE":
                self._take_surface(instance, card)

    def _set(self, sort: str, instance: str, card: Card) -> _Set:
        """A name that comes again adds to its set."""
        new = _Set(instance, card.option("NAME" if sort == "SURFACE" else sort))
        return self._sets[sort].setdefault(new.full_name.upper(), new)

    def _take_elements(self, card: Card, offset: int) -> np.ndarray:
        kind = element_kind(card)
        if kind is None:
            labels = [int(row[0]) + offset for row in card.rows()]
            self._attached[card.option("TYPE").upper()] += labels
            return np.array(labels, dtype=np.int64)
        numbers = card.integers()
        if len(numbers) % (1 + len(kind.nodes)):
            raise ValueError(f"not every {card.option('TYPE')} has {len(kind.nodes)} nodes")
        rows = numbers.reshape(-1, 1 + len(kind.nodes)) + offset
        self._elements.append((kind, rows))
        return rows[:, 0]

    def _listed(self, card: Card, instance: str) -> np.ndarray:
        if instance.upper() not in self._offsets:
            raise ValueError(f"there is no instance {instance}")
        if card.keyword == "NSET" and "ELSET" in card.options:
            chosen = self._members("ELSET", instance, [card.option("ELSET")])
            return np.concatenate(
                [rows[np.isin(rows[:, 0], chosen), 1:].ravel() for _, rows in self._elements]
            )
        if "GENERATE" not in card.options:
            return self._members(card.keyword, instance, [entry for row in card.rows() for entry in row])
        # A range may span numbers that are not in use.
        known = np.concatenate(self._node_labels) if card.keyword == "NSET" else self._element_labels()
        numbers, inside = known - self._offsets[instance.upper()], np.zeros(len(known), dtype=bool)
        for first, last, step in card.reals(3).astype(np.int64):
            inside |= (numbers >= first) & (numbers <= last) & ((numbers - first) % (step or 1) == 0)
        return known[inside]

    def _element_labels(self) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype=np.int64), *(rows[:, 0] for _, rows in self._elements)])

    def _members(self, sort: str, instance: str, entries: list[str]) -> np.ndarray:
        """The labels for numbers and names of sets, each of which may start with an instance."""
        offset = self._offsets[instance.upper()]
        labels = [int(entry) + offset for entry in entries if entry.isdigit()]
        sets = []
        for entry in (entry for entry in entries if not entry.isdigit()):
            owner, _, number = entry.upper().rpartition(".")
            if known := self._sets[sort].get(_Set(instance, entry).full_name.upper()):
                sets.append(known.labels)
            elif number.isdigit() and owner in self._offsets:
                labels.append(int(number) + self._offsets[owner])
            else:
                raise ValueError(f"no *{sort} before it is called {entry}")
        return np.concatenate([np.array(labels, dtype=np.int64), *sets])

    def _take_surface(self, instance: str, card: Card) -> None:
        surface, sort = self._set("SURFACE", instance, card), card.options.get("TYPE", "ELEMENT").upper()
        if sort not in ("ELEMENT", "NODE") or card.options.keys() & {"COMBINE", "CROP"}:
            return
        entries = defaultdict(list)
        for entry, side, *_ in ([*row, ""] for row in card.rows()):
            entries["NODES" if sort == "NODE" else side.upper()].append(entry)
        for side, listed in entries.items():
            surface.members.append(self._members("NSET" if sort == "NODE" else "ELSET", instance, listed))
            surface.sides.append(side)

    def stored(self) -> StoredMesh:
        node_labels, points = np.concatenate(self._node_labels), np.concatenate(self._points)
        find_rows = row_finder(node_labels)
        blocks = [
            Block(kind, _middle_last(kind, find_rows(rows[:, 1:]), points), {})
            for kind, rows in self._elements
        ]
        stored = StoredMesh(points, blocks)
        labels = self._element_labels()
        index = ElementIndex(blocks, labels)
        attached = np.array([label for each in self._attached.values() for label in each], dtype=np.int64)
        if self._attached:
            stored.notes.append(f"has elements of the type {', '.join(self._attached)}, which are left out")

        lacking: dict[str, str] = {}

        def present(each: _Set, members: np.ndarray, known: np.ndarray, what: str) -> np.ndarray:
            found = np.isin(members, known)
            if len(absent := np.setdiff1d(members[~found], attached)):
                lacking[each.full_name] = f"{what} {absent[0] % INSTANCE_STRIDE} in {each.full_name}"
            return members[found]

        for name, each in self._named("ELSET"):
            index.add_group(name, present(each, each.labels, labels, "element"))
        for name, each in self._named("NSET"):
            stored.node_sets[name] = find_rows(present(each, each.labels, node_labels, "node"))
        for name, each in self._named("SURFACE"):
            if set(each.sides) == {"NODES"}:
                if name in stored.node_sets:
                    stored.node_sets[f"nodes:{name}"] = stored.node_sets[name]
                stored.node_sets[name] = find_rows(present(each, each.labels, node_labels, "node"))
                continue
            sides = [
                _side(block.kind, block.nodes[rows], side)
                for members, side in zip(each.members, each.sides, strict=True)
                for block, rows in index.locate(present(each, members, labels, "element"))
            ]
            if sides and all(side is not None for side in sides):
                stored.side_sets[name] = [side for side in sides if side is not None]
            else:
                stored.unusable[name] = "is a surface that does not list elements with their sides, like S1"
        if lacking:
            stored.notes.append(
                f"lists what it does not define, such as {next(iter(lacking.values()))}. That is left out; "
                "see that the file is whole"
            )
        return stored

    def _named(self, sort: str) -> Iterator[tuple[str, _Set]]:
        """The set of an instance also goes by its own name, if no other set has that."""
        namesakes = defaultdict(list)
        for each in self._sets[sort].values():
            namesakes[each.name.upper()].append(each)
        for sets in namesakes.values():
            if len(sets) == 1 and sets[0].instance:
                yield sets[0].name, sets[0]
            yield from ((each.full_name, each) for each in sets)


def _middle_last(kind: Kind, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Abaqus lists the nodes of a line from end to end, and meshio lists the ends first."""
    if kind.shape != "interval" or kind.degree == 1:
        return nodes
    second, third = (np.linalg.norm(points[nodes[:, k]] - points[nodes[:, 0]], axis=1) for k in (1, 2))
    return np.where((second < third)[:, np.newaxis], nodes[:, [0, 2, 1]], nodes)


def _side(kind: Kind, nodes: np.ndarray, label: str) -> np.ndarray | None:
    """The vertices of the side with that label. SPOS and SNEG are the faces of a shell: itself."""
    if label in ("SPOS", "SNEG"):
        return nodes[:, : VERTICES[kind.shape]]
    for number, side in enumerate(_SIDES[kind.shape].split(), 1):
        if label in (f"S{number}", f"E{number}", f"END{number}"):
            return nodes[:, list(map(int, side))]
    return None
