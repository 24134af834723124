"""The load vectors g and f, by quadrature in vectorized batches."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import sympy

from wavehmm.algebra.petsc_objects import begin_assembly, end_assembly, with_ghosts
from wavehmm.formulas import Formula, VectorFormula, symbols
from wavehmm.formulas.c_code import compile_loop
from wavehmm.formulas.lookups import has_grids, undefined_off_the_grids
from wavehmm.formulas.separation import extract, separate_time
from wavehmm.macro.given_functions import require_finite_data
from wavehmm.macro.loads.batches import Batches
from wavehmm.macro.quadrature import Quadrature
from wavehmm.runtime.parallel import together


class VolumeLoad:
    """∫ formula(x, t, u, v, ∇u) · φ, for all components in one pass. Collective.

    Parts of a formula that depend on x alone are evaluated once. The rest runs as compiled C, or through
    NumPy if a component is a callable.
    """

    def __init__(
        self, formula: VectorFormula, quadrature: Quadrature, batches: Batches, comm: MPI.Comm
    ) -> None:
        self._formula, self._batches, self._comm = formula, batches, comm
        self.uses_displacement = bool(formula.variables & {"u", "grad_u"})
        self.uses_velocity = "v" in formula.variables
        self._density, shape = batches.buffer(batches.components), batches.value_shape
        shapes = {"u": shape, "v": shape, "grad_u": (*shape, batches.dimension)}
        self._inputs = {
            group: batches.buffer(*shapes[group]) for group in shapes if group in formula.variables
        }
        self._quadrature, self._has_grids = quadrature, has_grids(formula.expressions)
        self._may_raise = formula.has_functions or self._has_grids
        with together(comm):
            self._evaluate = self._interpreted if formula.has_functions else self._compiled()

    def __call__(self, time: float, u: PETSc.Vec, v: PETSc.Vec, load: PETSc.Vec) -> None:
        displacement = with_ghosts(u) if self.uses_displacement else None
        velocity = with_ghosts(v) if self.uses_velocity else None
        self.add(time, begin_assembly(load), displacement, velocity)
        end_assembly(load)

    def add(
        self, time: float, nodal: np.ndarray, u: np.ndarray | None = None, v: np.ndarray | None = None
    ) -> None:
        """Add to own and ghost entries."""
        if self._may_raise:  # on one rank alone
            with together(self._comm):
                self._add(time, nodal, u, v)
        else:
            self._add(time, nodal, u, v)

    def _add(self, time: float, nodal: np.ndarray, u: np.ndarray | None, v: np.ndarray | None) -> None:
        batches = self._batches
        readers = [
            (batches.gradients if group == "grad_u" else batches.values)(values, self._inputs[group])
            for group, values in (("u", u), ("v", v), ("grad_u", u))
            if group in self._inputs and values is not None
        ]
        integrate = batches.add_load(self._density, nodal)
        for first, last, offset, count in batches.chunks:
            for read in readers:
                read(first, last)
            self._evaluate(time, offset, count)
            if self._has_grids and np.isnan(self._density[:, :count].min()):
                for formula in self._formula.components:  # other causes of NaN are left to the time loop
                    formula.require_covered(**self._groups(time, offset, count))
            integrate(first, last)

    @cached_property
    def _positions(self) -> np.ndarray:
        """(axis, point), in the order of the batches."""
        points = np.moveaxis(self._quadrature.points, -1, 0)
        return np.array([self._batches.batched(along).ravel() for along in points])

    def _compiled(self) -> Callable[[float, int, int], None]:
        batches, quadrature = self._batches, self._quadrature
        expressions, parts = extract(list(map(undefined_off_the_grids, self._formula.expressions)), symbols.X)
        stored = {
            symbol: batches.batched(_at_points(Formula.from_expression("", part), quadrature))
            for symbol, part in parts.items()
        }
        passing: dict[sympy.Symbol, np.ndarray] = {}
        for group, buffer in self._inputs.items():
            names = symbols.of_group(group, batches.dimension, bool(batches.value_shape))
            passing |= dict(zip(names, buffer.reshape(-1, batches.stride), strict=True))
        return compile_loop(expressions, stored, passing, [symbols.T], self._density)

    def _interpreted(self, time: float, offset: int, count: int) -> None:
        values = self._formula(**self._groups(time, offset, count))
        self._density[:, :count] = values.reshape(len(values), -1)

    def _groups(self, time: float, offset: int, count: int) -> dict[str, Any]:
        """The formula's arguments at the points of the chunk that was read last."""
        x = self._positions[:, offset : offset + count] if "x" in self._formula.variables else None
        return {"x": x, "t": time, **{group: buffer[..., :count] for group, buffer in self._inputs.items()}}


