"""Cutting a formula into tokens, whichever way its symbols were typed or pasted."""

import re
from dataclasses import dataclass
from typing import Literal

MAX_LENGTH = 10_000

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁺⁻", "0123456789+-")
# One character for one, so that positions in messages are those of the user's text.
_PLAIN = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | dict(zip("₀₁₂₃₄₅₆₇₈₉ϵµˆ", "0123456789εμ^", strict=True))
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<raised>[⁺⁻]?[{_RAISED}]+)
      | (?P<name>[^\W\d{_RAISED}][^\W{_RAISED}]*|√)
      | (?P<operator>\*\*|[<>=!]=|[-+*/^<>≤≥≠()\[\],])""",
    re.VERBOSE,
)
_REMEDIES = {
    "%": "Write mod(a, b) for a remainder, and 0.05 for 5 %.",
    "&": "Write `and`.",
    "|": "Write `or`, or abs(...) for an absolute value.",
    "!": "Write `not`, or != for unequal.",
    "~": "Write `not`.",
    "=": "Give only the right-hand side, or compare with ==.",
    "?": "Write where(condition, a, b); or a symbol was lost when the file was saved, so save it as UTF-8.",
    ";": "Separate arguments with commas.",
    ".": "Write functions without a prefix (sin, not np.sin), and numbers with one decimal point. A file is "
    "named under [data.NAME], and called as NAME(t) or NAME(x1, x2).",
    "{": "Group with round brackets.",
    "\\": "Write names without a backslash, as in sin(pi*x1).",
    "°": "Angles are in radians: multiply degrees by pi/180.",
}


class FormulaError(Exception):
    """What is wrong with a formula. Whoever knows its key and text turns this into an InputError."""


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "operator", "end"]
    text: str
    start: int
    end: int


def plain(text: str) -> str:
    """The text with look-alike characters replaced by the usual ones."""
    return text.translate(_PLAIN)


def tokenize(text: str) -> list[Token]:
    """The tokens, closed by one of the kind "end"."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Shorten it.")
    text = plain(text)
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            character = text[position]
            remedy = _REMEDIES.get(character, "Remove or retype it.")
            raise FormulaError(
                f"{character!r} at character {position + 1} is not part of a formula. {remedy}"
            )
        tokens += _tokens_of(match)
        position = match.end()
    return [*tokens, Token("end", "", position, position)]


def _tokens_of(match: re.Match[str]) -> list[Token]:
    word, span = match.group(), match.span()
    match match.lastgroup:
        case "number":
            return [Token("number", word, *span)]
        case "raised":
            return [Token("operator", "^", *span), Token("number", word.translate(_LOWERED), *span)]
        case "name" if word.lower() in ("and", "or", "not"):
            return [Token("operator", word.lower(), *span)]
        case "name":
            return [Token("name", word, *span)]
        case "operator":
            return [Token("operator", _SYNONYMS.get(word, word), *span)]
    return []
