"""What to solve, how, and what to keep: plain frozen values with the names of the case file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import dolfinx
import numpy as np

type FormulaInput = str | float | Callable[..., Any]
type TensorInput = FormulaInput | Sequence[Sequence[FormulaInput]]
type PetscOptions = Mapping[str, str | float | bool]
type Shape = Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
type Model = Literal["classical", "memory", "resolved"]
type Coupling = Literal["periodic", "dirichlet", "neumann"]
type SchemeName = Literal["imex", "implicit-midpoint", "crank-nicolson", "explicit-midpoint"]
type SourceTreatment = Literal["average", "stages"]


@dataclass(frozen=True, kw_only=True)
class Box:
    """A box between two corners, with `elements` in each direction and Lagrange elements of `degree`."""

    lower: Sequence[float]
    upper: Sequence[float]
    elements: Sequence[int]
    shape: Shape | None = None
    degree: int = 1


@dataclass(frozen=True, kw_only=True)
class Mesh:
    """A Gmsh or XDMF file, or a DOLFINx mesh whose optional tags number its regions and boundaries."""

    mesh: str | Path | dolfinx.mesh.Mesh
    degree: int = 1
    element_tags: dolfinx.mesh.MeshTags | None = None
    facet_tags: dolfinx.mesh.MeshTags | None = None


@dataclass(frozen=True, kw_only=True)
class Phase:
    """One phase of a unit cell. Without `beta` it takes the material's."""

    a: TensorInput
    beta: FormulaInput | None = None


@dataclass(frozen=True, kw_only=True)
class Material:
    """The coefficients a(x, y) and β(x, y), as formulas or as phases of an image or a cell mesh."""

    a: TensorInput | None = None
    image: str | Path | np.ndarray | None = None
    mesh: str | Path | None = None
    phases: Mapping[str | int, TensorInput | Phase] = field(default_factory=dict)
    beta: FormulaInput = 0.0
    epsilon: float | None = None
    model: Model = "classical"


@dataclass(frozen=True, kw_only=True)
class UnitCell:
    """How the cell problems are posed and solved."""

    coupling: Coupling = "periodic"
    size: float = 1.0
    resolution: int | None = None
    degree: int = 1
    shape: Shape | None = None
    freeze: bool | None = None
    tolerance: float = 1e-6


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """One condition on a named side: u, the total outward flux, or first-order absorption."""

    dirichlet: FormulaInput | None = None
    neumann: FormulaInput | None = None
    absorbing: bool = False


@dataclass(frozen=True, kw_only=True)
class Problem:
    """u_tt − div(a ∇u) − div(β ∇u_t) = nonlinearity + source, with its domain and data.

    `regions` gives tagged regions a whole material of their own; `material` fills the rest.
    """

    domain: Box | Mesh | dolfinx.mesh.Mesh
    material: Material | None = None
    regions: Mapping[str | int, Material] = field(default_factory=dict)
    unit_cell: UnitCell = field(default_factory=UnitCell)
    boundary: Mapping[str | int, Boundary] = field(default_factory=dict)
    parameters: Mapping[str, str | float] = field(default_factory=dict)
    nonlinearity: FormulaInput = 0.0
    source: FormulaInput | None = None
    u0: FormulaInput | None = None
    v0: FormulaInput | None = None
    exact: FormulaInput | None = None
    exact_coefficient: TensorInput | None = None


@dataclass(frozen=True, kw_only=True)
class Time:
    """Where the run ends, and how it gets there."""

    end: float
    step: float
    scheme: SchemeName = "imex"
    source: SourceTreatment = "average"


@dataclass(frozen=True, kw_only=True)
class Solver:
    """PETSc options, without prefix, for the step's matrix, the mass matrix and the cell problems."""

    step: PetscOptions = field(default_factory=dict)
    mass: PetscOptions = field(default_factory=dict)
    cell: PetscOptions = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Output:
    """What a run writes. `window` is the lower and upper corner of the fine-scale field."""

    probes: Sequence[Sequence[float]] = ()
    every: float | None = None
    checkpoint_every: float | None = None
    fields: bool = True
    plots: bool = True
    animation: bool = False
    velocity_series: bool = False
    window: Sequence[Sequence[float]] | None = None
    error_degree: int | None = None


@dataclass(frozen=True, kw_only=True)
class Case:
    """All that a case file holds."""

    problem: Problem
    time: Time
    solver: Solver = field(default_factory=Solver)
    output: Output = field(default_factory=Output)
    name: str = "case"
