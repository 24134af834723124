"""The load vectors g and f from UFL forms, assembled by FFCx: the plain route that `load` is held to."""

from collections.abc import Callable

from petsc4py import PETSc

import ufl
from dolfinx import fem

from wavehmm.formulas import Formula, symbols
from wavehmm.formulas.ufl_code import is_ufl, to_ufl
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown
from wavehmm.stepping.forms import FormLoad

type Load = Callable[[float, PETSc.Vec], None]


def require_ufl(formula: Formula) -> None:
    if not is_ufl(formula.expression):
        raise InputError(
            f'solver.loads = "ufl" cannot take {formula.key} = {shown(formula.text)}: UFL has no floor, '
            "no mod and no Python functions. Leave solver.loads out."
        )


def form_load(formula: Formula, space: fem.FunctionSpace, quadrature_degree: int) -> FormLoad:
    """∫ formula(x, t, u, v, ∇u) φ, for a formula that has passed `require_ufl`. Collective."""
    mesh = space.mesh

    def build(t: fem.Constant, u: fem.Function, v: fem.Function) -> ufl.Form:
        variables = {symbols.T: t, symbols.U: u, symbols.V: v}
        for names, vector in (symbols.X, ufl.SpatialCoordinate(mesh)), (symbols.GRAD_U, ufl.grad(u)):
            variables |= {names[axis]: vector[axis] for axis in range(mesh.topology.dim)}
        density = to_ufl(formula.expression, variables, lambda number: fem.Constant(mesh, number))
        return density * ufl.TestFunction(space) * ufl.dx(metadata={"quadrature_degree": quadrature_degree})

    return FormLoad(formula.key, build, space)


def added(first: Load, second: Load, scratch: PETSc.Vec) -> Load:
    def both(time: float, load: PETSc.Vec) -> None:
        first(time, load)
        second(time, scratch)
        load.axpy(1.0, scratch)

    return both
