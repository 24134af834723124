"""The syntax of Abaqus input files: keywords with their options and data, and the names of elements."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wavehmm.files.decks import Deck
from wavehmm.files.element_kinds import VTK_EDGES, Kind, kind_of
from wavehmm.files.reading import BadFile

_INCLUDE = re.compile(
    r'^[ \t]*\*include\s*,\s*input\s*=[ \t]*("[^"\n]*"|[^,\n]*).*', re.MULTILINE | re.IGNORECASE
)
_COMMENT = re.compile(r"^[ \t]*\*\*.*\n?", re.MULTILINE)
# A keyword line goes on after a comma, if options follow.
_KEYWORD = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*)", re.MULTILINE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')

_HEXAHEDRON = f"{VTK_EDGES} 01234567 0123 4567 0145 1256 2367 0347"
_SOLID = re.compile(r"(?:C|DC|DCC|AC|EC|EMC|FC|Q|QC|F)3D(\d+)[A-Z]*")
_PLANE = re.compile(
    r"(?:CPS|CPEG?|CG?AX|DC?CAX|ACAX|(?:DCC?|AC|EMC)2D|(?:M|SFM|R)3D|D?S|STRI)([34689])[A-Z]*5?"
)
_LINE = re.compile(r"(?:(?:T[23]|R2|RB[23]|DCC?1|AC1)D[23]|(?:B|PIPE)[23][123])[A-Z]*")
_ATTACHED = re.compile(r"(?:MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|GAP|JOINT|DCOUP)\w*")


@dataclass(frozen=True)
class Card:
    """A keyword and the names of its options, in capitals and without spaces, and the lines below it."""

    keyword: str
    options: dict[str, str]
    data: str

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise BadFile(f"has a *{self.keyword} without {name}=. Add it")
        return self.options[name]

    def rows(self) -> list[list[str]]:
        """The fields of each line, without empty ones."""
        lines = ([_plain(field) for field in _FIELD.findall(line)] for line in self.data.split("\n"))
        return [fields for line in lines if (fields := [field for field in line if field])]

    def integers(self) -> np.ndarray:
        return np.array(self.data.replace(",", " ").split(), dtype=np.int64)

    def reals(self, width: int) -> np.ndarray:
        """The first numbers of each line. Those left out are zero, and Fortran's 1d-3 counts."""
        lines = (line for line in self.data.upper().replace("D", "E").split("\n") if line.strip(" \t,"))
        rows = [
            [float(x) if x.strip() else 0 for x in (line + "," * width).split(",")[:width]] for line in lines
        ]
        return np.array(rows, dtype=float).reshape(-1, width)


def read_cards(path: Path) -> tuple[list[Card], list[Path]]:
    """The cards of a file and of those that it includes, and the paths of these."""
    deck = Deck(path, _INCLUDE)
    pieces = _KEYWORD.split(_COMMENT.sub("", deck.text()))
    cards = []
    for line, data in zip(pieces[1::2], pieces[2::2], strict=True):
        keyword, *fields = _FIELD.findall(line) or [""]
        options = {_squeezed(name): _plain(value) for name, _, value in (f.partition("=") for f in fields)}
        keyword = _squeezed(keyword)
        if "INPUT" in options and keyword in ("NODE", "ELEMENT"):
            data = _COMMENT.sub("", deck.included(options["INPUT"]))
        cards.append(Card(keyword, options, data))
    return cards, deck.companions


def element_kind(card: Card) -> Kind | None:
    """None for springs, masses and the like. A line of three nodes has its middle one anywhere."""
    name = card.option("TYPE").upper()
    if _ATTACHED.fullmatch(name):
        return None
    shape, count = None, 0
    if match := _SOLID.fullmatch(name):
        count = int(match.group(1))
        shape = {
            4: "tetrahedron",
            10: "tetrahedron",
            8: "hexahedron",
            20: "hexahedron",
            27: "hexahedron",
        }.get(count)
    elif match := _PLANE.fullmatch(name):
        count = int(match.group(1))
        shape = "triangle" if count in (3, 6) else "quadrilateral"
    elif _LINE.fullmatch(name):
        # meshio gives three nodes to a type that has two.
        first = card.data.strip().partition("\n")[0]
        shape, count = "interval", max(len(first.replace(",", " ").split()) - 1, 2)
    return kind_of(shape, count, name, _HEXAHEDRON)


def _plain(field: str) -> str:
    return field.strip().replace('"', "")


def _squeezed(word: str) -> str:
    return "".join(word.split()).upper()
