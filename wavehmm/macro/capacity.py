"""Refusing a problem that would not fit in memory, before it is tried."""

from mpi4py import MPI

import basix

from wavehmm.macro.quadrature import Rule
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import tightest_memory_limit

_BYTES_FOR_A_RANK = 200e6
_LARGEST_INDEX = 2**31 - 1


def bytes_needed(rule: Rule, elements: int, ranks: int, components: int = 1) -> int:
    """An estimate of a run's peak memory over all ranks, without the cell problems."""
    dimension, points, entries = _element_sizes(rule, components)
    for_an_element = 100 * dimension + 68 * entries + (24 + 16 * dimension**2 * components) * points
    return int(ranks * _BYTES_FOR_A_RANK) + elements * for_an_element


def require_room(subject: str, rule: Rule, elements: int, comm: MPI.Comm, components: int = 1) -> None:
    """Collective. `subject` is the key and value to blame, and `components` are those of u."""
    share, source = tightest_memory_limit(comm)
    available = share * comm.size
    needed = bytes_needed(rule, elements, comm.size, components)
    if needed > available:
        raise InputError(
            f"{subject} with degree {rule.degree} needs about {needed / 1e9:.3g} GB, and there are "
            f"{available / 1e9:.3g} GB: that is {source}. Take fewer elements or a lower degree, "
            "or get more memory."
        )
    if elements * _element_sizes(rule, components)[2] > _LARGEST_INDEX * comm.size:
        raise InputError(f"{subject} is too large for 32-bit indices on {comm.size} ranks. Use more ranks.")


def _element_sizes(rule: Rule, components: int) -> tuple[int, int, int]:
    """The dimension, and an element's numbers of quadrature points and of matrix entries."""
    points, cell = rule.points, basix.CellType[rule.shape]
    if rule.is_lobatto:  # only the mass is stored, and vectors take as much as this many entries
        return points.shape[1], len(points), 3 * components * len(points)
    element = basix.create_element(basix.ElementFamily.P, cell, rule.degree, basix.LagrangeVariant.gll_warped)
    return points.shape[1], len(points), (components * element.dim) ** 2
