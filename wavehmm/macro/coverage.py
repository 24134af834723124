"""Refusing a domain that leaves a grid of `data`, even by less than the quadrature points would show."""

from collections.abc import Iterable

import numpy as np
from dolfinx.mesh import Mesh

from wavehmm.formulas import Formula
from wavehmm.formulas.lookups import has_grids
from wavehmm.runtime.parallel import together


def require_covered(
    formulas: Iterable[Formula],
    mesh: Mesh,
    elements: np.ndarray | slice = slice(None),
    t: float | None = None,
) -> None:
    """At these elements' nodes. Calls that depend on more are checked where they are made. Collective."""
    if calling := [formula for formula in formulas if has_grids([formula.expression])]:
        with together(mesh.comm):
            is_used = np.zeros(len(mesh.geometry.x), dtype=bool)
            is_used[mesh.geometry.dofmaps[0][elements]] = True
            nodes = mesh.geometry.x[is_used, : mesh.topology.dim]
            for formula in calling:
                formula.require_covered(x=nodes.T, t=t)
