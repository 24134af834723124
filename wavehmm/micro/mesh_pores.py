"""The pores of a material that are not homogenized, and that the domain's mesh therefore meets."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from wavehmm.formulas import Formula, nodes
from wavehmm.micro.coefficient_fields import Fields
from wavehmm.micro.solid_fractions import solid_fractions
from wavehmm.micro.without_cells import Pointwise
from wavehmm.resolution import Field
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import point_text, shown


@dataclass(frozen=True, kw_only=True)
class MeshPores:
    """All the pores of a `material` without cell problems; in one with them, those that are `drilled`."""

    material: Pointwise | None
    drilled: Formula | None
    follows_epsilon: bool  # a resolved `void` has ε in it
    key: str

    @property
    def exist(self) -> bool:
        return self.material.constituents.has_pores if self.material else self.drilled is not None

    @property
    def are_fine(self) -> bool:
        """Whether they are a fine structure, which another model would homogenize."""
        return self.material is not None and self.material.has_fine_pores

    @property
    def are_in_x_over_epsilon(self) -> bool:
        """Whether they look like drilled holes, although another model would homogenize them."""
        return self.follows_epsilon and not self.are_fine

    def at(self, points: np.ndarray) -> np.ndarray:
        """Which of the points (n, d) lie in them. Not collective."""
        if self.material:
            return self.material.values(points).pores
        if (void := self.drilled) is None:
            return np.zeros(len(points), dtype=bool)
        marks = void(x=points.T)
        if np.isnan(marks).any():
            void.require_covered(x=points.T)
            raise InputError(
                f"{void.key} = {shown(void.text)} is not defined at x = "
                f"{point_text(points[np.isnan(marks)][0])}. Give a condition that is true or false there."
            )
        return marks != 0

    def solid_fractions(self, points: np.ndarray, comm: MPI.Comm) -> np.ndarray:
        """(n, 2): the unit cell's share that bears load, and that is solid. Collective; if `are_fine`."""
        assert self.material is not None
        return solid_fractions(self.material, points, comm)

    def fields(self) -> Fields:
        """Functions of x that are 1 in them and else 0."""
        if self.material:
            return _pointwise_fields(self.material, self.key) if self.exist else []
        return [] if self.drilled is None else _void_field(self.drilled)


def _void_field(void: Formula, epsilon: float | None = None) -> Fields:
    """For a formula in x, or in x and y = x/ε."""
    if void.expression is not None:
        marks = replace(void, expression=nodes.Where(void.expression, nodes.number(1), 0))
    else:
        marks = replace(void, function=lambda **groups: 1.0 * (void(**groups) != 0))
    return [(void, Field.of(marks, lambda x, _: {"x": x} | ({"y": x / epsilon} if epsilon else {})))]


def _pointwise_fields(material: Pointwise, key: str) -> Fields:
    void, constituents = material.void, material.constituents
    fields = [] if void is None or "pixel" in void.variables else _void_field(void, material.epsilon)
    if not fields or not all(constituents.members):
        phases = Formula(key=f"the unit cell of {key}", variables=frozenset("x"), written="")

        def marks(x: np.ndarray, _: np.ndarray) -> np.ndarray:
            return 1.0 * constituents.at(material.places(x.T)).pores

        fields.append((phases, Field(marks)))
    return fields
