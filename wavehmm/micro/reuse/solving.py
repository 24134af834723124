"""Real cell solves: each distinct problem once, shared evenly among the ranks, and remembered on disk."""

import functools
import hashlib
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from tqdm import tqdm

from wavehmm.micro.distinct_rows import evenly, once_each, stacked
from wavehmm.micro.materials.values import Values
from wavehmm.micro.reuse.cache import TensorCache
from wavehmm.micro.reuse.families import VALUES_AT_ONCE, Family
from wavehmm.micro.reuse.memory_responses import MemoryResponse
from wavehmm.micro.reuse.responses import MeanResponse, Response
from wavehmm.runtime.parallel import memory_of_a_rank, together

_DIGEST_COLUMNS = 3
_LOOKUPS_AT_ONCE = 2**14
_SECONDS_A_ROUND = 2.0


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
    package = Path(__file__).parents[2]
    files = (path for part in ("physics", "algebra", "micro") for path in (package / part).rglob("*"))
    sources = sorted(path for path in files if path.suffix in (".py", ".c"))
    return digest([dolfinx.__version__, *(path.read_bytes() for path in sources)])


class Solves:
    """Turns members of a family into rows of a response. All methods are collective.

    A problem is known by a digest of its coefficients' values and of `settings`, whatever formula or callable
    gave them. A *keyed* member has that digest in its first columns. `remember` switches the disk cache on.
    """

    def __init__(self, comm: MPI.Comm, family: Family, settings: bytes, bar: tqdm, remember: bool) -> None:
        self.count = 0
        self._comm, self._family, self._settings, self._bar = comm, family, settings, bar
        self._cache = TensorCache() if remember else None
        self._key_of_node: dict[bytes, bytes] = {}
        self._row_of_key: dict[bytes, np.ndarray] = {}
        self._round, self._compared = 1, 0
        bar.miniters, bar.dynamic_miniters = 0, False  # Show signs of life between solves too.

    def at_points(self, members: np.ndarray, response: Response) -> np.ndarray:
        """For distinct members, of which each rank has its own. Their rows end with their x."""
        comm = self._comm

        def look_up_or_solve(keyed: np.ndarray) -> np.ndarray:
            stored = self._stored(keyed)
            is_new = np.array([_key(row) not in stored for row in keyed], dtype=bool)
            solved = evenly(comm, keyed[is_new], lambda part: self._solved(part, response))
            rows = stacked([*(stored[_key(row)][None] for row in keyed[~is_new]), solved])
            return rows[np.argsort(np.argsort(is_new, kind="stable"))]

        if self._cache is None and not self._family.may_repeat:
            unkeyed = np.pad(members, ((0, 0), (_DIGEST_COLUMNS, 0)))
            return evenly(comm, unkeyed, lambda part: self._solved(part, response))
        keyed = evenly(comm, members, lambda part: self._keyed(part, response, must_be_valid=True))
        return once_each(comm, keyed, _DIGEST_COLUMNS, look_up_or_solve)

    def at_nodes(self, nodes: np.ndarray, response: Response) -> np.ndarray | None:
        """For members that all ranks have alike, and all get the rows of. Always of the same response.

        No point need have these coordinates. If the coefficients are not valid there, the answer is None.
        """
        comm, keys, rows = self._comm, self._key_of_node, self._row_of_key
        new = nodes[[node.tobytes() not in keys for node in nodes]]
        keyed = np.concatenate(comm.allgather(self._keyed(self._share(new), response, must_be_valid=False)))
        if np.isnan(keyed).any():
            return None
        keys.update((node.tobytes(), _key(row)) for node, row in zip(new, keyed, strict=True))
        unknown = {_key(row): i for i, row in enumerate(keyed) if _key(row) not in rows}
        if unknown and self._cache is not None:
            rows.update(comm.bcast(self._cache.load(list(unknown)) if comm.rank == 0 else None))
        if unknown := {key: i for key, i in unknown.items() if key not in rows}:
            solved = self._solved(self._share(keyed[list(unknown.values())]), response)
            rows.update(zip(unknown, stacked(comm.allgather(solved)), strict=True))
        return stacked([rows[keys[node.tobytes()]][None] for node in nodes])

    def _share(self, rows: np.ndarray) -> np.ndarray:
        return np.array_split(rows, self._comm.size)[self._comm.rank]

    def _batches(self, members: np.ndarray) -> Iterator[tuple[np.ndarray, Values]]:
        """Several members at once share the parts of a formula that depend on y alone."""
        if len(members):  # A rank without work need not even set up the solver's points.
            count = max(4 * VALUES_AT_ONCE // self._family.sites, 1)
            for start in range(0, len(members), count):
                batch = members[start : start + count]
                yield batch, self._family.values(batch)

    def _keyed(self, members: np.ndarray, response: Response, must_be_valid: bool) -> np.ndarray:
        """Digests are whole numbers in floats, so that they travel with the rows; NaN for invalid members."""
        prefix = digest([_code_digest(), self._settings, response])
        found = [np.empty((0, _DIGEST_COLUMNS))]
        with together(self._comm):
            for batch, values in self._batches(members):
                if must_be_valid:
                    self._family.require_valid(batch, values)
                shared = digest([prefix, *values.constant, *values.constant.values(), *values.varying])
                digests = (digest([shared, *values[i].varying.values()]) for i in range(len(batch)))
                codes = np.frombuffer(b"".join(digests), dtype="<u8")
                numbers = codes.reshape(len(batch), -1)[:, :_DIGEST_COLUMNS] >> 11
                found.append(np.where(values.valid.all(axis=1)[:, None], numbers, np.nan))
                self._compared += len(batch) * self._comm.size
                self._bar.set_postfix_str(f"about {self._compared:,} compared", refresh=False)
                self._bar.update(0)
        return np.hstack([np.concatenate(found), members])

    def _stored(self, keyed: np.ndarray) -> dict[bytes, np.ndarray]:
        """Only rank 0 opens the cache, and it holds one batch at a time."""
        comm, cache, stored = self._comm, self._cache, dict[bytes, np.ndarray]()
        if cache is None:
            return stored
        count = max(_LOOKUPS_AT_ONCE // comm.size, 1)
        for start in range(0, comm.allreduce(len(keyed), op=MPI.MAX), count):
            wanted = comm.gather([_key(row) for row in keyed[start : start + count]])
            stored.update(comm.scatter(None if wanted is None else [cache.load(keys) for keys in wanted]))
        return stored

    def _solved(self, keyed: np.ndarray, response: Response) -> np.ndarray:
        """In rounds of a few seconds, so that a failure ends all ranks soon and a kill loses little."""
        comm, family = self._comm, self._family
        counts = np.array(comm.allgather(len(keyed)))
        self.count += int(counts.sum())
        self._bar.total += int(counts.sum())
        if self._are_shared(int(counts.sum()), response):
            return self._solved_by_all(keyed, response)
        tables, start = [], 0
        while start < counts.max():
            piece, rows, began = keyed[start : start + self._round], [], time.perf_counter()
            with together(comm):
                for batch, values in self._batches(piece[:, _DIGEST_COLUMNS:]):
                    family.require_valid(batch, values)
                    for i in range(len(batch)):
                        rows.append(response.solve(family.solver, family.for_solver(values, i)))
            if self._cache is not None and (
                shares := comm.gather(dict(zip(map(_key, piece), rows, strict=True)))
            ):
                self._cache.save({key: row for share in shares for key, row in share.items()})
            tables.append(stacked([row[None] for row in rows]))
            done = np.clip(counts - start, 0, self._round)
            self._bar.update(int(done.sum()))
            start += self._round
            each = comm.bcast(time.perf_counter() - began) / done.max()
            self._round = int(np.clip(_SECONDS_A_ROUND / max(each, 1e-9), 1, 32 * self._round))
        return stacked(tables)

    def _are_shared(self, count: int, response: Response) -> bool:
        """Large cells are, if some ranks would get none, or if they have no room for one each."""
        comm, solver = self._comm, self._family.solver
        if comm.size == 1 or isinstance(response, MeanResponse) or not solver.is_for_sharing:
            return False
        needed = solver.bytes_on(0, 1, with_modes=isinstance(response, MemoryResponse))
        return count < comm.size or needed > memory_of_a_rank(comm)

    def _solved_by_all(self, keyed: np.ndarray, response: Response) -> np.ndarray:
        """One after another. Each rank keeps the rows of its own members."""
        comm, family, rows = self._comm, self._family, []
        for owner, members in enumerate(comm.allgather(keyed)):
            for member in members:
                with together(comm):
                    values = family.values(member[None, _DIGEST_COLUMNS:])
                    family.require_valid(member[None, _DIGEST_COLUMNS:], values)
                    cell = family.for_solver(values, 0)
                with family.solver.shared_by(comm):
                    row = response.solve(family.solver, cell)
                if self._cache is not None and comm.rank == 0:
                    self._cache.save({_key(member): row})
                if comm.rank == owner:
                    rows.append(row[None])
                self._bar.update(1)
        return stacked(rows)


def _key(keyed_row: np.ndarray) -> bytes:
    return keyed_row[:_DIGEST_COLUMNS].tobytes()
