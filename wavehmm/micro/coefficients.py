"""What the micro scale hands to the macro scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """Effective coefficients at a rank's points. Point i has row `index[i]` of every table.

    The equation is inertia u_tt + drag u_t − Dᵀ stress = G + f. With one internal variable q_k for each mode,

        stress = stiffness D u + damping D u_t + Σ weights_k q_k,
        q_k′ + rates_k q_k = weights_k · D u_t,        q_k(0) = start_k · D u0,

    so (a + sβ)_eff = stiffness + s damping + Σ weights_k weights_kᵀ s / (s + rates_k), and the modes hold
    the energy ½ Σ q_k². All ranks have the same number of modes, none outside the memory model; unused
    modes have rate 1 and zero weights.
    """

    index: np.ndarray  # (points,), int32
    inertia: np.ndarray  # (rows,)
    drag: np.ndarray  # (rows,)
    stiffness: np.ndarray  # (rows, strains, strains)
    damping: np.ndarray  # (rows, strains, strains)
    rates: np.ndarray  # (rows, modes)
    weights: np.ndarray  # (rows, modes, strains)
    start: np.ndarray  # (rows, modes, strains)

    @classmethod
    def without_modes(
        cls,
        index: np.ndarray,
        stiffness: np.ndarray,
        damping: np.ndarray,
        inertia: np.ndarray,
        drag: np.ndarray,
    ) -> Self:
        rows, strains, _ = stiffness.shape
        return cls(
            index=index,
            inertia=inertia,
            drag=drag,
            stiffness=np.ascontiguousarray(stiffness),
            damping=damping,
            rates=np.empty((rows, 0)),
            weights=np.empty((rows, 0, strains)),
            start=np.empty((rows, 0, strains)),
        )


@dataclass(frozen=True, kw_only=True)
class CellReport:
    """What the cell problems took and showed. The same on all ranks."""

    solves: int = 0
    # Largest relative error of a reused tensor, against real solves that did not go into it.
    error: float = 0.0
    # Largest relative amount by which the true low-frequency damping exceeds the classical model's β.
    omitted_damping: float = 0.0
