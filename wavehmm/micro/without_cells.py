"""Materials without cell problems: an ordinary coefficient, or a(x, x/ε) taken as it is."""

from dataclasses import dataclass, replace

import numpy as np

from wavehmm.algebra.tensors import as_matrices
from wavehmm.formulas import Formula, nodes, symbols
from wavehmm.micro.coefficients import Coefficients
from wavehmm.micro.distinct_rows import tabulate
from wavehmm.micro.materials.constituents import Constituents, Places, Values
from wavehmm.micro.materials.layouts import Layout


@dataclass(frozen=True)
class Pointwise:
    """Serial. `epsilon` is None where nothing depends on y."""

    constituents: Constituents
    layout: Layout
    epsilon: float | None

    def values(self, points: np.ndarray) -> Values:
        """At points (n, d). Bad values are refused."""
        places = Places(x=points.T)
        if self.epsilon is not None:
            y = points.T / self.epsilon
            places = Places(x=points.T, y=y, labels=self.layout.labels_at(y))
        values = self.constituents.at(places)
        self.constituents.require_valid(values, places)
        return values

    def sample(self, points: np.ndarray) -> Coefficients:
        d = points.shape[1]

        def rows(piece: np.ndarray) -> np.ndarray:
            values = self.values(piece)
            a = values.matrices(d).reshape(len(piece), d * d) if values.is_matrix else values.a
            return np.column_stack([a, values.beta])

        if self.epsilon is None and not self.constituents.variables:
            table, index = rows(points[:1]), np.zeros(len(points), dtype=np.int32)
        else:
            table, _, index = tabulate(points, rows)
        a = as_matrices(table[:, 0], d) if table.shape[1] == 2 else table[:, :-1].reshape(-1, d, d)
        return without_modes(index, a, table[:, -1])


def without_modes(index: np.ndarray, stiffness: np.ndarray, beta: np.ndarray) -> Coefficients:
    rows, d, _ = stiffness.shape
    return Coefficients(
        index=index,
        stiffness=np.ascontiguousarray(stiffness),
        damping=as_matrices(beta, d),
        rates=np.empty((rows, 0)),
        weights=np.empty((rows, 0, d)),
        start=np.empty((rows, 0, d)),
    )


def along_the_diagonal(formula: Formula, epsilon: float) -> Formula:
    """The formula in x alone, with y = x/ε."""
    if "y" not in formula.variables:
        return formula
    if formula.expression is None:
        return replace(formula, variables=frozenset("x"), function=lambda x: formula(x=x, y=x / epsilon))
    fast = {y: nodes.Mod(x / nodes.number(epsilon), 1) for x, y in zip(symbols.X, symbols.Y, strict=True)}
    return Formula.from_expression(formula.key, formula.expression.xreplace(fast), formula.written)
