"""`--set SECTION.KEY=VALUE`: changing a case file's tables before they are checked."""

import re
from typing import Any

from wavehmm.formulas.tokens import plain
from wavehmm.problem import PATH_KEYS
from wavehmm.problem.case_file.toml_text import parse_toml
from wavehmm.problem.schema import usual_key
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown, suggestion

_PART = r"""\s*("[^"]*"|'[^']*'|[^."'=]+)\s*"""


def apply_overrides(tables: dict[str, Any], overrides: list[str]) -> None:
    """In order, so that the last wins."""
    known_parameters = list(_parameters(tables))
    for override in overrides:
        *path, last = _key_parts(override)
        table = tables
        for depth, part in enumerate(path):
            name = _spelling_in(table, part, path[:depth])
            if not isinstance(table.setdefault(name, {}), dict):
                raise InputError(
                    f"--set {override}: {'.'.join(path[: depth + 1])} is no table. Set it whole."
                )
            table = table[name]
        table[_spelling_in(table, last, path)] = _value(override, last)
    # A misspelt parameter would leave the run unchanged without a word.
    used = set(re.findall(r"[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*", plain(" ".join(_texts(tables)))))
    for name in _parameters(tables):
        if name not in known_parameters and plain(name) not in used:
            raise InputError(
                f"--set parameters.{name}: the case has no such parameter, and no formula uses it."
                f"{suggestion(name, known_parameters) or ' Check its name.'}"
            )


def _parameters(tables: dict[str, Any]) -> dict[str, Any]:
    parameters = tables.get(_spelling_in(tables, "parameters", []))
    return parameters if isinstance(parameters, dict) else {}


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        return [
            text for item in (value.values() if isinstance(value, dict) else value) for text in _texts(item)
        ]
    return [value] if isinstance(value, str) else []


def _key_parts(override: str) -> list[str]:
    key, _, value = override.partition("=")
    if not value.strip() or not re.fullmatch(rf"{_PART}(\.{_PART})*", key):
        raise InputError(
            f"--set {shown(override)} lacks a key or a value. Write it like --set time.step=0.01."
        )
    return [part.strip().strip("\"'") for part in re.findall(_PART, key)]


def _spelling_in(table: dict[str, Any], name: str, path: list[str]) -> str:
    """The key as the file spells it. Parameters differ by letter case, as E and e do."""
    if name in table or [usual_key(part) for part in path] == ["parameters"]:
        return name
    return next((other for other in table if usual_key(other) == usual_key(name)), name)


def _value(override: str, name: str) -> Any:
    text = override.partition("=")[2].strip()
    is_path = usual_key(name) in PATH_KEYS
    try:
        parsed = parse_toml(f"value = [{text}]")
    except (ValueError, RecursionError):
        parsed = {}
    # The brackets keep `1 # 2` from passing as 1, and "3,4" has two items.
    if list(parsed) == ["value"] and len(parsed["value"]) == 1 and not is_path:
        return parsed["value"][0]
    if text[0] in "[{" and not is_path:
        raise InputError(
            f"--set {shown(override)} is not valid TOML. Formulas in a list or table need quotes, "
            "and the whole needs the shell's: --set 'domain.elements=[\"2^5\", 8]'."
        )
    return text.strip("\"'") if is_path else text
