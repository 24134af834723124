"""A material, its phases, and how its cell problems are posed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from wavehmm.problem import schema
from wavehmm.problem.domain import Degree, Shape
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

type Model = Literal["classical", "memory", "resolved"]
type Coupling = Literal["periodic", "dirichlet", "neumann"]
type Assembly = Literal["auto", "ufl"]

IMAGE_KEYS = ("dataset", "spacing", "nearest")
_FILE = one_of(Path, remedy="the path of a file")


@dataclass(frozen=True, kw_only=True)
class Phase(Value):
    """One phase of a unit cell. Without `beta` it takes the material's."""

    section = "material.phases.NAME"

    a: TensorInput
    beta: FormulaInput | None = None


@dataclass(frozen=True, kw_only=True)
class Material(Value):
    """The coefficients a(x, y) and β(x, y), as formulas or as phases of an image or a cell mesh."""

    section = "material"

    a: TensorInput | None = None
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
    beta: FormulaInput = 0.0
    epsilon: Positive | None = None
    model: Annotated[Model, AS_CHOICE] = "classical"

    def _reconcile(self, key: str) -> None:
        if self.image is not None and self.mesh is not None:
            raise InputError(f"{key}.image and {key}.mesh both give the unit cell. Remove one.")
        for name in IMAGE_KEYS:
            if self.image is None and getattr(self, name):
                raise InputError(f"{key}.{name} has no use without {key}.image. Add that, or remove it.")
        if self.nearest and not self.phases:
            raise InputError(f"{key}.nearest has no use without {key}.phases. Add those, or remove it.")
        if self.a is not None and self.phases:
            raise InputError(f"{key}.a and {key}.phases both give the coefficient. Remove one.")
        if self.a is not None and self.mesh is not None:
            raise InputError(f"{key}.a does not go with {key}.mesh. Give each tag's value in {key}.phases.")
        if self.a is None and self.image is None and self.mesh is None:
            if self.phases:
                raise InputError(
                    f"{key}.phases says nothing of where they lie. Add {key}.image or {key}.mesh."
                )
            raise InputError(
                f"{key}.a is missing. Give it, or an image or a mesh of the unit cell with phases."
            )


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
