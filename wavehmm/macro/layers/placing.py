"""From the sides that have a `layer` to the slabs along them."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from wavehmm.macro.holes.removal import Holes
from wavehmm.macro.layers.planes import SAME_DIRECTION, CurvedError, Plane, flat_pieces
from wavehmm.macro.layers.slabs import EDGE, Footprint, Layer, Layers
from wavehmm.macro.meshes.facets import exterior_facets, facet_quadrature
from wavehmm.macro.meshes.submeshes import connected_pieces, submesh
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import point_text

# By the name of each condition: its thickness if it is a layer, and its facets before pores are removed.
type Sides = Mapping[str, tuple[float | None, np.ndarray]]


def place_layers(sides: Sides, tagged: TaggedMesh, holes: Holes | None, comm: MPI.Comm) -> Layers:
    """Collective. Pores have no say in where a layer lies."""
    outline = _Outline(sides, (holes.whole if holes else tagged), comm)
    thicknesses = sorted({thickness for thickness, _ in sides.values() if thickness})
    layers = [layer for thickness in thicknesses for layer in outline.layers(thickness)]
    outline.require_room(layers)
    return Layers(
        [replace(each, elements=each.elements[holes.origins]) for each in layers] if holes else layers
    )


class _Outline:
    """The domain's elements and its outer facets, with their conditions. All methods are collective."""

    def __init__(self, sides: Sides, tagged: TaggedMesh, comm: MPI.Comm) -> None:
        self._mesh, self._comm = tagged.mesh, comm
        mesh, d = tagged.mesh, tagged.mesh.topology.dim
        exterior = exterior_facets(mesh)
        self._facets = facet_quadrature(fem.functionspace(mesh, ("Lagrange", 1)), exterior)
        self._marks = {name: np.isin(exterior, facets) for name, (_, facets) in sides.items()}
        self._thicknesses = {name: thickness for name, (thickness, _) in sides.items()}
        self._x = mesh.geometry.x[:, :d]
        self._nodes = mesh.geometry.dofmaps[0][: mesh.topology.index_map(d).size_local]
        self._middles = sum(self._x[column] for column in self._nodes.T) / self._nodes.shape[1]

    def layers(self, thickness: float) -> list[Layer]:
        """Those of one thickness, so that two groups in one plane share theirs."""
        names = [name for name, own in self._thicknesses.items() if own == thickness]
        chosen = np.any([self._marks[name] for name in names], axis=0)
        try:
            pieces = flat_pieces(self._facets, chosen, thickness, self._comm)
        except CurvedError as curve:
            distances = np.linalg.norm(self._facets.points.mean(axis=1) - curve.place, axis=1)
            nearest = [self._least(distances[self._marks[name]]) for name in names]
            raise InputError(
                f"boundary.{names[np.argmin(nearest)]}.layer needs flat sides, but the boundary is curved at "
                f"x = {point_text(curve.place)}. Give the curved part a name and a condition of its own, "
                "such as absorbing = true, or extend the mesh to flat sides."
            ) from None
        return [self._layer(plane, members, thickness, chosen) for plane, members in pieces]

    def require_room(self, layers: list[Layer]) -> None:
        for first, second in itertools.combinations(layers, 2):
            gap = first.plane.offset + second.plane.offset
            if (
                np.linalg.norm(first.plane.normal + second.plane.normal) <= SAME_DIRECTION
                and first.thickness + second.thickness > gap * (1 + EDGE)
                and self._any(first.elements & second.elements)
            ):
                subject = first.key if first.key == second.key else f"{first.key} and {second.key}"
                raise InputError(
                    f"{subject}: the layers of two opposite sides are {first.thickness:g} and "
                    f"{second.thickness:g} thick, but the sides are only {gap:g} apart. Layers lie inside "
                    "the domain: enlarge it by their thickness, or make them thinner."
                )
        covered = np.any([each.depth_in(slice(None), self._middles[:, None]) for each in layers], axis=0)
        if layers and not self._any(~covered):
            raise InputError(
                f"{' and '.join(dict.fromkeys(each.key for each in layers))}: no element is left outside the "
                "layers. They lie inside the domain: enlarge it by their thickness, or make them thinner."
            )

    def _layer(self, plane: Plane, members: np.ndarray, thickness: float, alike: np.ndarray) -> Layer:
        """As much of the slab as hangs together with the facets `members`. `alike` have this thickness."""
        key = f"boundary.{self._name_of(members)}.layer"
        distances = plane.distance(self._x)[self._nodes]
        nearest, farthest = distances.min(axis=1), distances.max(axis=1)
        in_slab = (nearest < thickness * (1 - EDGE)) & (farthest > -plane.slack)
        elements = self._joined_to(self._facets.elements[members], in_slab)
        if self._any(beyond := elements & (nearest < -plane.slack)):
            raise InputError(
                f"{key}: the side ends at an inner corner or is not flat, as the domain goes on past its "
                f"plane at x = {point_text(self._place(self._middles[beyond]))}. Give that side a name and a "
                "condition of its own, such as absorbing = true, or extend the mesh until it is convex there."
            )
        if self._any(covered := elements[self._facets.elements] & plane.holds(self._facets) & ~alike):
            other = self._name_of(covered)
            raise InputError(
                f"{key} takes only part of a flat side, so it would also cover "
                f"{'the rest' if other == 'all' else f'boundary.{other}'}. Give the whole side the same "
                "layer; a source or transducer belongs on another side, or inside the domain."
            )
        footprint = None
        if self._any(in_slab & ~elements):
            middles, marks = (
                np.concatenate(self._comm.allgather(each[in_slab])) for each in (self._middles, elements)
            )
            footprint = Footprint(KDTree(middles), marks)
        return Layer(key=key, plane=plane, thickness=thickness, elements=elements, footprint=footprint)

    def _joined_to(self, seeds: np.ndarray, marks: np.ndarray) -> np.ndarray:
        """Which of the marked elements are joined to the `seeds` through marked ones."""
        part, origins = submesh(TaggedMesh(mesh=self._mesh, regions={}, boundaries={}), marks)
        count, pieces = connected_pieces(part.mesh, by_corners=False)
        is_reached = np.zeros(count, dtype=bool)
        is_reached[pieces[np.isin(origins, seeds)]] = True
        self._comm.Allreduce(MPI.IN_PLACE, is_reached, op=MPI.LOR)
        joined = np.zeros_like(marks)
        joined[origins] = is_reached[pieces]
        return joined

    def _name_of(self, facets: np.ndarray) -> str:
        """Of the first condition that has any of the marked facets."""
        return next(name for name, marks in self._marks.items() if self._any(marks & facets))

    def _place(self, points: np.ndarray) -> tuple[float, ...]:
        """One of all ranks' points, the same for any partition."""
        own = [tuple(points[np.lexsort(points.T[::-1])[0]])] if len(points) else []
        return min(self._comm.allreduce(own))

    def _least(self, values: np.ndarray) -> float:
        return float(self._comm.allreduce(values.min(initial=np.inf), op=MPI.MIN))

    def _any(self, marks: np.ndarray) -> bool:
        return bool(self._comm.allreduce(bool(marks.any()), op=MPI.LOR))
