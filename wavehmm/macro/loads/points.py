"""Point sources: the load of s(t) δ(x − x₀) is s(t) φ(x₀), and that of a moment tensor s(t) M : ∇φ(x₀)."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.formulas import Scope
from wavehmm.macro.boundaries import Boundaries
from wavehmm.macro.given_functions import finite_values
from wavehmm.macro.holes.removal import Holes
from wavehmm.macro.meshes.point_values import basis_at, elements_at, require_inside
from wavehmm.problem import PointSource
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.wording import shown

# Of a source's load, or of a layer's thickness.
_ROUNDING = 1e-8


class PointLoads:
    """All point sources of a problem: their `keys`, `signals` and `points`. Collective.

    Elements that share a point take equal parts of its load. That matters only for a moment tensor, since
    ∇φ jumps there. Each part on this rank has the source's row in `rows` and its element in `elements`, and
    for the element's nodes their `offsets` from the point and their `weights` by component.
    """

    def __init__(
        self,
        sources: Mapping[str | int, PointSource],
        space: fem.FunctionSpace,
        scope: Scope,
        holes: Holes | None,
        boundaries: Boundaries,
    ) -> None:
        by_key = {f"point_sources.{name}": source for name, source in sources.items()}
        self.keys = list(by_key)
        self.strengths = np.array([_strength(*each, scope) for each in by_key.items()])
        self.signals = [scope.formula(f"{key}.signal", each.signal, {"t"}) for key, each in by_key.items()]
        self.points = np.array([source.at for source in sources.values()]).reshape(-1, scope.dimension)
        if not sources:
            return
        comm, components = space.mesh.comm, space.dofmap.index_map_bs
        rows, elements, reference = elements_at(space.mesh, self.points)
        self.rows, self.elements, nodes = rows, elements, space.dofmap.list[elements]
        self.offsets = space.tabulate_dof_coordinates()[nodes, : scope.dimension] - self.points[rows, None]
        sharing = comm.allreduce(np.bincount(rows, minlength=len(sources)))
        with_pores = holes.whole_space if holes else None
        for key, point, found in zip(self.keys, self.points[:, None], sharing[:, None] > 0, strict=True):
            require_inside(f"{key}.at", point, found, space, with_pores, "Move the source")
        self._own, self._which = np.unique(rows, return_inverse=True)
        self._unknowns = components * nodes[..., None] + np.arange(components)
        shares = self.strengths[rows] / sharing[rows, None, None]
        self.weights = np.einsum("pkn,pck->pnc", basis_at(space, elements, reference), shares)
        self._check_places(space, boundaries, comm)

    def add(self, time: float, nodal: np.ndarray) -> None:
        now = np.array([finite_values(self.signals[row], self.points[row], time) for row in self._own])
        np.add.at(nodal, self._unknowns, self.weights * now[self._which, None, None])

    def _check_places(self, space: fem.FunctionSpace, boundaries: Boundaries, comm: MPI.Comm) -> None:
        is_fixed = fem.Function(space).x
        is_fixed.array[boundaries.dirichlet.fixed] = 1
        is_fixed.scatter_forward()
        sizes = np.abs(self.weights)
        whole, free = (
            comm.allreduce(np.bincount(self.rows, each.sum(axis=(1, 2)), len(self.keys)))
            for each in (sizes, sizes * (1 - is_fixed.array[self._unknowns]))
        )
        for row in np.flatnonzero(free < _ROUNDING * whole):
            notice(
                comm,
                f"{self.keys[row]} has no effect: it lies on a side that holds u, as all do that have no "
                "other condition. Give that side neumann = 0 to make it free, or move the source inside.",
            )
        for row in np.flatnonzero(boundaries.layers.depth(self.points) > _ROUNDING):
            notice(
                comm,
                f"{self.keys[row]} lies in an absorbing layer, which distorts and swallows its wave. The "
                "layer is part of the domain: move the source out of it, or make the domain larger.",
            )


def _strength(key: str, source: PointSource, scope: Scope) -> np.ndarray:
    """For each component of φ, the factors of its value and then of its derivatives."""
    d = scope.dimension
    if len(source.at) != d:
        raise InputError(
            f"{key}.at = {shown(source.at)} is not a point in {d}D. "
            "Give one coordinate for each direction; decimals take a point, not a comma."
        )
    given = [name for name in ("direction", "moment") if getattr(source, name) is not None]
    if not scope.u_is_vector:
        if given:
            raise InputError(
                f'{key}.{given[0]} is for material.kind = "elastic", but u has one component here. Remove it.'
            )
        return np.eye(1, 1 + d)
    strength = np.zeros((d, 1 + d))
    if source.direction is not None:
        strength[:, 0] = source.direction
    elif source.moment is not None:
        strength[:, 1:] = source.moment if np.ndim(source.moment) else np.multiply(source.moment, np.eye(d))
    else:
        raise InputError(
            f"{key} acts on a solid, so it needs a direction or a moment. Give a force, like "
            f"direction = {np.eye(d, dtype=int)[-1].tolist()}, or moment = 1 for an explosion."
        )
    if not strength.any():
        raise InputError(f"{key}.{given[0]} is zero. Give the source a strength, or remove it.")
    return strength
