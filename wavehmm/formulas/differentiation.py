"""Derivatives of formulas, piece by piece: jumps and kinks add no delta functions."""

import math
from collections.abc import Callable

import sympy

from wavehmm.formulas import nodes as n
from wavehmm.formulas.algebra import collected, terms
from wavehmm.formulas.lookups import Lookup

# For each function, its partial derivatives as functions of its arguments.
_PARTIALS: dict[type, tuple[Callable[..., sympy.Expr], ...]] = {
    n.Sin: (n.Cos,),
    n.Cos: (lambda a: -n.Sin(a),),
    n.Tan: (lambda a: 1 + n.Tan(a) ** 2,),
    n.Asin: (lambda a: 1 / n.Sqrt(1 - a**2),),
    n.Acos: (lambda a: -1 / n.Sqrt(1 - a**2),),
    n.Atan: (lambda a: 1 / (1 + a**2),),
    n.Atan2: (lambda a, b: b / (a**2 + b**2), lambda a, b: -a / (a**2 + b**2)),
    n.Sinh: (n.Cosh,),
    n.Cosh: (n.Sinh,),
    n.Tanh: (lambda a: 1 - n.Tanh(a) ** 2,),
    n.Exp: (n.Exp,),
    n.Log: (lambda a: 1 / a,),
    n.Sqrt: (lambda a: 1 / (2 * n.Sqrt(a)),),
    n.Abs: (n.Sign,),
    n.Erf: (lambda a: 2 / math.sqrt(math.pi) * n.Exp(-(a**2)),),
    n.Mod: (lambda a, b: sympy.S.One, lambda a, b: -n.Floor(a / b)),
    n.Power: (lambda a, b: n.Product(b, n.Power(a, b - 1)), lambda a, b: n.Power(a, b) * n.Log(a)),
    n.Quotient: (lambda a, b: n.Quotient(1, b), lambda a, b: -n.Quotient(a, b) / b),
}


def derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """∂expression/∂symbol. Use this, not `sympy.diff`, which does not know the nodes."""
    expression = sympy.sympify(expression, strict=True)
    slopes: dict[sympy.Expr, sympy.Expr] = {}
    for node in n.postorder([expression]):
        inner = [slopes[argument] for argument in node.args]
        if node == symbol:
            slopes[node] = sympy.S.One
        elif all(n.is_value(slope, 0) for slope in inner) or isinstance(node, n.Condition | n.Sign | n.Floor):
            slopes[node] = sympy.S.Zero
        else:
            slopes[node] = _chain_rule(node, inner)
    return slopes[expression]


def _chain_rule(node: sympy.Expr, inner: list[sympy.Expr]) -> sympy.Expr:
    arguments = node.args
    if isinstance(node, n.Sum):
        return collected(inner)
    if isinstance(node, n.Where):
        return n.Where(arguments[0], *inner[1:])
    if isinstance(node, n.Min):
        return n.Where(n.LessEqual(*arguments), *inner)
    if isinstance(node, n.Max):
        return n.Where(n.LessEqual(*reversed(arguments)), *inner)
    products = []
    for i, slope in enumerate(inner):
        if n.is_value(slope, 0):
            continue
        if isinstance(node, n.Product):
            partial = n.Product(*arguments[:i], *arguments[i + 1 :])
        elif isinstance(node, Lookup):
            partial = node.partial_derivative(i)
        else:
            partial = _PARTIALS[type(node)][i](*arguments)
        products += [n.Product(partial, each) for each in (terms(slope) if partial.is_Number else [slope])]
    return collected(products)
