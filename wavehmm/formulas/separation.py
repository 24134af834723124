"""Splitting formulas by what their parts depend on, so that what does not change is computed once."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import cache

import sympy

from wavehmm.formulas import algebra, nodes, symbols

_MOST_TERMS = 12

type Products = dict[sympy.Expr, sympy.Expr]


def separate_time(expression: sympy.Expr) -> tuple[Products, sympy.Expr]:
    """Write f(x, t) as Σ c(t) F(x) + rest. Returns F for each c, and the rest."""
    pairs: list[tuple[sympy.Expr, sympy.Expr]] = []
    rest = []
    for term in algebra.terms(expression, _is_unmixed):
        found = _products(term)
        if found is None or len({c for c, _ in pairs} | found.keys()) > _MOST_TERMS:
            rest.append(term)
        else:
            pairs += found.items()
    return _joined(pairs), nodes.Sum(*rest) if pairs else expression


def _is_unmixed(node: sympy.Expr) -> bool:
    return node.free_symbols == {symbols.T} or symbols.T not in node.free_symbols


def _products(node: sympy.Expr) -> Products | None:
    if symbols.T not in node.free_symbols:
        return {sympy.S.One: node}
    if _is_unmixed(node):
        factor, in_time = algebra.coefficient_and_rest(node)
        return {in_time: factor}
    if isinstance(node, nodes.Sum):
        parts = [_products(term) for term in node.args]
        if None in parts:
            return None
        return _joined([pair for part in parts if part for pair in part.items()])
    total: Products = {sympy.S.One: sympy.S.One}
    for base, exponent in algebra.factors(node, _is_unmixed):
        part = None if base == node else _products(base)
        # A power of a sum is not multiplied out: its terms could be far larger than it.
        if part is None or (len(part) > 1 and exponent != 1):
            return None
        total = _joined(
            [
                (algebra.product([(c, 1), (d, exponent)]), _times(f, g, exponent))
                for c, f in total.items()
                for d, g in part.items()
            ]
        )
        if len(total) > _MOST_TERMS:
            return None
    return total


def _times(first: sympy.Expr, base: sympy.Expr, exponent: int) -> sympy.Expr:
    return (nodes.Product if exponent > 0 else nodes.Quotient)(first, nodes.Power(base, abs(exponent)))


def _joined(pairs: list[tuple[sympy.Expr, sympy.Expr]]) -> Products:
    shapes = defaultdict(list)
    for in_time, in_space in pairs:
        shapes[in_time].append(in_space)
    return {in_time: nodes.Sum(*each) for in_time, each in shapes.items()}


def extract(
    expressions: Sequence[sympy.Expr], variables: Collection[sympy.Symbol]
) -> tuple[list[sympy.Expr], Products]:
    """Replace the largest parts that depend on these variables alone by new symbols.

    Returns the new expressions, and the part that each symbol stands for.
    """
    names: Products = {}

    def named(part: sympy.Expr) -> sympy.Expr:
        return names.setdefault(part, nodes.Variable(f"part{len(names)}"))

    remainders = [with_stand_ins(expression, variables, named) for expression in expressions]
    return remainders, {symbol: part for part, symbol in names.items()}


def with_stand_ins(
    expression: sympy.Expr, variables: Collection[sympy.Symbol], stand_in: Callable[[sympy.Expr], sympy.Expr]
) -> sympy.Expr:
    """With `stand_in` applied to the largest parts that depend on these variables alone.

    Several such terms of one sum, or factors of one product, become one part. All else stays as written.
    """
    allowed = frozenset(variables)

    def is_part(node: sympy.Expr) -> bool:
        return bool(node.free_symbols) and node.free_symbols <= allowed

    def is_whole(node: sympy.Expr) -> bool:
        return node.free_symbols <= allowed or node.free_symbols.isdisjoint(allowed)

    @cache
    def rebuilt(node: sympy.Expr) -> sympy.Expr:
        if is_whole(node):
            return stand_in(node) if is_part(node) else node
        terms = algebra.terms(node, is_whole)
        if len(inside := [term for term in terms if is_part(term)]) > 1:
            return nodes.Sum(stand_in(nodes.Sum(*inside)), *(rebuilt(t) for t in terms if not is_part(t)))
        factors = [] if isinstance(node, nodes.Power) else algebra.factors(node, is_whole)
        if len(shared := [factor for factor in factors if is_part(factor[0])]) > 1:
            others = [(rebuilt(base), exponent) for base, exponent in factors if not is_part(base)]
            return algebra.product([(rebuilt(algebra.product(shared)), 1), *others])
        return node.func(*map(rebuilt, node.args))

    return rebuilt(expression)
