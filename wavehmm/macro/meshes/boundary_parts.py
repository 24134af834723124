"""Parts of the boundary that a condition in x marks out, such as a transducer."""

import copy
from collections.abc import Mapping
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.formulas import Formula, Scope
from wavehmm.macro.given_functions import finite_values
from wavehmm.macro.meshes.boxes import SIDES
from wavehmm.macro.meshes.facets import exterior_facets, facet_quadrature
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.problem import Boundary
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together
from wavehmm.runtime.wording import shown

# By the mesh's dimension: that of a Gauss rule with about 100 points on a facet.
_SAMPLING_DEGREE = {1: 1, 2: 199, 3: 19}
_FACETS_AT_ONCE = 2048
# A transducer's far field is wrong by as much as its area is.
_NOTABLE_AREA = 0.02


def with_new_parts(
    tagged: TaggedMesh, conditions: Mapping[str | int, Boundary], scope: Scope, comm: MPI.Comm
) -> TaggedMesh:
    """With a group for each condition that has `where`, taken out of the mesh's own groups. Collective.

    A facet belongs to a part if the condition holds on most of it.
    """
    marked = {str(name): each.where for name, each in conditions.items() if each.where is not None}
    if not marked:
        return tagged
    space, exterior = fem.functionspace(tagged.mesh, ("Lagrange", 1)), exterior_facets(tagged.mesh)
    groups = copy.copy(tagged.boundaries)
    for name, where in marked.items():
        if name.lower() in ("all", *map(str.lower, tagged.boundaries)):
            raise InputError(
                f"boundary.{name}.where makes a new part of the boundary, but `{name}` names one already. "
                "Give the part a table of its own, such as [boundary.transducer]."
            )
        condition = scope.formula(f"boundary.{name}.where", where, {"x"})
        with together(comm):
            areas, covered = _areas(condition, space, exterior)
        is_taken = covered > areas / 2
        groups[name] = exterior[is_taken]
        for other in tagged.boundaries:
            groups[other] = np.setdiff1d(groups[other], groups[name]).astype(np.int32)
        _check_area(condition, comm.allreduce(areas[is_taken].sum()), comm.allreduce(covered.sum()), comm)
        _check_sides(condition, groups[name], tagged, comm)
    return replace(tagged, boundaries=groups)


def _areas(condition: Formula, space: fem.FunctionSpace, facets: np.ndarray) -> np.ndarray:
    """Of each facet, and of the piece of it where the condition holds."""
    areas = np.empty((2, len(facets)))
    for first in range(0, len(facets), _FACETS_AT_ONCE):
        some = slice(first, first + _FACETS_AT_ONCE)
        rule = facet_quadrature(space, facets[some], _SAMPLING_DEGREE[space.mesh.topology.dim])
        values = finite_values(condition, rule.points)
        if not np.isin(values, (0, 1)).all():
            raise InputError(
                f'{_subject(condition)} is no condition. Give one, like "abs(x1 - 0.01) < 0.003".'
            )
        areas[:, some] = rule.weights.sum(axis=1), (rule.weights * values).sum(axis=1)
    return areas


def _check_area(condition: Formula, taken: float, meant: float, comm: MPI.Comm) -> None:
    if meant == 0:
        raise InputError(
            f"{_subject(condition)} holds nowhere on the boundary. Check its numbers against the domain's. "
            "If the part is smaller than an element, refine the mesh, or give a point source."
        )
    if taken == 0:
        raise InputError(
            f"{_subject(condition)} marks less than half of any element's side. "
            "Refine the mesh, or give a point source."
        )
    if abs(taken - meant) > _NOTABLE_AREA * meant:
        notice(
            comm,
            f"{_subject(condition)} is taken as whole sides of elements, which makes the part "
            f"{abs(taken / meant - 1):.0%} too {'large' if taken > meant else 'small'}. "
            "Choose the mesh so that its elements end at the part's edges, or refine it.",
        )


def _check_sides(condition: Formula, facets: np.ndarray, tagged: TaggedMesh, comm: MPI.Comm) -> None:
    """A condition that only bounds a strip marks both of the strip's ends."""
    met = tuple(
        side
        for pair in SIDES[: tagged.mesh.topology.dim]
        for side in pair
        if comm.allreduce(bool(np.isin(facets, tagged.boundaries.get(side, ())).any()), op=MPI.LOR)
    )
    if met in SIDES and tagged.mesh.topology.dim > 1:
        notice(
            comm,
            f"{_subject(condition)} marks a part of both the {met[0]} and the {met[1]} side. If one is "
            f"meant, add a condition on x{SIDES.index(met) + 1} with `and`; if both are, make each a part of "
            "its own.",
        )


def _subject(condition: Formula) -> str:
    return f"{condition.key} = {shown(condition.text)}"
