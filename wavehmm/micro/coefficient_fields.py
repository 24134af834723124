"""A material's coefficients as plain functions of a place, to be compared with what a mesh sees of them."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.formulas import Formula, TensorFormula
from wavehmm.micro.materials.constituents import Constituents, Places
from wavehmm.micro.materials.layouts import FormulaLayout
from wavehmm.micro.without_cells import Pointwise
from wavehmm.resolution import Field, Groups, scattered

_PLACES = 1009  # in the unit cell


def slow_fields(constituents: Constituents) -> list[tuple[Formula, Field]]:
    """As functions of x. Each element is given one place in the unit cell."""
    places, levels = scattered(_PLACES, constituents.dimension).T, constituents.grey_levels

    def groups(x: np.ndarray, elements: np.ndarray) -> dict[str, Any]:
        pixel = None if levels is None else levels[elements % len(levels)]
        return {"x": x, "y": places[:, elements % _PLACES], "pixel": pixel}

    return _fields(constituents, groups, {"x"})


def resolved_fields(material: Pointwise, key: str) -> list[tuple[Formula, Field]]:
    """As functions of x, with y = x/ε."""
    constituents, epsilon = material.constituents, material.epsilon
    if isinstance(material.layout, FormulaLayout):
        return _fields(constituents, lambda x, _: {"x": x, "y": x / epsilon}, {"x", "y"})

    def stiffness(x: np.ndarray, _: np.ndarray) -> np.ndarray:
        values = constituents.at(Places(x=x, labels=material.layout.labels_at(x / epsilon)))
        return tensors.diagonals(values.a).sum(axis=-1) if values.is_matrix else values.a

    phases = Formula(key=f"The unit cell of {key}", variables=frozenset("x"), written="")
    return [(phases, Field(stiffness)), (phases, Field(stiffness).reciprocal())]


def _fields(constituents: Constituents, groups: Groups, variables: set[str]) -> list[tuple[Formula, Field]]:
    betas = {member.beta.key: member.beta for member in constituents.members}
    return [
        *(pair for member in constituents.members for pair in stiffness_fields(member.a, groups, variables)),
        *((beta, Field.of(beta, groups)) for beta in betas.values() if beta.variables & variables),
    ]


def stiffness_fields(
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
