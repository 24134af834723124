"""How a problem is run and what is kept of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from wavehmm.problem import schema
from wavehmm.problem.domain import Box
from wavehmm.problem.equation import Problem
from wavehmm.problem.material import Assembly
from wavehmm.problem.receivers import Receivers, check_names
from wavehmm.problem.schema import (
    AS_CHOICE,
    AS_LIST,
    AS_WHOLE,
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
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

type SchemeName = Literal[
    "imex", "implicit-midpoint", "crank-nicolson", "explicit-midpoint", "imex4", "explicit4"
]
type SourceTreatment = Literal["average", "stages"]

PATH_KEYS = ("image", "mesh", "facet_tags", "file")
DEFAULT_TOLERANCE = 1e-3
_MOST_STEPS = 1e10
_LEAST_TOLERANCE = 1e-12


def _step(value: Any, info: ValidationInfo) -> Any:
    scope: Any = info.context
    if isinstance(value, str) and value.strip().lower() == "auto" and value.strip() not in scope.parameters:
        return "auto"
    return schema.validated(schema.HERE, Positive, value, scope)


# A number, or "auto". All that steps is handed a number, and need not ask.
type Step = Annotated[float | Any, PlainValidator(_step)]


@dataclass(frozen=True, kw_only=True)
class Time(Value):
    """Where the run ends, and how it gets there.

    With `step = "auto"`, the step is chosen for a relative time error near `tolerance`.
    """

    section = "time"

    end: Positive
    step: Step
    scheme: Annotated[SchemeName, AS_CHOICE] = "imex"
    source: Annotated[SourceTreatment, AS_CHOICE] = "average"
    tolerance: Positive = DEFAULT_TOLERANCE

    @property
    def is_auto(self) -> bool:
        return bool(self.step == "auto")

    def with_step(self, step: float) -> "Time":
        return replace(self, step=step, tolerance=DEFAULT_TOLERANCE)

    def _reconcile(self, key: str) -> None:
        if not _LEAST_TOLERANCE <= self.tolerance < 1:
            raise InputError(
                f"{key}.tolerance = {self.tolerance:g} is out of range. Give a relative error below 1, like "
                f"1e-3. Rounding allows none below {_LEAST_TOLERANCE:g}."
            )
        if not self.is_auto and self.end > _MOST_STEPS * self.step:
            raise InputError(
                f"{key}.step = {self.step:g} needs over {_MOST_STEPS:.0e} steps to reach {key}.end = "
                f"{self.end:g}. Take a longer step, or check the units."
            )


@dataclass(frozen=True, kw_only=True)
class Solver(Value):
    """PETSc options, without prefix, for the step's matrix, the mass matrix and the cell problems.

    `loads = "ufl"` has FFCx assemble the nonlinearity and the source, and `matrices = "ufl"` the matrices
    of spectral elements.
    """

    section = "solver"

    step: PetscOptions = field(default_factory=dict)
    mass: PetscOptions = field(default_factory=dict)
    cell: PetscOptions = field(default_factory=dict)
    loads: Annotated[Assembly, AS_CHOICE] = "auto"
    matrices: Annotated[Assembly, AS_CHOICE] = "auto"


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
    receivers: Mapping[Label, Annotated[Receivers, nested(Receivers)]] = field(default_factory=dict)
    name: str = "case"

    @classmethod
    def _key(cls, key: str, name: str) -> str:
        return name

    def _reconcile(self, key: str) -> None:
        check_names(self.receivers)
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
