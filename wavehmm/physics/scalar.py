"""One component, with D u = ∇u: the paper's equation, with a density."""

from dataclasses import dataclass

import numpy as np

from wavehmm.physics.base import Given, Physics


@dataclass(frozen=True)
class Scalar(Physics):
    kind = "scalar"
    stiffness_ways = (("a",), ("speed",))
    damping_ways = (("beta",), ("quality",), ("attenuation",))

    def stiffness(self, given: Given) -> np.ndarray:
        return given["a"] if "a" in given else given["density"] * given["speed"] ** 2

    def _speed(self, given: Given) -> np.ndarray:
        return given["speed"] if "speed" in given else (given["a"] / given["density"]) ** 0.5
