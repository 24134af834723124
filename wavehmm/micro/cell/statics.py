"""The cell problem of a: its correctors, its tensor, and the strains that pores leave without stiffness."""

from dataclasses import dataclass, replace

import numpy as np

from wavehmm.micro.cell.assembled import AssembledCell
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.lattice import LatticeCell
from wavehmm.micro.cell.porosity import bears_nothing
from wavehmm.micro.cell.sparse import Aim

# Over a porous cell's floor: the energies of its closest solve's error, and of a strain without stiffness.
_CLOSEST, _NO_STIFFNESS = 1e-16, 1e-13
# Of a tensor scaled to a unit diagonal: what rounding in its sums can leave of a zero eigenvalue.
_ROUNDING = 1e-11


@dataclass(frozen=True, kw_only=True)
class Statics:
    correctors: np.ndarray
    tensor: np.ndarray
    floor: float  # at most the tensor's least eigenvalue that is not 0
    projector: np.ndarray | None = None  # that removes the strains without stiffness, if there are any

    def projected(self, tensor: np.ndarray) -> np.ndarray:
        """What has no stiffness strains no solid, and so has no damping either."""
        if self.projector is None:
            return tensor
        tensor = self.projector @ tensor @ self.projector
        return (tensor + tensor.T) / 2


def solve_statics(cell: AssembledCell | LatticeCell, a: Coefficient, accuracy: float) -> Statics:
    """With this relative error in the tensor."""
    if a.is_uniform:
        chi = np.zeros((a.physics.strains, cell.unknowns))
        return Statics(correctors=chi, tensor=a.arithmetic, floor=a.floor)
    chi = cell.solve(a, None, Aim(accuracy))
    tensor = cell.energy(a, chi)
    if not a.is_porous or (least := np.linalg.eigvalsh(tensor)[0]) >= a.floor:
        return Statics(correctors=chi, tensor=tensor, floor=a.floor)
    # Softer than the floor supposed. A closer solve tells a soft direction from one without stiffness.
    chi = cell.solve(a, None, Aim(min(accuracy, max(accuracy * least / a.floor, _CLOSEST)), chi))
    tensor = cell.energy(a, chi)
    projector = _stiff_projector(tensor, _NO_STIFFNESS * a.floor)
    if not (rank := round(np.trace(projector))):
        raise bears_nothing()
    floor = min(a.floor, np.linalg.eigvalsh(tensor)[-rank])
    statics = Statics(correctors=chi, tensor=tensor, floor=floor, projector=projector)
    return replace(statics, tensor=statics.projected(tensor))


def _stiff_projector(tensor: np.ndarray, noise: float) -> np.ndarray:
    """The projector that removes the strains whose energy is only `noise`, or rounding."""
    stiff = np.flatnonzero(np.diag(tensor) > noise)
    projector = np.zeros_like(tensor)
    if stiff.size:
        scales = np.sqrt(np.diag(tensor)[stiff])
        values, axes = np.linalg.eigh(tensor[np.ix_(stiff, stiff)] / np.outer(scales, scales))
        strains = axes / scales[:, None]
        is_null = (values < _ROUNDING) | (values < noise * np.square(strains).sum(axis=0))
        null = np.linalg.qr(strains[:, is_null])[0]
        projector[np.ix_(stiff, stiff)] = np.eye(len(stiff)) - null @ null.T
    return projector
