"""Meshes of a problem's domain that resolve a given period."""

import math
from dataclasses import replace

from mpi4py import MPI

import basix
import dolfinx
import numpy as np

from wavehmm.files.meshes import read_domain
from wavehmm.macro import capacity
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.meshes.boxes import count_elements
from wavehmm.macro.meshes.domains import find_group
from wavehmm.macro.meshes.mesh_files import spread_mesh
from wavehmm.macro.meshes.point_values import element_nodes
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.macro.quadrature import Rule
from wavehmm.problem import Box, Mesh, Problem
from wavehmm.runtime.errors import InputError
from wavehmm.studies.subdivision import subdivide


class FineMeshes:
    """Finer meshes for the domain of `checked`, each named by the `width` that no element exceeds.

    Collective. Their degree is at least 2: at equal unknowns that is far more accurate than degree 1.
    """

    def __init__(self, checked: CheckedProblem) -> None:
        domain = checked.problem.domain
        if not isinstance(domain, Box | Mesh) or isinstance(getattr(domain, "mesh", None), dolfinx.mesh.Mesh):
            raise InputError(
                "domain is a DOLFINx mesh, which compare cannot refine. Give a box or a mesh file."
            )
        self._domain, self._comm, self.degree = domain, checked.comm, max(domain.degree, 2)
        topology = checked.mesh.topology
        self._shape, self._dimension = topology.cell_name(), topology.dim
        self._components = checked.physics.components
        self._elements: int = topology.index_map(topology.dim).size_global
        if isinstance(domain, Box):
            sides = np.subtract(domain.upper, domain.lower)
            # The widest that holds all that the case's own mesh does, and can still be made coarser.
            self.widest = float(
                min(sides / np.maximum(np.array(domain.elements) * domain.degree / self.degree, 2))
            )
        else:
            ends = element_nodes(checked.mesh)[:, basix.topology(basix.CellType[self._shape])[1]]
            edges = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1)
            self._longest_edge = self._comm.allreduce(edges.max(initial=0.0), op=MPI.MAX)
            self.widest = self._longest_edge / 2

    def unknowns(self, width: float) -> int:
        """About how many there would be."""
        simplices = math.factorial(self._dimension) if self._shape in ("triangle", "tetrahedron") else 1
        return self._components * self._count(width) * self.degree**self._dimension // simplices

    def require_room(self, subject: str, width: float) -> None:
        capacity.require_room(
            subject,
            Rule(self._shape, self.degree, self._domain.quadrature),
            self._count(width),
            self._comm,
            self._components,
        )

    def refined(self, problem: Problem, width: float) -> Problem:
        """The problem on the mesh of that width."""
        domain = self._domain
        if isinstance(domain, Box):
            return replace(problem, domain=self._box(domain, width))
        return subdivided_problem(problem, _parts(self._longest_edge, width), self.degree, self._comm)

    def _box(self, box: Box, width: float) -> Box:
        elements = [_parts(upper - lower, width) for lower, upper in zip(box.lower, box.upper, strict=True)]
        return replace(box, elements=elements, degree=self.degree)

    def _count(self, width: float) -> int:
        if isinstance(self._domain, Box):
            return count_elements(self._box(self._domain, width))
        return self._elements * _parts(self._longest_edge, width) ** self._dimension


def subdivided_problem(problem: Problem, parts: int, degree: int, comm: MPI.Comm) -> Problem:
    """A problem on a mesh file, with each edge cut into `parts` and elements of `degree`. Collective."""
    assert isinstance(problem.domain, Mesh)
    files = problem.domain.mesh, problem.domain.facet_tags
    return _on_mesh(problem, spread_mesh(lambda: subdivide(read_domain(*files), parts), comm), degree)


def _parts(length: float, width: float) -> int:
    return math.ceil(length / width * (1 - 1e-9))


def _on_mesh(problem: Problem, tagged: TaggedMesh, degree: int) -> Problem:
    """The problem on a DOLFINx mesh, whose tags number the groups in use. Those never overlap."""
    assert isinstance(problem.domain, Mesh)
    mesh, dimension = tagged.mesh, tagged.mesh.topology.dim
    # A part with `where` is found anew on each mesh.
    sides = [
        name for name, each in problem.boundary.items() if str(name).lower() != "all" and each.where is None
    ]
    elements = [find_group("regions", name, tagged.regions) for name in problem.regions]
    facets = [find_group("boundary", name, tagged.boundaries) for name in sides]
    return replace(
        problem,
        domain=Mesh(
            mesh=mesh,
            degree=degree,
            quadrature=problem.domain.quadrature,
            element_tags=_tags(mesh, dimension, elements),
            facet_tags=_tags(mesh, dimension - 1, facets),
        ),
        regions=dict(enumerate(problem.regions.values())),
        boundary={
            sides.index(name) if name in sides else name: each for name, each in problem.boundary.items()
        },
    )


def _tags(mesh: dolfinx.mesh.Mesh, dimension: int, groups: list[np.ndarray]) -> dolfinx.mesh.MeshTags | None:
    if not groups:
        return None
    members = np.concatenate(groups).astype(np.int32)
    numbers = np.repeat(np.arange(len(groups), dtype=np.int32), [len(group) for group in groups])
    order = np.argsort(members)
    return dolfinx.mesh.meshtags(mesh, dimension, members[order], numbers[order])
