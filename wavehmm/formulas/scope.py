"""Turning what users give (text, numbers, callables, tables of them) into formulas."""

import math
import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, cast

import numpy as np
import sympy

from wavehmm.formulas import nodes, symbols, vocabulary
from wavehmm.formulas.formula import Formula, TensorFormula, VectorFormula
from wavehmm.formulas.parser import Parsed, parse
from wavehmm.formulas.tables import Table
from wavehmm.formulas.tokens import FormulaError, plain, tokenize
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

_MEANING = {
    "x": "the position x",
    "y": "the fast variable y",
    "t": "the time t",
    "u": "the solution u",
    "v": "the velocity v",
    "grad_u": "the gradient of u",
    "pixel": "the grey value `pixel`",
}


@dataclass(frozen=True, kw_only=True)
class Scope:
    """What the names in formulas mean. Parameters may be formulas in any variables and in each other.

    In `data`, None stands for a file that is not read yet.
    """

    dimension: int
    parameters: Mapping[str, str | float] = field(default_factory=dict)
    data: Mapping[str, Table | None] = field(default_factory=dict)
    epsilon: float | None = None
    u_is_vector: bool = False  # with as many components as x

    @cached_property
    def _names(self) -> "_Names":
        return _Names(self)

    def formula(self, key: str, value: Any, allowed: Collection[str]) -> Formula:
        """From text, a number, a callable or a Formula, which may use only the `allowed` groups."""
        if isinstance(value, Formula):
            formula = value
        elif callable(value):
            formula = Formula.from_function(key, value)
        else:
            expression = self._names.parsed(key, value, depth=0).expression
            formula = Formula.from_expression(key, expression, written=str(value))
        for group in symbols.GROUPS:
            if group in formula.variables and group not in allowed:
                raise InputError(f"{key} = {shown(formula.text)} {self._not_allowed(group, allowed)}")
        return replace(formula, u_is_vector=True) if self.u_is_vector else formula

    def vector(
        self, key: str, value: Any, allowed: Collection[str], *, may_be_free: bool = False
    ) -> VectorFormula:
        """What has the shape of u: one formula, or for a vector a list, one callable for all of it, or 0."""
        if isinstance(value, VectorFormula):
            return value
        if not self.u_is_vector:
            return VectorFormula.of(self.formula(key, value, allowed))
        d = self.dimension
        if callable(value) and not isinstance(value, Formula):
            return VectorFormula.from_rows(self.formula(key, value, allowed), d)
        entries = self._entries(key, value, allowed, may_be_free)
        free = frozenset(c for c, entry in enumerate(entries) if may_be_free and self._is_free(entry))
        components = tuple(
            self.formula(f"{key}[{c}]", 0 if c in free else entry, allowed) for c, entry in enumerate(entries)
        )
        return VectorFormula(key=key, components=components, free=free)

    def tensor(
        self, key: str, value: Any, allowed: Collection[str], rows: int | None = None
    ) -> TensorFormula:
        """From one formula or a square table of them, d×d by default. Other `rows` need a table."""
        if isinstance(value, np.ndarray):
            value = value.tolist()
        d = rows or self.dimension
        if not _is_list(value) and d == self.dimension:
            return TensorFormula(key=key, entries=((self.formula(key, value, allowed),),))
        if (
            not _is_list(value)
            or len(value) != d
            or not all(_is_list(row) and len(row) == d for row in value)
        ):
            raise InputError(
                f"{key} = {shown(value)} is not a {d}×{d} table, as a problem in {self.dimension}D needs. "
                f"Give {'one formula, or ' * (d == self.dimension)}"
                f"a table like {np.eye(d, dtype=int).tolist()}."
            )
        entries = tuple(
            tuple(self.formula(f"{key}[{i}][{j}]", entry, allowed) for j, entry in enumerate(row))
            for i, row in enumerate(value)
        )
        return TensorFormula(key=key, entries=entries)

    def number(self, key: str, value: Any) -> float:
        """From a number or a formula without variables. It is finite."""
        if callable(value):
            raise InputError(f"{key} is a function. Give a number.")
        return float(cast(Any, self.formula(key, value, ()).expression))

    def _entries(self, key: str, value: Any, allowed: Collection[str], may_be_free: bool) -> list[Any]:
        d = self.dimension
        if _is_list(value) and len(value) == d:
            return list(value)
        with suppress(InputError):
            if self.formula(key, value, allowed).is_zero:
                return [0] * d
        example = [f"-u{c + 1}^3" for c in range(d)] if "u" in allowed else ["sin(x1)", *[0] * (d - 1)]
        fault = (
            f"has {len(value)} entr{'y' if len(value) == 1 else 'ies'}" if _is_list(value) else "is no list"
        )
        raise InputError(
            f"{key} = {shown(value)} {fault}, but u is a vector of {d} components. "
            f"Give a list with one formula for each, like {shown(example)}"
            + ('; "free" leaves a component free.' if may_be_free else ".")
        )

    def _is_free(self, entry: Any) -> bool:
        word = plain(entry).strip() if isinstance(entry, str) else ""
        return word.lower() == "free" and self._names.own_names.keys().isdisjoint({word, "free"})

    def _not_allowed(self, group: str, allowed: Collection[str]) -> str:
        names = [name for other in symbols.GROUPS if other in allowed for name in self._variables(other)]
        remedy = f"Use only {', '.join(names)}." if names else "It must be a constant."
        if group == "y" and "x" in allowed:
            remedy += " The coordinates are x1, x2, x3; y is the position within the unit cell."
        if group == "pixel":
            remedy += " `pixel` is for the material of a grey image."
        return f"depends on {_MEANING[group]}, which is not allowed here. {remedy}"

    def _variables(self, group: str) -> list[str]:
        return [symbol.name for symbol in symbols.of_group(group, self.dimension, self.u_is_vector)]


