"""A formula as a UFL expression, for FFCx to compile.

As in `c_code`, no text of the user's enters it, and numbers are passed at run time.
"""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import sympy
import ufl

from wavehmm.formulas import nodes as n


def _number(condition: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: ufl.conditional(condition(a, b), 1.0, 0.0)


_LIBRARY = (
    n.Sin,
    n.Cos,
    n.Tan,
    n.Asin,
    n.Acos,
    n.Atan,
    n.Atan2,
    n.Sinh,
    n.Cosh,
    n.Tanh,
    n.Exp,
    n.Sqrt,
    n.Erf,
    n.Sign,
)
_OPERATIONS: dict[type, Callable[..., Any]] = {
    **{kind: getattr(ufl, kind.__name__.lower()) for kind in _LIBRARY},
    n.Sum: lambda *terms: reduce(operator.add, terms),
    n.Product: lambda *factors: reduce(operator.mul, factors),
    n.Quotient: operator.truediv,
    n.Power: operator.pow,
    n.Log: ufl.ln,
    n.Abs: abs,
    n.Min: ufl.min_value,
    n.Max: ufl.max_value,
    n.Where: lambda condition, then, otherwise: ufl.conditional(ufl.ne(condition, 0), then, otherwise),
    n.Less: _number(ufl.lt),
    n.LessEqual: _number(ufl.le),
    n.Equal: _number(ufl.eq),
    n.And: _number(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
    n.Or: _number(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
}


def is_ufl(expression: sympy.Expr | None) -> bool:
    """UFL has no floor and no mod, and cannot call data or a user's function."""
    return expression is not None and all(
        node.is_Atom or type(node) in _OPERATIONS for node in n.postorder([expression])
    )


def to_ufl(
    expression: sympy.Expr, variables: Mapping[sympy.Symbol, Any], constant: Callable[[float], Any]
) -> Any:
    """`constant` makes a UFL Constant of a number."""
    found = dict(variables)
    for node in n.postorder([expression]):
        if node.is_Number:
            found[node] = constant(float(node))
        elif not node.is_Symbol:
            found[node] = _OPERATIONS[type(node)](*(found[argument] for argument in node.args))
    return found[expression]
