"""Taking the pores out of the domain's mesh."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from wavehmm.macro.holes.solid_points import SolidPoints, in_the_solid
from wavehmm.macro.meshes.geometry import extents
from wavehmm.macro.meshes.submeshes import connected_pieces, submesh
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.micro import Medium
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together

_ROUNDING = 1e-6

type Media = list[tuple[Medium, np.ndarray]]


class Holes:
    """A mesh before and after its pores are removed, each with its elements by medium. Collective.

    `origins` tells which element of the whole each solid one was. G and f are per unit volume of the
    composite, so in a solid element they take its factor in `load_scales`; that is None without fine pores.
    """

    def __init__(self, whole: TaggedMesh, media: Media, comm: MPI.Comm) -> None:
        self.whole, self.whole_media, self.comm = whole, media, comm
        self.whole_space = fem.functionspace(whole.mesh, ("Lagrange", 1))
        self._keys = " and ".join(medium.key for medium, _ in media if medium.holes.exist)
        kept = self._solid_elements()
        scales, island_sizes = self._of_the_unit_cells(kept)
        self.solid, self.origins = submesh(whole, kept)
        if (islands := self._islands(island_sizes[self.origins])) is not None:
            kept[self.origins[islands]] = False
            self.solid, self.origins = submesh(whole, kept)
        self.media = [(medium, np.flatnonzero(np.isin(self.origins, own))) for medium, own in media]
        self.load_scales = scales[self.origins] if any(m.holes.are_fine for m, _ in media) else None
        self._check_pieces()

    def _solid_elements(self) -> np.ndarray:
        kept = np.ones(sum(len(elements) for _, elements in self.whole_media), dtype=bool)
        with together(self.comm):
            for medium, elements in self.whole_media:
                if medium.holes.exist:
                    kept[elements] = ~SolidPoints(medium, self.whole_space).are_pores(elements)
        if not self.comm.allreduce(bool(kept.any()), op=MPI.LOR):
            raise InputError(
                f"Every element of the domain's mesh lies mostly in a pore of {self._keys}, so no solid is "
                "left. Check what is void; if the solid is thinner than an element, refine the mesh."
            )
        return kept

    def _of_the_unit_cells(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each element the factor of the loads, and the period if its unit cell has loose islands."""
        mesh = self.whole.mesh
        scales, island_sizes = np.ones(len(kept)), np.zeros((len(kept), mesh.topology.dim))
        for medium, elements in self.whole_media:
            if medium.holes.are_fine and medium.epsilon is not None:
                own = elements[kept[elements]]
                middles = _nodes(mesh, own).mean(axis=1, keepdims=True)
                bearing, solid = medium.holes.solid_fractions(
                    in_the_solid(medium, self.whole_space, own, middles), self.comm
                ).T
                # A picture of a whole part need not connect to its copies.
                scales[own] = 1 / np.where(bearing > 0, bearing, np.where(solid > 0, solid, 1))
                island_sizes[own[(bearing > 0) & (bearing < solid)]] = medium.epsilon * medium.period
        return scales, island_sizes

    def _islands(self, sizes: np.ndarray) -> np.ndarray | None:
        """The solid elements whose piece is smaller than its unit cell, if there are any and also others."""
        comm, mesh = self.comm, self.solid.mesh
        if not comm.allreduce(bool(sizes.any()), op=MPI.LOR):
            return None
        count, pieces = connected_pieces(mesh, by_corners=True)
        nodes = _nodes(mesh, np.arange(len(pieces)))
        least = np.full((count, 3, nodes.shape[2]), np.inf)
        np.minimum.at(least, pieces, np.stack([nodes.min(axis=1), -nodes.max(axis=1), sizes], axis=1))
        comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
        limits = np.minimum(least[:, 2], extents(self.whole.mesh, comm)) * (1 - _ROUNDING)
        loose = (-least[:, 1] - least[:, 0] < limits).all(axis=1)
        if loose.all() or not loose.any():
            return None
        share = comm.allreduce(int(loose[pieces].sum())) / comm.allreduce(len(pieces))
        notice(
            comm,
            f"{float(f'{100 * share:.2g}'):g} % of the solid elements of {self._keys} lie in loose islands. "
            "They are left out as pores are, and add no stiffness and no mass. If they are held in reality, "
            "draw what holds them, or give the cell in 3D.",
        )
        return loose[pieces]

    def _check_pieces(self) -> None:
        firm = connected_pieces(self.solid.mesh, by_corners=False)[0]
        if firm == 1 or firm <= connected_pieces(self.whole.mesh, by_corners=False)[0]:
            return
        found = "that do not touch. Each moves on its own"
        if connected_pieces(self.solid.mesh, by_corners=True)[0] < firm:
            found = "that touch at most by corners or edges of elements. Such contacts carry load here"
        notice(
            self.comm,
            f"The pores of {self._keys} cut the domain's mesh into {firm:,} pieces {found}. If the solid "
            "should hold together, check what is void, or refine the mesh until the bridges show.",
        )


def _nodes(mesh: Mesh, elements: np.ndarray) -> np.ndarray:
    return mesh.geometry.x[:, : mesh.topology.dim][mesh.geometry.dofmaps[0][elements]]
