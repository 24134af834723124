"""Materials without cell problems: ordinary coefficients, or a(x, x/ε) taken as it is."""

from dataclasses import dataclass, replace

import numpy as np

from wavehmm.algebra.tensors import as_matrices
from wavehmm.formulas import Formula, nodes, symbols
from wavehmm.micro.coefficients import Coefficients
from wavehmm.micro.distinct_rows import tabulate
from wavehmm.micro.materials.constituents import COEFFICIENTS, Constituents
from wavehmm.micro.materials.layouts import Layout
from wavehmm.micro.materials.values import Places, Values


@dataclass(frozen=True)
class Pointwise:
    """Serial. `epsilon` is None where nothing depends on y."""

    constituents: Constituents
    layout: Layout
    epsilon: float | None

    @property
    def void(self) -> Formula | None:
        return void_of(self.constituents)

    @property
    def has_fine_pores(self) -> bool:
        """Whether pores belong to the unit cell: they are a phase, or depend on y or on the pixel."""
        return not all(self.constituents.members) or bool(self.void and self.void.variables - {"x"})

    def places(self, points: np.ndarray) -> Places:
        """For points (n, d)."""
        if self.epsilon is None:
            return Places(x=points.T)
        y = points.T / self.epsilon
        return Places(x=points.T, y=y, labels=self.layout.labels_at(y))

    def values(self, points: np.ndarray) -> Values:
        """At points (n, d). Bad values are refused."""
        return self.constituents.checked_at(self.places(points))

    def sample(self, points: np.ndarray) -> Coefficients:
        """All coefficients are zero in a pore."""

        def numbers(piece: np.ndarray) -> np.ndarray:
            varying = self.values(piece).varying.values()
            columns = (each.reshape(len(piece), int(np.prod(each.shape[1:]))) for each in varying)
            return np.hstack([np.empty((len(piece), 0)), *columns])

        if self.epsilon is None and not self.constituents.variables:
            distinct, index = points[:1], np.zeros(len(points), dtype=np.int32)
        else:
            _, distinct, index = tabulate(points, numbers)
        values, strains = self.values(distinct), self.constituents.physics.strains
        stiffness, damping, inertia, drag = (np.array(values.coefficient(name)) for name in COEFFICIENTS)
        stiffness, damping = (as_matrices(a, strains) if a.ndim == 1 else a for a in (stiffness, damping))
        return Coefficients.without_modes(index, stiffness, damping, inertia, drag)


def void_of(constituents: Constituents) -> Formula | None:
    """The material's `void`, which all its solid phases share."""
    table = next(member for member in constituents.members if member).get("void")
    return None if table is None else table.formulas[0]


def split_void(void: Formula) -> tuple[Formula | None, Formula | None]:
    """Of `A or B or …`, the conditions in x alone, and the others."""
    if void.variables <= {"x"}:
        return void, None
    if not isinstance(void.expression, nodes.Or):
        return None, void
    halves = (split_void(Formula.from_expression(void.key, each, void.text)) for each in void.expression.args)

    def joined(first: Formula | None, second: Formula | None) -> Formula | None:
        if first is None or second is None:
            return first or second
        return Formula.from_expression(void.key, nodes.Or(first.expression, second.expression), void.text)

    drilled, fine = map(joined, *halves)
    return drilled, fine


def along_the_diagonal(formula: Formula, epsilon: float) -> Formula:
    """The formula in x alone, with y = x/ε."""
    if "y" not in formula.variables:
        return formula
    if formula.expression is None:
        return replace(formula, variables=frozenset("x"), function=lambda x: formula(x=x, y=x / epsilon))
    fast = {y: nodes.Mod(x / nodes.number(epsilon), 1) for x, y in zip(symbols.X, symbols.Y, strict=True)}
    return Formula.from_expression(formula.key, formula.expression.xreplace(fast), formula.written)
