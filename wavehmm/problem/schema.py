"""Values that check themselves: the annotations of their fields are the schema, and pydantic applies it.

A message reads the same whether the value came from a case file or from Python.
"""

import dataclasses
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
)

from wavehmm.formulas import Scope
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown, suggestion

# Validators do not know their key. They write this, and `validated` fills it in.
HERE = "\0"
QUOTE_THE_POINT = 'A name or value with a point needs quotes to be one key, as in "0.5" = 1.'
_NO_PARAMETERS = Scope(dimension=3)
# Other codes' words. Each has a key or choice that is known where it is meant, and any longer advice.
_ALIASES = {
    **dict.fromkeys(("e", "youngs_modulus"), ("young", "")),
    **dict.fromkeys(("nu", "ν"), ("poisson", "")),
    **dict.fromkeys(("rho", "ρ"), ("density", "")),
    **dict.fromkeys(("c", "velocity", "sound_speed"), ("speed", "")),
    **dict.fromkeys(("vp", "cp"), ("p_speed", "")),
    **dict.fromkeys(("vs", "cs"), ("s_speed", "")),
    "q": ("quality", ""),
    **dict.fromkeys(("lower", "upper"), ("box", "box = [[lower corner], [upper corner]]")),
    "porosity": ("void", "void, a condition that says where the pores lie"),
    "void": ("young", 'a phase that is "void", as in phases.0 = "void"'),
    **dict.fromkeys(("traction", "flux", "force"), ("neumann", "")),
    **dict.fromkeys(("displacement", "fixed"), ("dirichlet", "")),
    "roller": ("dirichlet", 'dirichlet = ["free", 0]'),
    **dict.fromkeys(("pml", "sponge"), ("layer", "")),
    "solid": ("elastic", ""),
    **dict.fromkeys(("acoustic", "liquid", "gas"), ("fluid", "")),
}


class Value:
    """Base of the frozen dataclasses of `problem`. Fields are checked and brought into their usual form."""

    section: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        self._adopt(self.section, vars(self), _NO_PARAMETERS)

    @classmethod
    def from_table(cls, key: str, table: Any, scope: Scope) -> Self:
        """From a case file's table `key`, whose numbers may use the parameters of `scope`."""
        fields = dataclasses.fields(cls)
        values = known_keys(key, table, [field.name for field in fields])
        for field in (field for field in fields if field.name not in values):
            if field.default is not dataclasses.MISSING:
                values[field.name] = field.default
            elif field.default_factory is not dataclasses.MISSING:
                values[field.name] = field.default_factory()
            else:
                raise InputError(f"{key}.{field.name} is missing. Give it a value.")
        value = object.__new__(cls)
        value._adopt(key, values, scope)
        return value

    def _adopt(self, key: str, values: Mapping[str, Any], scope: Scope) -> None:
        for field in dataclasses.fields(self):
            self._set(
                field.name, validated(self._key(key, field.name), field.type, values[field.name], scope)
            )
        self._reconcile(key)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @classmethod
    def _key(cls, key: str, name: str) -> str:
        return f"{key}.{name}"

    def _reconcile(self, key: str) -> None:
        """Check the fields against each other."""


def known_keys(key: str, table: Any, known: Collection[str]) -> dict[str, Any]:
    """The table with its keys in their usual spelling. Other keys are refused."""
    if not isinstance(table, Mapping):
        raise InputError(
            f"{key} = {shown(table)} is not a table. Give one, with keys out of {', '.join(known)}."
        )
    result: dict[str, Any] = {}
    for written, value in table.items():
        name = usual_key(str(written))
        full = f"{key}.{written}" if key else written
        if name not in known:
            if key and name[:1].isdigit():
                raise InputError(f"{full} is read as two keys. {QUOTE_THE_POINT}")
            hint = _alias(name, known) or _home_of(name) or suggestion(name, known)
            raise InputError(f"{full} is not a known key.{hint} The keys here are {', '.join(known)}.")
        if name in result:
            raise InputError(f"{full} is given twice, in different spellings. Remove one.")
        result[name] = value
    return result


def _alias(name: str, known: Collection[str]) -> str:
    key, advice = _ALIASES.get(name, (None, ""))
    return f" Did you mean {advice or key}?" if key in known else ""


