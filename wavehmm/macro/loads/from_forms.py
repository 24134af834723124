"""The load vectors g and f from UFL forms, assembled by FFCx: the plain route that `load` is held to."""

from collections.abc import Callable

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem

from wavehmm.formulas import VectorFormula, symbols
from wavehmm.formulas.lookups import lookups_in
from wavehmm.formulas.ufl_code import is_ufl, to_ufl
from wavehmm.macro.quadrature import Rule
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown
from wavehmm.stepping.forms import FormLoad

type Load = Callable[[float, PETSc.Vec], None]


def require_ufl(vector: VectorFormula) -> None:
    for formula in vector.components:
        if not is_ufl(formula.expression):
            calls = lookups_in([formula.expression])
            lack = (
                f"cannot call data.{calls[0].table.name}"
                if calls
                else "has no floor, no mod and no Python functions"
            )
            raise InputError(
                f'solver.loads = "ufl" cannot take {formula.key} = {shown(formula.text)}: UFL {lack}. '
                "Leave solver.loads out."
            )


def form_load(
    formula: VectorFormula, space: fem.FunctionSpace, rule: Rule, scales: np.ndarray | None = None
) -> FormLoad:
    """∫ formula(x, t, u, v, ∇u) · φ, for a formula that has passed `require_ufl`. Collective.

    `scales` has a factor for each own element.
    """
    mesh, scale = space.mesh, None
    if scales is not None:
        scale = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        scale.x.array[scale.function_space.dofmap.list[: len(scales), 0]] = scales

    def build(t: fem.Constant, u: fem.Function, v: fem.Function) -> ufl.Form:
        groups = {"x": ufl.SpatialCoordinate(mesh), "t": t, "u": u, "v": v, "grad_u": ufl.grad(u)}
        variables = {
            symbol: value[symbols.PLACE[symbol][1]]
            for group, value in groups.items()
            for symbol in symbols.of_group(group, mesh.topology.dim, bool(u.ufl_shape))
        }
        test = ufl.TestFunction(space)
        density = sum(
            to_ufl(expression, variables, lambda number: fem.Constant(mesh, number)) * test[index]
            for expression, index in zip(formula.expressions, np.ndindex(u.ufl_shape), strict=True)
        )
        density = density if scale is None else scale * density
        return density * ufl.dx(metadata=rule.metadata)

    return FormLoad(formula.key, build, space)


def added(first: Load, second: Load, scratch: PETSc.Vec) -> Load:
    def both(time: float, load: PETSc.Vec) -> None:
        first(time, load)
        second(time, scratch)
        load.axpy(1.0, scratch)

    return both
