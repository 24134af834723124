"""What cells, reuse, operators and output know of a kind of wave."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import ufl

from wavehmm.physics.ranges import Demand, demands_on_each

# A phase's values by their keys, as arrays of numbers or of formulas. A table has two more axes.
type Given = Mapping[str, np.ndarray]
type Ways = tuple[tuple[str, ...], ...]

DECIBELS_IN_A_NEPER = 20 / math.log(10)


@dataclass(frozen=True)
class Physics(ABC):
    """One kind of wave in one dimension. D u is called the strain, and a D u the stress, for every kind.

    The methods that take `given` turn a material's keys into the equation's coefficients. They use only
    arithmetic, so that they serve numbers and formulas alike. Where a or β has no more axes than ρ, it stands
    for that multiple of the identity.
    """

    dimension: int

    kind: ClassVar[str]
    # The sets of keys that can give a. All keys of one set are needed.
    stiffness_ways: ClassVar[Ways]
    # The sets of keys that can give the damping. Any key of a set is enough.
    damping_ways: ClassVar[Ways]
    # What to give in place of pores, where this kind has none.
    in_place_of_pores: ClassVar[str | None] = None

    @classmethod
    def property_keys(cls) -> list[str]:
        """The properties that a material or a phase of this kind may have."""
        ways = (*cls.stiffness_ways, ("density",), *cls.damping_ways, ("frequency",))
        return list(dict.fromkeys(key for way in ways for key in way))

    @property
    def value_shape(self) -> tuple[int, ...]:
        """Of u at one point."""
        return ()

    @property
    def components(self) -> int:
        return math.prod(self.value_shape)

    @cached_property
    def operator(self) -> np.ndarray:
        """D as a table (strains, components, dimension): (D u)_s = Σ operator[s, c, i] ∂u_c/∂x_i."""
        return np.eye(self.dimension)[:, None]

    @property
    def strains(self) -> int:
        """The number of components of D u, and so of cell problems and of rows of a."""
        return len(self.operator)

    @property
    def strain_names(self) -> list[str]:
        """The index of each component of D u, like "2" or "12"."""
        return [str(axis + 1) for axis in range(self.dimension)]

    @cached_property
    def unit_gradients(self) -> np.ndarray:
        """For each strain, the gradient without rotation (components, dimension) whose D u is that unit."""
        return self.operator / np.square(self.operator).sum(axis=(1, 2), keepdims=True)

    def free_motions(self, points: np.ndarray) -> np.ndarray:
        """A basis (motions, points, components) of the u with D u = 0. The translations come first."""
        return np.ones((1, len(points), 1))

    def strain(self, u: Any, mapping: Any = None) -> Any:
        """D u as a UFL vector. With a matrix `mapping`, ∇u times that stands for ∇u."""
        slopes = ufl.grad(u if self.value_shape else ufl.as_vector([u]))
        slopes = slopes if mapping is None else slopes * mapping
        return ufl.as_vector(
            [
                sum(float(row[c, i]) * slopes[c, i] for c, i in np.argwhere(row).tolist())
                for row in self.operator
            ]
        )

    def mass_form(self, weight: Any, u: Any, test: Any) -> Any:
        """The UFL integrand of ρ u_tt or of γ u_t."""
        return weight * ufl.inner(u, test)

    def stiffness_form(self, tensor: Any, u: Any, test: Any, mapping: Any = None) -> Any:
        """The UFL integrand of −Dᵀ(a D u) or of −Dᵀ(β D u_t)."""
        return ufl.inner(tensor * self.strain(u, mapping), self.strain(test, mapping))

    def acoustic_tensor(self, tensor: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """(..., components, components), from a tensor and a unit vector (..., dimension)."""
        across = np.einsum("sci,...i->...sc", self.operator, direction)
        return across.mT @ tensor @ across

    def speeds(self, tensor: np.ndarray, inertia: np.ndarray | float, direction: np.ndarray) -> np.ndarray:
        """The phase speeds (..., components) of the plane waves along `direction`, the fastest first."""
        moduli = np.linalg.eigvalsh(self.acoustic_tensor(tensor, direction))[..., ::-1]
        return np.sqrt(moduli.clip(0) / np.asarray(inertia)[..., None])

    def impedance(self, tensor: np.ndarray, inertia: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The matrix root of ρ times the acoustic tensor: a head-on wave's traction over its velocity."""
        moduli, axes = np.linalg.eigh(self.acoustic_tensor(tensor, normal))
        return (axes * np.sqrt(inertia[..., None] * moduli.clip(0))[..., None, :]) @ axes.mT

    @abstractmethod
    def stiffness(self, given: Given) -> np.ndarray:
        """a."""

    def inertia(self, given: Given) -> np.ndarray:
        """ρ."""
        return given["density"]

    def damping(self, given: Given) -> np.ndarray | None:
        """β, if there is one."""
        if (time := self.retardation(given)) is None:
            return given.get("beta")
        a = self.stiffness(given)
        return time[..., None, None] * a if a.ndim > time.ndim else time * a

    def drag(self, given: Given) -> np.ndarray | None:
        """γ, if there is one."""
        return None

    def retardation(self, given: Given) -> np.ndarray | None:
        """The time θ in β = θ a, if β is given so."""
        loss = self.loss(given)
        return None if loss is None else loss / (2 * math.pi * given["frequency"])

    def demands(self, given: Given) -> Iterator[Demand]:
        """What these numbers have to meet. Keys that are left out are not looked at."""
        return demands_on_each(given)

    def loss(self, given: Given) -> np.ndarray | None:
        """1/Q."""
        if "attenuation" in given:
            nepers = given["attenuation"] / DECIBELS_IN_A_NEPER
            return nepers * self._speed(given) / (math.pi * given["frequency"])
        return 1 / given["quality"] if "quality" in given else None

    def _speed(self, given: Given) -> np.ndarray:
        """Of the wave that `attenuation` speaks of."""
        return given["speed"]
