"""The displacement of a solid: D u is the strain in Voigt's order, with engineering shears."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from wavehmm.physics.base import Given, Physics
from wavehmm.physics.ranges import Demand

type Plane = Literal["strain", "stress"]

_VOIGT = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))}
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Elastic(Physics):
    """Isotropic constants are those of three dimensions. Of `quality = [Q_p, Q_s]`, Q_s is `s_quality`."""

    plane: Plane = "strain"

    kind = "elastic"
    stiffness_ways = (
        ("young", "poisson"),
        ("bulk", "shear"),
        ("lame", "shear"),
        ("p_speed", "s_speed"),
        ("stiffness",),
    )
    damping_ways = (("quality",), ("attenuation",), ("bulk_viscosity", "shear_viscosity"))

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (self.dimension,)

    @cached_property
    def operator(self) -> np.ndarray:
        pairs = _VOIGT[self.dimension]
        table = np.zeros((len(pairs), self.dimension, self.dimension))
        for row, (i, j) in enumerate(pairs):
            table[row, i, j] = table[row, j, i] = 1
        return table

    @property
    def strain_names(self) -> list[str]:
        return [f"{i + 1}{j + 1}" for i, j in _VOIGT[self.dimension]]

    def free_motions(self, points: np.ndarray) -> np.ndarray:
        axes = np.eye(self.dimension)
        turns = [
            points[:, i, None] * axes[j] - points[:, j, None] * axes[i]
            for i, j in itertools.combinations(range(self.dimension), 2)
        ]
        return np.array([*(np.broadcast_to(axis, points.shape) for axis in axes), *turns])

    def isotropic(self, lame: np.ndarray, shear: np.ndarray) -> np.ndarray:
        """The Voigt matrices of these constants, which in 2D are those of the plane."""
        normal = np.trace(self.operator, axis1=1, axis2=2)
        return lame[..., None, None] * np.outer(normal, normal) + shear[..., None, None] * np.diag(1 + normal)

    def stiffness(self, given: Given) -> np.ndarray:
        if "stiffness" in given:
            return given["stiffness"]
        lame, shear = _lame_constants(given)
        return self.isotropic(2 * shear * _thinning(given) if self.plane == "stress" else lame, shear)

    def damping(self, given: Given) -> np.ndarray | None:
        if "s_quality" in given:
            (lame, shear), angular = _lame_constants(given), 2 * math.pi * given["frequency"]
            of_shear = shear / (angular * given["s_quality"])
            of_lame = (lame + 2 * shear) / (angular * given["quality"]) - 2 * of_shear
        elif "bulk_viscosity" in given:
            of_shear = given["shear_viscosity"]
            of_lame = given["bulk_viscosity"] - 2 * of_shear / 3
        else:
            return super().damping(given)
        if self.plane == "stress":
            # The plate thins as it would without damping, which is right to first order in 1/Q.
            thinning = _thinning(given)
            of_lame = of_lame * (1 - thinning) ** 2 + 2 * of_shear * thinning**2
        return self.isotropic(of_lame, of_shear)

    def retardation(self, given: Given) -> np.ndarray | None:
        return None if "s_quality" in given else super().retardation(given)

    def demands(self, given: Given) -> Iterator[Demand]:
        yield from super().demands(given)
        if {"lame", "shear"} <= given.keys():
            yield Demand(
                "lame",
                3 * given["lame"] + 2 * given["shear"] > 0,
                "it must exceed −2/3 of `shear`, or Poisson's ratio is not above −1. Raise it",
            )
        if {"p_speed", "s_speed"} <= given.keys():
            yield Demand(
                "p_speed",
                3 * given["p_speed"] ** 2 > 4 * given["s_speed"] ** 2,
                "it must exceed 1.155 times `s_speed`, or Poisson's ratio is not above −1. "
                "Raise it, or swap the two",
            )
        if "s_quality" in given:
            lame, shear = _lame_constants(given)
            yield Demand(
                "quality",
                3 * (lame + 2 * shear) * given["s_quality"] >= 4 * shear * given["quality"] * (1 - _ROUNDING),
                "Q_p may be at most ¾ (p_speed/s_speed)² times Q_s, or compression would feed the wave. "
                "Lower Q_p, or raise Q_s",
            )

    def _speed(self, given: Given) -> np.ndarray:
        lame, shear = _lame_constants(given)
        return ((lame + 2 * shear) / given["density"]) ** 0.5


def _lame_constants(given: Given) -> tuple[np.ndarray, np.ndarray]:
    if "young" in given:
        poisson = given["poisson"]
        shear = given["young"] / (2 + 2 * poisson)
        return 2 * shear * poisson / (1 - 2 * poisson), shear
    if "p_speed" in given:
        shear = given["density"] * given["s_speed"] ** 2
        return given["density"] * given["p_speed"] ** 2 - 2 * shear, shear
    return given["lame"] if "lame" in given else given["bulk"] - 2 * given["shear"] / 3, given["shear"]


def _thinning(given: Given) -> np.ndarray:
    """−ε33 / (ε11 + ε22) under plane stress."""
    lame, shear = _lame_constants(given)
    return lame / (lame + 2 * shear)
