"""Differences in time of u at four equally spaced steps."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wavehmm.accuracy.bands import Sums
from wavehmm.accuracy.rays import outside_layers
from wavehmm.macro.discretization import Discretization
from wavehmm.runtime.parallel import summed


class Weights:
    """Each own unknown counts by its mass, and not at all within an absorbing layer. Collective."""

    def __init__(self, discretization: Discretization) -> None:
        d = discretization
        self.comm, self.components = d.comm, d.physics.components
        masses = d.system.mass.getDiagonal().array[:: self.components].copy()
        if d.checked.boundaries.layers:
            nodes = d.space.tabulate_dof_coordinates()[: len(masses), : d.physics.dimension]
            masses *= outside_layers(d.checked, nodes)
        self.roots = np.repeat(np.sqrt(masses), self.components)
        self._shares = masses / summed(self.comm, masses.sum())[0]
        held = np.bincount(d.system.fixed % self.components, minlength=self.components)
        self._is_free = np.equal(summed(self.comm, *held), 0)

    def without_drift(self, values: np.ndarray) -> np.ndarray:
        """The own values times the root of their mass, after taking out a free body's drift in place."""
        if self._is_free.any():
            by_node = values.reshape(-1, self.components)
            by_node -= self._is_free * summed(self.comm, *(self._shares @ by_node[: len(self._shares)]))
        return self.roots * values[: len(self.roots)]

    def square(self, weighted: np.ndarray) -> float:
        return summed(self.comm, weighted @ weighted)[0]


class Differences:
    """They hold nothing static, and have the wave's frequency even where the mesh cannot carry it.

    `rate` is the first difference, with ghosts. `slow` is that weighted, and `fast` the third. Collective.
    """

    def __init__(self, shots: Sequence[np.ndarray], weights: Weights) -> None:
        self._shots, self._weights = shots, weights
        self.rate, third = shots[2] - shots[1], shots[3] - shots[0]
        third -= 3 * self.rate
        self.slow, self.fast = weights.without_drift(self.rate), weights.without_drift(third)
        self.sums = Sums.of(self.slow, self.fast).of_all_ranks(weights.comm)

    @cached_property
    def turning(self) -> float:
        """The square of the second difference, which is largest where a standing wave is at rest."""
        first, second, third, last = self._shots
        return self._weights.square(self._weights.without_drift(last - third - second + first)) / 4

    @property
    def size(self) -> float:
        """The square of u itself."""
        roots = self._weights.roots
        return self._weights.square(roots * self._shots[0][: len(roots)])

    def by_node(self) -> tuple[np.ndarray, np.ndarray]:
        """Each own node's share of `slow`, and of `fast`."""
        slow, fast = (each.reshape(-1, self._weights.components) for each in (self.slow, self.fast))
        return (
            np.einsum("nc,nc->n", slow, slow) / self.sums.signal,
            np.einsum("nc,nc->n", fast, fast) / self.sums.bend,
        )
