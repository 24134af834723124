"""The flat pieces of a group of facets."""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from wavehmm.macro.meshes.facets import FacetQuadrature

# Normals this close are the same, as a mesh file may have few digits.
SAME_DIRECTION = 0.02
_MOST_DIRECTIONS = 32
# A narrow piece that turns by less than this against another is part of a curve.
_LEAST_CORNER = math.radians(29)
# Of the layer's thickness.
_ROUGHNESS = 0.01


@dataclass(frozen=True)
class Plane:
    """The points with normal · x = offset, give or take `slack`. The normal points out of the domain."""

    normal: np.ndarray
    offset: float
    slack: float

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Of points (..., axis), counted inwards."""
        return self.offset - points @ self.normal

    def holds(self, facets: FacetQuadrature) -> np.ndarray:
        """Which of the facets lie in it and face its way."""
        is_near = (np.abs(self.distance(facets.points)) <= self.slack).all(axis=1)
        return _facing(facets, self.normal) & is_near


class CurvedError(Exception):
    """Raised on all ranks, with a point of the curve."""

    def __init__(self, place: np.ndarray) -> None:
        self.place = place


def flat_pieces(
    facets: FacetQuadrature, chosen: np.ndarray, thickness: float, comm: MPI.Comm
) -> list[tuple[Plane, np.ndarray]]:
    """The planes in which the `chosen` facets lie, each with a mark on its own. Collective."""
    middles, normals = facets.points.mean(axis=1), facets.normals.mean(axis=1)
    pieces, left, directions = [], chosen.copy(), 0
    while (seed := _of_the_largest(facets, left, np.stack([middles, normals], axis=1), comm)) is not None:
        parallel, directions = left & _facing(facets, seed[1]), directions + 1
        if directions > _MOST_DIRECTIONS or not comm.allreduce(bool(parallel.any()), op=MPI.LOR):
            raise CurvedError(seed[0])
        left &= ~parallel
        normal = _mean(facets, parallel, normals, comm)
        normal /= np.linalg.norm(normal)
        offsets, slack = middles @ normal, _ROUGHNESS * thickness
        while (offset := _of_the_largest(facets, parallel, offsets, comm)) is not None:
            members = parallel & (np.abs(offsets - offset) <= slack)
            parallel &= ~members
            pieces.append((Plane(normal, float(_mean(facets, members, offsets, comm)), 2 * slack), members))
    for plane, members in pieces:
        turns = [np.linalg.norm(plane.normal - other.normal) for other, _ in pieces]
        is_bent = any(0 < turn < 2 * math.sin(_LEAST_CORNER / 2) for turn in turns)
        if is_bent and _width(facets, members, comm) < thickness:
            raise CurvedError(_mean(facets, members, middles, comm))
    return pieces


def _facing(facets: FacetQuadrature, normal: np.ndarray) -> np.ndarray:
    return (np.linalg.norm(facets.normals - normal, axis=-1) <= SAME_DIRECTION).all(axis=1)


def _of_the_largest(
    facets: FacetQuadrature, marks: np.ndarray, values: np.ndarray, comm: MPI.Comm
) -> np.ndarray | None:
    """The value of the largest marked facet of any rank, if there is one."""
    areas = np.where(marks, facets.weights.sum(axis=1), 0.0)
    area, rank = comm.allreduce((areas.max(initial=0.0), comm.rank), op=MPI.MAXLOC)
    return comm.bcast(values[areas.argmax()] if comm.rank == rank else None, root=rank) if area else None


def _mean(facets: FacetQuadrature, marks: np.ndarray, values: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    areas = facets.weights[marks].sum(axis=1)
    return comm.allreduce(areas @ values[marks]) / comm.allreduce(areas.sum())


def _width(facets: FacetQuadrature, marks: np.ndarray, comm: MPI.Comm) -> float:
    """Roughly, across the narrowest direction of a flat piece."""
    points, d = facets.points[marks], facets.points.shape[2]
    reach = np.array([points.max(axis=(0, 1), initial=-np.inf), -points.min(axis=(0, 1), initial=np.inf)])
    comm.Allreduce(MPI.IN_PLACE, reach, op=MPI.MAX)
    return float(comm.allreduce(facets.weights[marks].sum()) / np.linalg.norm(reach.sum(axis=0)) ** (d - 2))
