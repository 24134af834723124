"""A case as the tables of its case file."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wavehmm.problem import EQUATION_KEYS, Box, Case, Mesh
from wavehmm.problem.case_file.inheritance import DECLINABLE_KEYS, inherited
from wavehmm.problem.schema import Value


def case_to_dict(case: Case) -> dict[str, Any]:
    """Tables for TOML or JSON that load again as the same case, with defaults filled in and absolute paths.

    Keys whose default depends on the material or means "none" are left out. What only Python can give
    (callables, arrays, DOLFINx meshes) becomes a description in angle brackets, which does not load.
    """
    tables = _plain(case.problem)
    if isinstance(case.problem.domain, Box):
        domain = tables["domain"]
        tables["domain"] = {"box": [domain.pop("lower"), domain.pop("upper")], **domain}
    elif not isinstance(case.problem.domain, Mesh):
        tables["domain"] = {"mesh": tables["domain"]}
    for region in tables.get("regions", {}).values():
        unwanted = inherited(tables.get("material", {}), region).keys() - region.keys()
        region |= {name: False for name in DECLINABLE_KEYS if name in unwanted}
    tables["equation"] = {name: tables.pop(name) for name in EQUATION_KEYS if name in tables}
    tables |= {name: _plain(getattr(case, name)) for name in ("time", "solver", "output", "receivers")}
    return {name: table for name, table in tables.items() if table}


def _plain(value: Any) -> Any:
    if isinstance(value, Value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {
            name: _plain(item) for name, item in fields.items() if item is not None and not _is_empty(item)
        }
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, str | int | float):
        return value
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def _is_empty(value: Any) -> bool:
    return isinstance(value, Mapping) and not value
