"""Checks on the coefficients themselves, which cost far less than a solve.

The tensor is an analytic function of the coefficients. So if a polynomial through a grid's nodes reproduces
the coefficients of every member, no jump, narrow bump or moving edge lies hidden between the nodes.
"""

import math

from mpi4py import MPI

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.micro.distinct_rows import outermost, scrambled
from wavehmm.micro.materials.values import Values
from wavehmm.micro.reuse.chebyshev import NodeGrid
from wavehmm.micro.reuse.families import VALUES_AT_ONCE, Family
from wavehmm.physics.ranges import POSITIVE_KEYS
from wavehmm.runtime.parallel import together

# Every member is checked at all sites while that takes no more evaluations than this, and else at a share.
_EVALUATIONS = 2**24
_FEWEST_SITES = 16
_MOST_GROUPS = 64
_SITES_FOR_TAILS = 256
_STEP_PROBES = 17


class Guard:
    """For a family with `total` distinct members on all ranks. All methods are collective."""

    def __init__(self, comm: MPI.Comm, family: Family, total: int) -> None:
        self._comm, self._family = comm, family
        with together(comm):
            self._sites = np.random.default_rng(0).permutation(family.sites)
        self._share = max(_EVALUATIONS // total, _FEWEST_SITES)
        self._groups = min(math.ceil(len(self._sites) / self._share), _MOST_GROUPS)

    def require_valid(self, members: np.ndarray) -> None:
        """Refuse bad coefficients before any solve: all members at a few sites, the outermost at all."""
        family = self._family
        with together(self._comm):
            count = VALUES_AT_ONCE // _FEWEST_SITES
            for start in range(0, len(members), count):
                batch = members[start : start + count]
                sites = self._sites.take(
                    start // count * _FEWEST_SITES + np.arange(_FEWEST_SITES), mode="wrap"
                )
                family.require_valid(batch, family.values(batch, sites), sites)
            for row in outermost(members[:, : family.size]):
                family.require_valid(members[[row]], family.values(members[[row]]))

    def tails(self, grid: NodeGrid) -> np.ndarray | None:
        """The relative error that each axis causes in the coefficients; None if a node has invalid ones."""
        sites = self._sites[: min(_SITES_FOR_TAILS, max(16 * VALUES_AT_ONCE // grid.size, _FEWEST_SITES))]
        with together(self._comm):
            values = self._family.values(grid.nodes, sites)
        if not values.valid.all():
            return None
        quantities = self._quantities(grid.nodes)
        relative = np.hstack([_entries(values) / _units(values), quantities / _sizes(quantities)])
        return grid.fit(relative).tails()

    def steps(self, grid: NodeGrid) -> int:
        """How many steps a few probes meet, if the coefficients change by steps alone; else 0."""
        with together(self._comm):
            values = self._family.values(grid.off_nodes(_STEP_PROBES), self._sites[: VALUES_AT_ONCE // 4])
        entries = _entries(values)
        if ((entries > entries.min(axis=0)) & (entries < entries.max(axis=0))).any():
            return 0
        return len({row.tobytes() for row in entries}) - 1

    def passes(self, grid: NodeGrid, members: np.ndarray, probes: np.ndarray, tolerance: float) -> bool:
        """Whether the grid reproduces the slow quantities and the coefficients of these members.

        The members fall into groups, each checked at other sites. The probes are checked at all sites.
        """
        comm = self._comm
        fine = True
        with together(comm):
            own_sites = np.array_split(self._sites, comm.size)[comm.rank]
            fine = self._reproduces(grid, probes, np.sort(own_sites), tolerance)
        if not comm.allreduce(fine, op=MPI.LAND):
            return False
        with together(comm):
            groups = scrambled(members) % np.uint64(self._groups)
            fine = self._reproduces_quantities(grid, members, tolerance) and all(
                self._reproduces(
                    grid, members[groups == g], self._sites[g * self._share :][: self._share], tolerance
                )
                for g in range(self._groups)
            )
        return bool(comm.allreduce(fine, op=MPI.LAND))

    def _quantities(self, members: np.ndarray) -> np.ndarray:
        """A quantity may be undefined where a `where` does not use it."""
        return np.nan_to_num(self._family.quantities(members), posinf=0, neginf=0)

    def _reproduces_quantities(self, grid: NodeGrid, members: np.ndarray, tolerance: float) -> bool:
        at_nodes = self._quantities(grid.nodes)
        if at_nodes.size == 0:
            return True
        misfit = np.abs(grid.fit(at_nodes)(members) - self._quantities(members))
        return bool((misfit <= tolerance * _sizes(at_nodes)).all())

    def _reproduces(self, grid: NodeGrid, members: np.ndarray, sites: np.ndarray, tolerance: float) -> bool:
        site_count = max(4 * VALUES_AT_ONCE // grid.size, 1)
        for first in range(0, len(sites) if len(members) else 0, site_count):
            some = sites[first : first + site_count]
            at_nodes = self._family.values(grid.nodes, some)
            if not at_nodes.valid.all():
                return False
            entries, units = _entries(at_nodes), _units(at_nodes)
            count = max(VALUES_AT_ONCE // max(len(some), grid.size // 2), 1)
            for start in range(0, len(members), count):
                batch = members[start : start + count]
                values = self._family.values(batch, some)
                misfit = np.abs(grid.weights(batch) @ entries - _entries(values))
                if not ((misfit <= tolerance * units).all() and values.valid.all()):
                    return False
        return True


def _entries(values: Values) -> np.ndarray:
    """(members, all numbers that vary, at all sites)."""
    count = len(values.valid)
    parts = [each.reshape(count, -1) for each in values.varying.values()]
    return parts[0] if len(parts) == 1 else np.hstack([np.empty((count, 0)), *parts])


def _units(values: Values) -> np.ndarray:
    """What the error of each entry is relative to: for a positive one, its least value over the members."""
    units = [np.empty(0)]
    for key, numbers in values.varying.items():
        if key not in POSITIVE_KEYS:
            largest = np.abs(numbers).max(axis=tuple(range(2, numbers.ndim)), keepdims=True)
            units.append(np.broadcast_to(_sizes(largest), numbers.shape[1:]))
            continue
        pivots = numbers if numbers.ndim == 2 else tensors.ldl(numbers)[1]
        # Pores hold zeros. Where there are only those, any unit serves.
        least = np.nan_to_num(pivots.min(axis=0, where=pivots > 0, initial=np.inf), posinf=1)
        units.append(least if numbers.ndim == 2 else np.sqrt(least[:, :, None]) * np.sqrt(least[:, None, :]))
    return np.concatenate([each.ravel() for each in units])


def _sizes(columns: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(columns).max(axis=0), 1e-300)
