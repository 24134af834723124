"""From a `Material` to its constituents and their layout. Serial; errors name the material's key."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wavehmm.errors import InputError
from wavehmm.files.images import Image, read_image
from wavehmm.files.meshes import MeshData, read_mesh
from wavehmm.formulas import Scope
from wavehmm.micro.constituents import Constituent, Constituents
from wavehmm.micro.layouts import FormulaLayout, ImageLayout, Layout, MeshLayout
from wavehmm.problem import Material, Phase
from wavehmm.wording import shown, suggestion

_MOST_LISTED = 12


def read_cell_file(material: Material, key: str) -> Image | MeshData | None:
    if material.image is not None:
        return read_image(material.image, f"{key}.image")
    return None if material.mesh is None else read_mesh(material.mesh, f"{key}.mesh")


def material_dimension(material: Material, key: str = "material") -> int | None:
    """The dimension that the material's image, cell mesh or table implies, if it has one."""
    match read_cell_file(material, key):
        case Image(labels=labels):
            return labels.ndim
        case MeshData(points=points):
            return int(points.shape[1])
    is_table = isinstance(material.a, Sequence | np.ndarray) and not isinstance(material.a, str)
    return len(material.a) if is_table else None  # type: ignore[arg-type]


def interpret(
    material: Material, cell_file: Image | MeshData | None, scope: Scope, key: str, notices: list[str]
) -> tuple[Constituents, Layout]:
    own_betas = [isinstance(phase, Phase) and phase.beta is not None for phase in material.phases.values()]
    if own_betas and all(own_betas) and material.beta != 0:
        notices.append(f"{key}.beta has no effect, since every phase has a beta of its own.")
    if isinstance(cell_file, Image):
        return _from_image(material, cell_file, scope, key, notices)
    if isinstance(cell_file, MeshData):
        return _from_mesh(material, cell_file, scope, key, notices)
    return _single(material, scope, key, {"x", "y"}), FormulaLayout(scope.dimension)


def _single(
    material: Material, scope: Scope, key: str, allowed: set[str], grey_levels: np.ndarray | None = None
) -> Constituents:
    a = scope.tensor(f"{key}.a", material.a, allowed)
    beta = scope.formula(f"{key}.beta", material.beta, allowed)
    return Constituents(members=[Constituent(a, beta)], dimension=scope.dimension, grey_levels=grey_levels)


def _phase(material: Material, name: Any, scope: Scope, key: str) -> Constituent:
    value, phase_key = material.phases[name], f"{key}.phases.{name}"
    a = scope.tensor(f"{phase_key}.a", value.a, {"x"}) if isinstance(value, Phase) else None
    if isinstance(value, Phase) and value.beta is not None:
        beta = scope.formula(f"{phase_key}.beta", value.beta, {"x"})
    else:
        beta = scope.formula(f"{key}.beta", material.beta, {"x"})
    return Constituent(a or scope.tensor(phase_key, value, {"x"}), beta)


def _from_image(
    material: Material, image: Image, scope: Scope, key: str, notices: list[str]
) -> tuple[Constituents, Layout]:
    d, shape = scope.dimension, image.labels.shape
    if len(shape) < d or any(n > 1 for n in shape[d:]):
        raise InputError(
            f"{key}.image has {' × '.join(map(str, shape))} pixels, but the problem is in {d}D. "
            f"Give {('one row of pixels', 'one picture', 'a TIFF stack or an array with three axes')[d - 1]}."
        )
    layout = ImageLayout(image.labels.reshape(shape[:d]), f"{key}.image")
    if material.a is None:
        names = _phase_names(material.phases, image, key, notices)
        return Constituents(members=[_phase(material, n, scope, key) for n in names], dimension=d), layout
    if image.grey_levels is None:
        raise InputError(
            f"{key}.image is in colour, so {key}.a has no `pixel` to go by. "
            f"Give {key}.phases in its place, for the colours {_listed(image.values)}."
        )
    constituents = _single(material, scope, key, {"x", "pixel"}, image.grey_levels)
    if "pixel" not in constituents.variables:
        raise InputError(
            f"{key}.a = {shown(constituents.members[0].a.text)} does not use `pixel`, so {key}.image "
            f"would have no effect. Write a in `pixel`, or give {key}.phases for the values "
            f"{_listed(image.values)}."
        )
    return constituents, layout


