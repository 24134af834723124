"""The equation's formulas, with what is missing derived from a known solution."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import sympy

from wavehmm.formulas import Formula, Scope, VectorFormula, derivative, nodes, symbols
from wavehmm.formulas.algebra import collected, terms
from wavehmm.formulas.lookups import lookups_in
from wavehmm.macro.given_functions import Derivatives
from wavehmm.micro import Medium
from wavehmm.micro.terms import Terms, cannot_derive
from wavehmm.physics import Physics
from wavehmm.problem import Problem
from wavehmm.runtime.notices import notice

_DERIVED = "the source derived from equation.exact"


@dataclass(frozen=True, kw_only=True)
class Equation:
    nonlinearity: VectorFormula
    source: VectorFormula
    u0: VectorFormula
    v0: VectorFormula
    on_boundary: VectorFormula  # where no condition is given
    exact: VectorFormula | None
    derivatives: Derivatives


def parse_equation(problem: Problem, scope: Scope, media: list[Medium], comm: MPI.Comm) -> Equation:
    def given(name: str, allowed: set[str]) -> VectorFormula | None:
        value = getattr(problem, name)
        return None if value is None else scope.vector(f"equation.{name}", value, allowed)

    physics, derivatives = media[0].physics, Derivatives(media, comm)
    nonlinearity = scope.vector("equation.nonlinearity", problem.nonlinearity, {"x", "t", *symbols.SOLUTION})
    exact, source = given("exact", {"x", "t"}), given("source", {"x", "t"})
    if source is None and exact is not None:
        source = _derive_source(exact, nonlinearity, _terms(problem, scope, media), physics, comm)
    elif problem.exact_coefficient is not None:
        notice(comm, "equation.exact_coefficient is not used, since equation.source is given.")
    known = exact or VectorFormula.zero(physics.components)
    return Equation(
        nonlinearity=nonlinearity,
        source=source or known,
        u0=given("u0", {"x"}) or known,
        v0=given("v0", {"x"}) or known.mapped(derivatives.in_time),
        on_boundary=known,
        exact=exact,
        derivatives=derivatives,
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
    exact: VectorFormula, nonlinearity: VectorFormula, coefficients: Terms, physics: Physics, comm: MPI.Comm
) -> VectorFormula:
    for formula in (*exact.components, *nonlinearity.components):
        if formula.expression is None:
            raise cannot_derive(f"while {formula.key} is a function")
    u, x = exact.expressions, symbols.X[: physics.dimension]
    v = [derivative(each, symbols.T) for each in u]
    slopes, rates = ([derivative(each, axis) for each in field for axis in x] for field in (u, v))
    strain, strain_rate = (_strain(physics, gradient) for gradient in (slopes, rates))
    stress = [
        collected([*map(nodes.Product, row, strain), *map(nodes.Product, damping, strain_rate)])
        for row, damping in zip(coefficients.stiffness, coefficients.damping, strict=True)
    ]
    if _may_jump([*v, *stress]):
        notice(
            comm,
            "The source is derived from equation.exact piece by piece. It is right only if u, u_t and the "
            "normal flux are continuous where the formulas jump.",
        )
    values = {
        symbol: value
        for group, field in zip(symbols.SOLUTION, (u, v, slopes), strict=True)
        for symbol, value in zip(
            symbols.of_group(group, len(x), bool(physics.value_shape)), field, strict=True
        )
    }

    def component(c: int) -> Formula:
        forces = [
            derivative(nodes.Product(nodes.number(physics.operator[s, c, i]), stress[s]), x[i])
            for s, i in np.argwhere(physics.operator[:, c])
        ]
        forces.append(nonlinearity.expressions[c].xreplace(values))
        inertial = nodes.Product(coefficients.inertia.item(), derivative(v[c], symbols.T))
        drag = nodes.Product(coefficients.drag.item(), v[c])
        source = collected([inertial, drag, *(-term for force in forces for term in terms(force))])
        which = f"component {c + 1} of " * (len(u) > 1)
        return Formula.from_expression(f"{which}{_DERIVED}", source, exact.text)

    return VectorFormula(key=_DERIVED, components=tuple(map(component, range(len(u)))))


def _strain(physics: Physics, gradient: list[sympy.Expr]) -> list[sympy.Expr]:
    """D u, from the derivatives of u by component and then by axis."""
    return [
        nodes.Sum(*map(nodes.Product, map(nodes.number, row.ravel()), gradient)) for row in physics.operator
    ]


def _may_jump(expressions: list[sympy.Expr]) -> bool:
    in_data = any(call.table.jumps(call.orders) for call in lookups_in(expressions))
    return in_data or any(isinstance(node, nodes.JUMPS) for node in nodes.postorder(expressions))
