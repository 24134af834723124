"""What to solve, how, and what to keep: plain frozen values with the names of the case file.

Each checks itself when it is made, and raises InputError. A number may be given as a constant formula, like
"2^-15". Formulas in variables, files and the names of a mesh's parts are checked when they are first used.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import dolfinx
import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from wavehmm import schema
from wavehmm.errors import InputError
from wavehmm.formulas.scope import check_parameter_name
from wavehmm.schema import (
    AS_CHOICE,
    AS_LIST,
    AS_REAL,
    AS_WHOLE,
    Corners,
    Count,
    Label,
    PetscOptions,
    Point,
    Positive,
    Switch,
    Value,
    Window,
    nested,
    one_of,
)
from wavehmm.wording import shown

type FormulaInput = Annotated[str | float | Callable[..., Any], PlainValidator(schema.formula)]
type TensorInput = Annotated[FormulaInput | Sequence[Sequence[FormulaInput]], PlainValidator(schema.tensor)]
type Parameters = Mapping[str, Annotated[str | float, PlainValidator(schema.constant_or_text)]]
type Degree = Annotated[int, Field(ge=1, le=3), AS_WHOLE]
type Shape = Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
type Model = Literal["classical", "memory", "resolved"]
type Coupling = Literal["periodic", "dirichlet", "neumann"]
type Assembly = Literal["auto", "ufl"]
type SchemeName = Literal["imex", "implicit-midpoint", "crank-nicolson", "explicit-midpoint"]
type SourceTreatment = Literal["average", "stages"]

EQUATION_KEYS = ("nonlinearity", "source", "u0", "v0", "exact", "exact_coefficient")
IMAGE_KEYS = ("dataset", "spacing", "nearest")
PATH_KEYS = ("image", "mesh", "facet_tags")
# By dimension; the first is the default.
SHAPES = {1: ("interval",), 2: ("quadrilateral", "triangle"), 3: ("hexahedron", "tetrahedron")}
_MOST_STEPS = 1e10

_FILE = one_of(Path, remedy="the path of a file")
_TAGS = one_of(dolfinx.mesh.MeshTags, remedy="DOLFINx MeshTags")
_FILE_OR_TAGS = one_of(Path, dolfinx.mesh.MeshTags, remedy="the path of a mesh file, or DOLFINx MeshTags")
_ONE_OR_MANY = BeforeValidator(lambda value: (value,) if np.isscalar(value) else value)


@dataclass(frozen=True, kw_only=True)
class Box(Value):
    """A box between two corners, with `elements` in each direction and Lagrange elements of `degree`.

    A single number of elements stands for every direction.
    """

    section = "domain"

    lower: Point
    upper: Point
    elements: Annotated[Sequence[Count], AS_LIST, _ONE_OR_MANY]
    shape: Annotated[Shape, AS_CHOICE] | None = None
    degree: Degree = 1

    def _reconcile(self, key: str) -> None:
        schema.validated(f"{key}.box", Corners, (self.lower, self.upper))
        dimension = len(self.lower)
        if len(self.elements) == 1:
            self._set("elements", tuple(self.elements) * dimension)
        if len(self.elements) != dimension:
            raise InputError(
                f"{key}.elements = {shown(self.elements)} does not fit a box in {dimension}D. "
                "Give one number for each direction, or one for all."
            )
        _check_shape(f"{key}.shape", self.shape, dimension)
        self._set("shape", self.shape or SHAPES[dimension][0])


@dataclass(frozen=True, kw_only=True)
class Mesh(Value):
    """A mesh file, or a DOLFINx mesh whose optional tags number its regions and boundaries.

    Beside a mesh file, `facet_tags` may name a second file that holds the boundaries.
    """

    section = "domain"

    mesh: Annotated[
        str | Path | dolfinx.mesh.Mesh,
        one_of(Path, dolfinx.mesh.Mesh, remedy="the path of a mesh file, or a DOLFINx mesh"),
    ]
    degree: Degree = 1
    element_tags: Annotated[dolfinx.mesh.MeshTags, _TAGS] | None = None
    facet_tags: Annotated[str | Path | dolfinx.mesh.MeshTags, _FILE_OR_TAGS] | None = None

    def _reconcile(self, key: str) -> None:
        for name, tags, codimension in ("element", self.element_tags, 0), ("facet", self.facet_tags, 1):
            if tags is None:
                continue
            if isinstance(tags, str | Path):
                if not isinstance(self.mesh, str | Path):
                    raise InputError(f"{key}.{name}_tags is a file, but {key}.mesh is not. Give MeshTags.")
                continue
            if isinstance(self.mesh, str | Path):
                raise InputError(f"{key}.{name}_tags is given, but a mesh file brings its own. Remove it.")
            wanted = self.mesh.topology.dim - codimension
            if tags.dim != wanted:
                raise InputError(
                    f"{key}.{name}_tags has dimension {tags.dim}. Tag entities of dimension {wanted}."
                )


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


@dataclass(frozen=True, kw_only=True)
class Boundary(Value):
    """One condition on a named side: u, the total outward flux, or first-order absorption."""

    section = "boundary.NAME"

    dirichlet: FormulaInput | None = None
    neumann: FormulaInput | None = None
    absorbing: Switch = False

    def _reconcile(self, key: str) -> None:
        given = [name for name in ("dirichlet", "neumann") if getattr(self, name) is not None]
        given += ["absorbing"] * self.absorbing
        if len(given) != 1:
            raise InputError(
                f"{key} has {' and '.join(given) or 'no condition'}. "
                "Give exactly one of dirichlet, neumann and absorbing = true."
            )


@dataclass(frozen=True, kw_only=True)
class Problem(Value):
    """u_tt − div(a ∇u) − div(β ∇u_t) = nonlinearity + source, with its domain and data.

    `regions` gives tagged regions a whole material of their own; `material` fills the rest.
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
    nonlinearity: FormulaInput = 0.0
    source: FormulaInput | None = None
    u0: FormulaInput | None = None
    v0: FormulaInput | None = None
    exact: FormulaInput | None = None
    exact_coefficient: TensorInput | None = None

    @property
    def materials(self) -> dict[str, Material]:
        """All of them, by their keys in a case file."""
        return materials_by_key(self.material, self.regions)

    @classmethod
    def _key(cls, key: str, name: str) -> str:
        return f"{key}.{name}" if name in EQUATION_KEYS else name

    def _reconcile(self, key: str) -> None:
        for name in self.parameters:
            check_parameter_name(name)
        materials = self.materials
        if not materials:
            raise InputError("material is missing. Give one, with at least its coefficient a.")
        if len({material.model for material in materials.values()}) > 1:
            models = ", ".join(f"{name}.model = {shown(m.model)}" for name, m in materials.items())
            raise InputError(f"{models}: a problem has one model. Give all materials the same.")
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
            _check_shape("unit_cell.shape", self.unit_cell.shape, len(self.domain.lower))


