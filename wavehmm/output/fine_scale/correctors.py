"""The corrector of one unit cell, and the stress that goes with it, at points of the window. Serial."""

from typing import NamedTuple

import numpy as np

from wavehmm.macro.meshes.point_values import basis_at
from wavehmm.micro import Medium
from wavehmm.output.fine_scale.history import History
from wavehmm.output.fine_scale.stress import StressFit


class Drive(NamedTuple):
    """The macro solution at some points: D u, D u_t, and D of each field of the history if there is one."""

    strain: np.ndarray  # (points, strains)
    rate: np.ndarray  # (points, strains)
    past: np.ndarray | None  # (points, fields, strains)


class SolvedCell:
    """The unit cell of `medium` at the point `x`, for the field at `time`."""

    def __init__(self, medium: Medium, x: np.ndarray, history: History | None, time: float) -> None:
        solver, solution = medium.cell_solver, medium.solve_at(x)
        assert solution.correctors is not None
        self._space, self._laws = solver.space, solver.laws(*medium.coefficients_at(x))
        self._fit = StressFit(solver.space, medium.physics, self._laws.rule)
        shapes, self._modes = solution.correctors, solution.uncompressed if history else None
        if history and (modes := self._modes):
            shapes = np.concatenate([shapes, solution.shapes])
            started = np.exp(-modes.rates * time)[:, None] * modes.start
            driven = history.combination(modes.rates)[..., None] * modes.weights[:, None]
            self._from_past = np.concatenate([started[:, None], driven], axis=1)
        self._shapes = shapes.reshape(len(shapes), -1, medium.physics.components)
        gathered = len(shapes) * self._space.dofmap.list.shape[1] * medium.physics.components
        self.numbers_a_point = max(gathered, self._fit.numbers_a_point)

    def at(self, elements: np.ndarray, reference: np.ndarray, drive: Drive) -> tuple[np.ndarray, np.ndarray]:
        """The corrector and its derivatives in y (points, components, 1 + d), and the whole stress."""
        shapes = self._shapes[:, self._space.dofmap.list[elements]]
        nodal, nodal_rate = (np.einsum("fpnc,pf->pnc", shapes, each) for each in self._amplitudes(drive))
        strain = drive.strain[:, None] + self._fit.strains(elements, nodal)
        rate = drive.rate[:, None] + self._fit.strains(elements, nodal_rate)
        at_rule = self._laws.stress(elements, strain, rate)
        stress = self._fit.at(elements, reference, at_rule, self._laws.solid(elements))
        return (basis_at(self._space, elements, reference) @ nodal).mT, stress

    def _amplitudes(self, drive: Drive) -> tuple[np.ndarray, np.ndarray]:
        """Of each shape in the corrector, and in its time derivative."""
        if self._modes is None or drive.past is None:
            return drive.strain, drive.rate
        internal = np.tensordot(drive.past, self._from_past, ((1, 2), (1, 2)))
        change = drive.rate @ self._modes.weights.T - self._modes.rates * internal
        return np.hstack([drive.strain, -internal]), np.hstack([drive.rate, -change])
