"""The domain: a box or a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import dolfinx
import numpy as np
from pydantic import BeforeValidator, Field

from wavehmm.problem import schema
from wavehmm.problem.schema import (
    AS_CHOICE,
    AS_LIST,
    AS_WHOLE,
    Corners,
    Count,
    Point,
    Value,
    one_of,
)
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

HIGHEST_DEGREES = {"gauss": 3, "lobatto": 8}

type Degree = Annotated[int, Field(ge=1, le=3), AS_WHOLE]
type DomainDegree = Annotated[int, Field(ge=1, le=HIGHEST_DEGREES["lobatto"]), AS_WHOLE]
type QuadratureName = Literal["gauss", "lobatto"]
type Shape = Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]

# By dimension; the first is the default.
SHAPES = {1: ("interval",), 2: ("quadrilateral", "triangle"), 3: ("hexahedron", "tetrahedron")}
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
    degree: DomainDegree = 1
    quadrature: Annotated[QuadratureName, AS_CHOICE] = "gauss"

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
        check_shape(f"{key}.shape", self.shape, dimension)
        self._set("shape", self.shape or SHAPES[dimension][0])
        check_quadrature(self.quadrature, str(self.shape))
        _check_degree(key, self.degree, self.quadrature)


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
    degree: DomainDegree = 1
    quadrature: Annotated[QuadratureName, AS_CHOICE] = "gauss"
    element_tags: Annotated[dolfinx.mesh.MeshTags, _TAGS] | None = None
    facet_tags: Annotated[str | Path | dolfinx.mesh.MeshTags, _FILE_OR_TAGS] | None = None

    def _reconcile(self, key: str) -> None:
        _check_degree(key, self.degree, self.quadrature)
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


def _check_degree(key: str, degree: int, quadrature: QuadratureName) -> None:
    if degree > HIGHEST_DEGREES[quadrature]:
        raise InputError(
            f"{key}.degree = {degree} is too high: it must be at most {HIGHEST_DEGREES[quadrature]}. "
            f'For degrees up to {HIGHEST_DEGREES["lobatto"]}, set {key}.quadrature = "lobatto".'
        )


def check_quadrature(quadrature: QuadratureName, shape: str) -> None:
    if quadrature == "lobatto" and shape in ("triangle", "tetrahedron"):
        raise InputError(
            'domain.quadrature = "lobatto" needs intervals, quadrilaterals or hexahedra, but the elements '
            f'have the shape "{shape}". Mesh the domain with those, or take "gauss" and a degree up to 3.'
        )


def check_shape(key: str, shape: str | None, dimension: int) -> None:
    if shape is not None and shape not in SHAPES[dimension]:
        raise InputError(
            f"{key} = {shown(shape)} is not in {dimension}D. Choose {' or '.join(SHAPES[dimension])}."
        )
