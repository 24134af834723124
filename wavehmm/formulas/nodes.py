"""Every kind of node that a formula or a derivative of one can hold.

    numbers      SymPy's Integer, Rational and Float: take float(node)
    variables    the symbols of `symbols`
    arithmetic   SymPy's Add and Mul, and its Pow with an Integer exponent, which may be negative
    functions    the subclasses of `Call` below

SymPy's own functions are not used, since they rewrite by the rules of exact complex arithmetic: sqrt(x)^2
becomes x, sqrt(-x^2) imaginary, exp(800.5 - x) an overflow. A `Call` stays as written and means what NumPy
computes. Adding and multiplying trees, `xreplace` and `sympy.cse` all keep within this list.

There is no Boolean type: a `Condition` is the number 1 or 0, and any number but 0 counts as true.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
import sympy

_LARGEST_INTEGER = 2**31 - 1
_LARGEST_EXPANDED_POWER = 8


def number(value: float) -> sympy.Expr:
    """The node of a double; SymPy's nan if it is not finite."""
    if not math.isfinite(value):
        return sympy.nan
    if value == int(value) and abs(value) <= _LARGEST_INTEGER:
        return sympy.Integer(int(value))
    return sympy.Float(float(value))


class Call(sympy.Function):
    """A function that is evaluated where all its arguments are numbers, and otherwise left alone."""

    compute: ClassVar[Callable[..., Any]]
    arity: ClassVar[int] = 1

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        if any(argument is sympy.nan or argument is sympy.zoo for argument in arguments):
            return sympy.nan
        if not all(argument.is_Number for argument in arguments):
            return None
        with np.errstate(all="ignore"):
            return number(float(cls.compute(*map(float, arguments))))

    def _eval_evalf(self, precision: int) -> None:
        """Keep SymPy from looking for a function of this name in mpmath."""


class Sin(Call):
    compute = np.sin


class Cos(Call):
    compute = np.cos


class Tan(Call):
    compute = np.tan


class Asin(Call):
    compute = np.arcsin


class Acos(Call):
    compute = np.arccos


class Atan(Call):
    compute = np.arctan


class Atan2(Call):
    compute, arity = np.arctan2, 2


class Sinh(Call):
    compute = np.sinh


class Cosh(Call):
    compute = np.cosh


class Tanh(Call):
    compute = np.tanh


class Exp(Call):
    compute = np.exp


class Log(Call):
    compute = np.log


class Sqrt(Call):
    compute = np.sqrt


class Abs(Call):
    compute = np.abs


class Sign(Call):
    """−1, 0 or 1; NaN for NaN."""

    compute = np.sign


class Floor(Call):
    compute = np.floor


class Erf(Call):
    @staticmethod
    def compute(value: Any) -> Any:
        from scipy.special import erf

        return erf(value)


class Min(Call):
    """NaN if either argument is, unlike C's fmin."""

    compute, arity = np.minimum, 2


class Max(Call):
    """NaN if either argument is, unlike C's fmax."""

    compute, arity = np.maximum, 2


class Mod(Call):
    """a − b floor(a/b): it has the sign of b, unlike C's fmod."""

    compute, arity = np.mod, 2


class Power(Call):
    """C's pow. Build powers with `power`, which prefers SymPy's Pow."""

    compute, arity = np.power, 2


class Where(Call):
    """The second argument where the first is not 0, else the third. The unused one may be NaN."""

    compute, arity = staticmethod(np.where), 3

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        condition, then, otherwise = arguments
        if condition is sympy.nan:
            return sympy.nan
        if condition.is_Number:
            return otherwise if condition.is_zero else then
        return then if then == otherwise else None


class Condition(Call):
    """1 where it holds, else 0. A comparison with NaN does not hold. `not a` is Equal(a, 0)."""

    arity = 2


class Less(Condition):
    compute = np.less


class LessEqual(Condition):
    compute = np.less_equal


class Equal(Condition):
    compute = np.equal


class And(Condition):
    compute = np.logical_and


class Or(Condition):
    compute = np.logical_or


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent. Only small whole powers go to SymPy, which raises each factor by itself."""
    if base.is_Number:
        return Power(base, exponent)
    if exponent.is_Number and float(exponent) == 0.5:
        return Sqrt(base)
    if exponent.is_Number and float(exponent).is_integer() and abs(exponent) <= _LARGEST_EXPANDED_POWER:
        expanded = sympy.Pow(base, int(exponent))
        if all(map(_is_moderate, sympy.Mul.make_args(expanded))):
            return expanded
    return Power(base, exponent)


def _is_moderate(factor: sympy.Expr) -> bool:
    if factor.is_Number:
        return 1e-100 < abs(float(factor)) < 1e100
    return not factor.is_Pow or abs(int(factor.exp)) <= 2 * _LARGEST_EXPANDED_POWER


def postorder(roots: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    """Each distinct node once, after its arguments. Unlike SymPy's walks it is linear and needs no stack."""
    done: dict[sympy.Expr, None] = {}
    pending = [(root, False) for root in roots][::-1]
    while pending:
        node, arguments_done = pending.pop()
        if arguments_done:
            done[node] = None
        elif node not in done:
            pending.append((node, True))
            pending.extend((argument, False) for argument in reversed(node.args))
    return list(done)
