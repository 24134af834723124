"""Evaluating a tree with NumPy: each distinct subexpression once, in blocks that stay in the cache."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from wavehmm.formulas import nodes, symbols
from wavehmm.formulas.lookups import Lookup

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
        for node in nodes.postorder([expression]):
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
            slot = self.inputs[node] = self._new_slot()
            return self._emit(wrap, slot) if node in symbols.Y else slot
        if node.is_Atom:
            return self._new_slot(math.nan if node is sympy.zoo else float(node))
        if isinstance(node, nodes.Sum):
            return reduce(self._plus, node.args[1:], self._number(node.args[0]))
        if isinstance(node, nodes.Product):
            return reduce(self._times, map(self._number, node.args))
        if isinstance(node, nodes.Power) and (count := nodes.whole_exponent(node.args[1])):
            size = nodes.multiplied(self._number(node.args[0]), abs(count), self._times)
            return size if count > 0 else self._emit(np.reciprocal, size)
        if isinstance(node, nodes.Where):
            return self._emit(np.where, self._slot_of[node.args[0]], *map(self._number, node.args[1:]))
        if isinstance(node, nodes.And | nodes.Or):
            return self._emit(type(node).compute, *(self._slot_of[argument] for argument in node.args))
        if isinstance(node, Lookup):
            return self._emit(node.values, *map(self._number, node.args))
        if isinstance(node, nodes.Call):
            return self._emit(type(node).compute, *map(self._number, node.args))
        raise TypeError(f"{type(node).__name__} is not among the nodes listed in wavehmm.formulas.nodes")

    def _plus(self, total: int, term: sympy.Expr) -> int:
        if isinstance(term, nodes.Product) and nodes.is_value(term.args[0], -1):
            return self._emit(np.subtract, total, reduce(self._times, map(self._number, term.args[1:])))
        return self._emit(np.add, total, self._number(term))

    def _times(self, left: int, right: int) -> int:
        return self._emit(np.square, left) if left == right else self._emit(np.multiply, left, right)

    def _number(self, node: sympy.Expr) -> int:
        """Conditions stay Boolean arrays until arithmetic needs them."""
        slot = self._slot_of[node]
        return self._emit(_as_number, slot) if isinstance(node, nodes.Condition) else slot

    def _emit(self, function: Callable[..., Any], *arguments: int) -> int:
        if (function, arguments) not in self._steps:
            self._steps[function, arguments] = self._new_slot()
        return self._steps[function, arguments]

    def _new_slot(self, constant: float | None = None) -> int:
        self._slots.append(constant)
        return len(self._slots) - 1
