"""Boundary conditions: Dirichlet data, Neumann fluxes or tractions, absorbing sides and layers."""

from collections.abc import Mapping
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.formulas import Formula, Scope, VectorFormula
from wavehmm.formulas.separation import separate_time
from wavehmm.macro.equation import Equation
from wavehmm.macro.given_functions import Derivatives, finite_values
from wavehmm.macro.holes.removal import Holes
from wavehmm.macro.holes.sides import carrying_the_pores
from wavehmm.macro.layers.notices import check_data, check_thickness
from wavehmm.macro.layers.placing import place_layers
from wavehmm.macro.layers.slabs import Layers
from wavehmm.macro.layers.stretching import stretched_facets
from wavehmm.macro.meshes.domains import find_group
from wavehmm.macro.meshes.facets import FacetQuadrature, exterior_facets, facet_quadrature
from wavehmm.macro.meshes.geometry import onto_the_sides
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.problem import Boundary, QuadratureName
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together


@dataclass(frozen=True)
class Flux:
    """n · (a ∇u + β ∇u_t) on a group of facets. In a solid that is the traction."""

    formula: VectorFormula
    facets: FacetQuadrature

    def add(self, time: float, nodal: np.ndarray) -> None:
        weighted = finite_values(self.formula, self.facets.points, time) * self.facets.weights
        for c, component in enumerate(weighted):
            loads = np.einsum("fq,fqi->fi", component, self.facets.basis)
            np.add.at(nodal[c :: len(weighted)], self.facets.dofs, loads)