def _home_of(name: str) -> str:
    """A hint for a key that stands in the wrong table."""
    kinds = [kind for kind in Value.__subclasses__() if kind.section and name in kind.__dataclass_fields__]
    homes = sorted({kind._key(kind.section, name) for kind in kinds})
    return f" Did you mean {' or '.join(homes)}?" if homes else ""


def usual_key(written: str) -> str:
    return re.sub(r"[\s–-]+", "_", unicodedata.normalize("NFKC", written).strip().lower())


def validated(key: str, annotation: Any, value: Any, scope: Scope = _NO_PARAMETERS) -> Any:
    """The value in the form that the annotation describes, or an InputError about `key`."""
    try:
        return _adapter(annotation).validate_python(value, context=scope)
    except ValidationError as failure:
        error = failure.errors()[0]
    in_list = not isinstance(value, Mapping)
    key += "".join(f"[{part}]" if in_list else f".{part}" for part in error["loc"] if part != "[key]")
    context = error.get("ctx", {})
    if "error" in context:
        raise InputError(str(context["error"]).replace(HERE, key))
    given = error["input"]
    demand = "should be a table" if error["type"] == "dict_type" else error["msg"].removeprefix("Input ")
    choices = re.findall(r"'(.*?)'", context.get("expected", ""))
    guess = _alias(str(given), choices) or suggestion(str(given), choices)
    raise InputError(f"{key} = {shown(given)}: it {demand}.{guess}")


@cache
def _adapter(annotation: Any) -> TypeAdapter:
    return TypeAdapter(annotation)


def require_kind(name: str, value: Any, kinds: Any, wanted: str) -> None:
    """For the arguments of public calls. `kinds` is as for `isinstance`."""
    if not isinstance(value, kinds):
        raise InputError(f"{name} is of the type {type(value).__name__}. Give {wanted}.")


def refusal(value: Any, remedy: str) -> InputError:
    """For validators."""
    return InputError(f"{HERE} = {shown(value)}: {remedy}")


def _real(value: Any, info: ValidationInfo) -> float:
    scope: Any = info.context
    return float(scope.number(HERE, _plain(value)))


def _whole(value: Any, info: ValidationInfo) -> int:
    number = _real(value, info)
    # 0.3/0.1 is meant to be 3.
    if abs(number - round(number)) > 1e-12 * abs(number) or abs(number) > 2**53:
        raise refusal(value, "it should be a whole number, below 2^53.")
    return round(number)


def _switch(value: Any) -> bool:
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    if not isinstance(value, bool | np.bool_):
        raise refusal(value, "it should be true or false.")
    return bool(value)


