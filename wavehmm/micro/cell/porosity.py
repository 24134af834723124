"""The pores of one cell problem: what bears load, what is refused, and what the correctors are elsewhere."""

from functools import cached_property

import numpy as np

from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.pieces import Pieces, pieces_of_grid, pieces_of_mesh
from wavehmm.micro.cell.points import Sampling
from wavehmm.physics import Physics
from wavehmm.problem import Coupling
from wavehmm.runtime.errors import InputError


class Porosity:
    """For the points that are `solid`. A box or element with one such point counts as solid."""

    def __init__(self, geometry: Grid | CellMesh, coupling: Coupling, solid: np.ndarray) -> None:
        self.geometry, self.coupling, self.solid = geometry, coupling, solid
        if coupling == "neumann" and self._touches_the_boundary():
            raise InputError(
                'unit_cell.coupling = "neumann" loads the whole boundary of the unit cell, but pores touch '
                'it. Set unit_cell.coupling to "periodic" or "dirichlet".'
            )
        self.pieces = self.pieces_joined(by_corners=True)
        if not self.pieces.bears.any() or (coupling == "neumann" and not self.pieces.directions):
            raise bears_nothing()

    @cached_property
    def bearing(self) -> np.ndarray:
        """For each point."""
        parts = self.pieces.bearing
        if isinstance(self.geometry, Grid):
            return (self.solid.reshape(-1, len(parts)) & parts).ravel()
        points = np.zeros_like(self.solid)
        points[self.geometry.point_numbers()[parts]] = True
        return points & self.solid

    def spread(self, values: np.ndarray, sampling: Sampling) -> np.ndarray:
        """On a grid, with the mean of each element that a pore cuts at all its points.

        A few solid points alone leave motions of almost no energy, on which every iterative solver crawls.
        """
        assert isinstance(self.geometry, Grid)
        shape = len(self.geometry.pieces()), -1, self.geometry.boxes
        bearing, weights = self.bearing.reshape(shape), sampling.weights.reshape(shape[:2])[0]
        elements, boxes = np.nonzero(bearing.any(axis=1) & ~bearing.all(axis=1))
        by_element = values.reshape(bearing.shape + values.shape[1:]).copy()
        means = np.einsum("q,eq...->e...", weights / weights.sum(), by_element[elements, :, boxes])
        by_element[elements, :, boxes] = means[:, None]
        return by_element.reshape(values.shape)

    def pieces_joined(self, by_corners: bool) -> Pieces:
        solid = self._by_part().any(axis=1)
        if isinstance(self.geometry, Grid):
            return pieces_of_grid(self.geometry, solid, self.coupling == "periodic", by_corners)
        return pieces_of_mesh(self.geometry, solid, by_corners)

    def share_of_solid(self, parts: np.ndarray) -> float:
        """How much of the solid lies in these parts."""
        if isinstance(self.geometry, Grid):
            return np.count_nonzero(self._by_part() & parts[:, None]) / np.count_nonzero(self.solid)
        volumes = (self._by_part() * self.geometry.weights).sum(axis=1)
        return float(volumes[parts].sum() / volumes.sum())

    def settled(self, fields: np.ndarray, mesh: CellMesh, physics: Physics, correctors: bool) -> np.ndarray:
        """`fields` (fields, nodes, components) without the arbitrary values that a solve leaves.

        They are 0 in pores, and have the mean 0 in each piece that the boundary does not hold. On a loose
        island, correctors undo the unit strains.
        """
        pieces = self.pieces
        parts = mesh.rows % self.geometry.boxes if isinstance(self.geometry, Grid) else slice(None)
        solid = np.flatnonzero(pieces.fragments[parts])
        fragments = np.zeros(mesh.nodes, dtype=int)
        fragments[mesh.dofs[solid]] = pieces.fragments[parts][solid, None]
        piece = pieces.pieces[fragments]
        bears = pieces.bears[piece]
        fields = fields * bears[:, None]
        if correctors:
            loose = (piece > 0) & ~bears
            places = mesh.places[loose] + pieces.shifts[fragments[loose]] * mesh.extent
            fields[:, loose] = -places @ physics.unit_gradients.mT
        volumes = mesh.node_volumes(solid)
        totals, floats = np.bincount(piece, volumes), ~bears | (self.coupling != "dirichlet")
        totals[0] = 1
        for values in (component for field in fields for component in field.T):
            values -= floats * (np.bincount(piece, volumes * values) / totals)[piece]
        return fields

    def _by_part(self) -> np.ndarray:
        """(parts, points in one)."""
        if isinstance(self.geometry, Grid):
            return self.solid.reshape(-1, self.geometry.boxes).T
        return self.solid[self.geometry.point_numbers()]

    def _touches_the_boundary(self) -> bool:
        geometry, porous = self.geometry, ~self._by_part().all(axis=1)
        if isinstance(geometry, Grid):
            inner = porous.reshape(geometry.elements)[(slice(1, -1),) * geometry.dimension]
            return bool(inner.sum() < porous.sum())
        nodes = np.concatenate([geometry.dofs[porous].ravel(), geometry.wall_nodes()])
        return bool(geometry.box.on_boundary(geometry.places[nodes]).any())


def bears_nothing() -> InputError:
    return InputError(
        "Nothing in the unit cell bears load: no solid reaches across it from one cell to the next, so no "
        "wave can pass. Check which phase is void, and that `void` is a condition, with < or >. If the "
        "grains lie in a matrix, give that as a phase; if they touch only outside this section, give the "
        "cell in 3D."
    )
