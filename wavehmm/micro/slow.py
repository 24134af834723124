"""The slow quantities of formulas: the largest parts that depend on x and on nothing else.

In `0.33 + 0.15*sin(2*pi*x1) + 0.15*sin(2*pi*y1)` that is `sin(2*pi*x1)` alone. Points where all slow
quantities agree have the same cell problem.
"""

from collections.abc import Iterable

import sympy

from wavehmm.formulas import nodes, symbols


class SlowQuantities:
    def __init__(self, expressions: Iterable[sympy.Expr]) -> None:
        self._placeholders: dict[sympy.Expr, sympy.Dummy] = {}
        self._groups: dict[sympy.Expr, frozenset[str]] = {}
        self._rewritten: dict[sympy.Expr, sympy.Expr] = {}
        roots = list(expressions)
        for node in nodes.postorder(roots):
            own = [symbols.PLACE[node][0]] if node.is_Symbol else []
            self._groups[node] = frozenset(own).union(*(self._groups[argument] for argument in node.args))
            if not self._is_slow(node):
                self._rewritten[node] = self._rewrite(node) if "x" in self._groups[node] else node
        for root in filter(self._is_slow, roots):
            self._rewritten[root] = self._stand_in(root)
        self.axes = [axis for axis, symbol in enumerate(symbols.X) if symbol in self._groups]
        self.fast_axes = [axis for axis, symbol in enumerate(symbols.Y) if symbol in self._groups]

    @property
    def expressions(self) -> list[sympy.Expr]:
        return list(self._placeholders)

    @property
    def comparisons(self) -> list[sympy.Expr]:
        """The conditions that depend on x alone."""
        return [node for node in self._groups if isinstance(node, nodes.Condition) and self._is_slow(node)]

    def in_terms_of_them(self, expression: sympy.Expr) -> sympy.Expr:
        """One of the given expressions, with x1, x2, x3 now standing for the quantities, at most three."""
        return self._rewritten[expression].xreplace(
            dict(zip(self._placeholders.values(), symbols.X, strict=False))
        )

    def _is_slow(self, node: sympy.Expr) -> bool:
        return self._groups[node] == {"x"}

    def _rewrite(self, node: sympy.Expr) -> sympy.Expr:
        if node.is_Add or node.is_Mul:
            slow = [argument for argument in node.args if self._is_slow(argument)]
            others = [self._rewritten[argument] for argument in node.args if not self._is_slow(argument)]
            return node.func(*others, *([self._stand_in(node.func(*slow))] if slow else []))
        return node.func(*(self._stand_in(a) if self._is_slow(a) else self._rewritten[a] for a in node.args))

    def _stand_in(self, expression: sympy.Expr) -> sympy.Expr:
        factor, quantity = expression.as_coeff_Mul()
        return factor * self._placeholders.setdefault(quantity, sympy.Dummy(real=True))
