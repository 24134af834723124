"""A second-order term of a weak form, as numbers at quadrature points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Term:
    """Σ w T D(u′ F) · D(φ′ F) over the points of some own `elements`, with the reference element's weights w.

    u′ holds the slopes along the reference directions. D is `operator` (strains, components, axes), and
    adds each slope to one strain at most. T is row `rows[element, point]` of `table`. `maps(elements)` gives
    F (element, point, direction, axis), which carries the root of the volume and may have one point for all.
    """

    elements: np.ndarray
    operator: np.ndarray
    table: np.ndarray
    rows: np.ndarray
    maps: Callable[[np.ndarray], np.ndarray]

    def tensors(self, elements: np.ndarray) -> np.ndarray:
        """T (element, point, strain, strain), with one point only if no element has two rows."""
        rows = self.rows[elements]
        return self.table[rows[:, :1] if (rows == rows[:, :1]).all() else rows]

    def on_slopes(self, elements: np.ndarray) -> np.ndarray:
        """The tensor that acts on u′ itself, by component and then direction. Points are as in `maps`."""
        maps = self.maps(elements)
        strains = (self.operator.reshape(-1, maps.shape[3]) @ maps.mT).reshape(
            *maps.shape[:2], len(self.operator), -1
        )
        tensors = strains.mT @ self.tensors(elements) @ strains
        return (tensors + tensors.mT) / 2
