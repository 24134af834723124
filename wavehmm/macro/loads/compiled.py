"""The load vectors g and f, by quadrature in vectorized batches."""

from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import sympy

from wavehmm.algebra.petsc_objects import begin_assembly, end_assembly, with_ghosts
from wavehmm.formulas import Formula, symbols
from wavehmm.formulas.c_code import compile_loop
from wavehmm.formulas.separation import extract, separate_time
from wavehmm.macro.boundaries import Flux
from wavehmm.macro.given_functions import require_finite_data
from wavehmm.macro.loads.batches import Batches
from wavehmm.macro.quadrature import Quadrature
from wavehmm.runtime.parallel import together


class VolumeLoad:
    """∫ formula(x, t, u, v, ∇u) φ. Collective.

    Parts of a formula that depend on x alone are evaluated once. The rest runs as compiled C, or through
    NumPy for a callable.
    """

    def __init__(self, formula: Formula, quadrature: Quadrature, batches: Batches, comm: MPI.Comm) -> None:
        self._formula, self._batches, self._comm = formula, batches, comm
        self.uses_displacement = bool(formula.variables & {"u", "grad_u"})
        self.uses_velocity = "v" in formula.variables
        self._density = batches.buffer()
        buffers = {"u": batches.buffer(), "v": batches.buffer(), "grad_u": batches.buffer(batches.dimension)}
        self._inputs = {group: buffer for group, buffer in buffers.items() if group in formula.variables}
        with together(comm):
            self._evaluate = self._interpreted(quadrature) if formula.function else self._compiled(quadrature)

    def __call__(self, time: float, u: PETSc.Vec, v: PETSc.Vec, load: PETSc.Vec) -> None:
        displacement = with_ghosts(u) if self.uses_displacement else None
        velocity = with_ghosts(v) if self.uses_velocity else None
        self.add(time, begin_assembly(load), displacement, velocity)
        end_assembly(load)

    def add(
        self, time: float, nodal: np.ndarray, u: np.ndarray | None = None, v: np.ndarray | None = None
    ) -> None:
        """Add to own and ghost entries."""
        if self._formula.function is None:
            self._add(time, nodal, u, v)
        else:
            with together(self._comm):  # a user's function may raise on one rank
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
            integrate(first, last)

    def _compiled(self, quadrature: Quadrature) -> Callable[[float, int, int], None]:
        expression, parts = extract(self._formula.expression, symbols.X)
        stored = {
            symbol: self._batches.batched(_at_points(Formula.from_expression("", part), quadrature))
            for symbol, part in parts.items()
        }
        passing = {
            symbols.SCALARS[group]: self._inputs[group] for group in ("u", "v") if group in self._inputs
        }
        passing |= dict(zip(symbols.GRAD_U, self._inputs.get("grad_u", ()), strict=False))
        return compile_loop(expression, stored, passing, [symbols.T], self._density)

    def _interpreted(self, quadrature: Quadrature) -> Callable[[float, int, int], None]:
        axes = range(self._batches.dimension if "x" in self._formula.variables else 0)
        x = np.array([self._batches.batched(quadrature.points[..., axis]).ravel() for axis in axes])

        def evaluate(time: float, offset: int, count: int) -> None:
            inputs = {group: buffer[..., :count] for group, buffer in self._inputs.items()}
            self._density[:count] = self._formula(
                t=time, x=x[:, offset : offset + count] if axes else None, **inputs
            )

        return evaluate


class Source:
    """f(t): the volume source and the Neumann fluxes. Collective.

    Each term c(t) F(x) of the formula is integrated once, and afterwards only scaled.
    """

    def __init__(
        self,
        formula: Formula,
        fluxes: list[Flux],
        quadrature: Quadrature,
        batches: Batches,
        like: PETSc.Vec,
        comm: MPI.Comm,
    ) -> None:
        self._fluxes, self._comm = fluxes, comm
        products, rest = _split(formula)
        self._factors = [factor for factor, _ in products]
        self._vectors = [like.duplicate() for _ in products]
        for (_, shape), vector in zip(products, self._vectors, strict=True):
            with together(comm):
                values = _at_points(shape, quadrature)
                require_finite_data(formula, values, quadrature.points)
            density, nodal = batches.batched(values).ravel(), begin_assembly(vector)
            for first, last, offset, _ in batches.chunks:
                batches.add_load(density[offset:], nodal)(first, last)
            end_assembly(vector)
        self._rest = None if rest.is_zero else VolumeLoad(rest, quadrature, batches, comm)

    def __call__(self, time: float, load: PETSc.Vec) -> None:
        nodal = begin_assembly(load)
        if self._rest:
            self._rest.add(time, nodal)
        if self._fluxes:
            with together(self._comm):
                for flux in self._fluxes:
                    flux.add(time, nodal)
        if self._rest or self._fluxes:
            end_assembly(load)
        if self._vectors:
            load.maxpy([float(factor(t=time)) for factor in self._factors], self._vectors)


def _split(formula: Formula) -> tuple[list[tuple[Formula, Formula]], Formula]:
    """The pairs c(t), F(x), and the rest."""

    def part(expression: sympy.Expr) -> Formula:
        return Formula.from_expression(formula.key, expression)

    if formula.expression is None:
        return (
            ([], formula)
            if "t" in formula.variables
            else ([(part(sympy.S.One), formula)], part(sympy.S.Zero))
        )
    products, rest = separate_time(formula.expression)
    return [(part(in_time), part(in_space)) for in_time, in_space in products.items() if in_space != 0], part(
        rest
    )


def _at_points(formula: Formula, quadrature: Quadrature) -> np.ndarray:
    values = np.empty(quadrature.shape)
    for piece in quadrature.map.pieces():
        values[piece] = formula(x=np.moveaxis(quadrature.points[piece], -1, 0))
    return values
