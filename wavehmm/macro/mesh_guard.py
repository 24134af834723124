"""What the domain's mesh and the time steps cannot see of the coefficients and the data."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from wavehmm.formulas import Formula, VectorFormula, symbols
from wavehmm.formulas.algebra import uncancelled
from wavehmm.formulas.separation import extract
from wavehmm.macro.boundaries import Boundaries
from wavehmm.macro.cuts import Cuts
from wavehmm.macro.equation import Equation
from wavehmm.macro.holes.guard import Staircase, along_the_pixels, in_the_solid_alone
from wavehmm.macro.meshes.facets import FacetQuadrature
from wavehmm.macro.meshes.geometry import extents
from wavehmm.macro.quadrature import Rule
from wavehmm.micro import Medium
from wavehmm.problem import Box
from wavehmm.resolution import Comparison, Field, Misfit, Patches, View, at_time, scattered, spikes
from wavehmm.resolution.bases import lagrange
from wavehmm.resolution.jumps import jumps
from wavehmm.resolution.profiles import Profile
from wavehmm.resolution.roles import COEFFICIENT, DAMPING, LOAD, VALUES, Role
from wavehmm.resolution.survey import Groups
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together
from wavehmm.runtime.wording import model_setting, point_text, shown

TOO_FAST = "changes faster than"
_GOOD_SHARE = 0.02  # of a spike, that the mesh which a notice advises may miss
_FACTORS = [2**k for k in range(1, 25)]
_MOST_UNKNOWNS = 10**7  # that a notice advises
_FEWEST_UNIT_CELLS = 256
# A user's function is called at 8 instants a step, or at fewer in a long run, but at 1 or more.
_SOME_INSTANTS, _MOST_INSTANTS = 4096, 32768
# At degree 8 in 3D an element has 729 points, so fewer samples are held against them.
_MOST_READINGS = 2**19
# What a cut element may do to the longest wave that the domain holds.
_NOTABLE_CUT = 0.01
# Of the terms of a sum: what is left of them below this is rounding.
_CANCELLED = 1e-13


@dataclass(frozen=True)
class _Part:
    """Elements, or facets with their quadrature."""

    patches: Patches
    facets: FacetQuadrature | None = None


class MeshGuard:
    """Gives a notice for each function that the mesh misses in good part. All methods are collective.

    On a box it keeps the functions' `profiles`. `cuts` are those that only a short wave would notice.
    """

    def __init__(self, space: fem.FunctionSpace, rule: Rule, box: Box | None, comm: MPI.Comm) -> None:
        self._space, self._rule, self._box, self._comm = space, rule, box, comm
        self._mesh, self._degree = space.mesh, rule.degree
        self.profiles: list[Profile] = []
        self.cuts: list[tuple[str, Cuts]] = []
        self._lasting_profiles = 0  # the others are those of the last run's data
        self._views: dict[tuple[basix.CellType, bool], View] = {}
        self._dimension = self._mesh.topology.dim

    def coefficients(self, medium: Medium, elements: np.ndarray) -> None:
        if not (fields := medium.fields_along_the_mesh()):
            return
        # Each element is tried at one place in the unit cell, so a small mesh is gone through many times.
        fewest = _FEWEST_UNIT_CELLS if medium.has_cell_problems else 1
        repeats = -(-fewest // max(self._comm.allreduce(len(elements)), 1))
        part = self._elements(np.tile(elements, repeats))
        named, holes = set(), [field for _, field in medium.holes.fields()]
        for formula, everywhere in fields:
            field = in_the_solid_alone(everywhere, holes) if holes else everywhere
            is_beta = medium.is_damping(formula)
            role = DAMPING if is_beta else COEFFICIENT
            role = replace(role, otherwise=role.otherwise + _as_a_fine_structure(medium, is_beta))
            if formula.key not in named and self._check(formula, field, part, role):
                named.add(formula.key)

    def holes(self, medium: Medium, whole: Mesh, elements: np.ndarray) -> None:
        """For these elements of the mesh that still has its pores."""
        for formula, field in medium.holes.fields():
            patches = self._patches(whole.geometry.dofmaps[0][elements], whole.basix_cell(), whole)
            with suppress(InputError):  # a user's function need be defined only where the run calls it
                staircase = Staircase(Comparison(field, patches, self._comm))
                if finding := staircase.finding():
                    factor = next(filter(staircase.is_enough, _FACTORS), None)
                    remedy = self._remedy(factor, along_the_pixels(medium, self._box))
                    notice(
                        self._comm,
                        f"The mesh is too coarse for the pores of {_subject(formula)}: {finding}, as near "
                        f"x = {point_text(staircase.place, digits=3)}. {remedy}, or let the "
                        "elements end at the pores' walls.",
                    )
                    return

    def initial_values(self, equation: Equation) -> None:
        for formula in (*equation.u0.components, *equation.v0.components):
            if "x" in formula.variables:
                self._check_datum(
                    formula, lambda x, _: {"x": x, "t": np.zeros(x.shape[1])}, self._whole, VALUES
                )

    def nonlinearity(self, nonlinearity: VectorFormula) -> None:
        """Its parts in x alone, such as the profile of a damping zone. The rest depends on the solution."""
        for formula in (each for each in nonlinearity.components if each.expression is not None):
            parts = (
                Formula.from_expression("", part)
                for part in extract([formula.expression], symbols.X)[1].values()
            )
            fields = (Field.of(part, lambda x, _: {"x": x}) for part in parts if "x" in part.variables)
            any(self._check(formula, field, self._whole, LOAD) for field in fields)

    def data(
        self,
        equation: Equation,
        boundaries: Boundaries,
        signals: list[Formula],
        start: float,
        end: float,
        steps: int,
    ) -> None:
        """The source, the boundary data and the point sources' signals, over the equal steps of a run."""
        del self.profiles[self._lasting_profiles :]
        at_a_point = [(signal, self._one_point, LOAD) for signal in signals if signal.variables]
        for formula, part, role in (*self._data(equation, boundaries), *at_a_point):
            if "t" in formula.variables:
                instants = min(max(min(8 * steps, _SOME_INSTANTS), 2 * steps), _MOST_INSTANTS)
                part = replace(
                    part,
                    patches=replace(part.patches, times=(start, end), instants=formula.function and instants),
                )
            self._check_datum(formula, self._in_space_and_time, part, role, steps)

    def _data(self, equation: Equation, boundaries: Boundaries) -> Iterator[tuple[Formula, _Part, Role]]:
        data = [(equation.source, self._whole, LOAD)] if equation.source.variables else []
        for flux in boundaries.fluxes:
            if flux.formula.variables:
                data.append((flux.formula, self._facets(flux.facets), LOAD))
        for held, side in boundaries.held:
            # A known solution is judged inside the domain: on its sides there may be just its far tail.
            if held.variables and held is not equation.exact:
                data.append((held, self._facets(side), VALUES))
        for vector, part, role in data:
            yield from ((formula, part, role) for formula in vector.components if formula.variables)

    def _in_space_and_time(self, points: np.ndarray, _: np.ndarray) -> dict[str, np.ndarray]:
        d = self._dimension
        return {"x": points[:d]} | ({"t": points[d]} if len(points) > d else {})

    def _check_datum(self, formula: Formula, groups: Groups, part: _Part, role: Role, steps: int = 0) -> None:
        """What is derived from `exact` may be 0 but for rounding, which no mesh follows."""
        sizes = None
        if formula.expression is not None:
            sizes = Field.of(Formula.from_expression(formula.key, uncancelled(formula.expression)), groups)
        self._check(formula, Field.of(formula, groups), part, role, steps, sizes)

    def _check(
        self,
        formula: Formula,
        field: Field,
        part: _Part,
        role: Role,
        steps: int = 0,
        sizes: Field | None = None,
    ) -> bool:
        """Whether it gave a notice. `sizes` are those of the terms that add up to the field."""
        messages = []
        with suppress(InputError):  # a user's function need be defined only where the run calls it
            floor = self._across(field, part)
            comparison = Comparison(field, part.patches, self._comm, has_offset=role.at_nodes, floor=floor)
            if sizes and comparison.is_below(_CANCELLED, sizes):
                return False
            if formula.variables & {"x", "y"} and part.patches.dimension:
                messages.append(self._in_space(comparison, part, role))
                if self._box:
                    self.profiles.append(Profile(comparison, role.is_coefficient))
                    self._lasting_profiles += not steps
                if self._rule.is_lobatto and role.is_coefficient and (cut := self._cut(formula, comparison)):
                    messages = [cut]
            # With fewer instants than steps, they might meet only the far tail of a pulse that is resolved.
            if part.patches.times and (part.patches.instants or steps) >= steps:
                messages.append(self._in_time(comparison, role, steps))
        for message in filter(None, messages):
            notice(self._comm, f"{_subject(formula)} {message}.")
        return any(messages)

    def _in_space(self, comparison: Comparison, part: _Part, role: Role) -> str | None:
        view = self._view(part.patches.shape, role.at_nodes)
        if self._rule.is_lobatto:
            comparison = comparison.thinned(_MOST_READINGS // len(view.points))
        comm, weights = self._comm, comparison.samples.weights
        misfit = comparison.misfit(comparison.on_elements(view, 1))
        heights, levels = spikes(comparison, view, 1 / self._degree)
        has_spike = role.spike(comparison, heights, levels) > 1
        if not has_spike and role.excess(misfit) <= 1:
            return None
        if has_spike:
            misfit = replace(misfit, place=comparison.worst(np.abs(heights))[1])

        def is_enough(factor: int) -> bool:
            finer = comparison.misfit(comparison.on_elements(view, factor))
            missed, whole = comm.allreduce(
                np.array([finer.errors * (heights != 0), np.abs(heights)]) @ weights
            )
            return role.excess(finer) * role.margin <= 1 and (not has_spike or missed <= _GOOD_SHARE * whole)

        remedy = self._remedy(next(filter(is_enough, _FACTORS), None))
        place = point_text(misfit.place[: self._dimension], digits=3)
        finding = f"{TOO_FAST} the mesh can follow, near x = {place}{_amount(misfit, role)}"
        return f"{finding}. {remedy}, {role.otherwise}"

    def _view(self, shape: basix.CellType, at_nodes: bool) -> View:
        if (shape, at_nodes) not in self._views:
            rule = replace(self._rule, shape=shape.name)
            points = None if at_nodes else (rule.inner_points, rule.weights)
            self._views[shape, at_nodes] = View(shape, self._degree, points)
        return self._views[shape, at_nodes]

    def _cut(self, formula: Formula, comparison: Comparison) -> str | None:
        found = jumps(comparison, replace(self._rule, shape="interval").inner_points[:, 0])
        if not len(found.gaps):
            return None
        cuts = Cuts(found, self._degree, self._box)
        longest = 2 * extents(self._mesh, self._comm).max()
        if not (message := cuts.near_miss() or cuts.notable_for(longest, _NOTABLE_CUT)):
            self.cuts.append((_subject(formula), cuts))
        return message

    def _remedy(self, factor: int | None, otherwise: list[int] | None = None) -> str:
        """Elements `factor` times smaller, or a box with the counts `otherwise` if that has fewer."""
        refined = [factor * count for count in self._box.elements] if factor and self._box else None
        counts = min(filter(None, (refined, otherwise)), key=math.prod, default=None)
        most_nodes = _MOST_UNKNOWNS / self._space.dofmap.index_map_bs
        if counts and math.prod(counts) * self._degree**self._dimension <= most_nodes:
            return f"Set domain.elements = {shown(counts)}"
        return (
            f"Use a mesh whose elements are {factor:,} times smaller there"
            if factor
            else "Refine the mesh there"
        )

    def _in_time(self, comparison: Comparison, role: Role, steps: int) -> str | None:
        misfit = comparison.misfit(comparison.on_steps(steps))
        if role.excess(misfit) <= 1:
            return None

        def is_enough(factor: int) -> bool:
            return role.excess(comparison.misfit(comparison.on_steps(factor * steps))) * role.margin <= 1

        assert comparison.patches.times
        (start, end), factor = comparison.patches.times, next(filter(is_enough, _FACTORS), None)
        if factor is None and comparison.field.bounds is None:
            return None  # what no step follows is the rounding noise of a user's function
        remedy = (
            f"Set time.step = {(end - start) / (factor * steps):.15g}"
            if factor
            else "Take a shorter time.step"
        )
        return (
            f"{TOO_FAST} the time steps can follow, near t = {misfit.place[-1]:.3g}"
            f"{_amount(misfit, role)}. {remedy}, or let it change more slowly"
        )

    def _across(self, field: Field, part: _Part) -> float:
        """The integral of how boundary data change across half an element.

        Data that vanish on a side leave rounding errors there, or the gap between a curve and the mesh.
        """
        facets, patches, integral = part.facets, part.patches, 0.0
        if facets is None or not patches.dimension:
            return integral
        with together(self._comm):
            depths = patches.volumes[:, None, None] ** (1 / patches.dimension) / 2
            for time in np.interp(scattered(4, 1)[:, 0], (0, 1), patches.times or (0.0, 0.0)):
                on, inside = (
                    field.at(at_time(points, time), np.arange(len(points)))
                    for points in (facets.points, facets.points - depths * facets.normals)
                )
                with np.errstate(invalid="ignore"):
                    changes = np.nan_to_num(np.abs(on - inside), posinf=0).min(axis=1)
                integral = max(integral, changes @ patches.volumes)
        return float(self._comm.allreduce(integral))

    @cached_property
    def _whole(self) -> _Part:
        return self._elements(np.arange(self._mesh.topology.index_map(self._dimension).size_local))

    @cached_property
    def _one_point(self) -> _Part:
        vertices = np.zeros((int(self._comm.rank == 0), 1), dtype=np.int32)
        return _Part(Patches(np.zeros((1, self._dimension)), vertices, basix.CellType.point))

    def _elements(self, elements: np.ndarray) -> _Part:
        return _Part(self._patches(self._mesh.geometry.dofmaps[0][elements], self._mesh.basix_cell()))

    def _facets(self, facets: FacetQuadrature) -> _Part:
        mesh, d = self._mesh, self._dimension
        sides = np.array(mesh.ufl_domain().ufl_coordinate_element().basix_element.entity_closure_dofs[d - 1])
        nodes = mesh.geometry.dofmaps[0][facets.elements[:, None], sides[facets.sides]]
        return _Part(self._patches(nodes, basix.cell.subentity_types(mesh.basix_cell())[d - 1][0]), facets)

    def _patches(self, nodes: np.ndarray, shape: basix.CellType, mesh: Mesh | None = None) -> Patches:
        geometry, order = (mesh or self._mesh).geometry, self._mesh.geometry.cmaps[0].degree
        if order > 2 or (shape.name != "point" and nodes.shape[1] != lagrange(shape, order).dim):
            # A user's own kind of geometry is taken as straight.
            order, nodes = 1, nodes[:, : len(basix.geometry(shape))]
        return Patches(geometry.x[:, : self._dimension], nodes, shape, order)


def _subject(formula: Formula) -> str:
    return f"{formula.key} = {shown(formula.text)}" if formula.text else formula.key


def _as_a_fine_structure(medium: Medium, is_beta: bool) -> str:
    """A further sentence on how to have the coefficient homogenized, where this material allows that."""
    if medium.model == "resolved" or medium.has_cell_file:
        return ""
    advice = ". If it is a fine structure, write y1 for x1/period, and so on"
    if is_beta and medium.model == "classical":
        return f"{advice}, and set {model_setting(medium.key, 'memory')}"
    return advice if medium.has_cell_problems else f"{advice}, or set {medium.key}.epsilon to its period"


def _amount(misfit: Misfit, role: Role) -> str:
    return f", so about {min(misfit.shape, 1):.0%} of it is taken wrongly" if role.excess(misfit) > 1 else ""
