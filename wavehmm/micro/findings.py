"""Notices on a material's structure: loose islands, pieces that do not connect, and missing stiffness."""

from mpi4py import MPI

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.micro.with_cells import Homogenized
from wavehmm.physics import Physics
from wavehmm.runtime.parallel import together
from wavehmm.runtime.wording import point_text


def structure_notices(cells: Homogenized, points: np.ndarray, comm: MPI.Comm) -> list[str]:
    """Of the first of these few points that has any. All ranks have the same points. Collective."""
    found: list[tuple[int, list[str]]] = []
    if cells.has_pores or cells.constituents.physics.components > 1:
        with together(comm):
            for number in range(comm.rank, len(points), comm.size):
                a, _, labels = cells.coefficients_at(points[number])
                if doubts := cells.solver.doubts(a, labels):
                    found.append((number, doubts))
    first = sorted(each for own in comm.allgather(found) for each in own)[:1]
    return [f"In the unit cell of {cells.key}, {doubt}" for _, doubts in first for doubt in doubts]


def singular_notice(cells: Homogenized, stiffness: np.ndarray, comm: MPI.Comm) -> str | None:
    """Collective."""
    projectors = tensors.null_projector(stiffness)
    counts = tensors.diagonals(projectors).sum(axis=1).round()
    count, rank = comm.allreduce((counts.max(initial=0), comm.rank), op=MPI.MAXLOC)
    if not count:
        return None
    projector = comm.bcast(projectors[counts.argmax()] if comm.rank == rank else None, root=rank)
    missing = _missing(projector, cells.constituents.physics)
    return (
        f"The effective tensor of {cells.key} is singular: {missing}. "
        "That is right where slits or gaps run through the material. If it should hold together, check "
        "which phase is void, and that the unit cell joins up with its copies across opposite faces."
    )


def _missing(projector: np.ndarray, physics: Physics) -> str:
    shares, names = tensors.diagonals(projector), physics.strain_names
    is_aligned = np.allclose(shares, shares.round(), rtol=0, atol=1e-6)
    involved = [name for name, share in zip(names, shares, strict=True) if share > 1e-6]
    if physics.components > 1:
        what = f"the strain{'s' * (len(involved) > 1)} {', '.join(involved)}"
        return f"the solid does not resist {'' if is_aligned else 'a combination of '}{what}"
    if is_aligned:
        return f"no wave travels along {' or '.join(f'x{name}' for name in involved)}"
    direction = projector[shares.argmax()] / np.sqrt(shares.max())
    return f"no wave travels along {point_text(direction.round(9) + 0.0, digits=3)}"
