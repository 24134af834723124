"""What can be found wrong with a material before any cell problem is solved."""

from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from wavehmm.formulas import Formula
from wavehmm.micro.cell import CellSolver
from wavehmm.micro.materials.constituents import Constituents
from wavehmm.micro.materials.slow_quantities import SlowQuantities
from wavehmm.micro.materials.values import Places
from wavehmm.physics.ranges import POSITIVE_KEYS
from wavehmm.problem import UnitCell
from wavehmm.resolution import scattered
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import memory_of_a_rank, together
from wavehmm.runtime.wording import shown

_ZERO = 1e-15  # of the largest value in the unit cell
_LEAST_QUALITY = 4  # at which a wave loses 4 % less than `attenuation` says


def require_valid_without_x(constituents: Constituents) -> None:
    """Check each formula that does not depend on x. The others have to wait for the points."""
    origin = np.zeros((1, constituents.dimension))
    labels = None if constituents.grey_levels is None else np.arange(len(constituents.grey_levels))
    for member in constituents.members:
        waiting = {key for key, table in member.items() if "x" in table.variables}
        if "void" in waiting:  # what varies need be valid only outside the pores
            waiting |= {key for key, table in member.items() if table.variables}
        if waiting:  # its range depends on the stiffness
            waiting.add("s_quality")
        alone = replace(constituents, members=[member]).without(waiting)
        if "y" in alone.variables:
            require_valid_between_sites(alone, origin)
        else:
            alone.checked_at(Places(x=origin.T, labels=labels))


def require_valid_between_sites(constituents: Constituents, points: np.ndarray) -> None:
    """Look, at these x, where quadrature points do not: 1 + sin(2πy) vanishes only at y = 3/4."""
    if "y" not in constituents.variables:
        return
    d = constituents.dimension
    # Just off the lattice, on which edges and removable singularities tend to lie.
    lattice = np.indices((16,) * d).reshape(d, -1) / 16 + 1e-9 * np.sqrt([[1], [2], [3]])[:d]
    places = Places(x=points.T[..., None], y=np.hstack([lattice, scattered(1000, d).T])[:, None])
    values = constituents.at(places)
    for key, numbers in values.varying.items():
        if key in POSITIVE_KEYS and numbers.ndim == 2:
            largest = numbers.max(axis=1, keepdims=True, where=np.isfinite(numbers), initial=0)
            is_zero = (np.abs(numbers) < _ZERO * largest) & ~values.pores
            rounded = {**values.varying, key: np.where(is_zero, 0.0, numbers)}
            values = replace(values, varying=rounded, valid=values.valid & ~is_zero)
    constituents.require_valid(values, places)


def heavy_attenuation(constituents: Constituents) -> list[str]:
    """Notices where dB are too many for their formula. What depends on x is not looked at."""
    levels, found = constituents.grey_levels, []
    places = {"y": scattered(1000, constituents.dimension).T} if levels is None else {"pixel": levels}
    for member in constituents.members:
        if "attenuation" in member and not any("x" in table.variables for table in member.values()):
            given = {key: table(**places) for key, table in member.items()}
            with np.errstate(all="ignore"):
                losses = np.asarray(constituents.physics.loss(given))
            if (most := np.where(given.get("void", 0), 0, losses).max()) > 1 / _LEAST_QUALITY:
                found.append(
                    f"{member['attenuation'].key} stands for Q = {1 / most:.2g}, and at so low a Q the wave "
                    "loses less than these dB. Check their unit of length and the frequency, or give Q."
                )
    return found


def require_room(
    solver: CellSolver, unit_cell: UnitCell, key: str, is_uniform: bool, with_modes: bool, comm: MPI.Comm
) -> None:
    """Collective. Ranks share a large image. Of other cells each solves one, unless one serves all points."""
    if solver.is_for_sharing and comm.size > 1:
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        own = solver.bytes_on(comm.rank, comm.size, with_modes, node.size)
        # Slabs are uneven, and a rank may use what the others on its node leave.
        needs = [
            (node.allreduce(own) / node.size, memory_of_a_rank(comm)),
            (own, memory_of_a_rank(MPI.COMM_SELF)),
        ]
        node.Free()
        where = f" on each of {comm.size} ranks"
    else:
        available = memory_of_a_rank(MPI.COMM_SELF if is_uniform else comm)
        needs, where = [(solver.bytes_on(0, 1, with_modes), available)], ""
    with together(comm):
        for needed, available in needs:
            if needed > available:
                raise InputError(
                    f"The unit cell of {key} has {solver.unknowns:,} unknowns and needs about "
                    f"{needed / 1e9:.3g} GB of memory{where}, but a rank has {available / 1e9:.3g} GB. "
                    f"Lower unit_cell.resolution ({unit_cell.resolution or 'default'}), .size "
                    f"({unit_cell.size:g}) or .degree ({unit_cell.degree}), or use a smaller image or cell "
                    f"mesh.{' Ranks on more nodes would share it.' * solver.is_for_sharing}"
                )


def hidden_oscillations(
    constituents: Constituents, at_other_epsilon: Constituents, is_held_fixed: Callable[[Formula], bool]
) -> list[str]:
    """Notices on what varies as x/epsilon but is held fixed in the cell, and so is sampled at random."""

    def quantities(formula: Formula) -> set[object]:
        return set() if formula.expression is None else set(SlowQuantities([formula.expression]).expressions)

    others = {formula.key: formula for formula in at_other_epsilon.formulas()}
    return [
        f"{ours.key} = {shown(ours.text)} has epsilon beside x, but x is held fixed within a unit cell, so "
        "an oscillation in x/epsilon is not homogenized. Write y1 for x1/epsilon, and so on."
        for key, ours in {formula.key: formula for formula in constituents.formulas()}.items()
        if is_held_fixed(ours) and quantities(ours) != quantities(others.get(key, ours))
    ]
