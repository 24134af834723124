"""From a case file's tables to the values of `problem`, which do the checking."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wavehmm.formulas import Scope
from wavehmm.problem import (
    EQUATION_KEYS,
    PATH_KEYS,
    Box,
    Case,
    Data,
    Material,
    Mesh,
    Output,
    Parameters,
    Problem,
    Receivers,
    Solver,
    Time,
    UnitCell,
    materials_by_key,
)
from wavehmm.problem.case_file.inheritance import DECLINABLE_KEYS, inherited, is_whole, without_idle_frequency
from wavehmm.problem.case_file.overrides import apply_overrides
from wavehmm.problem.case_file.toml_text import read_toml
from wavehmm.problem.schema import Corners, Positive, known_keys, require_kind, validated
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown, suggestion

_TABLES = (
    *("parameters", "data", "domain", "material", "regions", "unit_cell", "equation", "point_sources"),
    *("boundary", "time", "solver", "output", "receivers"),
)
_MATERIAL_KEYS = [field.name for field in dataclasses.fields(Material)]
_MESH_KEYS = ("mesh", "facet_tags", "degree", "quadrature")


@dataclass(frozen=True, kw_only=True)
class Materials:
    """The part of a case that homogenization needs. `by_key` has "material" and "regions.NAME"."""

    by_key: dict[str, Material]
    unit_cell: UnitCell
    parameters: Mapping[str, str | float]
    data: dict[str, Data]
    solver: Solver
    domain: Box | Mesh | None


def load_case(path: str | Path, overrides: Sequence[str] = ()) -> Case:
    """Read and check a case file. Each override is "SECTION.KEY=VALUE", as for `--set`."""
    require_kind("path", path, str | os.PathLike, "the path of a case file")
    overrides = [overrides] if isinstance(overrides, str) else list(overrides)
    for override in overrides:
        require_kind("an override", override, str, 'texts as for --set, like ["time.step=0.01"]')
    file = _CaseFile(Path(path), overrides)
    for name, example in ("domain", "box and elements, or mesh"), ("time", "end and step"):
        if name not in file.tables:
            raise InputError(f"{path} has no [{name}]. Add it, with {example}; see `wavehmm example`.")
    material, regions = file.materials()
    values = {
        "domain": file.domain(),
        "material": material,
        "regions": regions,
        "parameters": file.scope.parameters,
        **{name: file.table(name) for name in ("unit_cell", "boundary")},
        "point_sources": file.named_tables("point_sources"),
        "data": file.data(),
        **known_keys("equation", file.table("equation"), EQUATION_KEYS),
    }
    return Case(
        problem=Problem.from_table("equation", values, file.scope),
        time=Time.from_table("time", file.table("time"), file.scope),
        solver=Solver.from_table("solver", file.table("solver"), file.scope),
        output=Output.from_table("output", file.table("output"), file.scope),
        receivers={
            name: Receivers.from_table(f"receivers.{name}", table, file.scope)
            for name, table in file.named_tables("receivers").items()
        },
        name=Path(path).stem,
    )


def load_materials(path: str | Path, overrides: Sequence[str] = ()) -> Materials:
    """As `load_case`, for a file that may hold nothing but [material]."""
    file = _CaseFile(Path(path), overrides)
    return Materials(
        by_key=materials_by_key(*file.materials()),
        unit_cell=UnitCell.from_table("unit_cell", file.table("unit_cell"), file.scope),
        parameters=file.scope.parameters,
        data=file.data(),
        solver=Solver.from_table("solver", file.table("solver"), file.scope),
        domain=file.domain() if "domain" in file.tables else None,
    )


class _CaseFile:
    def __init__(self, path: Path, overrides: Sequence[str]) -> None:
        if not os.path.exists(path):  # noqa: PTH110  (Path.exists raises on a name that is too long)
            raise InputError(
                f"There is no case file {path}.{_similar_file(path)} `wavehmm example` prints one."
            )
        self.folder = path.absolute().parent
        tables = read_toml(path)
        apply_overrides(tables, list(overrides))
        self.tables = known_keys("", tables, _TABLES)
        self.base = known_keys("material", self.table("material"), _MATERIAL_KEYS)
        parameters = validated("parameters", Parameters, self.table("parameters"))
        scope = Scope(dimension=3, parameters=parameters, data=dict.fromkeys(self.table("data")))
        self.scope = self._scope_of("material", self.base, scope)

    def table(self, name: str) -> dict[str, Any]:
        table = self.tables.get(name, {})
        if not isinstance(table, dict):
            raise InputError(
                f"{name} = {shown(table)} is not a table. Put its keys under the heading [{name}]."
            )
        return table

    def named_tables(self, name: str) -> dict[str, Any]:
        tables = self.table(name)
        for key in (key for key, table in tables.items() if not isinstance(table, dict)):
            raise InputError(
                f"{name}.{key} = {shown(tables[key])} is not a table. Each entry of [{name}] needs a name: "
                f"put its keys under a heading like [{name}.first]."
            )
        return tables

    def domain(self) -> Box | Mesh:
        table = known_keys("domain", self.table("domain"), ("box", "elements", "shape", *_MESH_KEYS))
        if "mesh" in table:
            if others := [name for name in table if name not in _MESH_KEYS]:
                raise InputError(f"domain.{others[0]} is for a box, but domain.mesh is given. Remove one.")
            return Mesh.from_table("domain", self._with_paths("domain", table), self.scope)
        if "facet_tags" in table:
            raise InputError("domain.facet_tags has no use without domain.mesh. Add that, or remove it.")
        if "box" not in table:
            raise InputError("domain.box is missing. Give it, like [[0, 0], [1, 1]], or a domain.mesh.")
        lower, upper = validated("domain.box", Corners, table.pop("box"), self.scope)
        return Box.from_table("domain", table | {"lower": lower, "upper": upper}, self.scope)

    def data(self) -> dict[str, Data]:
        found, keys = {}, [field.name for field in dataclasses.fields(Data)]
        for name, table in self.named_tables("data").items():
            key = f"data.{name}"
            found[name] = Data.from_table(
                key, self._with_paths(key, known_keys(key, table, keys)), self.scope
            )
        return found

    def materials(self) -> tuple[Material | None, dict[str, Material]]:
        """Where there are regions, [material] may hold only what they share."""
        base = self._with_paths("material", self.base)
        material = None
        if not self.table("regions"):
            material = Material.from_table("material", base, self.scope)
        elif is_whole(base):
            material = Material.from_table("material", without_idle_frequency(base), self.scope)
        regions = {}
        for name, table in self.table("regions").items():
            key = f"regions.{name}"
            own = self._with_paths(key, known_keys(key, table, _MATERIAL_KEYS))
            whole = inherited(base, own) | own
            whole = whole if "frequency" in own else without_idle_frequency(whole)
            whole = {k: value for k, value in whole.items() if value is not False or k not in DECLINABLE_KEYS}
            if "epsilon" in whole:
                scope = self._scope_of(key, own, self.scope)
                whole["epsilon"] = scope.epsilon
            else:
                scope = dataclasses.replace(self.scope, epsilon=None)
            regions[name] = Material.from_table(key, whole, scope)
        return material, regions

    @staticmethod
    def _scope_of(key: str, material: dict[str, Any], outer: Scope) -> Scope:
        if "epsilon" not in material:
            return outer
        epsilon = validated(f"{key}.epsilon", Positive, material["epsilon"], outer)
        return dataclasses.replace(outer, epsilon=epsilon)

    def _with_paths(self, key: str, table: dict[str, Any]) -> dict[str, Any]:
        names = [name for name in PATH_KEYS if isinstance(table.get(name), str)]
        return table | {name: self._find(f"{key}.{name}", table[name]) for name in names}

    def _find(self, key: str, written: str) -> Path:
        for spelling in written, written.strip().replace("\\", "/"):
            path = self.folder / os.path.expanduser(spelling)  # noqa: PTH111  (Path's raises on ~unknown)
            if os.path.exists(path):  # noqa: PTH110
                return path
        remedy = _similar_file(path)
        if re.match(r"[A-Za-z]:/", spelling):
            remedy = " This machine has no drive letters."
        raise InputError(
            f"{key} = {shown(written)}: there is no file {path}.{remedy} Paths are relative to the case file."
        )


def _similar_file(path: Path) -> str:
    try:
        return suggestion(path.name, (other.name for other in path.parent.iterdir() if other.is_file()))
    except (OSError, ValueError):
        return ""
