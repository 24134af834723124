"""What a checkpoint knows of its case, so that it can refuse another one.

This is part of the checkpoint format. It is built from the user's input alone, never from parsed or
computed forms of it, so that no change to the internals makes an old checkpoint look like another problem.
"""

import dataclasses
import hashlib
import itertools
import numbers
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from wavehmm.files.images import image_files
from wavehmm.files.meshes import read_mesh
from wavehmm.formulas import Formula, VectorFormula
from wavehmm.macro.meshes.domains import find_group
from wavehmm.macro.meshes.point_values import bounding_box
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.output.checkpoints.element_files import checksum, element_numbers, refusal
from wavehmm.problem import EQUATION_KEYS, Case, Data, Material, Mesh
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import on_root
from wavehmm.runtime.wording import shown
from wavehmm.simulation import CheckedProblem

_SAMPLES = 4096
_SAMPLED_TIMES = 16
_OCTAVES = 120
# Each scatters one argument, the 13th the weights, and the later ones the components of a vector u.
_PRIMES = (
    2,
    3,
    5,
    7,
    11,
    13,
    17,
    19,
    23,
    29,
    31,
    37,
    41,
    43,
    47,
    53,
    59,
    61,
    67,
    71,
    73,
    79,
    83,
    89,
    97,
    101,
    103,
    107,
)

type Identity = dict[str, Any]


def identify(case: Case, checked: CheckedProblem, end: float) -> Identity:
    """The settings that differ from their defaults, by key. Callables are sampled up to `end`. Collective."""
    tagged, value_shape = checked.tagged, checked.physics.value_shape
    lower, upper = bounding_box(tagged.mesh)

    def settings() -> Identity:
        return {
            key: _sampled(key, value, lower, upper, end, value_shape) if callable(value) else _plain(value)
            for key, value in _settings(case)
        }

    return on_root(tagged.mesh.comm, settings) | _tagged_parts(case, tagged, lower, upper)


def refuse_changes(saved: Identity, present: Identity) -> None:
    changes = [
        _change(key, saved.get(key), present.get(key))
        for key in sorted(saved.keys() | present.keys())
        if not _same(saved.get(key), present.get(key))
    ]
    if changes:
        more = f", and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise refusal(f"the case has changed since the checkpoint: {'; '.join(changes[:3])}{more}.")


def _settings(case: Case) -> Iterator[tuple[str, Any]]:
    problem = case.problem
    domain = problem.domain
    # A mesh is compared node by node, so its file may move or change its format.
    if isinstance(domain, Mesh):
        yield from _leaves("domain", domain, skip=("mesh", "element_tags", "facet_tags"))
    elif not isinstance(domain, dolfinx.mesh.Mesh):
        yield from _leaves("domain", domain)
    for key, value in _leaves("", problem, skip=("domain",)):
        yield (f"equation{key}" if key[1:].partition("[")[0] in EQUATION_KEYS else key[1:]), value
    yield from _leaves("time", case.time, skip=("end", "tolerance"))
    # The series and the fine-scale field go on from their earlier values.
    for name in ("probes", "velocity_series", "window"):
        if value := getattr(case.output, name):
            yield f"output.{name}", value
    yield from _leaves("receivers", case.receivers)


def _leaves(key: str, value: Any, skip: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if callable(value):
        yield key, value
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            inner = getattr(value, field.name)
            if field.name in skip or inner is None or _is_default(inner, field.default):
                continue
            if field.name in _file_keys(value):
                yield f"{key}.{field.name}", {"sha256": _contents(f"{key}.{field.name}", inner)}
            else:
                yield from _leaves(f"{key}.{field.name}", inner)
    elif isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}", inner)
    elif isinstance(value, list | tuple) and any(map(callable, np.array(value, dtype=object).flat)):
        for number, inner in enumerate(value):
            yield from _leaves(f"{key}[{number}]", inner)
    else:
        yield key, value


def _file_keys(value: Any) -> tuple[str, ...]:
    """Their contents count, and not their paths."""
    return ("image", "mesh") if isinstance(value, Material) else ("file",) if isinstance(value, Data) else ()


def _is_default(value: Any, default: Any) -> bool:
    return isinstance(value, str | numbers.Real) and _plain(value) == default


def _plain(value: Any) -> Any:
    """As JSON holds it, with numbers as floats."""
    if isinstance(value, bool | dict):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    try:
        return float(value)
    except ValueError:
        return value


