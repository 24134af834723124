"""The memory model's internal variables, one for each mode and quadrature point."""

from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.petsc_objects import begin_assembly, end_assembly, ghosted_vector, with_ghosts
from wavehmm.algebra.system import Snapshot
from wavehmm.macro.loads.batches import LANES, Batches
from wavehmm.macro.operators import Operators
from wavehmm.micro.coefficients import Coefficients
from wavehmm.runtime.compiling import Kernels, packaged_kernels
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together

# Materials whose rates and weights agree this closely have the same modes.
_SAME_MODES = 1e-4


class ModeValues(np.ndarray):
    """Values of internal variables that know whose they are, as they mean nothing in another material."""

    origin: Coefficients | None

    def __array_finalize__(self, source: Any) -> None:
        self.origin = getattr(source, "origin", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from them is a plain array or number."""
        return array[()] if return_scalar else array.view(np.ndarray)


class InternalVariables:
    """q′ + λ q = m · D v, as a `Memory`. Collective."""

    def __init__(
        self, coefficients: Coefficients, operators: Operators, batches: Batches, start: Snapshot
    ) -> None:
        self._batches, self.rates = batches, coefficients.rates
        self._coefficients, self._operators = coefficients, operators
        self._count, strains = coefficients.weights.shape[1:]
        self._operator = operators.physics.operator.reshape(strains, -1)
        self.force = ghosted_vector(operators.space, operators.comm)
        self.local_energy = 0.0

        self._field, self._energy = batches.buffer(self._operator.shape[1]), batches.buffer()
        rows = batches.batched(operators.rows)
        given = self._usable(start)
        with together(operators.comm):
            if given is None:
                self._modes = self._initial(coefficients.start, rows.ravel(), start.u.x.array)
            elif given.shape == (shape := (*operators.rows.shape, self._count)):
                self._modes = np.ascontiguousarray(batches.batched(np.array(given, float)).swapaxes(2, 3))
            else:
                raise InputError(
                    f"start.modes has the shape {given.shape}, and this problem needs {shape}. "
                    "Give dataclasses.replace(start, modes=None) to begin them anew."
                )
        self.began = start.time if given is None else 0.0
        weights = np.ascontiguousarray(coefficients.weights.mT)
        self._points = (rows, weights, self._modes, self._field, batches.stride, self._energy)
        self._shape = (*rows.shape[:2], LANES, self._count)
        self._make_room(1, batches.stride)
        self._keeps_drives = False
        self.sweep({})

    @property
    def values(self) -> np.ndarray:
        values = self._batches.by_element(self._modes.reshape(self._shape).swapaxes(2, 3)).view(ModeValues)
        values.origin = self._coefficients
        return values

    def viscosity(self, response: Callable[[np.ndarray], np.ndarray]) -> PETSc.Mat:
        weights, rates = self._coefficients.weights, self._coefficients.rates
        return self._operators.stiffness((weights.mT * response(rates)[:, None]) @ weights)

    def reserve(self, slots: int) -> None:
        self._make_room(slots, self._points[0].size)
        self._keeps_drives = True

    def sweep(
        self,
        drives: Mapping[int, PETSc.Vec],
        *,
        kept: np.ndarray | None = None,
        exerted: np.ndarray | None = None,
    ) -> None:
        batches = self._batches
        readers = {slot: batches.gradients(with_ghosts(each), self._field) for slot, each in drives.items()}
        integrate = batches.add_flux(self._field, begin_assembly(self.force))
        total = batches.integral(self._energy) if kept is not None or exerted is None else None
        terms, sums = (_terms(kept), _terms(exerted)), Kernels.pointers(kept, exerted)
        store, relax = self._passes.get(terms) or self._passes.setdefault(terms, self._compiled(*terms))
        energy = 0.0
        for first, last, offset, count in batches.chunks:
            place = offset if self._keeps_drives else 0
            for slot, read in readers.items():
                read(first, last)
                store(slot, place, count)
            relax(*sums, place, offset, count)
            integrate(first, last)
            energy += total(first, last) if total else 0.0
        end_assembly(self.force)
        if total:
            self.local_energy = energy

    def _make_room(self, slots: int, points: int) -> None:
        self._strains = np.zeros((slots, points, len(self._operator)))
        self._passes: dict[tuple[int, int], tuple[Callable[..., None], Callable[..., None]]] = {}

    def _compiled(self, kept: int, exerted: int) -> tuple[Callable[..., None], Callable[..., None]]:
        """For sums with so many terms."""
        with together(self._operators.comm):
            kernels = packaged_kernels(
                "macro/memory.c",
                MODES=self._count,
                STRAINS=len(self._operator),
                SLOPES=self._operator.shape[1],
                STRAIN_DIGITS=_digits(self._operator),
                KEPT=kept,
                EXERTED=exerted,
            )
        strains = self._strains, self._strains.shape[1]
        return (
            kernels.bind("store", self._field, self._batches.stride, *strains),
            kernels.bind("relax", *self._points, *strains),
        )

    def _usable(self, start: Snapshot) -> np.ndarray | None:
        """The modes of `start`, unless they are another material's. Collective."""
        comm, origin = self._operators.comm, getattr(start.modes, "origin", None)
        is_foreign = comm.allreduce(
            bool(origin and not _have_same_modes(origin, self._coefficients)), MPI.LOR
        )
        if is_foreign or (start.modes is None and start.time != 0):
            notice(
                comm,
                "start holds no memory modes of this material. They begin anew, as if start.u were u0 "
                "and had no oscillations.",
            )
        return None if is_foreign else start.modes

    def _initial(self, start: np.ndarray, rows: np.ndarray, u: np.ndarray) -> np.ndarray:
        """u has no oscillations at first, so the modes hold what its correctors have yet to relax."""
        modes = np.empty((len(rows), self._count))
        read = self._batches.gradients(u, self._field)
        for first, last, offset, count in self._batches.chunks:
            read(first, last)
            points = slice(offset, offset + count)
            modes[points] = np.einsum(
                "pka,ap->pk", start[rows[points]], self._operator @ self._field[:, :count]
            )
        return modes


def _terms(factors: np.ndarray | None) -> int:
    return 0 if factors is None else int(factors.shape[1])


def _digits(operator: np.ndarray) -> int:
    """D (strains, slopes) as one number, so that the compiler can unroll it. See memory.c."""
    strain_of = operator.argmax(axis=0)
    assert np.array_equal(operator.T, np.eye(len(operator))[strain_of])
    return sum(int(strain) << 3 * slope for slope, strain in enumerate(strain_of))


def _have_same_modes(first: Coefficients, second: Coefficients) -> bool:
    if first.index.shape != second.index.shape or first.weights.shape[1:] != second.weights.shape[1:]:
        return False
    ours, theirs = np.divmod(
        np.unique(first.index * np.int64(len(second.rates)) + second.index), len(second.rates)
    )
    weights = first.weights[ours]
    sizes = np.abs(weights).max(axis=(1, 2), keepdims=True)
    return bool(
        np.allclose(first.rates[ours], second.rates[theirs], rtol=_SAME_MODES, atol=0)
        and np.all(np.abs(weights - second.weights[theirs]) <= _SAME_MODES * sizes)
    )
