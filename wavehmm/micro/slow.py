"""The slow quantities of formulas: the largest parts that depend on x and on nothing else.

In `0.33 + 0.15*sin(2*pi*x1) + 0.15*sin(2*pi*y1)` that is `sin(2*pi*x1)` alone. Points where all slow
quantities agree have the same cell problem.
"""

from collections.abc import Iterable

import sympy

from wavehmm.formulas import nodes, symbols
from wavehmm.formulas.separation import with_stand_ins


class SlowQuantities:
    def __init__(self, expressions: Iterable[sympy.Expr]) -> None:
        self._placeholders: dict[sympy.Expr, nodes.Variable] = {}
        self._rewritten = {root: with_stand_ins(root, symbols.X, self._stand_in) for root in expressions}
        self._nodes = nodes.postorder(self._rewritten)
        self.axes = [axis for axis, symbol in enumerate(symbols.X) if symbol in self._nodes]
        self.fast_axes = [axis for axis, symbol in enumerate(symbols.Y) if symbol in self._nodes]

    @property
    def expressions(self) -> list[sympy.Expr]:
        return list(self._placeholders)

    @property
    def comparisons(self) -> list[sympy.Expr]:
        """The conditions that depend on x alone."""
        conditions = (node for node in self._nodes if isinstance(node, nodes.Condition))
        return [node for node in conditions if node.free_symbols <= set(symbols.X)]

    def in_terms_of_them(self, expression: sympy.Expr) -> sympy.Expr:
        """One of the given expressions, with x1, x2, x3 now standing for the quantities, at most three."""
        return self._rewritten[expression].xreplace(
            dict(zip(self._placeholders.values(), symbols.X, strict=False))
        )

    def _stand_in(self, part: sympy.Expr) -> sympy.Expr:
        """Parts that differ by a constant factor or term share a quantity."""
        constants = [argument for argument in part.args if argument.is_Number]
        if constants and isinstance(part, nodes.Sum | nodes.Product):
            varying = part.func(*(argument for argument in part.args if not argument.is_Number))
            return part.func(self._stand_in(varying), *constants)
        if isinstance(part, nodes.Quotient) and part.args[1].is_Number:
            return self._stand_in(part.args[0]) / part.args[1]
        return self._placeholders.setdefault(part, nodes.Variable(f"quantity{len(self._placeholders)}"))
