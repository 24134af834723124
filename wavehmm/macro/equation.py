"""The equation's formulas, with what is missing derived from a known solution."""

from dataclasses import dataclass

from mpi4py import MPI

import sympy

from wavehmm.formulas import Formula, Scope, derivative, nodes, symbols
from wavehmm.formulas.algebra import collected, terms
from wavehmm.macro.given_functions import Derivatives, Known
from wavehmm.micro import Medium
from wavehmm.micro.terms import Terms, cannot_derive
from wavehmm.problem import Problem
from wavehmm.runtime.notices import notice


@dataclass(frozen=True, kw_only=True)
class Equation:
    nonlinearity: Formula
    source: Formula
    u0: Formula
    v0: Formula
    on_boundary: Known  # where no condition is given
    exact: Known | None


def parse_equation(problem: Problem, scope: Scope, media: list[Medium], comm: MPI.Comm) -> Equation:
    def given(name: str, allowed: set[str]) -> Formula | None:
        value = getattr(problem, name)
        return None if value is None else scope.formula(f"equation.{name}", value, allowed)

    nonlinearity = scope.formula(
        "equation.nonlinearity", problem.nonlinearity, {"x", "t", "u", "v", "grad_u"}
    )
    exact, source = given("exact", {"x", "t"}), given("source", {"x", "t"})
    if source is None and exact is not None:
        source = _derive_source(exact, nonlinearity, _terms(problem, scope, media), scope.dimension, comm)
    elif problem.exact_coefficient is not None:
        notice(comm, "equation.exact_coefficient is not used, since equation.source is given.")
    known = Known.of(exact or Formula.from_expression("zero", sympy.S.Zero), Derivatives(media, comm))
    return Equation(
        nonlinearity=nonlinearity,
        source=source or known,
        u0=given("u0", {"x"}) or known,
        v0=given("v0", {"x"}) or known.derivatives.in_time(known),
        on_boundary=known,
        exact=None if exact is None else known,
    )


def _terms(problem: Problem, scope: Scope, media: list[Medium]) -> Terms:
    """The coefficients of the equation that `exact` is meant to solve."""
    if len(media) > 1:
        raise cannot_derive("with several materials")
    given, rows = problem.exact_coefficient, media[0].physics.strains
    return media[0].terms(
        None if given is None else scope.tensor("equation.exact_coefficient", given, {"x"}, rows)
    )


def _derive_source(
    exact: Formula, nonlinearity: Formula, coefficients: Terms, dimension: int, comm: MPI.Comm
) -> Formula:
    for formula in (exact, nonlinearity):
        if formula.expression is None:
            raise cannot_derive(f"while {formula.key} is a function")
    assert nonlinearity.expression is not None
    u, x = exact.expression, symbols.X[:dimension]
    v = derivative(u, symbols.T)
    slopes, rates = ([derivative(each, axis) for axis in x] for each in (u, v))
    fluxes = [
        collected([*map(nodes.Product, row, slopes), *map(nodes.Product, damping, rates)])
        for row, damping in zip(coefficients.stiffness, coefficients.damping, strict=True)
    ]
    if _may_jump([v, *fluxes]):
        notice(
            comm,
            "The source is derived from equation.exact piece by piece. It is right only if u, u_t and the "
            "normal flux are continuous where the formulas jump.",
        )
    values = {symbols.U: u, symbols.V: v, **dict(zip(symbols.GRAD_U, slopes, strict=False))}
    forces = [*map(derivative, fluxes, x), nonlinearity.expression.xreplace(values)]
    source = collected([derivative(v, symbols.T), *(-term for force in forces for term in terms(force))])
    return Formula.from_expression("the source derived from equation.exact", source, exact.text)


def _may_jump(expressions: list[sympy.Expr]) -> bool:
    return any(isinstance(node, nodes.JUMPS) for node in nodes.postorder(expressions))
