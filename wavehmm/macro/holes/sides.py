"""Neumann data on a side that fine pores cut: the solid takes the load of the whole side."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from wavehmm.macro.holes.removal import Holes
from wavehmm.macro.meshes.facets import FacetQuadrature, facet_quadrature
from wavehmm.micro import Medium
from wavehmm.runtime.notices import notice


def carrying_the_pores(holes: Holes, key: str, whole: np.ndarray, solid: FacetQuadrature) -> FacetQuadrature:
    """With weights that are divided by the solid's share. `whole` are the facets with pores. Collective."""
    facets = facet_quadrature(holes.whole_space, whole)
    scales = np.ones((len(holes.whole_space.dofmap.list), facets.sides_of_an_element))
    is_solid = np.isin(facets.elements, holes.origins)
    for medium, elements in holes.whole_media:
        if medium.holes.are_fine:
            rows = np.flatnonzero(np.isin(facets.elements, elements))
            # A hole that takes whole unit cells away takes their load too.
            fractions = medium.holes.solid_fractions(facets.inner_points[rows].mean(axis=1), holes.comm)
            rows = rows[is_solid[rows] | (fractions[:, 1] > 0)]
            scales[facets.elements[rows], facets.sides[rows]] = _scales(medium, key, facets, rows, is_solid)
    return replace(solid, weights=solid.weights * scales[holes.origins[solid.elements], solid.sides, None])


def _scales(
    medium: Medium, key: str, facets: FacetQuadrature, rows: np.ndarray, is_solid: np.ndarray
) -> np.ndarray:
    """The whole area over the solid's, in each patch: the facets in one period that face the same way."""
    assert medium.epsilon is not None
    comm, normals = medium.comm, facets.normals[rows].mean(axis=1)
    ways = np.hstack([normals, -normals]).round(6).argmax(axis=1)
    periods = np.floor(facets.inner_points[rows].mean(axis=1) / (medium.epsilon * medium.period))
    own, index = np.unique(np.column_stack([ways, periods]).astype(np.int64), axis=0, return_inverse=True)
    index, areas = index.ravel(), facets.weights[rows].sum(axis=1)  # NumPy 2.0.0 gives a column
    sums = np.column_stack([np.bincount(index, each, len(own)) for each in (areas, areas * is_solid[rows])])
    of_ranks = comm.allgather(own)
    patches, numbers = np.unique(np.concatenate(of_ranks), axis=0, return_inverse=True)
    numbers = numbers.ravel()
    whole, solid = (np.bincount(numbers, each, len(patches)) for each in np.vstack(comm.allgather(sums)).T)

    # A patch without solid, as at the end of a side, hands its load to the nearest one that has some.
    carried = np.zeros(len(patches))
    for way in np.unique(patches[:, 0]):
        facing = np.flatnonzero(patches[:, 0] == way)
        if len(bearing := facing[solid[facing] > 0]):
            np.add.at(carried, bearing[KDTree(patches[bearing]).query(patches[facing])[1]], whole[facing])
    if not np.isin(patches[:, 0], patches[solid > 0, 0]).all():
        notice(
            comm,
            f"{1 - carried.sum() / whole.sum():.0%} of where {key} acts on {medium.key} lies wholly in "
            "pores, so that load is lost. Move the side, or shift the unit cell, so that it cuts the solid.",
        )
    scales = np.divide(carried, solid, out=np.ones(len(patches)), where=solid > 0)
    return scales[numbers[sum(map(len, of_ranks[: comm.rank])) + index]]
