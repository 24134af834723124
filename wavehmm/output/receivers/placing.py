"""Finding probes and receivers in the mesh, and telling of places where they would not record the wave."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.domains import find_group
from wavehmm.macro.meshes.facets import facet_quadrature
from wavehmm.macro.meshes.point_values import PointSampler, Sampler, by_node, nodal_weights, require_inside
from wavehmm.problem import Receivers
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.wording import point_text, shown
from wavehmm.simulation import CheckedProblem

# Of the weight of a node, which has no unit.
_ROUNDING = 1e-6


@dataclass(frozen=True, kw_only=True)
class PlacedReceivers:
    """The receivers of one name, at `points` (n, d).

    A mean has the `boundary` that it is taken over and its `area`, and the centroid as its one point.
    """

    name: str
    sampler: Sampler
    points: np.ndarray
    boundary: str | None = None
    area: float | None = None


def place_receivers(name: str, receivers: Receivers, checked: CheckedProblem) -> PlacedReceivers:
    """Collective."""
    if receivers.boundary is None:
        placed = _at_points(name, receivers, checked)
    else:
        placed = _over_boundary(name, str(receivers.boundary), checked)
    if _reads_given_values(placed.sampler, checked):
        notice(
            checked.comm,
            f"receivers.{name} lies where a Dirichlet condition gives u, so it records those values and no "
            "wave that arrives. Move it, or give that side neumann: 0 for a free surface, or the load of a "
            "transducer. Sides without a condition are held.",
        )
    return placed


def as_points(key: str, points: Sequence[Sequence[float]], checked: CheckedProblem) -> np.ndarray:
    dimension = checked.mesh.geometry.dim
    for point in points:
        if len(point) != dimension:
            raise InputError(
                f"{key} holds {list(point)}, which is no point in {dimension}D. Give one coordinate for "
                f"each direction, like {[0.5] * dimension}; decimals take a point, not a comma."
            )
    return np.array(points, dtype=float).reshape(-1, dimension)


def locate(key: str, points: np.ndarray, checked: CheckedProblem, move_it: str) -> PointSampler:
    """Refuse any point that is not in the domain, with a remedy that begins with `move_it`. Collective."""
    sampler = PointSampler(checked.space, points)
    with_pores = checked.holes.whole_space if checked.holes else None
    require_inside(key, points, sampler.found, checked.space, with_pores, move_it)
    return sampler


def _at_points(name: str, receivers: Receivers, checked: CheckedProblem) -> PlacedReceivers:
    if receivers.at is not None:
        key, move_it = f"receivers.{name}.at", "Move the receiver"
        points = as_points(key, [receivers.at], checked)
    else:
        assert receivers.line and receivers.count
        key, move_it = f"receivers.{name}.line", "Split the line in two, or move it"
        first, last = as_points(key, receivers.line, checked)
        points = np.linspace(first, last, receivers.count)
    sampler = locate(key, points, checked, move_it)
    if len(damped := points[_in_a_layer(points, checked)]):
        which = (
            f"{len(damped):,} of its {len(points):,} receivers, the first" if len(points) > 1 else "its place"
        )
        _notice_layer(name, f"{which} at {point_text(damped[0])},", checked)
    return PlacedReceivers(name=name, sampler=sampler, points=points)


def _over_boundary(name: str, boundary: str, checked: CheckedProblem) -> PlacedReceivers:
    key, comm, topology = f"receivers.{name}.boundary", checked.comm, checked.mesh.topology
    try:
        members = find_group("boundary", boundary, checked.tagged.boundaries)
    except InputError as error:
        raise InputError(f"{key} names {error}") from None
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = facet_quadrature(checked.space, members)
    area = comm.allreduce(float(facets.weights.sum()))
    if area == 0:
        raise InputError(
            f"{key} = {shown(boundary)} has no area to take a mean over: it lies wholly in pores, or other "
            "parts of the boundary have taken all of it. Name a part that the solid reaches."
        )
    shares = facets.weights / area
    of_nodes = np.einsum("fq,fqi->fi", shares, facets.basis)
    weights = nodal_weights(checked.space, facets.dofs.reshape(1, -1), of_nodes)
    weights.sum_duplicates()
    if damped := comm.allreduce(float(shares[_in_a_layer(facets.points, checked)].sum())):
        _notice_layer(name, f"{100 * damped:.3g} % of its area", checked)
    return PlacedReceivers(
        name=name,
        sampler=Sampler(checked.space, weights, np.zeros(1, dtype=int), np.ones(1, dtype=bool)),
        points=comm.allreduce(np.einsum("fq,fqa->a", shares, facets.points))[None],
        boundary=boundary,
        area=area,
    )


def _in_a_layer(points: np.ndarray, checked: CheckedProblem) -> np.ndarray:
    return checked.boundaries.layers.depth(points) > 0


def _notice_layer(name: str, which: str, checked: CheckedProblem) -> None:
    notice(
        checked.comm,
        f"receivers.{name} has {which} inside an absorbing layer, where the wave is damped and is not that "
        "of the open domain. Keep receivers clear of the layers, or enlarge the domain.",
    )


def _reads_given_values(sampler: Sampler, checked: CheckedProblem) -> bool:
    """Whether no reading depends on an unknown that is solved for. Collective."""
    is_free = fem.Function(checked.space)
    is_free.x.array[:] = 1
    is_free.x.array[checked.boundaries.dirichlet.fixed] = 0
    is_free.x.scatter_forward()
    # abs() of the matrix itself would sort its rows, and so change the last digit of the readings.
    sizes = abs(sampler.weights.copy()) @ by_node(is_free)
    return bool(checked.comm.allreduce(float(sizes.max(initial=0))) < _ROUNDING)
