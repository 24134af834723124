"""Splitting formulas by what their parts depend on, so that what does not change is computed once."""

from collections import defaultdict
from collections.abc import Collection

import sympy

from wavehmm.formulas import nodes, symbols

_MOST_TERMS = 12

type Products = dict[sympy.Expr, sympy.Expr]


def separate_time(expression: sympy.Expr) -> tuple[Products, sympy.Expr]:
    """Write f(x, t) as Σ c(t) F(x) + rest. Returns F for each c, and the rest."""
    products: Products = defaultdict(int)
    rest = []
    for term in sympy.Add.make_args(expression):
        found = _products(term)
        if found is None or len(products.keys() | found.keys()) > _MOST_TERMS:
            rest.append(term)
        else:
            for in_time, in_space in found.items():
                products[in_time] += in_space
    return dict(products), sympy.Add(*rest)


def _products(node: sympy.Expr) -> Products | None:
    if symbols.T not in node.free_symbols:
        return {sympy.S.One: node}
    if node.free_symbols == {symbols.T}:
        factor, in_time = node.as_coeff_Mul()
        return {in_time: factor}
    if not (node.is_Add or node.is_Mul):
        return None
    total: Products = {} if node.is_Add else {sympy.S.One: sympy.S.One}
    for argument in node.args:
        part = _products(argument)
        if part is None:
            return None
        pairs = (
            [*total.items(), *part.items()]
            if node.is_Add
            else [(c * d, f * g) for c, f in total.items() for d, g in part.items()]
        )
        total = defaultdict(int)
        for in_time, in_space in pairs:
            total[in_time] += in_space
        if len(total) > _MOST_TERMS:
            return None
    return total


def extract(expression: sympy.Expr, variables: Collection[sympy.Symbol]) -> tuple[sympy.Expr, Products]:
    """Replace the largest parts that depend on these variables alone by new symbols.

    Returns the new expression, and the part that each symbol stands for.
    """
    allowed = set(variables)
    names: Products = {}
    depends: dict[sympy.Expr, set[sympy.Symbol]] = {}
    rebuilt: Products = {}

    def named(part: sympy.Expr) -> sympy.Expr:
        return (
            part if part.is_Number else names.setdefault(part, sympy.Symbol(f"part{len(names)}", real=True))
        )

    def outside(node: sympy.Expr) -> sympy.Expr:
        return named(node) if depends[node] <= allowed else rebuilt[node]

    for node in nodes.postorder([expression]):
        depends[node] = {node} if node.is_Symbol else set().union(*(depends[each] for each in node.args))
        if depends[node] <= allowed:
            continue
        if node.is_Add or node.is_Mul:
            inside = node.func(*(each for each in node.args if depends[each] <= allowed))
            others = (rebuilt[each] for each in node.args if not depends[each] <= allowed)
            rebuilt[node] = node.func(named(inside), *others)
        else:
            rebuilt[node] = node.func(*map(outside, node.args)) if node.args else node
    return outside(expression), {symbol: part for part, symbol in names.items()}
