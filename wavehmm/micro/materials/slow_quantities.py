"""The slow quantities of formulas: the largest parts that depend on x and on nothing else.

In `0.33 + 0.15*sin(2*pi*x1) + 0.15*sin(2*pi*y1)` that is `sin(2*pi*x1)` alone. Points where all slow
quantities agree have the same cell problem.
"""

from collections.abc import Iterable

import sympy

from wavehmm.formulas import nodes, symbols
from wavehmm.formulas.separation import with_stand_ins

type Trees = dict[sympy.Expr, sympy.Expr]


class SlowQuantities:
    def __init__(self, expressions: Iterable[sympy.Expr]) -> None:
        roots = list(expressions)
        # x1^2 is the better quantity, as more points share it, unless x1 is needed beside it.
        self._placeholders, self._rewritten = min(
            (_rewritten(roots, through_powers) for through_powers in (False, True)),
            key=lambda found: len(found[0]),
        )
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


def _rewritten(roots: list[sympy.Expr], through_powers: bool) -> tuple[Trees, Trees]:
    """Each quantity's placeholder, and each root in terms of those."""
    placeholders: Trees = {}

    def stand_in(part: sympy.Expr) -> sympy.Expr:
        """Parts that differ by a constant factor or term share a quantity."""
        constants = [argument for argument in part.args if argument.is_Number]
        varying = [argument for argument in part.args if not argument.is_Number]
        if constants and isinstance(part, nodes.Sum | nodes.Product):
            return part.func(stand_in(part.func(*varying)), *constants)
        is_scaled = isinstance(part, nodes.Quotient) and part.args[1].is_Number
        is_power = isinstance(part, nodes.Quotient) or (
            isinstance(part, nodes.Power) and nodes.whole_exponent(part.args[1])
        )
        if is_scaled or (through_powers and is_power and constants):
            return part.func(*(each if each.is_Number else stand_in(each) for each in part.args))
        return placeholders.setdefault(part, nodes.Variable(f"quantity{len(placeholders)}"))

    return placeholders, {root: with_stand_ins(root, symbols.X, stand_in) for root in roots}
