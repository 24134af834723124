"""The kinds of wave: ρ u_tt + γ u_t − Dᵀ(a D u) − Dᵀ(β D u_t) = G + f, with one small file for each."""

from typing import Literal

from wavehmm.physics.base import Physics
from wavehmm.physics.elastic import Elastic, Plane
from wavehmm.physics.fluid import Fluid
from wavehmm.physics.scalar import Scalar

type Kind = Literal["scalar", "fluid", "elastic"]

KINDS: dict[str, type[Physics]] = {each.kind: each for each in (Scalar, Fluid, Elastic)}


def physics_of(kind: Kind, dimension: int, plane: Plane = "strain") -> Physics:
    return Elastic(dimension, plane) if kind == "elastic" else KINDS[kind](dimension)


__all__ = ["KINDS", "Elastic", "Fluid", "Kind", "Physics", "Plane", "Scalar", "physics_of"]