def _plain(value: Any) -> Any:
    """NumPy's arrays and scalars as Python's."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _listed(value: Any) -> tuple[Any, ...]:
    value = _plain(value)
    if not isinstance(value, Sequence) or isinstance(value, str | bytes):
        raise refusal(
            value, "it should be a list in square brackets. Points are lists too, as in [[0.5, 0.5]]."
        )
    return tuple(value)


def constant_or_text(value: Any) -> Any:
    """Text is parsed later, when the dimension and the parameters are known."""
    value = _plain(value)
    if not isinstance(value, str):
        _NO_PARAMETERS.number(HERE, value)
    return value


def formula(value: Any) -> Any:
    return value if callable(value) else constant_or_text(value)


def vector(value: Any) -> Any:
    """Whether a list belongs here, and how long, is known once the problem has its dimension."""
    value = _plain(value)
    if not isinstance(value, list | tuple):
        return formula(value)
    if any(isinstance(_plain(entry), list | tuple) for entry in value):
        raise refusal(value, 'it should be one formula, or for a solid a list of them, like ["sin(x1)", 0].')
    return tuple(map(formula, value))


def tensor(value: Any) -> Any:
    value = _plain(value)
    if not isinstance(value, list | tuple):
        return formula(value)
    rows = [_plain(row) for row in value]
    if not 1 <= len(rows) <= 6 or not all(isinstance(r, list | tuple) and len(r) == len(rows) for r in rows):
        raise refusal(value, "it should be one formula or a square table, like [[2, 0.5], [0.5, 1]].")
    return tuple(tuple(map(formula, row)) for row in rows)


def _label(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise refusal(value, "a key here should be a name or a number.")
    return value


def _choice(value: Any) -> Any:
    return usual_key(value).replace("_", "-") if isinstance(value, str) else value


def _petsc_options(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise refusal(options, 'it should be a table of PETSc options, like {ksp_type = "cg"}.')
    result = {}
    for written, given in options.items():
        name, value = str(written).lower().lstrip("-"), _plain(given)
        if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or name in result:
            raise refusal(
                options, f"`{written}` is repeated or is not the name of a PETSc option, like ksp_rtol."
            )
        if not isinstance(value, str | int | float) or value != value:
            raise refusal(
                options, f"{written} should be text, a number, or true for an option without value."
            )
        result[name] = value.lower() if name.endswith("_type") and isinstance(value, str) else value
    return result


def one_of(*kinds: type, remedy: str) -> PlainValidator:
    """An object of one of these kinds. Text counts as a Path."""

    def check(value: Any) -> Any:
        if Path in kinds and isinstance(value, str | os.PathLike) and str(value).strip():
            return Path(value)
        if not isinstance(value, kinds):
            raise refusal(value, f"it should be {remedy}.")
        return value

    return PlainValidator(check)


def nested(kind: type[Value], otherwise: Callable[[Any], Any] | None = None) -> PlainValidator:
    """A Value of that kind, or a table of its fields."""

    def check(value: Any, info: ValidationInfo) -> Any:
        scope: Any = info.context
        if isinstance(value, Mapping):
            return kind.from_table(HERE, value, scope)
        if isinstance(value, kind):
            return value
        if otherwise is None:
            names = ", ".join(field.name for field in dataclasses.fields(kind))
            raise refusal(
                value, f"it should be a table (in Python a {kind.__name__}) with keys out of {names}."
            )
        return otherwise(value)

    return PlainValidator(check)


def _two(corners: Sequence[Sequence[float]]) -> Sequence[Sequence[float]]:
    if len(corners) != 2 or len(corners[0]) != len(corners[1]):
        raise refusal(
            corners,
            "it should be two corners with equally many coordinates, like [[0, 0], [1.5, 1]]. "
            "Decimals take a point, not a comma.",
        )
    return corners


def _ordered_or_flat(corners: Sequence[Sequence[float]]) -> Sequence[Sequence[float]]:
    if corners[0] == corners[1] or not all(lower <= upper for lower, upper in zip(*corners, strict=True)):
        raise refusal(
            corners, "the first corner should lie below the second in some coordinates, and above it in none."
        )
    return corners


def _ordered(corners: Sequence[Sequence[float]]) -> Sequence[Sequence[float]]:
    if not all(lower < upper for lower, upper in zip(*corners, strict=True)):
        raise refusal(corners, "the first corner should lie below the second in every coordinate.")
    return corners


def _in_space(point: Sequence[float]) -> Sequence[float]:
    if not 1 <= len(point) <= 3:
        raise refusal(point, "it should have 1, 2 or 3 coordinates. Decimals take a point, not a comma.")
    return point


AS_REAL = BeforeValidator(_real)
AS_WHOLE = BeforeValidator(_whole)
AS_LIST = BeforeValidator(_listed)
AS_CHOICE = BeforeValidator(_choice)

type Positive = Annotated[float, Field(gt=0), AS_REAL]
type Count = Annotated[int, Field(ge=1), AS_WHOLE]
type Switch = Annotated[bool, PlainValidator(_switch)]
type Label = Annotated[str | int, PlainValidator(_label)]
type Point = Annotated[Sequence[Annotated[float, AS_REAL]], AS_LIST, AfterValidator(_in_space)]
type Corners = Annotated[Sequence[Point], AS_LIST, AfterValidator(_two), AfterValidator(_ordered)]
type Window = Annotated[Sequence[Point], AS_LIST, AfterValidator(_two), AfterValidator(_ordered_or_flat)]
type PetscOptions = Annotated[Mapping[str, str | float | bool], PlainValidator(_petsc_options)]
type FormulaInput = Annotated[str | float | Callable[..., Any], PlainValidator(formula)]
type VectorInput = Annotated[FormulaInput | Sequence[FormulaInput], PlainValidator(vector)]
type TensorInput = Annotated[FormulaInput | Sequence[Sequence[FormulaInput]], PlainValidator(tensor)]
type Parameters = Mapping[str, Annotated[str | float, PlainValidator(constant_or_text)]]