@dataclass(frozen=True, kw_only=True)
class Time(Value):
    """Where the run ends, and how it gets there."""

    section = "time"

    end: Positive
    step: Positive
    scheme: Annotated[SchemeName, AS_CHOICE] = "imex"
    source: Annotated[SourceTreatment, AS_CHOICE] = "average"

    def _reconcile(self, key: str) -> None:
        if self.end > _MOST_STEPS * self.step:
            raise InputError(
                f"{key}.step = {self.step:g} needs over {_MOST_STEPS:.0e} steps to reach {key}.end = "
                f"{self.end:g}. Take a longer step, or check the units."
            )


@dataclass(frozen=True, kw_only=True)
class Solver(Value):
    """PETSc options, without prefix, for the step's matrix, the mass matrix and the cell problems.

    `loads = "ufl"` has FFCx assemble the nonlinearity and the source.
    """

    section = "solver"

    step: PetscOptions = field(default_factory=dict)
    mass: PetscOptions = field(default_factory=dict)
    cell: PetscOptions = field(default_factory=dict)
    loads: Annotated[Assembly, AS_CHOICE] = "auto"


@dataclass(frozen=True, kw_only=True)
class Output(Value):
    """What a run writes. `window` is the lower and upper corner of the fine-scale field."""

    section = "output"

    probes: Annotated[Sequence[Point], AS_LIST] = ()
    every: Positive | None = None
    checkpoint_every: Positive | None = None
    fields: Switch = True
    plots: Switch = True
    animation: Switch = False
    velocity_series: Switch = False
    window: Window | None = None
    error_degree: Annotated[int, Field(ge=0, le=30), AS_WHOLE] | None = None


@dataclass(frozen=True, kw_only=True)
class Case(Value):
    """All that a case file holds."""

    section = ""

    problem: Annotated[Problem, one_of(Problem, remedy="a Problem")]
    time: Annotated[Time, nested(Time)]
    solver: Annotated[Solver, nested(Solver)] = field(default_factory=Solver)
    output: Annotated[Output, nested(Output)] = field(default_factory=Output)
    name: str = "case"

    @classmethod
    def _key(cls, key: str, name: str) -> str:
        return name

    def _reconcile(self, key: str) -> None:
        if not isinstance(self.problem.domain, Box):
            return
        dimension = len(self.problem.domain.lower)
        for name, points in ("probes", self.output.probes), ("window", self.output.window or ()):
            for i, point in enumerate(points):
                if len(point) != dimension:
                    raise InputError(
                        f"output.{name}[{i}] = {shown(point)} is not a point in {dimension}D. "
                        "Give one coordinate for each direction; decimals take a point, not a comma."
                    )


def require_solver(solver: Any) -> None:
    schema.require_kind(
        "solver", solver or None, Solver | None, 'a Solver, like Solver(step={"pc_type": "lu"})'
    )


def materials_by_key(material: Material | None, regions: Mapping[Any, Material]) -> dict[str, Material]:
    """The regions' materials, and then the one that fills the rest."""
    materials = {f"regions.{name}": each for name, each in regions.items()}
    return materials | ({"material": material} if material else {})


def _check_shape(key: str, shape: str | None, dimension: int) -> None:
    if shape is not None and shape not in SHAPES[dimension]:
        raise InputError(
            f"{key} = {shown(shape)} is not in {dimension}D. Choose {' or '.join(SHAPES[dimension])}."
        )
