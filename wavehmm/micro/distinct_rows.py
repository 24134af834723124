"""Doing a piece of work once for equal rows, with the distinct rows spread evenly over the ranks."""

import itertools
from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

# Takes this rank's rows and gives one row of results for each. Collective.
type Work = Callable[[np.ndarray], np.ndarray]

_POINTS_AT_ONCE = 2**17


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """Round to `bits` binary digits, so that numbers which differ by rounding errors become equal."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2.0**bits), exponent - bits) + 0.0  # + 0.0 turns −0 into 0.


def scrambled(rows: np.ndarray) -> np.ndarray:
    """A pseudo-random uint64 for each row of floats, the same on every rank."""
    code = np.zeros(len(rows), dtype=np.uint64)
    for column in rows.T:
        code ^= np.ascontiguousarray(column).view(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64's mixer
            code ^= code >> np.uint64(shift)
            code *= np.uint64(factor)
        code ^= code >> np.uint64(31)
    return code


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row occurs, and for every row the number of its distinct row."""
    if rows.shape[1] == 0 or len(rows) == 0:
        return np.zeros(min(len(rows), 1), dtype=np.intp), np.zeros(len(rows), dtype=np.int32)
    # Sorting one code is several times faster than sorting rows. Colliding codes at worst keep a duplicate.
    order = np.argsort(rows[:, 0] if rows.shape[1] == 1 else scrambled(rows))
    is_new = np.zeros(len(rows), dtype=bool)
    is_new[0] = True
    for column in rows.T:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    index = np.empty(len(rows), dtype=np.int32)
    index[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return order[is_new], index


def tabulate(
    points: np.ndarray, function: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct rows of `function(points)`, a point for each of them, and each point's row number.

    It works piece by piece, so that many points with few distinct rows need little memory.
    """
    index = np.empty(len(points), dtype=np.int32)
    tables, places, count = [], [], 0
    for start in range(0, max(len(points), 1), _POINTS_AT_ONCE):
        piece = slice(start, start + _POINTS_AT_ONCE)
        rows = function(points[piece])
        first, local = distinct(rows)
        index[piece] = count + local
        count += len(first)
        tables.append(rows[first])
        places.append(start + first)
    table = np.concatenate(tables)
    first, merged = distinct(table)
    return table[first], points[np.concatenate(places)[first]], merged[index]


def outermost(rows: np.ndarray) -> list[int]:
    """The rows that hold the least or the greatest value of a column."""
    return sorted({*rows.argmin(axis=0), *rows.argmax(axis=0)}) if len(rows) else []


def spread(points: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """This rank's share of the points nearest to their box's corners and to places along its diagonal."""
    lower = np.min(comm.allgather(points.min(axis=0, initial=np.inf)), axis=0)
    upper = np.max(comm.allgather(points.max(axis=0, initial=-np.inf)), axis=0)
    targets = [*itertools.product(*zip(lower, upper, strict=True)), *np.linspace(lower, upper, 5)[1:-1]]
    chosen = []
    for target in targets:
        distances = np.square(points - target).sum(axis=1)
        if comm.allreduce((distances.min(initial=np.inf), comm.rank), op=MPI.MINLOC)[1] == comm.rank:
            chosen.append(distances.argmin())
    return points[sorted(set(chosen))]


def widened(rows: np.ndarray, width: int) -> np.ndarray:
    return rows if rows.shape[1] == width else np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


def stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate tables, filling up the narrower ones with zeros."""
    width = max((part.shape[1] for part in parts), default=0)
    return np.concatenate([np.zeros((0, width)), *(widened(part, width) for part in parts)])


def once_each(comm: MPI.Comm, rows: np.ndarray, key_columns: int, work: Work) -> np.ndarray:
    """The result of `work` for every row. Collective.

    Rows whose first `key_columns` columns are equal, on any ranks, reach `work` only once.
    """

    def without_repeats(part: np.ndarray) -> np.ndarray:
        first, index = distinct(part[:, :key_columns])
        return evenly(comm, part[first], work)[index]

    owners = (scrambled(rows[:, :key_columns]) % np.uint64(comm.size)).astype(np.int32)
    return _on_owners(comm, rows, owners, without_repeats)


def evenly(comm: MPI.Comm, rows: np.ndarray, work: Work) -> np.ndarray:
    """The result of `work` for every row, with each rank doing an equal share. Collective."""
    counts = comm.allgather(len(rows))
    before, total = sum(counts[: comm.rank]), sum(counts)
    return _on_owners(comm, rows, (before + np.arange(len(rows))) * comm.size // max(total, 1), work)


def _on_owners(comm: MPI.Comm, rows: np.ndarray, owners: np.ndarray, work: Work) -> np.ndarray:
    if comm.size == 1:
        return work(rows)
    order = np.argsort(owners, kind="stable")
    sent = np.bincount(owners, minlength=comm.size)
    received = np.array(comm.alltoall(sent.tolist()))
    results = work(_exchange(comm, rows[order], sent, received))
    results = widened(results, comm.allreduce(results.shape[1], op=MPI.MAX))
    returned = _exchange(comm, results, received, sent)
    answers = np.empty_like(returned)
    answers[order] = returned
    return answers


def _exchange(comm: MPI.Comm, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
    width = rows.shape[1]
    arrived = np.empty((received.sum(), width))
    comm.Alltoallv([np.ascontiguousarray(rows, dtype=float), sent * width], [arrived, received * width])
    return arrived
