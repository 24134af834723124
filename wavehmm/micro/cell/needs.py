"""Rough estimates of the memory of one cell problem, in bytes."""

import numpy as np

from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.pixels import are_pixels
from wavehmm.micro.cell.slabs import cuts
from wavehmm.micro.cell.sparse import BYTES_AN_ENTRY
from wavehmm.physics import Physics

# For each pixel of the whole image: on every node its labels, and on rank 0 the pieces of a porous solid.
_OF_THE_IMAGE, _OF_THE_PIECES = 3, 6
# For each strain: a small basis of the memory modes, its copies and its loads.
_FIELDS_OF_THE_MODES = 20


def bytes_by_label(
    grid: Grid, physics: Physics, rank: int, ranks: int, with_modes: bool, on_the_node: int
) -> int:
    """On one of the ranks that share periodic pixels, whose coefficients come as a table with labels."""
    s, c, count = physics.strains, physics.components, grid.elements[0]
    own = int(np.diff(cuts(count, ranks))[rank]) * (grid.boxes // count)
    # The correctors, CG's three fields and the waves, which have double precision at a high contrast.
    fields = s + 4 + with_modes * _FIELDS_OF_THE_MODES * s
    factors = 4 * c * c * grid.boxes // ranks
    whole = _OF_THE_IMAGE * grid.boxes // on_the_node + _OF_THE_PIECES * grid.boxes * (rank == 0)
    return own * (8 * c * fields + 4) + factors + whole


def bytes_by_point(
    lattice: Grid | None, physics: Physics, unknowns: int, points: int, degree: int, piecewise_constant: bool
) -> int:
    """With coefficients at each point, on a periodic `lattice` or else with an assembled matrix."""
    d, s, components = physics.dimension, physics.strains, physics.components
    entries = unknowns * components * (degree + 2) ** d
    data = 8 * points * (2 * d + 3 + (0 if piecewise_constant or components == 1 else 4 * s * s))
    if lattice is None:
        return data + 80 * s * unknowns + BYTES_AN_ENTRY * entries
    has_stencil = not are_pixels(lattice, degree, piecewise_constant)
    # The FFT's matrices couple all unknowns of a box.
    inverse = 3 * components * degree**d
    return int(data + 8 * (unknowns * (3 * s + 10 + inverse) + has_stencil * entries))
