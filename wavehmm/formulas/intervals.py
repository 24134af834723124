"""Bounds on a formula over boxes, by interval arithmetic. They show what lies between any samples.

The bounds hold wherever the formula is defined, up to rounding. They may be too wide, but close in on the
true range as a box shrinks.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
import sympy

from wavehmm.formulas import nodes as n
from wavehmm.formulas import symbols
from wavehmm.formulas.lookups import Lookup

type Interval = tuple[Any, Any]


def bounds(expression: sympy.Expr, lower: Mapping[str, Any], upper: Mapping[str, Any]) -> Interval:
    """The least and greatest value between two corners, each given by groups as for calling a Formula."""
    found: dict[sympy.Expr, Interval] = {}
    with np.errstate(all="ignore"):
        for node in n.postorder([expression]):
            if node.is_Symbol:
                group, index = symbols.PLACE[node]
                low, high = (reduce(getitem, index, end[group]) for end in (lower, upper))
                found[node] = _mod((low, high), (1.0, 1.0)) if group == "y" else (low, high)
            elif node.is_Number:
                found[node] = np.float64(node), np.float64(node)
            else:
                rule = node.bounds if isinstance(node, Lookup) else _RULES[type(node)]
                low, high = rule(*(found[argument] for argument in node.args))
                found[node] = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN says nothing
    return found[expression]


def _hull(*values: Any) -> Interval:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _sum(*terms: Interval) -> Interval:
    return sum(low for low, _ in terms), sum(high for _, high in terms)


def _product(*factors: Interval) -> Interval:
    return reduce(lambda a, b: _hull(*(p * q for p in a for q in b)), factors)


def reciprocal(a: Interval) -> Interval:
    with np.errstate(all="ignore"):
        low, high = np.divide(1, a[1]), np.divide(1, a[0])
    return np.where((a[0] < 0) & (a[1] >= 0), -np.inf, low), np.where((a[0] <= 0) & (a[1] > 0), np.inf, high)


def _quotient(a: Interval, b: Interval) -> Interval:
    return _product(a, reciprocal(b))


def _abs(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _power(base: Interval, exponent: Interval) -> Interval:
    whole = exponent[0]
    if np.ndim(whole) == 0 and whole == exponent[1] and float(whole).is_integer():
        low, high = base if whole % 2 else _abs(base)
        raised = tuple(np.copysign(np.abs(end) ** abs(whole), end) for end in (low, high))
        return reciprocal((raised[0], raised[1])) if whole < 0 else (raised[0], raised[1])
    return _hull(*(np.maximum(end, 0) ** power for end in base for power in exponent))


def _monotone(kind: type[n.Call], start: float = -np.inf, end: float = np.inf) -> Callable[..., Interval]:
    return lambda a: _hull(*(kind.compute(np.clip(value, start, end)) for value in a))


def _meets(a: Interval, phase: float, period: float) -> Any:
    """Whether it holds phase + k·period for a whole k."""
    return np.floor((a[1] - phase) / period) >= (a[0] - phase) / period


def _wave(kind: type[n.Call], crest: float) -> Callable[..., Interval]:
    def rule(a: Interval) -> Interval:
        low, high = _hull(*map(kind.compute, a))
        has_trough, has_crest = (_meets(a, phase, 2 * np.pi) for phase in (crest + np.pi, crest))
        return np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high)

    return rule


def _tan(a: Interval) -> Interval:
    has_pole = _meets(a, np.pi / 2, np.pi)
    return np.where(has_pole, -np.inf, np.tan(a[0])), np.where(has_pole, np.inf, np.tan(a[1]))


def _atan2(a: Interval, b: Interval) -> Interval:
    low, high = _hull(*(np.arctan2(p, q) for p in a for q in b))
    on_the_cut = (a[0] <= 0) & (a[1] >= 0) & (b[0] <= 0)
    return np.where(on_the_cut, -np.pi, low), np.where(on_the_cut, np.pi, high)


def _mod(a: Interval, b: Interval) -> Interval:
    first, last = map(np.floor, _quotient(a, b))
    within, whole = _sum(a, _product((-first, -first), b)), _hull(0.0, *b)
    return np.where(first == last, within[0], whole[0]), np.where(first == last, within[1], whole[1])


def _truth(a: Interval) -> Interval:
    """Whether it is surely true, and whether it may be."""
    return (a[0] > 0) | (a[1] < 0), (a[0] != 0) | (a[1] != 0)


def _where(condition: Interval, then: Interval, otherwise: Interval) -> Interval:
    surely, maybe = _truth(condition)
    low, high = (
        np.where(surely, first, np.where(maybe, either(first, second), second))
        for either, first, second in zip((np.minimum, np.maximum), then, otherwise, strict=True)
    )
    return low, high


def _condition(rule: Callable[[Interval, Interval], Interval]) -> Callable[..., Interval]:
    return lambda a, b: tuple(1.0 * end for end in rule(a, b))


_RULES: dict[type, Callable[..., Interval]] = {
    n.Sum: _sum,
    n.Product: _product,
    n.Quotient: _quotient,
    n.Power: _power,
    **{kind: _monotone(kind) for kind in (n.Atan, n.Sinh, n.Tanh, n.Exp, n.Erf, n.Sign, n.Floor)},
    **{kind: _monotone(kind, 0.0) for kind in (n.Log, n.Sqrt)},
    **{kind: _monotone(kind, -1.0, 1.0) for kind in (n.Asin, n.Acos)},
    n.Sin: _wave(n.Sin, np.pi / 2),
    n.Cos: _wave(n.Cos, 0.0),
    n.Tan: _tan,
    n.Atan2: _atan2,
    n.Abs: _abs,
    n.Cosh: lambda a: _monotone(n.Cosh)(_abs(a)),
    n.Min: lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    n.Max: lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    n.Mod: _mod,
    n.Where: _where,
    n.Less: _condition(lambda a, b: (a[1] < b[0], a[0] < b[1])),
    n.LessEqual: _condition(lambda a, b: (a[1] <= b[0], a[0] <= b[1])),
    n.Equal: _condition(lambda a, b: ((a[1] <= b[0]) & (b[1] <= a[0]), (a[0] <= b[1]) & (b[0] <= a[1]))),
    n.And: _condition(lambda a, b: tuple(map(np.logical_and, _truth(a), _truth(b)))),
    n.Or: _condition(lambda a, b: tuple(map(np.logical_or, _truth(a), _truth(b)))),
}
