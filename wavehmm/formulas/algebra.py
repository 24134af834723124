"""Trees as sums of terms and products of factors. What is rebuilt from those may round otherwise."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cmp_to_key

import sympy

from wavehmm.formulas import nodes as n

type Factor = tuple[sympy.Expr, int]  # a base and its whole exponent
type Test = Callable[[sympy.Expr], bool]

_IN_ORDER = cmp_to_key(sympy.Basic.compare)


def terms(node: sympy.Expr, is_whole: Test = lambda _: False) -> list[sympy.Expr]:
    """The terms of a sum, also through brackets and constant factors. What `is_whole` is not taken apart."""
    if is_whole(node):
        return [node]
    if isinstance(node, n.Sum):
        return [term for argument in node.args for term in terms(argument, is_whole)]
    varying = [argument for argument in node.args if not argument.is_Number]
    if len(varying) == 1 and (
        isinstance(node, n.Product) or (isinstance(node, n.Quotient) and node.args[1].is_Number)
    ):
        inner = terms(varying[0], is_whole)
        if len(inner) > 1:
            operands = ([each if each.is_Number else term for each in node.args] for term in inner)
            return [node.func(*each) for each in operands]
    return [node]


def factors(node: sympy.Expr, is_whole: Test = lambda _: False) -> list[Factor]:
    """The factors of a product, also through quotients and small whole powers."""
    if is_whole(node):
        return [(node, 1)]
    if isinstance(node, n.Product):
        parts = [(argument, 1) for argument in node.args]
    elif isinstance(node, n.Quotient):
        parts = [(node.args[0], 1), (node.args[1], -1)]
    elif isinstance(node, n.Power) and (count := n.whole_exponent(node.args[1])):
        base = node.args[0]
        inner = factors(base, is_whole)
        if not all(_is_moderate(each, exponent * count) for each, exponent in inner):
            return [(base, count)]
        return [(each, exponent * count) for each, exponent in inner]
    else:
        return [(node, 1)]
    return [(base, inner * outer) for part, outer in parts for base, inner in factors(part, is_whole)]


def uncancelled(node: sympy.Expr) -> sympy.Expr:
    """Its size if no terms cancelled. Rounding leaves errors in proportion to that."""
    sizes: dict[sympy.Expr, sympy.Expr] = {}
    for part in n.postorder([node]):
        if isinstance(part, n.Sum | n.Product):
            sizes[part] = part.func(*(sizes[each] for each in part.args))
        elif isinstance(part, n.Quotient):
            sizes[part] = n.Quotient(sizes[part.args[0]], n.Abs(part.args[1]))
        else:
            sizes[part] = n.Abs(part)
    return sizes[node]


def _is_moderate(base: sympy.Expr, exponent: int) -> bool:
    """Whether a constant may leave its power: (x/1e-50)^8 is no multiple of x^8 in double precision."""
    return not base.is_Number or abs(exponent * math.log10(abs(float(base)))) < 100


def product(parts: Iterable[Factor]) -> sympy.Expr:
    """With equal bases joined, and in an order that does not depend on the given one."""
    coefficient: sympy.Expr = sympy.S.One
    exponents: Counter[sympy.Expr] = Counter()
    for base, exponent in _opened(parts):
        if base.is_Number:
            coefficient = (n.Product if exponent > 0 else n.Quotient)(
                coefficient, n.Power(base, abs(exponent))
            )
        else:
            exponents[base] += exponent
    bases = sorted(exponents, key=_IN_ORDER)
    above = [n.Power(base, exponents[base]) for base in bases if exponents[base] > 0]
    below = [n.Power(base, -exponents[base]) for base in bases if exponents[base] < 0]
    return n.Quotient(n.Product(coefficient, *above), n.Product(*below))


def _opened(parts: Iterable[Factor]) -> list[Factor]:
    """Products and quotients taken apart. The base of a power stays as it is written."""
    opened: list[Factor] = []
    for base, exponent in parts:
        if isinstance(base, n.Power) and (count := n.whole_exponent(base.args[1])):
            opened.append((base.args[0], count * exponent))
        elif isinstance(base, n.Product | n.Quotient) and abs(exponent) == 1:
            inner = factors(base, lambda node: isinstance(node, n.Power))
            opened += _opened((each, sign * exponent) for each, sign in inner)
        else:
            opened.append((base, exponent))
    return opened


def coefficient_and_rest(node: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """The constant factor, and the product of the others."""
    parts = _opened([(node, 1)])
    return (
        product(part for part in parts if part[0].is_Number),
        product(part for part in parts if not part[0].is_Number),
    )


def collected(summands: Iterable[sympy.Expr]) -> sympy.Expr:
    """The sum, with terms joined that differ by a constant factor alone."""
    coefficients: dict[sympy.Expr, sympy.Expr] = {}
    for summand in summands:
        for term in summand.args if isinstance(summand, n.Sum) else [summand]:
            coefficient, rest = coefficient_and_rest(term)
            coefficients[rest] = n.Sum(coefficients.get(rest, 0), coefficient)
    return n.Sum(*(n.Product(coefficient, rest) for rest, coefficient in coefficients.items()))


def without_opposites(summands: list[sympy.Expr]) -> sympy.Expr:
    """The sum as it is written, less any term whose negative is among the others."""
    counts = Counter(term for term in summands if not term.is_Number)
    spare = {term: min(count, counts[-term]) for term, count in counts.items()}
    kept = []
    for term in summands:
        if spare.get(term):
            spare[term] -= 1
        else:
            kept.append(term)
    return n.Sum(*kept)


def cancelled(node: sympy.Expr) -> sympy.Expr:
    """The product as it is written, unless a factor stands both above and below the line."""
    parts = factors(node)
    above = {base for base, exponent in parts if exponent > 0 and not base.is_Number}
    return product(parts) if any(base in above for base, exponent in parts if exponent < 0) else node
