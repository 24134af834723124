"""The pressure in a fluid: a = 1/density, and ρ is the compressibility."""

import math
from dataclasses import dataclass

import numpy as np

from wavehmm.physics.base import Given, Physics


@dataclass(frozen=True)
class Fluid(Physics):
    """Its loss lies in the compressibility. Put into β, that of a bubble would hardly count."""

    kind = "fluid"
    stiffness_ways = (("speed",),)
    damping_ways = (("beta",), ("quality",), ("attenuation",))
    in_place_of_pores = (
        "In a fluid it would be a rigid obstacle, not a bubble. Give the gas as a phase: in SI, air is "
        '{density = 1.2, speed = 343}, and in formulas density = "where(bubble, 1.2, 1000)" and likewise the '
        "speed. For a rigid obstacle, give a mesh file of the fluid alone, with neumann = 0 on the walls"
    )

    def stiffness(self, given: Given) -> np.ndarray:
        return 1 / given["density"]

    def inertia(self, given: Given) -> np.ndarray:
        return 1 / (given["density"] * given["speed"] ** 2)

    def drag(self, given: Given) -> np.ndarray | None:
        loss = self.loss(given)
        return None if loss is None else 2 * math.pi * given["frequency"] * loss * self.inertia(given)

    def retardation(self, given: Given) -> None:
        return None