class LocalLoad(Protocol):
    """A load on few unknowns: a flux through facets, or point sources."""

    def add(self, time: float, nodal: np.ndarray) -> None:
        """Add to own and ghost entries. Not collective."""


class Source:
    """f(t): the volume source and the local loads. Collective.

    Each term c(t) F(x) of the formula is integrated once, and afterwards only scaled.
    """

    def __init__(
        self,
        formula: VectorFormula,
        local: list[LocalLoad],
        quadrature: Quadrature,
        batches: Batches,
        like: PETSc.Vec,
        comm: MPI.Comm,
    ) -> None:
        self._local, self._comm = local, comm
        self._formula, (products, rest) = formula, _split(formula)
        self._factors = [Formula.from_expression(formula.key, factor) for factor in products]
        self._vectors = [like.duplicate() for _ in products]
        density = batches.buffer(batches.components)
        for shapes, vector in zip(products.values(), self._vectors, strict=True):
            batched = {}
            with together(comm):
                for c, shape in shapes.items():
                    values = _at_points(shape, quadrature)
                    require_finite_data(formula.components[c], values, quadrature.points)
                    batched[c] = batches.batched(values).ravel()
            density[:] = 0.0
            integrate = batches.add_load(density, begin_assembly(vector))
            for first, last, offset, count in batches.chunks:
                for c, values in batched.items():
                    density[c, :count] = values[offset : offset + count]
                integrate(first, last)
            end_assembly(vector)
        self._rest = None if rest.is_zero else VolumeLoad(rest, quadrature, batches, comm)

    def __call__(self, time: float, load: PETSc.Vec) -> None:
        nodal = begin_assembly(load)
        if self._rest:
            self._rest.add(time, nodal)
        if self._local:
            with together(self._comm):
                for each in self._local:
                    each.add(time, nodal)
        if self._rest or self._local:
            end_assembly(load)
        if self._vectors:
            factors = [float(factor(t=time)) for factor in self._factors]
            if math.isnan(sum(factors)):
                for formula in self._formula.components:
                    formula.require_covered(t=time)
            load.maxpy(factors, self._vectors)


def _split(vector: VectorFormula) -> tuple[dict[sympy.Expr, dict[int, Formula]], VectorFormula]:
    """For each c(t) the components of F(x) that are not 0, and the rest."""
    products: dict[sympy.Expr, dict[int, Formula]] = defaultdict(dict)
    rests = []
    for c, formula in enumerate(vector.components):
        if formula.expression is not None:
            shapes, rest = separate_time(formula.expression)
            for in_time, in_space in shapes.items():
                if in_space != 0:
                    products[in_time][c] = Formula.from_expression(formula.key, in_space)
            rests.append(Formula.from_expression(formula.key, rest, formula.written))
        elif "t" in formula.variables:
            rests.append(formula)
        else:
            products[sympy.S.One][c] = formula
            rests.append(Formula.from_expression(formula.key, sympy.S.Zero))
    return products, VectorFormula.of(*rests)


def _at_points(formula: Formula, quadrature: Quadrature) -> np.ndarray:
    values = np.empty(quadrature.shape)
    for piece in quadrature.map.pieces():
        values[piece] = formula(x=np.moveaxis(quadrature.points[piece], -1, 0))
    return values
