"""The keys that describe one substance, and which of them may stand together."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainValidator

from wavehmm.physics import KINDS, Physics
from wavehmm.problem import schema
from wavehmm.problem.schema import FormulaInput, TensorInput
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

# For each property, the key under which the user gave it, and its value.
type Sources = dict[str, tuple[str, Any]]

AT_A_FREQUENCY = frozenset({"quality", "attenuation"})


def _one_or_two(value: Any) -> Any:
    if not isinstance(value, list | tuple) and not getattr(value, "ndim", 0):
        return schema.formula(value)
    if len(value) != 2:
        raise schema.refusal(value, "it should be one formula, or two: [Q_p, Q_s].")
    return tuple(map(schema.formula, value))


@dataclass(frozen=True, kw_only=True)
class Properties:
    """What a material and a phase have in common."""

    a: TensorInput | None = None
    speed: FormulaInput | None = None
    density: FormulaInput | None = None
    young: FormulaInput | None = None
    poisson: FormulaInput | None = None
    bulk: FormulaInput | None = None
    lame: FormulaInput | None = None
    shear: FormulaInput | None = None
    p_speed: FormulaInput | None = None
    s_speed: FormulaInput | None = None
    stiffness: TensorInput | None = None
    beta: FormulaInput | None = None
    quality: Annotated[FormulaInput | Sequence[FormulaInput], PlainValidator(_one_or_two)] | None = None
    attenuation: FormulaInput | None = None
    frequency: FormulaInput | None = None
    bulk_viscosity: FormulaInput | None = None
    shear_viscosity: FormulaInput | None = None


PROPERTY_KEYS = tuple(field.name for field in dataclasses.fields(Properties))


def sources_of(properties: Properties, key: str) -> Sources:
    values = {name: getattr(properties, name) for name in PROPERTY_KEYS}
    return {name: (f"{key}.{name}", value) for name, value in values.items() if value is not None}


def among(names: Collection[str], ways: Sequence[Sequence[str]]) -> list[str]:
    """Those that belong to any of these ways."""
    return [name for name in names if any(name in way for way in ways)]


def gives_stiffness(names: Collection[str], kind: type[Physics]) -> bool:
    return any(set(way) <= set(names) for way in kind.stiffness_ways)


def stiffness_choices(kind: type[Physics]) -> str:
    ways = [" and ".join(way) for way in kind.stiffness_ways]
    return " or ".join(ways) if len(ways) < 3 else f"{'; '.join(ways[:-1])}; or {ways[-1]}"


def not_overridden(shared: Collection[str], own: Collection[str], kind: type[Physics]) -> list[str]:
    """The shared keys that can stand beside the `own` ones."""
    stiffness, damping = set(among(own, kind.stiffness_ways)), among(own, kind.damping_ways)
    fitting = {name for way in kind.stiffness_ways if stiffness <= set(way) for name in way}
    clashing = set(among(shared, kind.stiffness_ways)) - fitting
    clashing |= {name for way in kind.damping_ways if not set(damping) <= set(way) for name in way}
    return [name for name in shared if name not in clashing and name not in own]


def require_one_way(sources: Sources, kind: type[Physics], kind_key: str) -> None:
    """Refuse keys of another kind, and two ways of giving one property."""
    for name, (key, _) in sources.items():
        if name not in kind.property_keys():
            others = " or ".join(f'"{each.kind}"' for each in KINDS.values() if name in each.property_keys())
            raise InputError(
                f'{key} is a key of the kind {others}, but {kind_key} is "{kind.kind}", and kinds cannot be '
                f"mixed. Set {kind_key} = {others} for the whole problem, or use only "
                f"{', '.join(kind.property_keys())}."
            )
    for ways, what in (kind.stiffness_ways, "stiffness"), (kind.damping_ways, "damping"):
        names = among(sources, ways)
        if not any(set(names) <= set(way) for way in ways):
            keys = [sources[name][0] for name in names]
            remedy = (
                f"Give {stiffness_choices(kind)}" if what == "stiffness" and len(ways) > 2 else "Keep one"
            )
            raise InputError(
                f"{', '.join(keys[:-1])} and {keys[-1]} are different ways of giving the {what}. {remedy}."
            )


def completed(own: Sources, shared: Sources, kind: type[Physics], key: str) -> Sources:
    """All the properties of one substance, whose table has the name `key`."""
    sources = {name: shared[name] for name in not_overridden(shared, own, kind)} | own
    if not gives_stiffness(sources, kind):
        started = set(among(sources, kind.stiffness_ways))
        missing = [name for way in kind.stiffness_ways if started <= set(way) for name in way]
        first = next(name for name in missing if name not in started)
        raise InputError(f"{key}.{first} is missing. Give {stiffness_choices(kind)}.")
    for name in sorted(AT_A_FREQUENCY & sources.keys()):
        if "frequency" not in sources:
            raise InputError(
                f"{sources[name][0]} needs the frequency at which it holds. Set {key}.frequency, "
                "in cycles per unit time."
            )
    if not AT_A_FREQUENCY & sources.keys():
        sources.pop("frequency", None)
    _check_shapes(sources, kind)
    return sources


def _check_shapes(sources: Mapping[str, tuple[str, Any]], kind: type[Physics]) -> None:
    lists = {name for name, (_, value) in sources.items() if isinstance(value, tuple)}
    if "stiffness" in sources and "stiffness" not in lists:
        key, value = sources["stiffness"]
        raise InputError(
            f"{key} = {shown(value)} is not a table. Give a Voigt table, 3×3 in 2D and 6×6 in 3D; or for an "
            "isotropic solid, young and poisson."
        )
    if "quality" in lists and "s_speed" not in kind.property_keys():
        key, value = sources["quality"]
        raise InputError(f"{key} = {shown(value)}: a {kind.kind} material has one wave. Give one Q.")
    by_wave = (sources.keys() & {"attenuation", "bulk_viscosity", "shear_viscosity"}) | (lists & {"quality"})
    if by_wave and (tables := lists & {"a", "stiffness"}):
        raise InputError(
            f"{sources[min(by_wave)][0]} is for an isotropic material, but {sources[min(tables)][0]} is a "
            "table. Give its damping as one `quality`, with `frequency`."
        )
