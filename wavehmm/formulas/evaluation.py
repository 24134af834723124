"""Evaluating a tree with NumPy: each distinct subexpression once, in blocks that stay in the cache."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from wavehmm.formulas import nodes, symbols

_BLOCK = 16384


def wrap(y: Any) -> Any:
    """y in [0, 1). Several times faster than np.mod."""
    wrapped = y - np.floor(y)
    # A tiny negative y rounds up to 1.
    return np.minimum(wrapped, 1 - 2.0**-53)


def _as_number(condition: Any) -> Any:
    return np.asarray(condition, dtype=float)


class Program:
    """A tree as a straight list of NumPy calls on numbered slots."""

    def __init__(self, expression: sympy.Expr) -> None:
        self.inputs: dict[sympy.Symbol, int] = {}
        self._slots: list[Any] = []
        self._steps: dict[tuple[Callable[..., Any], tuple[int, ...]], int] = {}
        self._slot_of: dict[sympy.Expr, int] = {}
        self._variables: dict[sympy.Expr, frozenset[str]] = {}
        for node in nodes.postorder([expression]):
            self._variables[node] = frozenset().union(*(self._variables[argument] for argument in node.args))
            self._slot_of[node] = self._translate(node)
        self._result = self._number(expression)
        self._schedule = self._needed_steps()

    def __call__(self, values: Mapping[sympy.Symbol, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        """A new array of `shape`, to which all values broadcast."""
        result = np.empty(shape)
        with np.errstate(all="ignore"):
            if result.size > 2 * _BLOCK and all(v.shape in (shape, ()) for v in values.values()):
                rows = max(1, _BLOCK * shape[0] // result.size)
                for start in range(0, shape[0], rows):
                    block = slice(start, start + rows)
                    result[block] = self._run({s: v[block] if v.ndim else v for s, v in values.items()})
            else:
                result[...] = self._run(values)
        return result

    def _run(self, values: Mapping[sympy.Symbol, np.ndarray]) -> Any:
        slots = self._slots.copy()
        for symbol, slot in self.inputs.items():
            slots[slot] = values[symbol]
        for target, function, arguments, finished in self._schedule:
            slots[target] = function(*[slots[i] for i in arguments])
            for i in finished:
                slots[i] = None
        return slots[self._result]

    def _needed_steps(self) -> list[tuple[int, Callable[..., Any], tuple[int, ...], set[int]]]:
        """The steps that lead to the result, each with the slots that it is the last to read."""
        needed = {self._result}
        schedule = []
        for (function, arguments), target in reversed(self._steps.items()):
            if target in needed:
                schedule.append((target, function, arguments, set(arguments) - needed))
                needed.update(arguments)
        return schedule[::-1]

    def _translate(self, node: sympy.Expr) -> int:
        if node.is_Symbol:
            self._variables[node] = frozenset([node.name])
            slot = self.inputs[node] = self._new_slot()
            return self._emit(wrap, slot) if node in symbols.Y else slot
        if node.is_Atom:
            return self._new_slot(math.nan if node is sympy.zoo else float(node))
        if node.is_Add:
            return self._fold(np.add, [self._number(term) for term in self._cheapest_first(node)])
        if node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return self._product(node)
        if isinstance(node, nodes.Where):
            return self._emit(np.where, self._slot_of[node.args[0]], *map(self._number, node.args[1:]))
        if isinstance(node, nodes.And | nodes.Or):
            return self._emit(type(node).compute, *(self._slot_of[argument] for argument in node.args))
        if isinstance(node, nodes.Call):
            return self._emit(type(node).compute, *map(self._number, node.args))
        raise TypeError(f"{type(node).__name__} is not among the nodes listed in wavehmm.formulas.nodes")

    def _cheapest_first(self, node: sympy.Expr) -> list[sympy.Expr]:
        """Operands in the same variables side by side, so that they meet before they broadcast."""
        return sorted(node.args, key=lambda a: (len(self._variables[a]), sorted(self._variables[a])))

    def _product(self, node: sympy.Expr) -> int:
        """Quotients are true divisions, so that floor(pixel/49) is right at 49."""
        above, below = [], []
        for factor in self._cheapest_first(node) if node.is_Mul else [node]:
            if factor.is_Rational and 1 < factor.q < 2**53 and abs(factor.p) < 2**53:
                above += [self._new_slot(float(factor.p))] if factor.p != 1 else []
                below.append(self._new_slot(float(factor.q)))
            elif factor.is_Pow and factor.exp.is_Integer:
                exponent = int(factor.exp)
                raised = self._whole_power(self._number(factor.base), abs(exponent))
                (above if exponent > 0 else below).append(raised)
            else:
                above.append(self._number(factor))
        return self._fold(np.divide, [self._fold(np.multiply, above or [self._new_slot(1.0)]), *below])

    def _whole_power(self, base: int, exponent: int) -> int:
        """By squaring: np.power takes fifty times as long as a product."""
        if exponent == 1:
            return base
        square = self._emit(np.square, self._whole_power(base, exponent // 2))
        return self._emit(np.multiply, square, base) if exponent % 2 else square

    def _number(self, node: sympy.Expr) -> int:
        """Conditions stay Boolean arrays until arithmetic needs them."""
        slot = self._slot_of[node]
        return self._emit(_as_number, slot) if isinstance(node, nodes.Condition) else slot

    def _fold(self, function: Callable[..., Any], operands: list[int]) -> int:
        return reduce(lambda left, right: self._emit(function, left, right), operands)

    def _emit(self, function: Callable[..., Any], *arguments: int) -> int:
        if (function, arguments) not in self._steps:
            self._steps[function, arguments] = self._new_slot()
        return self._steps[function, arguments]

    def _new_slot(self, constant: float | None = None) -> int:
        self._slots.append(constant)
        return len(self._slots) - 1
