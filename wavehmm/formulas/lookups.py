"""The node that calls a signal or a grid, and the places where a formula leaves a grid."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy

from wavehmm.formulas import nodes as n
from wavehmm.formulas.tables import Grid, Table
from wavehmm.formulas.tables.samples import Limits, Orders


class Lookup(n.Call):
    """A table, or its derivative of these `orders`, at the arguments.

    Nodes are hashed and compared by the table's fingerprint, which costs the same for any size.
    """

    table: Table
    orders: Orders

    def __new__(cls, table: Table, orders: Orders, *arguments: Any) -> Any:
        arguments = tuple(sympy.sympify(each, strict=True) for each in arguments)
        if table.vanishes(orders):
            return sympy.S.Zero
        if any(each is sympy.nan for each in arguments):
            return sympy.nan
        if all(each.is_Number for each in arguments):
            with np.errstate(all="ignore"):
                return n.number(float(table.values(orders, *map(np.float64, arguments))))
        node = sympy.Expr.__new__(cls, *arguments)
        node.table, node.orders = table, orders
        return node

    @property
    def func(self) -> Callable[..., sympy.Expr]:
        """What SymPy rebuilds the node with."""
        return partial(Lookup, self.table, self.orders)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.table, self.orders, *self.args

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.table.name, self.table.fingerprint, self.orders, *self.args

    def _sympystr(self, printer: Any) -> str:
        return f"{self.table.name}{"'" * sum(self.orders)}({printer.stringify(self.args, ', ')})"

    def partial_derivative(self, axis: int) -> sympy.Expr:
        orders = tuple(order + (i == axis) for i, order in enumerate(self.orders))
        return Lookup(self.table, orders, *self.args)

    def values(self, *arguments: Any) -> np.ndarray:
        return self.table.values(self.orders, *arguments)

    def bounds(self, *intervals: tuple[Any, Any]) -> Limits:
        ends = np.broadcast_arrays(*(end for interval in intervals for end in interval))
        flat = [end.ravel() for end in ends]
        low, high = self.table.bounds(self.orders, flat[::2], flat[1::2])
        return low.reshape(ends[0].shape), high.reshape(ends[0].shape)


def lookups_in(expressions: Iterable[sympy.Expr | None]) -> list[Lookup]:
    trees = (each for each in expressions if each is not None)
    return [node for node in n.postorder(trees) if isinstance(node, Lookup)]


def has_grids(expressions: Iterable[sympy.Expr | None]) -> bool:
    return any(isinstance(each.table, Grid) for each in lookups_in(expressions))


def grid_uses(expression: sympy.Expr) -> dict[Lookup, sympy.Expr]:
    """Each call of a grid, with the condition under which its value counts."""
    order, calling = n.postorder([expression]), set[sympy.Expr]()
    for node in order:
        if (isinstance(node, Lookup) and isinstance(node.table, Grid)) or not calling.isdisjoint(node.args):
            calling.add(node)
    counts: dict[sympy.Expr, sympy.Expr] = {expression: sympy.S.One}
    for node in filter(calling.__contains__, reversed(order)):
        for argument, gate in zip(node.args, _gates(node, calling), strict=True):
            if argument in calling:
                counts[argument] = _either(counts.get(argument, sympy.S.Zero), _both(counts[node], gate))
    return {node: counts[node] for node in order if isinstance(node, Lookup) and isinstance(node.table, Grid)}


def undefined_off_the_grids(expression: sympy.Expr) -> sympy.Expr:
    """The expression, made NaN wherever it needs a grid beyond its box.

    The call itself is NaN there, but a condition would turn that into true or false.
    """
    deciding = (
        part
        for node in n.postorder([expression])
        if isinstance(node, n.Condition | n.Where)
        for part in (node.args[:1] if isinstance(node, n.Where) else node.args)
    )
    if not has_grids(deciding):
        return expression
    gaps = (_both(counts, n.Equal(n.Equal(call, call), 0)) for call, counts in grid_uses(expression).items())
    return n.Where(reduce(_either, gaps), sympy.nan, expression)


def for_surveys(expression: sympy.Expr) -> sympy.Expr:
    """As it is judged against a mesh: signals rest without noise, and grids go on beyond their boxes.

    Noise that no step follows would outweigh a short pulse in a long recording. And a survey looks round
    each of its samples, also at the domain's edge.
    """
    changes: dict[sympy.Expr, sympy.Expr] = {}
    for call in lookups_in([expression]):
        table, arguments = call.table, [each.xreplace(changes) for each in call.args]
        if isinstance(table, Grid):
            arguments = [
                n.Min(n.Max(each, n.number(lower)), n.number(upper))
                for each, lower, upper in zip(arguments, *table.box, strict=True)
            ]
        changes[call] = value = call.func(*arguments)
        if not isinstance(table, Grid) and table.noise and not any(call.orders):
            above, below = (value - n.number(table.baseline + way * table.noise) for way in (1, -1))
            changes[call] = n.Sum(n.number(table.baseline), n.Max(above, 0), n.Min(below, 0))
    return expression.xreplace(changes) if changes else expression


def _gates(node: sympy.Expr, calling: set[sympy.Expr]) -> list[sympy.Expr]:
    """For each argument, the condition under which the node needs it."""
    always = sympy.S.One
    if isinstance(node, n.Where):
        return [always, node.args[0], n.Equal(node.args[0], 0)]
    if isinstance(node, n.And | n.Or):
        first, second = (each if isinstance(node, n.And) else n.Equal(each, 0) for each in node.args)
        return [always if node.args[1] in calling else second, first]
    return [always] * len(node.args)


def _both(first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
    if n.is_value(first, 1) or first == second:
        return second
    return first if n.is_value(second, 1) else n.And(first, second)


def _either(first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
    if n.is_value(first, 0) or n.is_value(second, 1) or first == second:
        return second
    return first if n.is_value(first, 1) else n.Or(first, second)
