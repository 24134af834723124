"""Real cell solves: each distinct problem once, shared evenly among the ranks, and remembered on disk."""

import functools
import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from tqdm import tqdm

from wavehmm.micro.cache import TensorCache
from wavehmm.micro.constituents import Values
from wavehmm.micro.families import Family
from wavehmm.micro.responses import Response
from wavehmm.micro.sharing import evenly, once_each, stacked, widened
from wavehmm.parallel import together

VALUES_AT_ONCE = 2**17
_DIGEST_COLUMNS = 3
_LOOKUPS_AT_ONCE = 2**14


def digest(parts: Iterable[Any]) -> bytes:
    """Of arrays, and of anything with a faithful repr."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(repr((part.dtype.str, part.shape)).encode())
            hashed.update(np.ascontiguousarray(part).data)
        else:
            hashed.update(repr(part).encode())
    return hashed.digest()


@functools.cache
def _code_digest() -> bytes:
    """So that no result outlives the code that computed it."""
    sources = sorted(path for path in Path(__file__).parent.rglob("*") if path.suffix in (".py", ".c"))
    return digest([dolfinx.__version__, *(path.read_bytes() for path in sources)])


class Solves:
    """Turns members of a family into rows of a response. All methods are collective.

    A problem is known by a digest of its coefficients' values and of `settings`, whatever formula or callable
    gave them. Without `remember`, nothing is kept from call to call or on disk.
    """

    def __init__(self, comm: MPI.Comm, family: Family, settings: bytes, bar: tqdm, remember: bool) -> None:
        self.count = 0
        self._comm, self._family, self._settings, self._bar = comm, family, settings, bar
        self._remember = remember
        self._cache = TensorCache()
        self._nodes: dict[bytes, np.ndarray] = {}

    def at_points(self, members: np.ndarray, response: Response) -> np.ndarray:
        """For distinct members that each rank has its own of. Their rows end with their x."""
        if not (self._remember or self._family.may_repeat):
            return evenly(self._comm, members, lambda part: self._solved(part, response, save=None))
        keyed = evenly(self._comm, members, lambda part: self._digests(part, response, must_be_valid=True))
        return self._by_digest(np.hstack([keyed, members]), response)

    def at_nodes(self, members: np.ndarray, response: Response) -> np.ndarray | None:
        """For members that all ranks have alike, and all get the rows of.

        No point need have these coordinates. If the coefficients are not valid there, the answer is None.
        """
        comm, known = self._comm, self._nodes
        new = np.array([member for member in members if member.tobytes() not in known])
        if len(new):
            own = np.array_split(new, comm.size)[comm.rank]
            keyed = np.hstack([self._digests(own, response, must_be_valid=False), own])
            keyed = np.concatenate(comm.allgather(keyed))
            if np.isnan(keyed).any():
                return None
            keys = [_key(row) for row in keyed]
            unknown = keyed[[key not in known for key in keys]]
            rows = self._by_digest(np.array_split(unknown, comm.size)[comm.rank], response)
            known.update(zip(map(_key, unknown), stacked(comm.allgather(rows)), strict=True))
            known.update((member.tobytes(), known[key]) for member, key in zip(new, keys, strict=True))
        return stacked([known[member.tobytes()][None] for member in members])

    def _batches(self, members: np.ndarray) -> Iterator[tuple[np.ndarray, Values]]:
        if len(members) == 0:
            return  # A rank without work need not even set up the solver's points.
        # Several members at once share the parts of a formula that depend on y alone.
        count = max(8 * VALUES_AT_ONCE // self._family.sites, 1)
        for start in range(0, len(members), count):
            batch = members[start : start + count]
            yield batch, self._family.values(batch)

    def _digests(self, members: np.ndarray, response: Response, must_be_valid: bool) -> np.ndarray:
        """Digests as whole numbers in floats, so that they travel with the rows; NaN for invalid members."""
        prefix = digest([_code_digest(), self._settings, response])
        found = [np.empty((0, _DIGEST_COLUMNS))]
        for piece in self._rounds(members):
            with together(self._comm):
                for batch, values in self._batches(piece):
                    valid = values.are_valid().all(axis=1)
                    if must_be_valid and not valid.all():
                        self._family.require_valid(batch, values)
                    betas = [beta[:1] if beta.min() == beta.max() else beta for beta in values.beta]
                    codes = b"".join(digest([prefix, *pair]) for pair in zip(values.a, betas, strict=True))
                    numbers = np.frombuffer(codes, dtype="<u8").reshape(-1, 4)[:, :_DIGEST_COLUMNS] >> 11
                    found.append(np.where(valid[:, None], numbers, np.nan))
        return np.concatenate(found)

    def _by_digest(self, keyed: np.ndarray, response: Response) -> np.ndarray:
        def solve(part: np.ndarray) -> np.ndarray:
            def save(start: int, rows: list[np.ndarray]) -> None:
                shares = self._comm.gather(dict(zip(map(_key, part[start:]), rows, strict=False)))
                if shares is not None:
                    self._cache.save({key: row for share in shares for key, row in share.items()})

            return self._solved(part[:, _DIGEST_COLUMNS:], response, save if self._remember else None)

        def look_up_or_solve(part: np.ndarray) -> np.ndarray:
            stored = self._stored(part) if self._remember else {}
            is_new = np.array([_key(row) not in stored for row in part], dtype=bool)
            solved = evenly(self._comm, part[is_new], solve)
            rows = stacked([*(stored[_key(row)][None] for row in part[~is_new]), solved])
            return rows[np.argsort(np.argsort(is_new, kind="stable"))]

        return once_each(self._comm, keyed, _DIGEST_COLUMNS, look_up_or_solve)

    def _stored(self, keyed: np.ndarray) -> dict[bytes, np.ndarray]:
        """Only rank 0 opens the cache, and it holds one batch at a time."""
        comm, stored = self._comm, {}
        count = max(_LOOKUPS_AT_ONCE // comm.size, 1)
        for start in range(0, comm.allreduce(len(keyed), op=MPI.MAX), count):
            wanted = comm.gather([_key(row) for row in keyed[start : start + count]])
            stored.update(
                comm.scatter(None if wanted is None else [self._cache.load(keys) for keys in wanted])
            )
        return stored

    def _solved(
        self, members: np.ndarray, response: Response, save: Callable[[int, list[np.ndarray]], None] | None
    ) -> np.ndarray:
        comm, family = self._comm, self._family
        self._bar.total += comm.allreduce(len(members))
        tables, done = [], 0
        for piece in self._rounds(members):
            rows = []
            with together(comm):
                for batch, values in self._batches(piece):
                    if not values.are_valid().all():
                        family.require_valid(batch, values)
                    rows += [
                        response.solve(family.solver, *family.for_solver(values, i))
                        for i in range(len(batch))
                    ]
            if save is not None:
                save(done, rows)
            tables.append(stacked([row[None] for row in rows]))
            done += len(rows)
            solved = comm.allreduce(len(rows))
            self.count += solved
            self._bar.update(solved)
        table = stacked(tables)
        return widened(table, comm.allreduce(table.shape[1], op=MPI.MAX))

    def _rounds(self, members: np.ndarray) -> Iterator[np.ndarray]:
        """Pieces of about two seconds' work, as many on every rank: a failure or a kill then loses little."""
        longest, start, count = self._comm.allreduce(len(members), op=MPI.MAX), 0, 1
        while start < longest:
            began = time.perf_counter()
            yield members[start : start + count]
            seconds = self._comm.allreduce(time.perf_counter() - began, op=MPI.MAX)
            start += count
            count = max(int(count * min(2 / max(seconds, 1e-9), 16)), 1)


def _key(keyed_row: np.ndarray) -> bytes:
    """One byte longer than whole floats, so that it never equals the bytes of a node's coordinates."""
    return b"#" + keyed_row[:_DIGEST_COLUMNS].tobytes()
