"""Reading TOML as people save and type it. What has one possible meaning is mended; the rest is named."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from wavehmm.problem.schema import QUOTE_THE_POINT
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

MAX_BYTES = 1_000_000

# UTF-32 first: its mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MENDABLE = re.compile(
    r"""(?P<path>\b(?i:mesh|image|file|facet[-_]tags)[ \t]*=[ \t]*"(?!"")[^"\n]*")
      | (?P<kept>\#[^\n]* | "{3}(?s:.*?)(?:"{3}|\Z) | '{3}(?s:.*?)(?:'{3}|\Z)
                 | "(?:[^"\\\n]|\\.)*"? | '[^'\n]*'?)
      | (?P<curly>[“„”«‘’‚][^“”"»‘’\n]*[“”"»‘’]?)
      | (?P<switch>\b(?i:true|false)\b(?![ \t]*[=.]))
      | (?P<leading_point>(?<![\w."'])\.(?=[0-9]))
      | (?P<trailing_point>(?<![\w.])[0-9]+\.(?=[eE][-+]?[0-9]|[\s,\]}\#]|\Z))
      | (?P<minus>[−–])
      | (?P<space>[^\S\n\t ]|[\u200b\u2060\ufeff\x1a])""",
    re.VERBOSE,
)


def read_toml(path: Path) -> dict[str, Any]:
    text = _decoded(path)
    try:
        return parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(path, text, str(error))) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} has a list nested too deeply or a number too long. Shorten it.") from None


def parse_toml(text: str) -> dict[str, Any]:
    return tomllib.loads(_MENDABLE.sub(_mended, text))


def _decoded(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"The case file {path} cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over 1 MB, the limit for a case file. Check that it is the TOML file.")
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        # Under another code page this garbles comments, and names that are then refused as unknown.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Give a case file in TOML, saved as UTF-8.")
    return re.sub(r"\r+\n?", "\n", text)


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: most characters of such files have one zero byte.
    for zeros, encoding in (data[1::2], "utf-16-le"), (data[::2], "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8-sig"


def _mended(match: re.Match[str]) -> str:
    text = match.group()
    match match.lastgroup:
        case "path":
            # In "meshes\new.msh" the backslash is no escape.
            return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", "/", text)
        case "curly" if len(text) > 1 and text[-1] in '“”"»‘’':
            return f"'{text[1:-1]}'"
        case "switch":
            return text.lower()
        case "leading_point":
            return "0."
        case "trailing_point":
            return text + "0"
        case "minus":
            return "-"
        case "space":
            return " "
    return text


def _syntax_message(path: Path, text: str, complaint: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at line (\d+), column \d+\)", complaint)
    if place is None:
        return f"{path} is not valid TOML: {complaint}. Look for a bracket or a quote that is never closed."
    number = min(int(place[1]), len(lines))
    line = lines[number - 1].strip()
    cause = complaint[: place.start()]
    return f"{path}, line {number}, `{shown(line)[1:-1]}`: {_remedy(line, cause)}"


def _remedy(line: str, cause: str) -> str:
    key, equals, value = (part.strip() for part in line.split("#")[0].partition("="))
    if re.search(r"(^|[{,])\s*[-+]?[0-9]+\.[0-9]+\s*=", line):
        return f"a number is read as two keys. {QUOTE_THE_POINT}"
    if "twice" in cause or "overwrite" in cause:
        return "this is given twice. Remove one, or merge the two tables."
    if not equals and not line.startswith("["):
        return f"{cause}. A line is `key = value` or `[table]`, and a comment begins with #."
    if re.fullmatch(r"[-+−]?[0-9.]+(,[0-9]+)+([eE][-+]?[0-9]+)?", value):
        return "this looks like a decimal comma. Write a decimal point, and put a list in square brackets."
    if equals and not key.isascii():
        return f'a key with such letters needs quotes: "{key}".'
    if equals and not value:
        return 'the value is missing. Give one; a colour needs quotes, as in "#ff0000".'
    if value and value[0] not in "\"'[{“„”«‘’‚":
        return f'{cause}. Text and formulas need quotes: {key} = "{value[:60]}".'
    return (
        f"{cause}. Check the quotes, commas and brackets here and on the line before; formulas need quotes."
    )
