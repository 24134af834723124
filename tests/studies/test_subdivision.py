import itertools

import basix
import numpy as np
import pytest

from wavehmm.files.mesh_checks import facets_of
from wavehmm.files.meshes import MeshData
from wavehmm.files.rows import find_vertex_sets, vertex_set_numbers
from wavehmm.studies.subdivision import subdivide

pytestmark = pytest.mark.serial


def lagrange(shape, degree):
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], degree, basix.LagrangeVariant.equispaced
    )


def volumes(mesh):
    """Signed, by element."""
    points, weights = basix.make_quadrature(basix.CellType[mesh.shape], 6)
    slopes = lagrange(mesh.shape, mesh.degree).tabulate(1, points)[1:, ..., 0]
    return np.linalg.det(np.einsum("aqn,enb->eqab", slopes, mesh.points[mesh.elements])) @ weights


def two_elements(shape, degree):
    """The reference element and its mirror image in x1 = 0, bent if they can be."""
    nodes = lagrange(shape, degree).points
    both = np.concatenate([nodes, nodes * [-1, 1, 1][: nodes.shape[1]] + 0.0])
    points, elements = np.unique(both, axis=0, return_inverse=True)
    elements = elements.reshape(2, -1)
    facets = elements[0, basix.topology(basix.CellType[shape])[-2]]
    mirror = facets[(points[facets, 0] == 0).all(axis=1)]
    points[:, -1] += 0.2 * (degree - 1) * points[:, 0] ** 2
    groups = {"regions": {"second": np.array([1])}, "boundaries": {"mirror": mirror}}
    return MeshData(shape=shape, degree=degree, points=points, elements=elements, **groups)


@pytest.mark.parametrize(
    ("shape", "degree"),
    list(itertools.product(("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"), (1, 2))),
)
def test_children_fill_their_parents_and_meet_facet_to_facet(shape, degree):
    coarse, parts = two_elements(shape, degree), 3
    fine, d = subdivide(coarse, parts), coarse.points.shape[1]

    shares = volumes(fine).reshape(2, parts**d) / volumes(coarse)[:, None]
    assert shares.sum(axis=1) == pytest.approx([1, 1], rel=1e-12)
    assert shares.min() > 0
    assert len(np.unique(fine.points.round(12) + 0.0, axis=0)) == len(fine.points)
    assert np.array_equal(fine.regions["second"], parts**d + np.arange(parts**d))

    facets = facets_of(shape, fine.elements)
    outer = np.count_nonzero(np.bincount(vertex_set_numbers(facets)) == 1)
    assert outer == (len(facets_of(shape, coarse.elements)) - 2) * parts ** (d - 1)
    mirror = fine.boundaries["mirror"]
    assert len(np.unique(np.sort(mirror), axis=0)) == parts ** (d - 1)
    assert (find_vertex_sets(mirror, facets) >= 0).all()
    assert np.abs(fine.points[mirror, 0]).max() < 1e-14
