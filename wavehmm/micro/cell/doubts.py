"""What can be said against a unit cell without solving it.

Each sentence can follow "In the unit cell of material, ".
"""

import numpy as np

from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.locking import PLAIN_POISSON, excess_share
from wavehmm.micro.cell.pieces import Pieces
from wavehmm.micro.cell.porosity import Porosity

# The share of the solid that may hang by corners alone.
_NOTABLE_SHARE = 0.01
# By degree: the Poisson's ratio beyond which triangles and tetrahedra lock.
_LOCKING_POISSON = {1: PLAIN_POISSON, 2: 0.49, 3: 0.499}


def porous_doubts(porosity: Porosity) -> list[str]:
    found = _islands(porosity), _apart(porosity), _unconnected(porosity), _corners(porosity)
    return [doubt for doubt in found if doubt]


def locking_doubts(a: Coefficient, degree: int) -> list[str]:
    """For triangles and tetrahedra."""
    if a.values.ndim == 1 or a.is_uniform:
        return []
    locking = [
        each for each, limit in _LOCKING_POISSON.items() if excess_share(a.values, a.physics, limit).any()
    ]
    if degree not in locking:
        return []
    remedy = "Use quadrilaterals or hexahedra, which do not lock"
    if locking[-1] + 1 in _LOCKING_POISSON:
        remedy += f", or set unit_cell.degree = {locking[-1] + 1}"
    return [
        f"a phase is nearly incompressible (Poisson's ratio above {_LOCKING_POISSON[degree]}), and triangles "
        f"and tetrahedra of degree {degree} lock there: the shear stiffness may come out far too high. "
        f"{remedy}."
    ]


def _islands(porosity: Porosity) -> str | None:
    pieces = porosity.pieces
    if not (count := int((~pieces.bears[1:]).sum())):
        return None
    share = _percent(porosity.share_of_solid(pieces.loose))
    islands = "1 loose island" if count == 1 else f"{count:,} loose islands"
    return (
        f"{share} of the solid lies in {islands}. Solid that touches nothing that bears load adds no "
        "stiffness and no mass. If it is held in reality, draw what holds it, or give the cell in 3D."
    )


def _apart(porosity: Porosity) -> str | None:
    """A boundary that is not periodic cuts pieces off a sound solid, and holds them."""
    if porosity.coupling != "periodic" or (count := int(porosity.pieces.bears.sum())) == 1:
        return None
    return (
        f"the solid falls into {count:,} pieces that bear load but do not touch. The effective material "
        "moves them as one, while each would carry a wave of its own. If they differ, join them, or give "
        "each its own run."
    )


def _unconnected(porosity: Porosity) -> str | None:
    if not (axes := _axes_without_a_way(porosity.pieces)):
        return None
    if porosity.coupling == "periodic":
        effect = "so the material has no stiffness across its gaps, and no wave crosses them"
    else:
        effect = "so any stiffness that way comes from the clamped boundary alone"
    return (
        f"the solid does not connect along {axes}, {effect}. If that is not meant, check which phase is "
        "void, or take a larger or finer cell, in which the bridges show."
    )


def _corners(porosity: Porosity) -> str | None:
    joined, firm = porosity.pieces, porosity.pieces_joined(by_corners=False)
    share = porosity.share_of_solid(joined.bearing & ~firm.bearing)
    if firm.directions < joined.directions:
        found = f"the solid connects along {_axes_without_a_way(firm)} only"
    elif share > _NOTABLE_SHARE:
        found = f"{_percent(share)} of the solid is held only"
    else:
        return None
    return (
        f"{found} through single corners or edges of pixels or elements. Such contacts have no area but "
        "carry load here, so the stiffness depends on the resolution. Use a finer image or mesh, in which "
        "each contact is either wide or open."
    )


def _axes_without_a_way(pieces: Pieces) -> str:
    axes, rank = np.eye(pieces.ways.shape[1]), pieces.directions
    missing = [
        i for i, axis in enumerate(axes) if np.linalg.matrix_rank(np.vstack([pieces.ways, axis])) > rank
    ]
    return " and ".join(f"y{i + 1}" for i in missing)


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"
