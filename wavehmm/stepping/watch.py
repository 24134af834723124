"""Noticing when an explicit G makes a run unstable."""

import math
from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.algebra.residuals import largest, reduced, root_of_dot
from wavehmm.runtime.notices import notice
from wavehmm.stepping.motion import Motion

# Looks in a row that it takes to be sure. One alone may meet a kink of G.
_LOOKS = 3
_LOOK_EVERY = 10
_DOUBLING = math.log(2)
# Changes below this share of the motion's reach may be rounding.
_NEGLIGIBLE = 1e-8
# Where the linear part is implicit, G's change within a step is harmless below this share of the velocity's.
_MILD = 0.2
# No unknown counts for more than this times the mass of the one that changes most.
_HEAVIEST = 10


class StabilityWatch:
    """Takes the change of velocity within a step for a mode, and sums how much the scheme amplifies it.

    An unstable mode soon dominates that change, long before it shows in u. G is linearized along it at one
    time, so forcing does not count. Collective.
    """

    def __init__(self, motion: Motion, scheme: str, amplification: Callable[..., np.ndarray]) -> None:
        self._motion, self._scheme, self._amplification = motion, scheme, amplification
        self._growth, self._last_look, self._streak, self._has_warned = 0.0, 0, 0, False
        self._masses = motion.system.mass.getDiagonal().array
        self._greatest_mass = largest(motion.system.comm, self._masses)
        self._weights = 1 / self._masses
        self._weights[motion.system.fixed] = 0.0

    @property
    def is_due(self) -> bool:
        """Whether `look` will do anything in this step."""
        step = self._motion.steps_taken + 1
        at_an_end = step <= _LOOKS or step > self._motion.steps - _LOOKS
        return not self._has_warned and (self._growth > _DOUBLING or at_an_end or step % _LOOK_EVERY == 0)

    def look(self, time: float, v: PETSc.Vec, half: PETSc.Vec, impulse: PETSc.Vec | None = None) -> None:
        """Call it in every step, while the motion still holds the u of `time`, which goes with `v`.

        A scheme that is stable without G gives τ times G's change within the step, which spares most looks.
        """
        if not self.is_due:
            return
        motion = self._motion
        step = motion.steps_taken + 1
        change = half.array_r - v.array_r
        change[motion.system.fixed] = 0.0
        shares = self._shares(change)
        change *= shares
        is_mild = impulse is not None and self._is_mild(shares * impulse.array_r, change)
        growth = 0.0 if is_mild else self._growth_in_a_step(time, v, change) * (step - self._last_look)
        self._last_look, self._streak = step, self._streak + 1 if growth > 0 else 0
        self._growth = max((self._growth if growth > 0 else min(self._growth, _DOUBLING / 2)) + growth, 0.0)
        if self._growth > _DOUBLING and self._streak >= _LOOKS:
            self._has_warned = True
            notice(
                motion.system.comm,
                f"At t = {time:g} the nonlinearity changes too much within time.step = {motion.tau:.4g} "
                f"for the {self._scheme} scheme: the result may be wrong. "
                'Take a smaller step, or scheme = "implicit-midpoint".',
            )

    def _shares(self, change: np.ndarray) -> np.ndarray | float:
        """Factors for the mode, without which a heavy region would hide what happens in a light one."""
        comm, sizes = self._motion.system.comm, np.abs(change)
        masses = self._masses[sizes == largest(comm, sizes)]
        most = _HEAVIEST * reduced(comm, masses.min(initial=np.inf), MPI.MIN)
        return 1.0 if self._greatest_mass <= most else np.sqrt(np.minimum(most / self._masses, 1.0))

    def _is_mild(self, impulse: np.ndarray, change: np.ndarray) -> bool:
        comm = self._motion.system.comm
        with np.errstate(all="ignore"):
            size = root_of_dot(comm, self._masses * change, change)
            return root_of_dot(comm, self._weights * impulse, impulse) <= _MILD * size

    def _growth_in_a_step(self, time: float, v: PETSc.Vec, change: np.ndarray) -> float:
        motion, tau = self._motion, self._motion.tau
        system, g = motion.system, motion.system.nonlinearity
        assert g is not None
        mode, shifted, load, product = vectors = motion.vectors(4)
        mode.array[:] = change
        size, growth = largest(system.comm, mode.array_r), 0.0
        if _NEGLIGIBLE * motion.reach() < size < math.inf:
            shape, forces = mode.array_r / size, np.zeros((5, len(self._weights)))
            terms = [(0, system.mass, 1.0), (1, system.stiffness, tau**2)]
            for row, matrix, factor in terms + [(2, each, tau) for each in motion.dampings]:
                matrix.mult(mode, product)
                forces[row] += product.array_r / size * factor
            g(time, motion.u, v, load)
            if g.uses_displacement:
                shifted.waxpy(tau, mode, motion.u)
                g(time, shifted, v, product)
                forces[3] = (load.array_r - product.array_r) / size * tau
            if g.uses_velocity:
                shifted.waxpy(1.0, mode, v)
                g(time, motion.u, shifted, product)
                forces[4] = (load.array_r - product.array_r) / size * tau
            growth = self._amplified(shape, forces)
        for vector in vectors:
            vector.destroy()
        return growth

    def _amplified(self, shape: np.ndarray, forces: np.ndarray) -> float:
        """`forces` are the mode's inertia, and its forces from A, B, and G through u and through v."""
        comm = self._motion.system.comm
        with np.errstate(all="ignore"):
            _, a, b, k, c = (quotients := comm.allreduce(forces @ shape)) / quotients[0]
            # A force across the velocity, like Coriolis's, has no part in the quotient.
            across, inertia = comm.allreduce(
                np.square([forces[4] - c * forces[0], forces[0]]) @ self._weights
            )
            turning = np.sqrt(across / inertia)
            growth = float(self._amplification(a, b, k, c + 1j * turning * (turning > 1)))
        return 0.0 if math.isnan(growth) else growth