class Dirichlet:
    """The fixed unknowns of this rank, and their data. Collective.

    Where sides meet, each component follows the last side that does not leave it free.
    """

    def __init__(
        self,
        sides: list[tuple[VectorFormula, np.ndarray]],
        space: fem.FunctionSpace,
        nodes: np.ndarray,
        derivatives: Derivatives,
        comm: MPI.Comm,
    ) -> None:
        self._derivatives, self._comm = derivatives, comm
        d, owned = space.mesh.topology.dim, space.dofmap.index_map.size_local
        components = space.dofmap.index_map_bs
        formulas: list[Formula] = []
        formula_of = np.full((owned, components), -1)
        for data, facets in sides:
            dofs = fem.locate_dofs_topological(space, d - 1, facets)
            for c in sorted(set(range(components)) - data.free):
                formula_of[dofs[dofs < owned], c] = len(formulas)
                formulas.append(data.components[c])
        self.fixed = np.flatnonzero(formula_of >= 0)
        self._sides = []
        middle = comm.allreduce(nodes.sum(axis=0)) / comm.allreduce(len(nodes))
        for number, formula in enumerate(formulas):
            places = np.flatnonzero(formula_of.ravel()[self.fixed] == number)
            points = onto_the_sides(nodes[self.fixed[places] // components], space.mesh)
            if not _vanishes(formula, points, middle, comm):
                self._sides.append(((formula, derivatives.in_time(formula)), places, points))
        self.moves = any("t" in formulas[0].variables for formulas, _, _ in self._sides)

    def displacement(self, time: float) -> np.ndarray:
        return self._values(0, time)

    def velocity(self, time: float) -> np.ndarray:
        values = self._values(1, time)
        self._derivatives.report_doubts()
        return values

    def _values(self, order: int, time: float) -> np.ndarray:
        values = np.zeros(len(self.fixed))
        with together(self._comm):
            for formulas, places, points in self._sides:
                values[places] = finite_values(formulas[order], points, time)
        return values


def _vanishes(formula: Formula, points: np.ndarray, inside: np.ndarray, comm: MPI.Comm) -> bool:
    """Whether the data are always zero but for the rounding of x, as sin(πx) is at x = 1. Collective."""
    if formula.expression is None:
        return False
    products, rest = separate_time(formula.expression)
    vanishes = rest == 0
    for shape in (Formula.from_expression(formula.key, each) for each in products.values()):
        here, nearby = (np.abs(shape(x=(points + way * (inside - points)).T)) for way in (0, 1e-9))
        vanishes &= bool(np.all((here == 0) | (here < 1e-5 * nearby)))
    return bool(comm.allreduce(vanishes, op=MPI.LAND))


class Boundaries:
    """A problem's conditions, sorted by kind. Sides without one have `equation.on_boundary`. Collective.

    The walls of `holes` are free, unless a named group of facets lies there. The side behind each of
    `layers` is among the `absorbing` ones.
    """

    def __init__(
        self,
        conditions: Mapping[str | int, Boundary],
        equation: Equation,
        tagged: TaggedMesh,
        space: fem.FunctionSpace,
        nodes: np.ndarray,
        scope: Scope,
        comm: MPI.Comm,
        holes: Holes | None,
        quadrature: QuadratureName,
    ) -> None:
        held: list[tuple[VectorFormula, np.ndarray]] = []
        absorbing = []
        self.absorbing_with_pores = np.empty(0, np.int32)  # facets of the mesh before its pores were removed
        self.fluxes: list[Flux] = []
        _refuse_unsuited_layers(conditions, equation)
        assigned = _assign_facets(conditions, tagged, comm)
        wholes = {
            name: _before_removal(name, conditions, holes.whole) if holes else facets
            for name, _, facets in assigned
        }
        self.layers = Layers()
        if any(condition.layer for condition in conditions.values()):
            sides = {name: (each.layer if each else None, wholes[name]) for name, each, _ in assigned}
            self.layers = place_layers(sides, tagged, holes, comm)
        for name, condition, facets in assigned:
            whole = wholes[name]
            is_lost = bool(holes and comm.allreduce(len(whole)) and not comm.allreduce(len(facets)))
            if condition and (condition.absorbing or condition.layer):
                absorbing.append(facets)
                self.absorbing_with_pores = np.append(self.absorbing_with_pores, whole)
            elif condition and condition.neumann is not None:
                flux = scope.vector(f"boundary.{name}.neumann", condition.neumann, {"x", "t"})
                if flux.is_zero:
                    continue
                loaded = facet_quadrature(space, facets)
                if holes and not is_lost:
                    loaded = carrying_the_pores(holes, flux.key, whole, loaded)
                self.fluxes.append(Flux(flux, stretched_facets(self.layers, loaded)))
            elif condition and condition.dirichlet is not None:
                key = f"boundary.{name}.dirichlet"
                held.append((scope.vector(key, condition.dirichlet, {"x", "t"}, may_be_free=True), facets))
            else:
                held.append((equation.on_boundary, facets))
            if condition and is_lost and not condition.layer:
                notice(
                    comm,
                    f"boundary.{name} has no effect: it lies wholly in pores, and the walls of pores are "
                    "free. Move the side so that it cuts the solid, or give a mesh file of the solid alone.",
                )
        equation.derivatives.measure(space.mesh, [equation.on_boundary, *(formula for formula, _ in held)])
        self.dirichlet = Dirichlet(held, space, nodes, equation.derivatives, comm)
        # The Dirichlet data that are not 0, each with its side.
        self.held = [(each, facet_quadrature(space, facets)) for each, facets in held if not each.is_zero]
        self.absorbing = None
        if absorbing:
            open_sides = facet_quadrature(space, np.concatenate(absorbing), name=quadrature)
            self.absorbing = stretched_facets(self.layers, open_sides)
        if self.layers:
            check_thickness(self.layers, space, comm)
            data = [(formula, nodes) for formula in (equation.u0, equation.v0, equation.source)]
            data += [(flux.formula, flux.facets.points) for flux in self.fluxes]
            data += [(formula, side.points) for formula, side in self.held]
            check_data(self.layers, data, comm)


def _refuse_unsuited_layers(conditions: Mapping[str | int, Boundary], equation: Equation) -> None:
    for name, condition in conditions.items():
        if condition.layer and condition.where is not None:
            raise InputError(
                f"boundary.{name} has both layer and where, but a layer takes a whole flat side. "
                "Remove where and name that side, or give this part absorbing = true."
            )
        if condition.layer and equation.exact is not None:
            raise InputError(
                f"boundary.{name}.layer changes the equation within it, so equation.exact cannot hold there. "
                "Give u0, v0 and source in place of exact, and compare at probes; or remove the layer."
            )


def _before_removal(name: str, conditions: Mapping[str | int, Boundary], whole: TaggedMesh) -> np.ndarray:
    """The facets of the domain's outside that a condition is meant for, pores included. Collective."""
    facets = exterior_facets(whole.mesh)
    if name != "all":
        return np.intersect1d(facets, find_group("boundary", name, whole.boundaries)).astype(np.int32)
    for other in (each for each in conditions if str(each).lower() != "all"):
        facets = np.setdiff1d(facets, find_group("boundary", other, whole.boundaries))
    return facets


def _assign_facets(
    conditions: Mapping[str | int, Boundary], tagged: TaggedMesh, comm: MPI.Comm
) -> list[tuple[str, Boundary | None, np.ndarray]]:
    """Each condition with its facets, after `all` with those that no other names."""
    exterior = exterior_facets(tagged.mesh)
    named: list[tuple[str, Boundary | None, np.ndarray]] = []
    rest, unnamed = None, np.setdiff1d(exterior, tagged.walls)
    with together(comm):
        for name, condition in conditions.items():
            if str(name).lower() == "all":
                rest = condition
                continue
            facets = find_group("boundary", name, tagged.boundaries)
            if not np.isin(facets, exterior).all():
                raise InputError(
                    f"boundary.{name} has facets inside the domain. Name a group that lies on its boundary."
                )
            for other, _, taken in named:
                if np.isin(facets, taken).any():
                    raise InputError(
                        f"boundary.{name} and boundary.{other} share facets. Keep only one of them."
                    )
            named.append((str(name), condition, facets))
            unnamed = np.setdiff1d(unnamed, facets)
    return [("all", rest, unnamed), *named]
