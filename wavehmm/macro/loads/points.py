"""Point sources: the load of s(t) δ(x − x₀) is s(t) φ(x₀), and that of a moment tensor s(t) M : ∇φ(x₀)."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem

from wavehmm.formulas import Scope
from wavehmm.macro.boundaries import Boundaries
from wavehmm.macro.holes.removal import Holes
from wavehmm.problem import PointSource


class PointLoads:
    """All point sources of a problem: `signals`, and their places as the rows of `points`. Collective."""

    def __init__(
        self,
        sources: Mapping[str | int, PointSource],
        space: fem.FunctionSpace,
        scope: Scope,
        holes: Holes | None,
        boundaries: Boundaries,
    ) -> None:
        self.keys = [f"point_sources.{name}" for name in sources]
        self.signals = [
            scope.formula(f"{key}.signal", source.signal, {"t"})
            for key, source in zip(self.keys, sources.values(), strict=True)
        ]
        self.points = np.array([source.at for source in sources.values()]).reshape(-1, scope.dimension)

    def add(self, time: float, nodal: np.ndarray) -> None:
        raise NotImplementedError
