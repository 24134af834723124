"""Pores that the domain's mesh meets, as plain functions of x that are 1 in them and 0 in the solid."""

from dataclasses import replace

import numpy as np

from wavehmm.formulas import Formula, nodes
from wavehmm.micro.coefficient_fields import Fields
from wavehmm.micro.without_cells import Pointwise
from wavehmm.resolution import Field


def void_field(void: Formula, epsilon: float | None = None) -> Fields:
    """For a formula in x, or in x and y = x/ε."""
    if void.expression is not None:
        marks = replace(void, expression=nodes.Where(void.expression, nodes.number(1), 0))
    else:
        marks = replace(void, function=lambda **groups: 1.0 * (void(**groups) != 0))
    return [(void, Field.of(marks, lambda x, _: {"x": x} | ({"y": x / epsilon} if epsilon else {})))]


def pointwise_hole_fields(material: Pointwise, key: str) -> Fields:
    void, constituents = material.void, material.constituents
    fields = [] if void is None or "pixel" in void.variables else void_field(void, material.epsilon)
    if not fields or not all(constituents.members):
        phases = Formula(key=f"the unit cell of {key}", variables=frozenset("x"), written="")

        def marks(x: np.ndarray, _: np.ndarray) -> np.ndarray:
            return 1.0 * constituents.at(material.places(x.T)).pores

        fields.append((phases, Field(marks)))
    return fields
