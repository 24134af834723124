"""What one cell problem gives: its tensors, and on request its memory modes and correctors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wavehmm.micro.cell.assembled import AssembledCell
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.krylov import proportional_modes, rich_modes
from wavehmm.micro.cell.lattice import LatticeCell
from wavehmm.micro.cell.modes import Modes, compress
from wavehmm.micro.cell.sparse import ACCURACY
from wavehmm.micro.cell.statics import solve_statics

# The tensor's error is the square of the correctors', so whatever is linear in them needs a closer solve.
_CORRECTOR_ERROR = 1e-9


@dataclass(frozen=True, kw_only=True)
class CellSolution:
    """What one cell problem gives. Fields are nodal values for `CellSolver.function`.

    The corrector is Σ_j correctors_j (D u)_j. With memory it is that minus Σ_k shapes_k q_k, where q_k
    belongs to mode k of `uncompressed`. Loose islands count as pores in all means.
    """

    tensor: np.ndarray  # (s, s), to a relative 1e-10; pores may make it singular
    harmonic: np.ndarray  # (s, s), 0 with pores
    arithmetic: np.ndarray  # (s, s)
    mean_damping: np.ndarray  # (s, s), the mean of β
    # mean (I + Dχ)ᵀ β (I + Dχ), (s, s): to about 1e-6, and to 1e-9 with correctors
    low_frequency_damping: np.ndarray
    modes: Modes | None = None  # as few as the tolerance allows
    uncompressed: Modes | None = None  # a few dozen, well within the tolerance
    correctors: np.ndarray | None = None  # (s, nodes · components)
    shapes: np.ndarray | None = None  # (uncompressed modes, nodes · components)


def solved(
    cell: AssembledCell | LatticeCell,
    a: Coefficient,
    beta: Coefficient | None,
    tolerance: float | None,
    nodal: Callable[[np.ndarray, bool], np.ndarray] | None = None,
) -> CellSolution:
    """With modes if there is a `tolerance`. `nodal` asks for the fields, and brings them to the nodes."""
    correctors = nodal is not None
    accuracy = _CORRECTOR_ERROR**2 if correctors else ACCURACY
    statics = solve_statics(cell, a, min(accuracy, (tolerance / 100) ** 2) if tolerance else accuracy)
    time = beta.ratio_to(a) if beta else 0.0
    modes = uncompressed = shapes = None
    if beta and time is None:
        low_frequency = statics.projected(cell.energy(beta, statics.correctors))
        if tolerance:
            uncompressed, shapes = rich_modes(cell, a, beta, statics, low_frequency, tolerance / 10)
            modes = compress(uncompressed, 0.9 * tolerance)
    else:
        low_frequency = (time or 0.0) * statics.tensor
        if tolerance:
            uncompressed, shapes = proportional_modes(statics, time or 0.0, correctors)
            modes = proportional_modes(statics, time or 0.0, False)[0]
    return CellSolution(
        tensor=statics.tensor,
        harmonic=a.harmonic,
        arithmetic=a.arithmetic,
        mean_damping=beta.arithmetic if beta else np.zeros_like(statics.tensor),
        low_frequency_damping=low_frequency,
        modes=modes,
        uncompressed=uncompressed,
        correctors=nodal(statics.correctors, True) if nodal else None,
        shapes=nodal(shapes, False) if nodal and shapes is not None else None,
    )
