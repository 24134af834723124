"""The stress at the quadrature points of a unit cell's elements, as its cell problem has it."""

import numpy as np

from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.locking import dilatation, smoothing
from wavehmm.micro.cell.solver import CellSolver


class ElementLaws:
    """For the arguments of `solver.solve` and the elements of `solver.space`. Loose islands are pores."""

    def __init__(
        self, solver: CellSolver, a: np.ndarray, beta: np.ndarray | float, labels: np.ndarray | None
    ) -> None:
        self._mesh = mesh = solver._mesh
        self.rule, self._points = mesh.rule, mesh.point_numbers()
        stiffness, damping = (
            solver._table(each if np.ndim(each) else np.full(len(a), each), labels) for each in (a, beta)
        )
        self._a, self._beta, _ = solver._coefficients(stiffness, damping, labels)

    def solid(self, elements: np.ndarray) -> np.ndarray:
        """(elements, points)."""
        return self._a.rows.at_points(self._a.solid, self._points[elements])

    def stress(self, elements: np.ndarray, strain: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """a strain + β rate, all (elements, points, strains)."""
        elastic = self._applied(self._a, elements, strain)
        return elastic + self._applied(self._beta, elements, rate) if self._beta else elastic

    def _applied(self, coefficient: Coefficient, elements: np.ndarray, strain: np.ndarray) -> np.ndarray:
        rows, points, mesh = coefficient.rows, self._points[elements], self._mesh
        values = rows.at_points(coefficient.plain.values, points)
        stress = (
            values[..., None] * strain if values.ndim == 2 else np.einsum("eqst,eqt->eqs", values, strain)
        )
        if coefficient.excess is not None and (trace := dilatation(mesh.physics)) is not None:
            smooth = smoothing(self.rule[0], mesh.weights[elements], mesh.degree)
            excess = rows.at_points(coefficient.excess, points)[..., None]
            stress += trace * (smooth @ (excess * (smooth @ (strain @ trace[:, None]))))
        return stress
