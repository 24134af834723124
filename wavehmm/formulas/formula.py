"""Formulas and tables of them, ready to be evaluated at many points."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy

from wavehmm.formulas import nodes, symbols
from wavehmm.formulas.evaluation import Program, wrap
from wavehmm.formulas.lookups import grid_uses, undefined_off_the_grids
from wavehmm.formulas.tables import Grid
from wavehmm.runtime.errors import InputError, WavehmmError
from wavehmm.runtime.wording import point_text, shown

type Components = dict[tuple[int, ...], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Formula:
    """A scalar function: either a SymPy `expression` or a user's vectorized `function`.

    `key` names it in messages, and `variables` holds the groups that it depends on. Where the function
    returns several `rows`, this formula is the one numbered `row`.
    """

    key: str
    variables: frozenset[str]
    expression: sympy.Expr | None = None
    function: Callable[..., Any] | None = None
    written: str | None = None
    u_is_vector: bool = False
    row: int = 0
    rows: int | None = None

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
        return Program(undefined_off_the_grids(self.expression))

    def __call__(self, **groups: Any) -> np.ndarray:
        """The values, as a new array. NaN and infinities come without warning, for the caller to check.

        x, y and grad_u are sequences of components: an array's first axis, or a tuple of arrays. A vector u
        adds such an axis in front of u, v and grad_u. The shapes of all components and other groups
        broadcast to that of the result. y is wrapped into [0, 1). Where it leaves a grid it is NaN.
        """
        if self.function is not None:
            return self.all_rows(**groups)[self.row, ...]
        arrays, shape = self._by_index(groups)
        places = {symbol: symbols.PLACE[symbol] for symbol in self._program.inputs}
        return self._program({symbol: arrays[group][i] for symbol, (group, i) in places.items()}, shape)

    def require_covered(self, **groups: Any) -> None:
        """Refuse a place among these where it leaves a grid. Calls that need other groups are passed over."""
        given = {group for group, value in groups.items() if value is not None}
        for call, counts in ({} if self.expression is None else grid_uses(self.expression)).items():
            parts = [Formula.from_expression(self.key, each) for each in (counts, *call.args)]
            needed = frozenset().union(*(part.variables for part in parts))
            if not needed <= given:
                continue
            assert isinstance(call.table, Grid)
            is_used, *point = (replace(part, u_is_vector=self.u_is_vector)(**groups) for part in parts)
            # What is not finite has another cause.
            leaves = (np.abs(is_used) > 0) & ~call.table.covers(*point) & np.isfinite(point).all(axis=0)
            if leaves.any():
                first, (arrays, shape) = leaves.argmax(), replace(self, variables=needed)._by_index(groups)
                place = ", ".join(
                    f"{group} = {_text_at(group, arrays[group], shape, first)}"
                    for group in symbols.GROUPS
                    if group in needed
                )
                complaint = call.table.complaint([each.flat[first] for each in point])
                raise InputError(
                    f"{self.key} = {shown(self.text)} leaves its grid at {place}: it {complaint}"
                )

    def all_rows(self, **groups: Any) -> np.ndarray:
        """What the function returns, with an axis of rows in front."""
        assert self.function is not None
        arrays, shape = self._by_index(groups)
        count, rows = math.prod(shape), self.rows or 1
        if count == 0:
            return np.empty((rows, *shape))
        arguments = {group: _flat(group, arrays[group], shape) for group in self.variables}
        try:
            with np.errstate(all="ignore"):
                result = self.function(**arguments)
                is_listed = self.rows and isinstance(result, list | tuple)
                result = [np.asarray(row) for row in result] if is_listed else np.asarray(result)
        except (WavehmmError, MemoryError):
            raise
        except Exception as error:
            shapes = "x, y and grad_u have the shape (dimension, points)"
            if self.u_is_vector:
                shapes = (
                    "x, u and v have the shape (dimension, points), and grad_u (dimension, dimension, points)"
                )
            raise InputError(
                f"{self.key} = {self.text} raised {type(error).__name__}: {error}. "
                f"It must take NumPy arrays: {shapes}."
            ) from error
        values = np.empty((rows, count))
        for c, row in enumerate(self._checked_rows(result, count)):
            values[c] = row
        return values.reshape(rows, *shape)

    def _by_index(self, groups: dict[str, Any]) -> tuple[dict[str, Components], tuple[int, ...]]:
        """Each group's components, and the shape that they all broadcast to."""
        arrays = {
            group: _components(
                value, (group in symbols.VECTORS) + (self.u_is_vector and group in symbols.SOLUTION)
            )
            for group, value in groups.items()
            if value is not None
        }
        if missing := self.variables - arrays.keys():
            raise TypeError(f"{self.key} needs {', '.join(sorted(missing))}")
        return arrays, np.broadcast_shapes(
            *(part.shape for parts in arrays.values() for part in parts.values())
        )

    def _checked_rows(self, result: np.ndarray | list[np.ndarray], count: int) -> list[np.ndarray]:
        if isinstance(result, list):
            rows = result
        else:
            # One axis is that of the points, unless nothing varies from point to point.
            has_rows = result.ndim == 2 or (result.ndim == 1 and self.variables <= {"t"})
            rows = list(result) if self.rows and has_rows else [result]
        if len(rows) == (self.rows or 1) and all(
            row.dtype.kind in "biuf" and row.shape in ((), (count,), (1, count)) for row in rows
        ):
            return rows
        if isinstance(result, list):
            found = f"a list with entries of the shapes {', '.join(str(row.shape) for row in rows) or 'none'}"
        else:
            found = f"{result.dtype} values of shape {result.shape}"
        wanted = f"one real number a point, here of shape ({count},); a matrix is a table of functions"
        if self.rows:
            wanted = (
                f"a real vector a point, here of shape ({self.rows}, {count}), or give a list of functions"
            )
        raise InputError(f"{self.key} = {self.text} returned {found}. Return {wanted}.")


