"""A material's formulas as plain functions of a place, to be compared with what a mesh sees of them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.formulas import Formula, TensorFormula, nodes
from wavehmm.micro.materials.constituents import Constituents
from wavehmm.micro.materials.layouts import FormulaLayout
from wavehmm.micro.materials.values import Quantity
from wavehmm.micro.without_cells import Pointwise
from wavehmm.physics.ranges import POSITIVE_KEYS
from wavehmm.resolution import Field, Groups, scattered

_PLACES = 1009  # in the unit cell
# A pore counts as this soft, so that the compliance of a thin one shows.
_PORE_STIFFNESS = 1e-6

# Each with the formula to blame.
type Fields = list[tuple[Formula, Field]]


def slow_fields(constituents: Constituents) -> Fields:
    """As functions of x. Each element is given one place in the unit cell."""
    places, levels = scattered(_PLACES, constituents.dimension).T, constituents.grey_levels

    def groups(x: np.ndarray, elements: np.ndarray) -> dict[str, Any]:
        pixel = None if levels is None else levels[elements % len(levels)]
        return {"x": x, "y": places[:, elements % _PLACES], "pixel": pixel}

    # The edge of a pore that moves with x is a jump at one place of the cell, and none of the whole.
    return fields_of(constituents.without(("void",)), groups, {"x"})


def resolved_fields(material: Pointwise, key: str) -> Fields:
    """As functions of x, with y = x/ε."""
    constituents, epsilon = material.constituents, material.epsilon
    if isinstance(material.layout, FormulaLayout):
        return fields_of(constituents.without(("void",)), lambda x, _: {"x": x, "y": x / epsilon}, {"x", "y"})

    def field(quantity: Quantity) -> Field:
        def values(x: np.ndarray, _: np.ndarray) -> np.ndarray:
            found = constituents.at(material.places(x.T))
            numbers = found.coefficient(quantity)
            sizes = tensors.diagonals(numbers).sum(axis=-1) if numbers.ndim > 1 else numbers
            return np.where(found.pores, np.nan, sizes)

        return Field(values)

    phases = Formula(key=f"The unit cell of {key}", variables=frozenset("x"), written="")
    fields = [field("stiffness"), field("stiffness").reciprocal()]
    fields += [] if constituents.throughout("inertia") else [field("inertia")]
    return [(phases, each) for each in fields]


def fields_of(constituents: Constituents, groups: Groups, variables: set[str]) -> Fields:
    """Of the formulas in these variables."""
    tables = {table.key: (name, table) for member in constituents.members for name, table in member.items()}
    found: Fields = []
    for name, table in (pair for pair in tables.values() if pair[1].variables & variables):
        if name == "void":
            field = Field.of(_as_a_stiffness(table.formulas[0]), groups)
            found += [(table.formulas[0], field), (table.formulas[0], field.reciprocal())]
        elif name in POSITIVE_KEYS:
            found += _with_reciprocals(table, groups, variables)
        else:
            found.append((table.formulas[0], Field.of(table.formulas[0], groups)))
    return found


def _as_a_stiffness(void: Formula) -> Formula:
    if void.expression is not None:
        return replace(void, expression=nodes.Where(void.expression, nodes.number(_PORE_STIFFNESS), 1))
    return replace(void, function=lambda **groups: np.where(void(**groups), _PORE_STIFFNESS, 1))


def _with_reciprocals(
    a: TensorFormula, groups: Groups, variables: set[str]
) -> Iterator[tuple[Formula, Field]]:
    """Each entry in these variables, with a stiffness that it acts on and with that one's compliance."""
    pairs = [*((i, i) for i in range(len(a.entries))), *combinations(range(len(a.entries)), 2)]
    seen = set()
    for i, j in pairs:
        entry = a.entries[i][j]
        if entry.variables & variables and (identity := (entry.expression, entry.function)) not in seen:
            seen.add(identity)
            field = Field.of(
                entry if i == j else _along_a_diagonal(a.entries[i][i], a.entries[j][j], entry), groups
            )
            yield from ((entry, field), (entry, field.reciprocal()))


def _along_a_diagonal(first: Formula, second: Formula, between: Formula) -> Formula:
    if first.expression is not None and second.expression is not None and between.expression is not None:
        return Formula.from_expression(
            between.key, (first.expression + second.expression) / 2 + between.expression
        )
    return Formula(
        key=between.key,
        variables=first.variables | second.variables | between.variables,
        function=lambda **groups: (first(**groups) + second(**groups)) / 2 + between(**groups),
    )
