"""The memory model's internal variables, one for each mode and quadrature point."""

from petsc4py import PETSc

import numpy as np

from wavehmm.compiling import packaged_kernels
from wavehmm.errors import InputError
from wavehmm.macro.batches import LANES, Batches
from wavehmm.macro.operators import Operators
from wavehmm.micro.coefficients import Coefficients
from wavehmm.parallel import together
from wavehmm.stepping.algebra import begin_assembly, end_assembly, ghosted_vector, with_ghosts
from wavehmm.stepping.system import Snapshot


class InternalVariables:
    """q′ + λ q = m · ∇v under the midpoint rule. Collective.

    As q½ = (q + τ/2 m · ∇v½) / (1 + τλ/2), the flux Σ m q½ is a known force plus a damping term.
    """

    def __init__(
        self, coefficients: Coefficients, operators: Operators, batches: Batches, tau: float, start: Snapshot
    ) -> None:
        self._batches, self._half_step = batches, tau / 2
        self._count, d = coefficients.weights.shape[1:]
        decay = 1 / (1 + tau / 2 * coefficients.rates)
        weights = coefficients.weights.transpose(0, 2, 1)
        self.damping = operators.diffusion(tau / 2 * (weights * decay[:, None]) @ coefficients.weights)
        self.force = ghosted_vector(operators.space, operators.comm)
        self.local_energy = 0.0

        self._field, self._energy = batches.buffer(d), batches.buffer()
        rows = batches.batched(operators.rows)
        with together(operators.comm):
            if start.modes is None:
                self._modes = self._initial(coefficients.start, rows.ravel(), start.u.x.array)
            elif start.modes.shape == (shape := (*operators.rows.shape, self._count)):
                self._modes = np.ascontiguousarray(batches.batched(start.modes.astype(float)).swapaxes(2, 3))
            else:
                raise InputError(
                    f"start.modes has the shape {start.modes.shape}, and this problem needs {shape}."
                )
            table = np.ascontiguousarray(np.concatenate([decay[:, None], weights], axis=1))
            self._relax = packaged_kernels("macro/memory.c", MODES=self._count, DIM=d).bind(
                "relax", rows, table, self._modes, self._field, batches.stride, self._energy
            )
        self._shape = (*rows.shape[:2], LANES, self._count)
        self._sweep(self.force, 0.0)

    @property
    def values(self) -> np.ndarray:
        return self._batches.by_element(self._modes.reshape(self._shape).swapaxes(2, 3))

    def advance(self, half_velocity: PETSc.Vec) -> None:
        self._sweep(half_velocity, self._half_step)

    def _sweep(self, velocity: PETSc.Vec, half_step: float) -> None:
        batches = self._batches
        read = batches.gradients(with_ghosts(velocity), self._field)
        integrate, total = (
            batches.add_flux(self._field, begin_assembly(self.force)),
            batches.integral(self._energy),
        )
        self.local_energy = 0.0
        for first, last, offset, count in batches.chunks:
            read(first, last)
            self._relax(half_step, offset, count)
            integrate(first, last)
            self.local_energy += total(first, last)
        end_assembly(self.force)

    def _initial(self, start: np.ndarray, rows: np.ndarray, u: np.ndarray) -> np.ndarray:
        """u has no oscillations at first, so the modes hold what its correctors have yet to relax."""
        modes = np.empty((len(rows), self._count))
        read = self._batches.gradients(u, self._field)
        for first, last, offset, count in self._batches.chunks:
            read(first, last)
            points = slice(offset, offset + count)
            modes[points] = np.einsum("pka,ap->pk", start[rows[points]], self._field[:, :count])
        return modes