def _components(value: Any, axes: int) -> Components:
    if axes == 0:
        return {(): np.asarray(value, dtype=float)}
    return {
        (i, *index): part
        for i, inner in enumerate(value)
        for index, part in _components(inner, axes - 1).items()
    }


def _text_at(group: str, parts: Components, shape: tuple[int, ...], index: int) -> str:
    values = np.array([np.broadcast_to(part, shape).flat[index] for part in parts.values()])
    return f"{values[0]:g}" if () in parts else point_text(wrap(values) if group == "y" else values)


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


def _flat(group: str, parts: Components, shape: tuple[int, ...]) -> Any:
    """A group as callables get it: with one axis of points, and as a copy that they may change."""
    if group == "t" and parts[()].ndim == 0:
        return float(parts[()])
    stacked = np.stack(
        [np.broadcast_to(wrap(part) if group == "y" else part, shape) for part in parts.values()]
    )
    return stacked.reshape(*(last + 1 for last in max(parts)), -1)


@dataclass(frozen=True, kw_only=True)
class VectorFormula:
    """One formula for each component of u. A scalar u has one component.

    The components in `free` were left open by the user, and are 0 here.
    """

    key: str
    components: tuple[Formula, ...]
    free: frozenset[int] = frozenset()

    @classmethod
    def of(cls, *components: Formula) -> Self:
        return cls(key=components[0].key, components=components)

    @classmethod
    def from_rows(cls, formula: Formula, rows: int) -> Self:
        """From a function that returns all components."""
        return cls.of(*(replace(formula, row=row, rows=rows) for row in range(rows)))

    @classmethod
    def zero(cls, components: int) -> Self:
        return cls.of(*[Formula.from_expression("zero", sympy.S.Zero)] * components)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(each.variables for each in self.components))

    @property
    def is_zero(self) -> bool:
        return all(each.is_zero for each in self.components)

    @property
    def has_functions(self) -> bool:
        return any(each.function is not None for each in self.components)

    @property
    def expressions(self) -> list[sympy.Expr]:
        return [each.expression for each in self.components]

    @property
    def text(self) -> str:
        first, *others = self.components
        return (
            f"[{', '.join(each.text for each in self.components)}]"
            if others and not first.rows
            else first.text
        )

    def mapped(self, change: Callable[[Formula], Formula]) -> Self:
        return replace(self, components=tuple(map(change, self.components)))

    def __call__(self, **groups: Any) -> np.ndarray:
        """As a Formula, with an axis of components in front."""
        first, *others = self.components
        if first.rows and all(each.function is first.function for each in others):
            return first.all_rows(**groups)
        return np.stack([each(**groups) for each in self.components]) if others else first(**groups)[None]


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
