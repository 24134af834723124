"""The semi-discrete system M u″ + B u′ + A u = g(t, u, u′) + f(t): all that a scheme knows of space."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx import fem


class Nonlinearity(Protocol):
    """g as a load vector. Collective; it may refresh the ghost values of `u` and `v`."""

    uses_displacement: bool
    uses_velocity: bool

    def __call__(self, time: float, u: PETSc.Vec, v: PETSc.Vec, load: PETSc.Vec) -> None: ...


class MovingBoundary(Protocol):
    """Dirichlet data that change in time, at the system's `fixed` unknowns. Collective."""

    def displacement(self, time: float) -> np.ndarray: ...

    def velocity(self, time: float) -> np.ndarray: ...


class Memory(Protocol):
    """Internal variables q′ + λ q = d(u′), whose drive d is linear. All methods are collective.

    A scheme advances them by sums of q and of the drives of some vectors, which lie in numbered slots.
    It gives a sum's factors as an array (row, term, mode), with the rows and modes of the `rates` λ:
    the first term is q, and the others are the slots in turn.
    """

    rates: np.ndarray
    force: PETSc.Vec  # of the last sweep's `exerted`, and at first of q
    began: float  # the time at which they had their initial values

    @property
    def values(self) -> np.ndarray: ...

    @property
    def local_energy(self) -> float: ...

    def reserve(self, slots: int) -> None:
        """Keep drives from one sweep to the next. Without this there is one slot, for one sweep."""

    def sweep(
        self,
        drives: Mapping[int, PETSc.Vec],
        *,
        kept: np.ndarray | None = None,
        exerted: np.ndarray | None = None,
    ) -> None:
        """Fill these slots, replace q by the sum `kept`, and find the force of the sum `exerted`, or of q."""

    def viscosity(self, response: Callable[[np.ndarray], np.ndarray]) -> PETSc.Mat:
        """The damping matrix of all modes, if each counts with `response` of its rate. Collective."""


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """A state to start from. `modes` holds the memory model's variables, by element and point."""

    time: float
    u: fem.Function
    v: fem.Function
    modes: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """The matrices know nothing of Dirichlet conditions; `fixed` lists this rank's constrained unknowns.

    The components of a node are neighbouring unknowns. `free_motions` (motions, own unknowns) span the u that
    cost no strain; without them, multigrid takes the constants in each component.
    """

    comm: MPI.Comm
    space: fem.FunctionSpace
    mass: PETSc.Mat
    stiffness: PETSc.Mat
    damping: PETSc.Mat | None
    fixed: np.ndarray
    initial: Snapshot
    symmetric: bool = True
    mass_is_diagonal: bool = False
    free_motions: np.ndarray | None = None
    moving_boundary: MovingBoundary | None = None
    nonlinearity: Nonlinearity | None = None
    source: Callable[[float, PETSc.Vec], None] | None = None
    memory: Callable[[Snapshot], Memory] | None = None

    @property
    def components(self) -> int:
        return int(self.space.dofmap.index_map_bs)

    def held(self, time: float) -> np.ndarray:
        """The Dirichlet data at the fixed unknowns. Collective."""
        boundary = self.moving_boundary
        return boundary.displacement(time) if boundary else self.initial.u.x.array[self.fixed]
