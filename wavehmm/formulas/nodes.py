"""Every kind of node that a formula or a derivative of one can hold.

    numbers      SymPy's Integer, Rational and Float: take float(node)
    variables    the symbols of `symbols`
    arithmetic   `Sum`, `Product`, `Quotient` and `Power`; a − b is Sum(a, Product(−1, b))
    functions    the other subclasses of `Call` below
    data         `lookups.Lookup`, which calls a signal or a grid

SymPy's own arithmetic and functions are not used, since they rewrite by the rules of exact complex numbers:
1 - (x/0.1)^2 becomes 1 - 100*x^2, which is negative at 0.1, sqrt(x)^2 becomes x, and exp(800.5 - x) an
overflow. A `Call` stays as written and means what NumPy computes. Python's operators on trees, and
`xreplace`, keep within this list; `sympy.Add` and `sympy.Mul` do not.

There is no Boolean type: a `Condition` is the number 1 or 0, and any number but 0 counts as true.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np
import sympy

_LARGEST_INTEGER = 2**31 - 1
_LARGEST_MULTIPLIED_POWER = 8


def number(value: float) -> sympy.Expr:
    """The node of a double; SymPy's nan if it is not finite."""
    if not math.isfinite(value):
        return sympy.nan
    if value == int(value) and abs(value) <= _LARGEST_INTEGER:
        return sympy.Integer(int(value))
    return sympy.Float(float(value))


class _Operand:
    """Python's operators, building the nodes of this module."""

    __slots__ = ()
    _op_priority = 11.0  # above that of SymPy's numbers

    def __add__(self, other: Any) -> sympy.Expr:
        return Sum(self, other)

    def __radd__(self, other: Any) -> sympy.Expr:
        return Sum(other, self)

    def __sub__(self, other: Any) -> sympy.Expr:
        return Sum(self, -other)

    def __rsub__(self, other: Any) -> sympy.Expr:
        return Sum(other, -self)

    def __neg__(self) -> sympy.Expr:
        if isinstance(self, Product):
            first, *others = self.args
            return Product(-first, *others) if first.is_Number else Product(-1, first, *others)
        return Product(-1, self)

    def __mul__(self, other: Any) -> sympy.Expr:
        return Product(self, other)

    def __rmul__(self, other: Any) -> sympy.Expr:
        return Product(other, self)

    def __truediv__(self, other: Any) -> sympy.Expr:
        return Quotient(self, other)

    def __rtruediv__(self, other: Any) -> sympy.Expr:
        return Quotient(other, self)

    def __pow__(self, other: Any) -> sympy.Expr:
        return Power(self, other)


class Variable(_Operand, sympy.Symbol):
    """A symbol of `symbols`, or one that stands for a part of a formula."""


class Call(_Operand, sympy.Function):
    """A function that is evaluated where all its arguments are numbers, and otherwise left alone."""

    compute: ClassVar[Callable[..., Any]]
    arity: ClassVar[int] = 1

    @cached_property
    def free_symbols(self) -> frozenset[sympy.Symbol]:
        """Kept, as SymPy's own would walk a shared part once for each of its uses."""
        return frozenset().union(*(argument.free_symbols for argument in self.args))

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        if any(argument is sympy.nan or argument is sympy.zoo for argument in arguments):
            return sympy.nan
        if not all(argument.is_Number for argument in arguments):
            return None
        with np.errstate(all="ignore"):
            return number(float(cls.compute(*map(float, arguments))))

    def _sympystr(self, printer: Any) -> str:
        """SymPy's printer would take a node for its own class of that name."""
        return f"{type(self).__name__}({printer.stringify(self.args, ', ')})"

    def _eval_evalf(self, precision: int) -> None:
        """Keep SymPy from looking for a function of this name in mpmath."""


class _Chain(Call):
    """Two or more operands, combined from left to right."""

    operation: ClassVar[np.ufunc]

    @classmethod
    def compute(cls, *operands: Any) -> Any:
        return reduce(cls.operation, operands)

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        """Only such changes as leave every bit of the value alone."""
        neutral = cls.operation.identity
        operands = [each for each in arguments if not is_value(each, neutral)] or [number(neutral)]
        while len(operands) > 1 and operands[0].is_Number and operands[1].is_Number:
            operands[:2] = [super().eval(*operands[:2])]
        if any(each is sympy.nan for each in operands):
            return sympy.nan
        if len(operands) == 1:
            return operands[0]
        first, second = operands[:2]
        if second.is_Number or (not first.is_Number and first.compare(second) > 0):
            operands[:2] = second, first
        return None if tuple(operands) == arguments else cls(*operands)


class Sum(_Chain):
    operation = np.add


class Product(_Chain):
    """With a factor 0 it is 0, whatever the others are, so that a parameter can switch a term off."""

    operation = np.multiply

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        if any(is_value(each, 0) for each in arguments) and sympy.nan not in arguments:
            return sympy.S.Zero
        return super().eval(*arguments)


class Quotient(Call):
    compute, arity = np.divide, 2

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        above, below = arguments
        if is_value(below, 0) or below is sympy.nan:
            return sympy.nan
        return above if is_value(above, 0) or is_value(below, 1) else super().eval(*arguments)


class Power(Call):
    """C's pow, but for the exponents that `whole_exponent` picks: those are taken by `multiplied`."""

    compute, arity = np.power, 2

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        base, exponent = arguments
        if base is sympy.nan or is_value(exponent, 1):
            return base
        if is_value(exponent, 0):
            return sympy.S.One
        if is_value(exponent, 0.5):
            return Sqrt(base)
        if base.is_Number and (count := whole_exponent(exponent)):
            # As for a variable, so that R^3 - x1^3 is 0 at R.
            size = multiplied(float(base), abs(count), lambda a, b: a * b)
            if 0 < abs(size) < math.inf:
                return number(size if count > 0 else 1 / size)
        return super().eval(*arguments)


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


JUMPS = (Condition, Sign, Floor, Mod)


def is_value(node: sympy.Expr, value: float) -> bool:
    return bool(node.is_Number) and float(node) == value


def whole_exponent(exponent: sympy.Expr) -> int | None:
    """The exponent, if it is a small whole number."""
    small = exponent.is_Integer and abs(exponent) <= _LARGEST_MULTIPLIED_POWER
    return int(exponent) if small else None


def multiplied[T](base: T, count: int, times: Callable[[T, T], T]) -> T:
    """base^count by squaring: pow takes fifty times as long as a product."""
    if count == 1:
        return base
    half = multiplied(base, count // 2, times)
    square = times(half, half)
    return times(square, base) if count % 2 else square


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