def _contents(key: str, source: str | Path | np.ndarray) -> str:
    if isinstance(source, np.ndarray):
        hashed = hashlib.sha256(str(source.shape).encode())
        for part in np.array_split(source, max(source.size // 2**20, 1)):  # lest a large grid be copied whole
            hashed.update(part.astype("<f8").tobytes())
        return hashed.hexdigest()
    path = Path(source).expanduser()
    if key.endswith((".image", ".file")):
        first, *others = map(checksum, image_files(path, key.removeprefix(".")))
        return hashlib.sha256("".join([first, *others]).encode()).hexdigest() if others else first
    heavy = path.with_suffix(".h5")
    heavies = [heavy] if path.suffix.lower() == ".xdmf" and heavy.exists() else []
    return "".join(map(checksum, [path, *heavies, *read_mesh(path, key.removeprefix(".")).companions]))


def _sampled(
    key: str, function: Any, lower: np.ndarray, upper: np.ndarray, end: float, value_shape: tuple[int, ...]
) -> Identity:
    """Weighted sums of a callable's values at fixed, evenly scattered arguments."""
    scattered = np.outer(np.sqrt(_PRIMES), np.arange(1, _SAMPLES + 1)) % 1
    d = len(lower)
    groups = {
        "x": lower[:, None] + (upper - lower)[:, None] * scattered[:d],
        "y": scattered[3 : 3 + d],
        "grad_u": 4 * scattered[6 : 6 + d] - 2,
        "u": 4 * scattered[9] - 2,
        "v": 4 * scattered[10] - 2,
        "pixel": np.floor(256 * scattered[11]),
    }
    formula = dataclasses.replace(Formula.from_function(key, function), u_is_vector=bool(value_shape))
    readings = [formula]
    if value_shape:
        u, v, slopes = np.split(4 * scattered[13 : 13 + d * (2 + d)] - 2, [d, 2 * d])
        groups |= {"u": u, "v": v, "grad_u": slopes.reshape(d, d, -1)}
        # It gives one number or a whole vector, and is refused when it is read as the other.
        readings += VectorFormula.from_rows(formula, d).components
    times = np.linspace(0, end, _SAMPLED_TIMES if "t" in formula.variables else 1)

    def sums(arguments: dict[str, np.ndarray], squeezed: Callable[[np.ndarray], np.ndarray]) -> list[float]:
        found = []
        for t, reading in itertools.product(times, readings):
            with suppress(InputError):  # it need not be defined for arguments that the run never gives it
                values = squeezed(np.nan_to_num(reading(t=t, **arguments), posinf=0, neginf=0))
                found += [float(np.mean(values * scattered[12])), float(np.mean(np.abs(values)))]
        return found

    # These may be in any unit, so they are also tried at every size. Powers of 2 are exact on every machine.
    exponents = (_OCTAVES * (scattered[11] - 0.5)).astype(int)
    scaled = {
        name: np.ldexp(groups[name], exponents) for name in formula.variables & {"u", "v", "grad_u", "pixel"}
    }
    wide = {"scales": sums(groups | scaled, _on_a_log_scale)} if scaled else {}
    if formula.variables == {"t"}:  # a signal, whose pulse may lie between those few times
        wide["instants"] = _over_time(readings, end * scattered[0], scattered[12])
    return {"samples": sums(groups, np.asarray), **wide}


def _over_time(readings: list[Formula], times: np.ndarray, weights: np.ndarray) -> list[float]:
    values = np.zeros((len(readings), len(times)))
    for (row, reading), (column, t) in itertools.product(enumerate(readings), enumerate(times)):
        with suppress(InputError):
            values[row, column] = reading(t=t)
    values = np.nan_to_num(values, posinf=0, neginf=0)
    return [*(values @ weights).tolist(), *np.abs(values).sum(axis=1).tolist()]


def _on_a_log_scale(values: np.ndarray) -> np.ndarray:
    return np.log(np.abs(values), where=values != 0, out=np.zeros_like(values)) + np.sign(values)


def _tagged_parts(case: Case, tagged: TaggedMesh, lower: np.ndarray, upper: np.ndarray) -> Identity:
    """Sums over the elements of each region and the facets of each side, which tell a moved tag."""
    mesh, parts = tagged.mesh, {}
    for name in case.problem.regions:
        members = element_numbers(mesh)[find_group("regions", name, tagged.regions)]
        sums = np.array([len(members), np.sin(members).sum()])
        parts[f"the mesh's region {name}"] = {"samples": mesh.comm.allreduce(sums).tolist()}
    facet_dimension = mesh.topology.dim - 1
    listening = [each.boundary for each in case.receivers.values() if each.boundary is not None]
    for name in (name for name in (*case.problem.boundary, *listening) if str(name).lower() != "all"):
        mesh.topology.create_connectivity(facet_dimension, mesh.topology.dim)
        facets = find_group("boundary", name, tagged.boundaries)
        middles = dolfinx.mesh.compute_midpoints(mesh, facet_dimension, facets)
        relative = (middles[:, : len(lower)] - lower) / (upper - lower)
        sums = np.array([len(relative), *relative.sum(axis=0), *(relative**2).sum(axis=0)])
        parts[f"the mesh's side {name}"] = {"samples": mesh.comm.allreduce(sums).tolist()}
    return parts


def _same(saved: Any, present: Any) -> bool:
    match saved, present:
        case str(), str():
            return _squeezed(saved) == _squeezed(present)
        case float(), float():
            return abs(saved - present) <= 1e-14 * abs(saved)
        case list(), list():
            return len(saved) == len(present) and all(map(_same, saved, present))
        case {"samples": _}, {"samples": _}:  # an older checkpoint may lack "scales" or "instants"
            return all(_same_sums(old, present.get(name, [])) for name, old in saved.items())
    return bool(saved == present)


def _same_sums(old: list[float], new: list[float]) -> bool:
    return len(old) == len(new) and np.allclose(old, new, rtol=0, atol=1e-10 * np.abs(old).max(initial=0))


def _squeezed(text: str) -> str:
    return "".join(unicodedata.normalize("NFC", text).split())


def _change(key: str, saved: Any, present: Any) -> str:
    if isinstance(saved, dict) or isinstance(present, dict):
        return f"{key} is not the same"
    was, now = ("not set" if value is None else shown(value) for value in (saved, present))
    return f"{key} was {was} and is now {now}"
