"""The facets of the boundary, and quadrature on them."""

from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from wavehmm.macro.meshes.geometry import ElementMap, gauss_rule, onto_the_sides
from wavehmm.macro.quadrature import INSET, Rule
from wavehmm.problem import QuadratureName


@dataclass(frozen=True, kw_only=True)
class FacetQuadrature:
    """One row for each of this rank's facets in a group. `sides` numbers the facets within their elements."""

    elements: np.ndarray
    sides: np.ndarray
    sides_of_an_element: int
    dofs: np.ndarray  # (facet, dof) of those that lie on it
    basis: np.ndarray  # (facet, point, dof)
    points: np.ndarray  # (facet, point, axis)
    inner_points: np.ndarray  # the same, a trace inside the element
    normals: np.ndarray  # (facet, point, axis)
    weights: np.ndarray  # (facet, point)


def exterior_facets(mesh: Mesh) -> np.ndarray:
    """This rank's own facets that have only one element. Collective.

    DOLFINx's `exterior_facet_indices` also gives the vertices between ranks of a 1D mesh without ghosts.
    """
    topology, d = mesh.topology, mesh.topology.dim
    topology.create_connectivity(d - 1, d)
    topology.create_connectivity(d, d - 1)
    of_elements, owners = topology.connectivity(d, d - 1), topology.index_map(d - 1)
    of_own_elements = of_elements.array[: of_elements.offsets[topology.index_map(d).size_local]]
    counts = la.vector(owners)
    counts.array[:] = np.bincount(of_own_elements, minlength=len(counts.array))
    counts.scatter_reverse(la.InsertMode.add)
    return np.flatnonzero(counts.array[: owners.size_local] == 1).astype(np.int32)


def facet_quadrature(
    space: fem.FunctionSpace, facets: np.ndarray, degree: int | None = None, *, name: QuadratureName = "gauss"
) -> FacetQuadrature:
    """For some of `exterior_facets`. A Gauss rule's `degree` is by default that of the space's forms."""
    topology, shape, d = space.mesh.topology, space.mesh.basix_cell(), space.mesh.topology.dim
    owners = topology.connectivity(d - 1, d)
    elements = owners.array[owners.offsets[facets]]
    side_vertices, vertices = basix.topology(shape)[d - 1], basix.geometry(shape)
    all_facets = topology.connectivity(d, d - 1).array.reshape(-1, len(side_vertices))
    sides = np.argmax(all_facets[elements] == facets[:, None], axis=1)

    facet_shape = basix.cell.subentity_types(shape)[d - 1][0].name
    rule = Rule(facet_shape, space.ufl_element().degree, name)
    on_facet, facet_weights = gauss_rule(facet_shape, degree) if degree else (rule.points, rule.weights)
    on_sides = np.array(space.element.basix_element.entity_closure_dofs[d - 1])
    count, dofs = (len(facets), len(facet_weights)), space.dofmap.list[elements[:, None], on_sides[sides]]
    basis, weights = np.empty((*count, dofs.shape[1])), np.empty(count)
    points, inner_points, normals = (np.empty((*count, d)) for _ in range(3))
    for side, corners in enumerate(side_vertices):
        edges = vertices[corners[1:d]] - vertices[corners[0]]
        if not (chosen := sides == side).any():
            continue
        reference = vertices[corners[0]] + on_facet @ edges
        mapping = ElementMap(space, reference)
        jacobians = mapping.jacobians(elements[chosen])
        # Nanson's formula gives the normal and the change of area at once.
        scaled = basix.cell.facet_outward_normals(shape)[side] @ np.linalg.inv(jacobians)
        stretch = np.linalg.norm(scaled, axis=-1)
        area = np.sqrt(np.linalg.det(edges @ edges.T))
        weights[chosen] = facet_weights * area * stretch * np.abs(np.linalg.det(jacobians))
        normals[chosen], basis[chosen] = scaled / stretch[..., None], mapping.basis[:, on_sides[side]]
        points[chosen] = mapping.points(elements[chosen])
        inward = ElementMap(space, reference + INSET * (vertices.mean(axis=0) - reference))
        inner_points[chosen] = inward.points(elements[chosen])
    return FacetQuadrature(
        elements=elements,
        sides=sides,
        sides_of_an_element=len(side_vertices),
        dofs=dofs,
        basis=basis,
        points=onto_the_sides(points, space.mesh),
        inner_points=inner_points,
        normals=normals,
        weights=weights,
    )