def _phase_names(phases: Mapping[Any, Any], image: Image, key: str, notices: list[str]) -> list[Any]:
    """The key in `phases` for each label of the image."""
    labels = dict(image.aliases) | {value: label for label, value in enumerate(image.values)}
    names: dict[int, Any] = {}
    unused = []
    for name in phases:
        label = labels.get(_pixel_value(name))
        if label is None:
            unused.append(name)
        elif names.setdefault(label, name) != name:
            raise InputError(
                f"{key}.phases has both {names[label]} and {name}, for the same pixel value. Remove one."
            )
    if missing := [value for label, value in enumerate(image.values) if label not in names]:
        grey = f" For shades of grey, give {key}.a as a formula in `pixel`." if len(missing) > 4 else ""
        raise InputError(
            f"{key}.phases has no entry for the pixel value{'s' * (len(missing) > 1)} {_listed(missing)}. "
            f"{key}.image has the values {_listed(image.values)}: give each a phase.{grey}"
        )
    if unused:
        notices.append(f"{key}.phases has {_listed(unused)}, but no pixel of {key}.image has that value.")
    return [names[label] for label in range(len(image.values))]


def _pixel_value(name: Any) -> float | str:
    try:
        return float(name)
    except ValueError:
        colour = name.strip().lower()
        return colour.removesuffix("ff") if len(colour) == len("#rrggbbaa") else colour


def _from_mesh(
    material: Material, mesh: MeshData, scope: Scope, key: str, notices: list[str]
) -> tuple[Constituents, Layout]:
    if mesh.points.shape[1] != scope.dimension:
        raise InputError(
            f"{key}.mesh is in {mesh.points.shape[1]}D, but the problem is in {scope.dimension}D. "
            "Give a unit cell of the same dimension."
        )
    notices += mesh.notices
    groups = (
        f"It has the groups {_listed(list(mesh.regions))}" if mesh.regions else "It has no physical groups"
    )
    names, labels = list(material.phases), np.full(len(mesh.elements), -1, dtype=np.int32)
    for label, name in enumerate(names):
        alike = [group for group in mesh.regions if group.lower() == str(name).lower()]
        elements = mesh.regions.get(alike[0] if len(alike) == 1 else str(name))
        if elements is None:
            nearest = suggestion(str(name), mesh.regions)
            raise InputError(f"{key}.phases.{name} is no group of {key}.mesh. {groups}.{nearest}")
        if (other := labels[elements].max(initial=-1)) >= 0:
            raise InputError(
                f"{key}.phases has both {names[other]} and {name}, which share elements of {key}.mesh. "
                "Name groups that do not overlap."
            )
        labels[elements] = label
    if (bare := labels < 0).any():
        missing = [group for group, elements in mesh.regions.items() if bare[elements].all()]
        remedy = (
            f"Add a phase for {_listed(missing)}" if missing else "Put every element in a group with a phase"
        )
        raise InputError(
            f"{key}.phases leaves {bare.sum()} elements of {key}.mesh without a. {groups}. {remedy}."
        )
    members = [_phase(material, name, scope, key) for name in names]
    return Constituents(members=members, dimension=scope.dimension), MeshLayout(mesh, labels, f"{key}.mesh")


def _listed(values: Sequence[Any]) -> str:
    if len(values) <= _MOST_LISTED:
        return ", ".join(map(str, values))
    return f"{_listed(values[: _MOST_LISTED - 1])}, …, {values[-1]} ({len(values)} in all)"
