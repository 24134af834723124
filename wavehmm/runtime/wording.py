"""Pieces of messages about bad input."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

_LONGEST = 120


def shown(value: Any) -> str:
    """A value on one short line, as a case file would have it."""
    text = _written(value, depth=4)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 24]} … {text[-20:]}"


def _written(value: Any, depth: int) -> str:
    if depth == 0:
        return "…"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and abs(value) > 10**100:
        return "a number of over 100 digits"
    if isinstance(value, str | PurePath):
        return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value)) + '"'
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_written(item, depth - 1) for item in value) + "]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_written(item, depth - 1)}" for key, item in value.items()) + "}"
    return " ".join(str(value).split())


def point_text(point: Iterable[float], digits: int = 6) -> str:
    return "(" + ", ".join(f"{coordinate:.{digits}g}" for coordinate in point) + ")"


def model_setting(material_key: str, model: str) -> str:
    """What to set for another model. All materials of a problem have the same."""
    setting = f'material.model = "{model}"'
    return setting if material_key == "material" else f"{setting}, and the same in every region"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, after a space, that proposes the nearest known word; nothing if none is near."""
    spellings = {other.lower(): other for other in known}
    close = difflib.get_close_matches(word.lower()[:_LONGEST], spellings, n=1)
    return f" Did you mean {spellings[close[0]]}?" if close else ""


def rounded(value: float) -> str:
    """Two digits, which is all that an estimate has."""
    return f"{float(f'{value:.2g}'):,g}"


def chosen_step_text(step: float, error: float, set_by: str) -> str:
    """What `time.step = "auto"` has found."""
    causes = {
        "tolerance": "set by the tolerance",
        "stability": "set by stability",
        "data": "set by the pace of the data",
        "checkpoint": "kept from the checkpoint",
    }
    return f"{step:.6g}, {causes[set_by]}; the time error is about {error:.1e}"
