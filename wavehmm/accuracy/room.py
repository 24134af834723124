"""The part of the domain in which waves travel: all but the absorbing layers."""

import math
from functools import cached_property

from mpi4py import MPI

import basix
import numpy as np

from wavehmm.accuracy.rays import Elements, drawn, outside_layers
from wavehmm.formulas import VectorFormula
from wavehmm.macro.meshes.facets import exterior_facets, facet_quadrature
from wavehmm.macro.meshes.geometry import ElementMap
from wavehmm.resolution import Patches, scattered
from wavehmm.runtime.errors import InputError

# A wave's mean way to an opening, by dimension, in units of the volume over the open area (Sabine).
_WAY_OUT = {1: 2.0, 2: math.pi, 3: 4.0}
_SPOTS = 16  # in an element
_FACING = 0.99  # a cosine


class Room:
    """`middles`, `volumes` and top `speeds` of this rank's elements, and the box round all. Collective."""

    def __init__(self, elements: Elements) -> None:
        self.elements, self.checked, self.comm = elements, elements.checked, elements.comm
        mesh, self.dimension = self.checked.mesh, elements.physics.dimension
        own = slice(0, elements.middles.elements)
        self.middles = elements.middles.points(own)[:, 0]
        sizes = np.abs(np.linalg.det(elements.middles.jacobians(own)[:, 0]))
        self.volumes = (
            sizes * basix.cell.volume(mesh.basix_cell()) * outside_layers(self.checked, self.middles)
        )
        self.volume = float(self.comm.allreduce(self.volumes.sum()))
        self.speeds = elements.top_speeds()
        x = mesh.geometry.x[:, : self.dimension]
        self.lower = np.min(self.comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
        self.upper = np.max(self.comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)

    @cached_property
    def way_out(self) -> float:
        """How far a wave travels before it leaves."""
        boundaries = self.checked.boundaries
        if not (sides := boundaries.absorbing):
            return math.inf
        area = sides.weights[outside_layers(self.checked, sides.points)].sum()
        for layer in boundaries.layers:
            # The face that it turns to the room: the part of its side that lies in no other layer.
            others = [each.depth(sides.points) for each in boundaries.layers if each is not layer]
            area += sides.weights[(layer.depth(sides.points) > 0.999) & ~np.any(others, axis=0)].sum()
        area = self.comm.allreduce(area)
        return _WAY_OUT[self.dimension] * self.volume / area if area else math.inf

    @cached_property
    def traps(self) -> np.ndarray:
        """For each axis, whether two walls face each other across it, between which a wave can stay."""
        checked, open_sides = self.checked, self.checked.boundaries.absorbing
        sides = facet_quadrature(checked.space, exterior_facets(checked.mesh))
        is_wall = outside_layers(checked, sides.points)
        if open_sides:
            numbers = (each.elements * each.sides_of_an_element + each.sides for each in (sides, open_sides))
            is_wall &= ~np.isin(*numbers)[:, None]
        points, normals = sides.points[is_wall], sides.normals[is_wall]
        reach = np.array(
            [(sign * points).max(axis=0, initial=-np.inf, where=sign * normals > _FACING) for sign in (1, -1)]
        )
        self.comm.Allreduce(MPI.IN_PLACE, reach, op=MPI.MAX)
        return reach.sum(axis=0) > 0

    def within_reach(
        self, origins: np.ndarray, duration: float, count: int, normal: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """Elements, drawn by the time that a wave from these points spends in them, and its first speed.

        With a `normal`, the wave starts from the planes through the points.
        """
        distances = np.full(len(self.speeds), np.inf)
        for offsets in (self.middles - origin for origin in origins):
            away = np.linalg.norm(offsets, axis=1) if normal is None else np.abs(offsets @ normal)
            np.minimum(distances, away, out=distances)
        nearest = (distances.min(), self.speeds[distances.argmin()]) if len(distances) else (np.inf, 0.0)
        gap, speed = min(self.comm.allgather(nearest))
        is_reached = (distances <= gap + np.maximum(self.speeds, speed) * duration) & (self.speeds > 0)
        return drawn(np.where(is_reached, self.volumes / self.speeds, 0.0), count, self.comm), speed

    def places(self, weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Elements drawn by their weights, and a point in each that follows no pattern of the mesh."""
        chosen, corners = drawn(weights, count, self.comm), basix.geometry(self.checked.mesh.basix_cell())
        if self.elements.rule.is_lobatto:  # such an element is large, and its corners must not be missed
            geometry = self.checked.mesh.geometry
            straight = Patches(
                geometry.x[:, : self.dimension],
                geometry.dofmaps[0][:, : len(corners)],
                self.checked.mesh.basix_cell(),
            )
            return chosen, straight.points(chosen, scattered(len(chosen), self.dimension)[:, None])[:, 0]
        ends = np.random.default_rng(0).random((len(chosen), 1))
        spots = scattered(_SPOTS, self.dimension)
        if len(corners) == self.dimension + 1:
            spots = np.diff(np.sort(spots, axis=1), prepend=0.0)
        mapping, points = ElementMap(self.checked.space, spots), np.empty((len(chosen), self.dimension))
        if len(chosen):
            pairs = np.random.default_rng(1).integers(_SPOTS, size=(2, len(chosen)))
            first, second = mapping.points(chosen)[np.arange(len(chosen)), pairs]
            points = first + ends * (second - first)
        return chosen, points


def sampled(formula: VectorFormula, points: np.ndarray, time: float | np.ndarray) -> np.ndarray:
    """(component, ...) at points (..., axis). NaN if a user's function fails: the run may not go there."""
    try:
        return formula(x=np.moveaxis(points, -1, 0), t=time)
    except InputError:
        return np.full(
            (len(formula.components), *np.broadcast_shapes(points.shape[:-1], np.shape(time))), np.nan
        )
