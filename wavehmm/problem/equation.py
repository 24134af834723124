"""The whole problem: its equation, data and boundary conditions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import dolfinx

from wavehmm.formulas.scope import check_own_names
from wavehmm.physics import physics_of
from wavehmm.problem.data import Data
from wavehmm.problem.domain import Box, Mesh, check_shape
from wavehmm.problem.material import Material, UnitCell, materials_by_key
from wavehmm.problem.point_source import PointSource
from wavehmm.problem.schema import (
    FormulaInput,
    Label,
    Parameters,
    Positive,
    Switch,
    TensorInput,
    Value,
    VectorInput,
    nested,
    one_of,
)
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

_SHAPED_LIKE_U = ("nonlinearity", "source", "u0", "v0", "exact")
EQUATION_KEYS = (*_SHAPED_LIKE_U, "exact_coefficient")


@dataclass(frozen=True, kw_only=True)
class Boundary(Value):
    """One condition on a named side: u, the total outward flux or traction, or absorption.

    That is of first order with `absorbing`, or by a `layer` of this thickness inside the domain. For a solid
    the data are lists, and a component of `dirichlet` may be "free". With `where`, a condition in x, the name
    is that of a new part of the boundary.
    """

    section = "boundary.NAME"

    dirichlet: VectorInput | None = None
    neumann: VectorInput | None = None
    absorbing: Switch = False
    layer: Positive | None = None
    where: FormulaInput | None = None

    def _reconcile(self, key: str) -> None:
        given = [name for name in ("dirichlet", "neumann", "layer") if getattr(self, name) is not None]
        given += ["absorbing"] * self.absorbing
        if len(given) != 1:
            raise InputError(
                f"{key} has {' and '.join(given) or 'no condition'}. "
                "Give exactly one of dirichlet, neumann, layer and absorbing = true. "
                "A free side has neumann = 0."
            )


@dataclass(frozen=True, kw_only=True)
class Problem(Value):
    """ρ u_tt − div(a ∇u) − div(β ∇u_t) = nonlinearity + source, with its domain and data.

    `regions` gives tagged regions a whole material of their own; `material` fills the rest. In a solid u is a
    vector, the strain stands for ∇u, and the data are lists with one formula for each component.
    """

    section = "equation"

    domain: Annotated[
        Box | Mesh | dolfinx.mesh.Mesh,
        one_of(Box, Mesh, dolfinx.mesh.Mesh, remedy="a Box, a Mesh or a DOLFINx mesh"),
    ]
    material: Annotated[Material, nested(Material)] | None = None
    regions: Mapping[Label, Annotated[Material, nested(Material)]] = field(default_factory=dict)
    unit_cell: Annotated[UnitCell, nested(UnitCell)] = field(default_factory=UnitCell)
    boundary: Mapping[Label, Annotated[Boundary, nested(Boundary)]] = field(default_factory=dict)
    parameters: Parameters = field(default_factory=dict)
    nonlinearity: VectorInput = 0.0
    source: VectorInput | None = None
    u0: VectorInput | None = None
    v0: VectorInput | None = None
    exact: VectorInput | None = None
    exact_coefficient: TensorInput | None = None
    point_sources: Mapping[Label, Annotated[PointSource, nested(PointSource)]] = field(default_factory=dict)
    data: Mapping[str, Annotated[Data, nested(Data)]] = field(default_factory=dict)

    @property
    def materials(self) -> dict[str, Material]:
        """All of them, by their keys in a case file."""
        return materials_by_key(self.material, self.regions)

    @classmethod
    def _key(cls, key: str, name: str) -> str:
        return f"{key}.{name}" if name in EQUATION_KEYS else name

    def _reconcile(self, key: str) -> None:
        check_own_names(self.parameters, self.data)
        materials = self.materials
        if not materials:
            raise InputError("material is missing. Give one, with at least its coefficient a.")
        for choice in "model", "kind", "plane":
            chosen = {name: getattr(material, choice) for name, material in materials.items()}
            if len(set(chosen.values())) > 1:
                each = ", ".join(f"{name}.{choice} = {shown(value)}" for name, value in chosen.items())
                raise InputError(f"{each}: a problem has one {choice}. Give all materials the same.")
        if not physics_of(next(iter(materials.values())).kind, dimension=3).value_shape:
            self._refuse_lists(key)
        if self.exact_coefficient is not None and self.exact is None:
            raise InputError(
                f"{key}.exact_coefficient has no use without {key}.exact. Add that, or remove it."
            )
        if isinstance(self.domain, Box):
            if self.regions:
                raise InputError(
                    f"regions.{next(iter(self.regions))}: a box has no regions. "
                    "Give a tagged domain.mesh, or write material.a with where(condition, a, b)."
                )
            check_shape("unit_cell.shape", self.unit_cell.shape, len(self.domain.lower))

    def _refuse_lists(self, key: str) -> None:
        data = {f"{key}.{name}": getattr(self, name) for name in _SHAPED_LIKE_U}
        for side, condition in self.boundary.items():
            data |= {f"boundary.{side}.{name}": getattr(condition, name) for name in ("dirichlet", "neumann")}
        for name, value in data.items():
            if isinstance(value, tuple):
                raise InputError(
                    f"{name} = {shown(value)} is a list, but u has one component here. "
                    'Give one formula; vectors belong to material.kind = "elastic".'
                )
