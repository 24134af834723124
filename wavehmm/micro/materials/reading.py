"""From a `Material` to its constituents and their layout. Errors name the material's key."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from wavehmm.files.data.sharing import shared_within_nodes
from wavehmm.files.images import Image, read_image
from wavehmm.files.images.labels import relabelled
from wavehmm.files.images.pages import SAME_LENGTH
from wavehmm.files.meshes import MeshData, read_mesh
from wavehmm.files.reading import listed
from wavehmm.formulas import Scope
from wavehmm.micro.materials.constituents import Constituents
from wavehmm.micro.materials.layouts import FormulaLayout, ImageLayout, Layout, MeshLayout, least_bytes
from wavehmm.micro.materials.pixel_values import brightness, exact_phases, nearest_phases
from wavehmm.micro.materials.substances import Substances
from wavehmm.physics import Physics, physics_of
from wavehmm.problem import Material
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import on_root
from wavehmm.runtime.wording import shown, suggestion

# A voxel's longest side over its shortest. Beyond this, units are more likely mixed up than not.
_FLATTEST = 1000


def read_cell_image(material: Material, key: str) -> Image:
    """Refused unread if its cell problem would not fit even on all ranks. `require_room` is more exact."""
    assert material.image is not None
    needs_cells, ranks = material.model != "resolved", MPI.COMM_WORLD.size
    return read_image(
        material.image,
        f"{key}.image",
        material.dataset,
        lambda shape: needs_cells * least_bytes(shape) // ranks,
    )


def read_cell_file(material: Material, key: str) -> Image | MeshData | None:
    if material.image is not None:
        return read_cell_image(material, key)
    return None if material.mesh is None else read_mesh(material.mesh, f"{key}.mesh")


def shared_cell_file(material: Material, key: str, comm: MPI.Comm) -> Image | MeshData | None:
    """Rank 0 reads it, and each node keeps one copy of an image. Collective."""
    share = on_root if material.image is None else shared_within_nodes
    return share(comm, lambda: read_cell_file(material, key))


def material_dimension(material: Material, cell_file: Image | MeshData | None) -> int | None:
    """The dimension that the material's image, cell mesh or table implies, if it has one."""
    match cell_file:
        case Image(labels=labels):
            return labels.ndim
        case MeshData(points=points):
            return int(points.shape[1])
    if isinstance(material.stiffness, tuple):
        return 2 if len(material.stiffness) <= 3 else 3
    return min(len(material.a), 3) if isinstance(material.a, tuple) else None


def material_physics(material: Material, dimension: int, key: str = "material") -> Physics:
    if material.kind == "elastic" and dimension == 1:
        raise InputError(
            f'{key}.kind = "elastic" needs two or three dimensions. For a wave along a line, leave `kind` '
            "out, and give density with speed, or with its modulus as a."
        )
    if material.plane == "stress" and dimension != 2:
        raise InputError(f'{key}.plane = "stress" is for a plate in 2D, and this is {dimension}D. Remove it.')
    return physics_of(material.kind, dimension, material.plane)


def interpret(
    material: Material, cell_file: Image | MeshData | None, scope: Scope, key: str, notices: list[str]
) -> tuple[Constituents, Layout]:
    substances = Substances(material, material_physics(material, scope.dimension, key), scope, key)
    notices += substances.likely_slips()
    if isinstance(cell_file, Image):
        return _from_image(substances, cell_file, notices)
    if isinstance(cell_file, MeshData):
        return _from_mesh(substances, cell_file, notices)
    return substances.single({"x", "y"}), FormulaLayout(scope.dimension)


def image_layout(material: Material, image: Image, d: int, key: str, notices: list[str]) -> ImageLayout:
    shape = image.labels.shape
    if len(shape) < d or any(n > 1 for n in shape[d:]):
        wanted = (
            "one row of pixels",
            "one picture",
            "a stack, a folder of slices or a 3D array",
        )
        raise InputError(
            f"{key}.image has {' × '.join(map(str, shape))} pixels, but the problem is in {d}D. "
            f"Give {wanted[d - 1]}."
        )
    if material.spacing is None:
        spacing = _spacing_of_the_file(image, d, key, notices)
    else:
        subject = f"{key}.spacing = {shown(material.spacing)}"
        if len(material.spacing) not in (d, len(shape)):
            raise InputError(f"{subject} does not fit an image in {d}D. Give one length for each direction.")
        spacing = np.array(material.spacing[:d])
        if spacing.max() > _FLATTEST * spacing.min():
            raise InputError(
                f"{subject} makes a voxel over {_FLATTEST} times as long as it is thick. "
                "Give all its sides in the same unit."
            )
    return ImageLayout(image.labels.reshape(shape[:d]), spacing / spacing[0], f"{key}.image")


