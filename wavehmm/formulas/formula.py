"""Formulas and tables of them, ready to be evaluated at many points."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy

from wavehmm.formulas import nodes, symbols
from wavehmm.formulas.evaluation import Program, wrap
from wavehmm.runtime.errors import InputError, WavehmmError


@dataclass(frozen=True, kw_only=True)
class Formula:
    """A scalar function: either a SymPy `expression` or a user's vectorized `function`.

    `key` names it in messages, and `variables` holds the groups that it depends on.
    """

    key: str
    variables: frozenset[str]
    expression: sympy.Expr | None = None
    function: Callable[..., Any] | None = None
    written: str | None = None

    @classmethod
    def from_expression(cls, key: str, expression: sympy.Expr, written: str | None = None) -> Self:
        """From a tree of the nodes listed in `nodes`."""
        expression = sympy.sympify(expression, strict=True)
        groups = {symbols.PLACE[node][0] for node in nodes.postorder([expression]) if node.is_Symbol}
        return cls(key=key, variables=frozenset(groups), expression=expression, written=written)

    @classmethod
    def from_function(cls, key: str, function: Callable[..., Any]) -> Self:
        """From a callable whose arguments are named after the groups it needs."""
        name = getattr(function, "__name__", type(function).__name__)
        groups = _named_groups(key, name, function)
        return cls(
            key=key, variables=frozenset(groups), function=function, written=f"{name}({', '.join(groups)})"
        )

    @property
    def text(self) -> str:
        """The formula for messages: as the user wrote it, where one did."""
        return str(self.expression).lower() if self.written is None else self.written

    @property
    def is_zero(self) -> bool:
        return self.expression is not None and bool(self.expression.is_Number and self.expression.is_zero)

    @cached_property
    def _program(self) -> Program:
        return Program(self.expression)

    def __call__(self, **groups: Any) -> np.ndarray:
        """The values, as a new array. NaN and infinities come without warning, for the caller to check.

        x, y and grad_u are sequences of components: an array's first axis, or a tuple of arrays. The shapes
        of all components and other groups broadcast to that of the result. y is wrapped into [0, 1).
        """
        arrays = {
            group: [
                np.asarray(part, dtype=float) for part in (value if group in symbols.VECTORS else [value])
            ]
            for group, value in groups.items()
            if value is not None
        }
        if missing := self.variables - arrays.keys():
            raise TypeError(f"{self.key} needs {', '.join(sorted(missing))}")
        shape = np.broadcast_shapes(*(part.shape for parts in arrays.values() for part in parts))
        if self.function is not None:
            return self._call_function(self.function, arrays, shape)
        values = {}
        for symbol in self._program.inputs:
            group, component = symbols.PLACE[symbol]
            values[symbol] = arrays[group][component or 0]
        return self._program(values, shape)

    def _call_function(
        self, function: Callable[..., Any], arrays: dict[str, list[np.ndarray]], shape: tuple[int, ...]
    ) -> np.ndarray:
        count = math.prod(shape)
        if count == 0:
            return np.empty(shape)
        arguments = {group: _flat(group, arrays[group], shape) for group in self.variables}
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(function(**arguments))
        except (WavehmmError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"{self.key} = {self.text} raised {type(error).__name__}: {error}. "
                "It must take NumPy arrays: x, y and grad_u have the shape (dimension, points)."
            ) from error
        if result.dtype.kind not in "biuf" or result.shape not in ((), (count,), (1, count)):
            raise InputError(
                f"{self.key} = {self.text} returned {result.dtype} values of shape {result.shape}. "
                f"Return one real number a point, here of shape ({count},); a matrix is a table of functions."
            )
        return np.broadcast_to(result, (1, count)).astype(float).reshape(shape)


def _named_groups(key: str, name: str, function: Callable[..., Any]) -> list[str]:
    remedy = f"Choose its arguments out of {', '.join(symbols.GROUPS)}, as in `lambda x, t: ...`."
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(f"{key} = {name} has no named arguments. {remedy}") from None
    groups = []
    for argument in arguments:
        named = argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
        if named and argument.name in symbols.GROUPS:
            groups.append(argument.name)
        elif argument.default is argument.empty:
            raise InputError(f"{key} = {name} has the argument `{argument}`. {remedy}")
    return groups


def _flat(group: str, parts: list[np.ndarray], shape: tuple[int, ...]) -> Any:
    """A group as callables get it: with one axis of points, and as a copy that they may change."""
    if group == "t" and parts[0].ndim == 0:
        return float(parts[0])
    stacked = np.stack([np.broadcast_to(wrap(part) if group == "y" else part, shape) for part in parts])
    return stacked.reshape((len(parts), -1) if group in symbols.VECTORS else -1)


@dataclass(frozen=True, kw_only=True)
class TensorFormula:
    """A square table of formulas, or a 1×1 table that stands for a multiple of the identity."""

    key: str
    entries: tuple[tuple[Formula, ...], ...]

    @property
    def is_scalar(self) -> bool:
        return len(self.entries) == 1

    @property
    def formulas(self) -> list[Formula]:
        return [entry for row in self.entries for entry in row]

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(entry.variables for entry in self.formulas))

    @property
    def text(self) -> str:
        if self.is_scalar:
            return self.entries[0][0].text
        return (
            "[" + ", ".join("[" + ", ".join(entry.text for entry in row) + "]" for row in self.entries) + "]"
        )

    def __call__(self, **groups: Any) -> np.ndarray:
        """As a Formula, with two more axes at the end unless it is scalar. Symmetry is not checked."""
        if self.is_scalar:
            return self.entries[0][0](**groups)
        distinct: dict[Any, np.ndarray] = {}
        values = []
        for entry in self.formulas:
            identity = (entry.expression, id(entry.function))
            if identity not in distinct:
                distinct[identity] = entry(**groups)
            values.append(distinct[identity])
        return np.stack(values, axis=-1).reshape(*values[0].shape, len(self.entries), len(self.entries))
