"""What the domain's mesh and the time steps cannot see of the coefficients and the data."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem

from wavehmm.errors import InputError
from wavehmm.formulas import Formula, symbols
from wavehmm.formulas.separation import extract
from wavehmm.macro.boundaries import Boundaries
from wavehmm.macro.equation import Equation
from wavehmm.macro.facets import FacetQuadrature, facet_quadrature
from wavehmm.macro.geometry import gauss_rule
from wavehmm.macro.quadrature import quadrature_degree
from wavehmm.micro import Medium
from wavehmm.micro.chebyshev import scattered
from wavehmm.parallel import together
from wavehmm.problem import Box
from wavehmm.reporting import notice
from wavehmm.resolution import Comparison, Field, Misfit, Patches, View, at_time
from wavehmm.wording import point_text, shown

TOO_FAST = "changes faster than"
_NOTABLE_SHAPE, _NOTABLE_PEAK = 0.2, 0.25
_MARGIN = 4  # the mesh that a notice advises stays this far below the limits
_FACTORS = [2**k for k in range(1, 25)]
_MOST_UNKNOWNS = 10**8  # that a notice advises
_FEWEST_UNIT_CELLS = 256
_MOST_INSTANTS = 1024  # at which a user's function is called


@dataclass(frozen=True)
class _Role:
    """How the run takes a function in, and so which misfit in its integral is worth a notice."""

    at_nodes: bool
    notable_total: float
    otherwise: str = "or widen its narrowest feature"


_VALUES = _Role(at_nodes=True, notable_total=math.inf)
_LOAD = _Role(at_nodes=False, notable_total=0.05)
_COEFFICIENT = _Role(
    at_nodes=False, notable_total=0.1, otherwise="or use a mesh whose elements end where it jumps"
)


@dataclass(frozen=True)
class _Part:
    """Elements or facets of the mesh."""

    shape: basix.CellType
    patches: Patches
    facets: FacetQuadrature | None = None


class MeshGuard:
    """Gives a notice for each function that the mesh misses in good part. All methods are collective."""

    def __init__(self, space: fem.FunctionSpace, box: Box | None, comm: MPI.Comm) -> None:
        self._space, self._box, self._comm = space, box, comm
        self._mesh, self._degree = space.mesh, space.ufl_element().degree
        self._dimension = self._mesh.topology.dim

    def coefficients(self, medium: Medium, elements: np.ndarray) -> None:
        if not (fields := medium.fields_along_the_mesh()):
            return
        # Each element is tried at one place in the unit cell, so a small mesh is gone through many times.
        repeats = -(-_FEWEST_UNIT_CELLS // max(self._comm.allreduce(len(elements)), 1))
        part = self._elements(np.tile(elements, repeats))
        role = _COEFFICIENT
        if medium.model != "resolved":
            fine = "If it is a fine structure, write y1 for x1/period, and so on, or set"
            role = replace(role, otherwise=f"{role.otherwise}. {fine} {medium.key}.epsilon to its period")
        named = set()
        for formula, field in fields:
            if formula.key not in named and self._check(formula, field, part, role):
                named.add(formula.key)

    def initial_values(self, equation: Equation) -> None:
        for formula in equation.u0, equation.v0:
            if "x" in formula.variables:
                self._check(
                    formula,
                    Field.of(formula, lambda x, _: {"x": x, "t": np.zeros(x.shape[1])}),
                    self._whole,
                    _VALUES,
                )

    def nonlinearity(self, formula: Formula) -> None:
        """Its parts in x alone, such as the profile of a damping zone. The rest depends on the solution."""
        if formula.expression is not None:
            parts = (
                Formula.from_expression("", part)
                for part in extract(formula.expression, symbols.X)[1].values()
            )
            fields = (Field.of(part, lambda x, _: {"x": x}) for part in parts if "x" in part.variables)
            any(self._check(formula, field, self._whole, _LOAD) for field in fields)

    def data(self, equation: Equation, boundaries: Boundaries, start: float, end: float, steps: int) -> None:
        """The source and the boundary data, over the equal steps of a run."""
        for formula, part, role in self._data(equation, boundaries):
            if "t" in formula.variables:
                instants = min(2 * steps, _MOST_INSTANTS) if formula.function else None
                part = replace(part, patches=replace(part.patches, times=(start, end), instants=instants))
            self._check(formula, Field.of(formula, self._in_space_and_time), part, role, steps)

    def _data(self, equation: Equation, boundaries: Boundaries) -> Iterator[tuple[Formula, _Part, _Role]]:
        if equation.source.variables:
            yield equation.source, self._whole, _LOAD
        for flux in boundaries.fluxes:
            if flux.formula.variables:
                yield flux.formula, self._facets(flux.facets), _LOAD
        for formula, facets in boundaries.held:
            # A known solution is judged inside the domain: on its sides there may be just its far tail.
            if formula.variables and formula is not equation.exact:
                yield formula, self._facets(facet_quadrature(self._space, facets)), _VALUES

    def _in_space_and_time(self, points: np.ndarray, _: np.ndarray) -> dict[str, np.ndarray]:
        d = self._dimension
        return {"x": points[:d]} | ({"t": points[d]} if len(points) > d else {})

    def _check(self, formula: Formula, field: Field, part: _Part, role: _Role, steps: int = 0) -> bool:
        """Whether it gave a notice."""
        messages = []
        with suppress(InputError):  # a user's function need be defined only where the run calls it
            floor = self._across(field, part)
            comparison = Comparison(field, part.patches, self._comm, has_offset=role.at_nodes, floor=floor)
            if formula.variables & {"x", "y"} and part.patches.dimension:
                messages.append(self._in_space(comparison, part, role))
            # With fewer instants than steps, they might meet only the far tail of a pulse that is resolved.
            if part.patches.times and (part.patches.instants or steps) >= steps:
                messages.append(self._in_time(comparison, role, steps))
        subject = f"{formula.key} = {shown(formula.text)}" if formula.text else formula.key
        for message in filter(None, messages):
            notice(self._comm, f"{subject} {message}.")
        return any(messages)

    def _in_space(self, comparison: Comparison, part: _Part, role: _Role) -> str | None:
        rule = None if role.at_nodes else gauss_rule(part.shape.name, quadrature_degree(self._degree))
        view = View(part.shape, self._degree, rule)

        def judge(factor: int) -> tuple[float, Misfit]:
            misfit = comparison.misfit(comparison.on_elements(view, factor))
            if role.at_nodes and misfit.largest > _NOTABLE_PEAK:
                peak, place = comparison.peak(1 / (factor * self._degree))
                if peak / _NOTABLE_PEAK > _excess(misfit, role):
                    return peak / _NOTABLE_PEAK, replace(misfit, place=place)
            return _excess(misfit, role), misfit

        excess, misfit = judge(1)
        if excess <= 1:
            return None
        factor, remedy = _enough(judge), "Refine the mesh there"
        if (
            factor
            and self._box
            and math.prod(self._box.elements) * (factor * self._degree) ** self._dimension <= _MOST_UNKNOWNS
        ):
            remedy = f"Set domain.elements = {shown([factor * count for count in self._box.elements])}"
        elif factor:
            remedy = f"Use a mesh whose elements are {factor:,} times smaller there"
        place = point_text(misfit.place[: self._dimension], digits=3)
        finding = f"{TOO_FAST} the mesh can follow, near x = {place}{_amount(misfit, role)}"
        return f"{finding}. {remedy}, {role.otherwise}"

    def _in_time(self, comparison: Comparison, role: _Role, steps: int) -> str | None:
        def judge(factor: int) -> tuple[float, Misfit]:
            misfit = comparison.misfit(comparison.on_steps(factor * steps))
            return _excess(misfit, role), misfit

        excess, misfit = judge(1)
        if excess <= 1:
            return None
        assert comparison.patches.times
        start, end = comparison.patches.times
        factor = _enough(judge)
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

        Data that vanish on a side leave rounding errors there, or the gap between a curve and its chords.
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

    def _elements(self, elements: np.ndarray) -> _Part:
        vertices = self._mesh.geometry.dofmaps[0][elements, : self._mesh.ufl_cell().num_vertices]
        return _Part(
            self._mesh.basix_cell(),
            Patches(self._mesh.geometry.x[:, : self._dimension], vertices, self._dimension),
        )

    def _facets(self, facets: FacetQuadrature) -> _Part:
        shape, d = self._mesh.basix_cell(), self._dimension
        sides = np.array(basix.topology(shape)[d - 1])[facets.sides]
        vertices = self._mesh.geometry.dofmaps[0][facets.elements[:, None], sides]
        patches = Patches(self._mesh.geometry.x[:, :d], vertices, d - 1)
        return _Part(basix.cell.subentity_types(shape)[d - 1][0], patches, facets)


def _excess(misfit: Misfit, role: _Role) -> float:
    """Above 1 it is worth a notice."""
    return max(misfit.shape / _NOTABLE_SHAPE, misfit.total / role.notable_total)


def _enough(judge: Callable[[int], tuple[float, Misfit]]) -> int | None:
    """By how much to refine."""
    return next((factor for factor in _FACTORS if judge(factor)[0] * _MARGIN <= 1), None)


def _amount(misfit: Misfit, role: _Role) -> str:
    return (
        f", so about {min(misfit.shape, 1):.0%} of it is taken wrongly" if _excess(misfit, role) > 1 else ""
    )
