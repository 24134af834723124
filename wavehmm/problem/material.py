"""A material, its phases, and how its cell problems are posed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from wavehmm.physics import KINDS, Kind, Plane
from wavehmm.problem import schema
from wavehmm.problem.domain import Degree, Shape
from wavehmm.problem.properties import (
    AT_A_FREQUENCY,
    Properties,
    Sources,
    among,
    completed,
    require_one_way,
    sources_of,
    stiffness_choices,
)
from wavehmm.problem.schema import (
    AS_CHOICE,
    AS_LIST,
    AS_REAL,
    Count,
    FormulaInput,
    Label,
    Positive,
    Switch,
    TensorInput,
    Value,
    nested,
    one_of,
)
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

type Model = Literal["classical", "memory", "resolved"]
type Coupling = Literal["periodic", "dirichlet", "neumann"]
type Assembly = Literal["auto", "ufl"]

IMAGE_KEYS = ("dataset", "spacing", "nearest")
_FILE = one_of(Path, remedy="the path of a file")


@dataclass(frozen=True, kw_only=True)
class Phase(Properties, Value):
    """One phase of a unit cell. What it leaves out, it takes from the material."""

    section = "material.phases.NAME"


@dataclass(frozen=True, kw_only=True)
class Material(Properties, Value):
    """The properties as formulas in x and y, or as phases of an image or a cell mesh."""

    section = "material"

    kind: Annotated[Kind, AS_CHOICE] = "scalar"
    plane: Annotated[Plane, AS_CHOICE] = "strain"
    density: FormulaInput = 1.0
    beta: FormulaInput = 0.0
    void: FormulaInput | None = None
    image: (
        Annotated[str | Path | np.ndarray, one_of(Path, np.ndarray, remedy="a path or an array")] | None
    ) = None
    dataset: str | None = None
    spacing: Annotated[Sequence[Positive], AS_LIST] | None = None
    nearest: Switch = False
    mesh: Annotated[str | Path, _FILE] | None = None
    phases: Mapping[Label, Annotated[TensorInput | Phase, nested(Phase, schema.tensor)]] = field(
        default_factory=dict
    )
    epsilon: Positive | None = None
    model: Annotated[Model, AS_CHOICE] = "classical"

    def _reconcile(self, key: str) -> None:
        kind, shared = KINDS[self.kind], shared_properties(self, key)
        if self.image is not None and self.mesh is not None:
            raise InputError(f"{key}.image and {key}.mesh both give the unit cell. Remove one.")
        for name in IMAGE_KEYS:
            if self.image is None and getattr(self, name):
                raise InputError(f"{key}.{name} has no use without {key}.image. Add that, or remove it.")
        if self.nearest and not self.phases:
            raise InputError(f"{key}.nearest has no use without {key}.phases. Add those, or remove it.")
        require_one_way(shared, kind, f"{key}.kind")
        if self.plane == "stress" and self.kind != "elastic":
            raise InputError(f'{key}.plane is for a solid. Set {key}.kind = "elastic", or remove it.')
        if self.a is not None and self.phases:
            raise InputError(f"{key}.a and {key}.phases both give the coefficient. Remove one.")
        pores = [f"{key}.phases.{name}" for name, phase in self.phases.items() if is_void(phase)]
        pores += [f"{key}.void"] * (self.void is not None)
        if pores and kind.in_place_of_pores:
            raise InputError(f"{pores[0]} makes a pore. {kind.in_place_of_pores}.")
        has_cell_file = self.image is not None or self.mesh is not None
        if self.phases and not has_cell_file:
            raise InputError(f"{key}.phases says nothing of where they lie. Add {key}.image or {key}.mesh.")
        substances = [
            phase_properties(self, name, key) for name, phase in self.phases.items() if not is_void(phase)
        ]
        if among(shared, kind.stiffness_ways) and not self.phases:
            substances.append(completed(shared, {}, kind, key))
        elif not has_cell_file:
            raise InputError(
                f"{key}.{kind.stiffness_ways[0][0]} is missing. Give {stiffness_choices(kind)}, or an "
                "image or a mesh of the unit cell with phases."
            )
        if "frequency" in shared and not any(AT_A_FREQUENCY & each.keys() for each in [shared, *substances]):
            raise InputError(
                f"{key}.frequency has no use without quality or attenuation. Add one, or remove it."
            )


def is_void(phase: object) -> bool:
    """Whether a phase is written as a pore. A parameter of that name is not looked for."""
    return isinstance(phase, str) and phase.strip().lower() == "void"


def shared_properties(material: Material, key: str) -> Sources:
    """Those that stand in the material itself. β = 0 is as good as none."""
    sources = sources_of(material, key)
    return {name: each for name, each in sources.items() if name != "beta" or each[1] != 0}


def phase_properties(material: Material, name: str | int, key: str) -> Sources:
    """Those of one phase, with what it takes from the material."""
    kind, phase, phase_key = KINDS[material.kind], material.phases[name], f"{key}.phases.{name}"
    if isinstance(phase, Phase):
        own = sources_of(phase, phase_key)
        if "frequency" in own and not AT_A_FREQUENCY & (own.keys() | shared_properties(material, key).keys()):
            raise InputError(
                f"{phase_key}.frequency has no use without quality or attenuation. Add one, or remove it."
            )
    elif "a" in kind.property_keys():
        own = {"a": (phase_key, phase)}
    else:
        raise InputError(
            f'{phase_key} = {shown(phase)} does not describe a phase of the kind "{kind.kind}". '
            f"Give a table with {stiffness_choices(kind)}, and density."
        )
    require_one_way(own, kind, f"{key}.kind")
    return completed(own, shared_properties(material, key), kind, phase_key)


@dataclass(frozen=True, kw_only=True)
class UnitCell(Value):
    """How the cell problems are posed and solved."""

    section = "unit_cell"

    coupling: Annotated[Coupling, AS_CHOICE] = "periodic"
    size: Annotated[float, Field(ge=1), AS_REAL] = 1.0
    resolution: Count | None = None
    degree: Degree = 1
    shape: Annotated[Shape, AS_CHOICE] | None = None
    freeze: Switch | None = None
    tolerance: Annotated[float, Field(ge=0, lt=1), AS_REAL] = 1e-6
    assembly: Annotated[Assembly, AS_CHOICE] = "auto"


def materials_by_key(material: Material | None, regions: Mapping[Any, Material]) -> dict[str, Material]:
    """The regions' materials, and then the one that fills the rest."""
    materials = {f"regions.{name}": each for name, each in regions.items()}
    return materials | ({"material": material} if material else {})
