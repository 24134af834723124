"""What the micro scale hands to the macro scale."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """Effective coefficients at a rank's points. Point i has row `index[i]` of every table.

    With one internal variable q_k for each mode k,

        flux = stiffness ∇u + damping ∇u_t + Σ weights_k q_k,
        q_k′ + rates_k q_k = weights_k · ∇u_t,        q_k(0) = start_k · ∇u0,

    so (a + sβ)_eff = stiffness + s damping + Σ weights_k weights_kᵀ s / (s + rates_k), and the modes hold
    the energy ½ Σ q_k². All ranks have the same number of modes, none outside the memory model; unused
    modes have rate 1 and zero weights.
    """

    index: np.ndarray  # (points,), int32
    stiffness: np.ndarray  # (rows, d, d)
    damping: np.ndarray  # (rows, d, d)
    rates: np.ndarray  # (rows, modes)
    weights: np.ndarray  # (rows, modes, d)
    start: np.ndarray  # (rows, modes, d)


@dataclass(frozen=True, kw_only=True)
class CellReport:
    """What the cell problems took and showed. The same on all ranks."""

    solves: int = 0
    # Largest relative error of a reused tensor, against real solves that did not go into it.
    error: float = 0.0
    # Largest relative amount by which the true low-frequency damping exceeds the classical model's β.
    omitted_damping: float = 0.0