def _spacing_of_the_file(image: Image, d: int, key: str, notices: list[str]) -> np.ndarray:
    """A side that the file does not give is as long as the first."""
    cubic, word = np.ones(d), "voxel" if d == 3 else "pixel"
    if d == 1 or not image.spacing:
        return cubic
    spacing = np.array([*image.spacing, *image.spacing[:1] * d][:d])
    if not 0 < spacing.max() <= _FLATTEST * spacing.min() < np.inf:
        notices.append(
            f"{key}.image gives no credible size of a {word}, so its sides are taken as equal. "
            f"Give their true proportions as {key}.spacing, like {[1] * d}."
        )
        return cubic
    if spacing.max() <= (1 + SAME_LENGTH) * spacing.min():
        return cubic
    sides = [f"{side:.6g}" for side in spacing / spacing.min()]
    notices.append(
        f"{key}.image has {word}s of the proportions {' × '.join(sides)}, and the unit cell is shaped so. "
        f"Set {key}.spacing = [{', '.join(sides)}] to confirm that, or {[1] * d} for equal sides."
    )
    return spacing


def _from_image(substances: Substances, image: Image, notices: list[str]) -> tuple[Constituents, Layout]:
    material, scope, key = substances.material, substances.scope, substances.key
    notices += [f"{key}.image {text}." for text in image.notices]
    if image.is_rounded:
        notices.append(f"{key}.image has 16-bit colours, which are cut to 8 bits. Save it as 16-bit grey.")
    layout = image_layout(material, image, scope.dimension, key, notices)
    if not substances.is_single:
        if material.nearest:
            names, numbers = nearest_phases(material.phases, image, key, notices)
            layout = replace(layout, labels=relabelled(layout.labels, numbers))
        else:
            names = exact_phases(material.phases, image, key, notices)
        return substances.phases(names), layout
    levels = image.grey_levels
    if levels is None:
        levels, numbers = brightness(image, key, notices)
        layout = replace(layout, labels=relabelled(layout.labels, numbers))
    constituents = substances.single({"x", "pixel"}, levels)
    if "pixel" not in constituents.variables:
        name, first = next(pair for pair in constituents.members[0].items() if pair[0] != "density")
        raise InputError(
            f"{first.key} = {shown(first.text)} does not use `pixel`, so {key}.image "
            f"would have no effect. Write {name} in `pixel`, or give {key}.phases for the values "
            f"{listed(image.values)}."
        )
    return constituents, layout


def _from_mesh(substances: Substances, mesh: MeshData, notices: list[str]) -> tuple[Constituents, Layout]:
    material, scope, key = substances.material, substances.scope, substances.key
    if mesh.points.shape[1] != scope.dimension:
        raise InputError(
            f"{key}.mesh is in {mesh.points.shape[1]}D, but the problem is in {scope.dimension}D. "
            "Give a unit cell of the same dimension."
        )
    notices += mesh.notices
    if substances.is_single:
        constituents, labels = substances.single({"x"}), np.zeros(len(mesh.elements), dtype=np.int32)
    else:
        labels = _phases_of_elements(material, mesh, key)
        constituents = substances.phases(list(material.phases))
    layout = MeshLayout(mesh, labels, f"{key}.mesh", hole_label=len(constituents.members))
    if layout.has_holes:
        if remedy := substances.physics.in_place_of_pores:
            raise InputError(f"{key}.mesh has a hole. {remedy}.")
        return replace(constituents, members=[*constituents.members, {}]), layout
    if substances.is_single:
        raise InputError(
            f"{key}.mesh would have no effect, as one substance fills it. Give each tag's properties in "
            f"{key}.phases."
        )
    return constituents, layout


def _phases_of_elements(material: Material, mesh: MeshData, key: str) -> np.ndarray:
    groups = f"It has the groups {listed(list(mesh.regions))}" if mesh.regions else "It has no groups"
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
            f"Add a phase for {listed(missing)}" if missing else "Put every element in a group with a phase"
        )
        raise InputError(
            f"{key}.phases leaves {bare.sum()} elements of {key}.mesh without a phase. {groups}. {remedy}."
        )
    return labels