def check_own_names(parameters: Collection[str], data: Collection[str]) -> None:
    """Refuse names that formulas could not use, or could not tell apart."""
    for name in parameters:
        _check_name(f"parameters.{name}", name)
    taken = {plain(name): f"parameters.{name}" for name in parameters}
    for name in data:
        _check_name(key := f"data.{name}", name)
        if (other := taken.setdefault(plain(name), key)) != key:
            raise InputError(f"{key} and {other} have the same name in formulas. Rename one.")


def _check_name(key: str, name: str) -> None:
    if plain(name) == "epsilon":
        raise InputError(
            f"{key}: epsilon is the material's period. Set material.epsilon, or choose another name."
        )
    if plain(name) in vocabulary.RESERVED:
        raise InputError(f"{key}: formulas already give `{name}` a meaning. Choose another name.")
    try:
        tokens = [(token.kind, token.text) for token in tokenize(name)[:-1]]
    except FormulaError:
        tokens = []
    if tokens != [("name", plain(name))]:
        raise InputError(
            f"{key}: `{name}` is not a name. Use letters, digits and _, and begin with a letter."
        )


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str | bytes)


class _Names:
    """A scope's values of names. A parameter is parsed when it is first used."""

    def __init__(self, scope: Scope) -> None:
        check_own_names(scope.parameters, scope.data)
        self.scope, self.u_is_vector = scope, scope.u_is_vector
        self.data = {plain(name): table for name, table in scope.data.items()}
        self.own_names = {plain(name): value for name, value in scope.parameters.items()} | self.data
        self._finished: dict[str, Parsed] = {}
        self._open: list[str] = []

    def parsed(self, key: str, value: Any, depth: int) -> Parsed:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, int | float | Fraction) and not isinstance(value, bool):
            if not -sys.float_info.max <= value <= sys.float_info.max:
                raise InputError(f"{key} = {shown(value)} is not finite. Give a finite number.")
            return Parsed(nodes.number(float(value)))
        if not isinstance(value, str):
            raise InputError(f'{key} = {shown(value)} is no number or formula. Give one, like 2 or "1 + x1".')
        try:
            return parse(value, self, depth)
        except FormulaError as error:
            raise InputError(f"{key} = {shown(value)}: {error}") from None
        except RecursionError:
            raise InputError(f"{key} = {shown(value)}: it is nested too deeply. Simplify it.") from None

    def builtin(self, name: str) -> sympy.Expr:
        if name == "pi":
            return nodes.number(math.pi)
        if name == "epsilon":
            if self.scope.epsilon is None:
                raise FormulaError("epsilon has no value here. Set material.epsilon.")
            return nodes.number(self.scope.epsilon)
        dimension = self.scope.dimension
        if name in ("x", "y") and dimension > 1:
            raise FormulaError(
                f"bare `{name}` has a meaning only in 1D. Write x1, x2, x3 for the coordinates, "
                "and y1, y2, y3 for the position within the unit cell."
            )
        symbol = symbols.BY_NAME[f"{name}1" if name in ("x", "y") else name]
        group = symbols.PLACE[symbol][0]
        if symbol.name in (names := self.scope._variables(group)):
            return symbol
        if symbol in symbols.OF_A_VECTOR_U and not self.u_is_vector:
            raise FormulaError(
                f"`{name}` is a component of a vector, which only the nonlinearity of an elastic problem "
                f"has. A scalar has {', '.join(names)}. Define a name of your own under `parameters`."
            )
        if group in symbols.SOLUTION and self.u_is_vector and symbol not in symbols.OF_A_VECTOR_U:
            raise FormulaError(
                f"u is a vector here, so `{name}` needs a component. Write {', '.join(names)}."
            )
        raise FormulaError(f"there is no {name} in {dimension}D. Use only {', '.join(names)}.")

    def parameter(self, name: str, depth: int) -> Parsed:
        if name in self._open:
            circle = " → ".join([*self._open[self._open.index(name) :], name])
            raise FormulaError(f"the parameters depend on each other in a circle, {circle}. Break it.")
        if name not in self._finished:
            self._open.append(name)
            try:
                inner = self.parsed(f"parameters.{name}", self.own_names[name], depth + 1)
            finally:
                self._open.pop()
            self._finished[name] = Parsed(inner.expression, inner.size, inner.depth + 1)
        return self._finished[name]
