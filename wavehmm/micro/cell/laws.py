"""a and β at the quadrature points of a unit cell's elements, as its cell problem took them."""

import numpy as np

from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.locking import isotropic_units
from wavehmm.micro.cell.solver import CellSolver


class ElementLaws:
    """For the arguments of `solver.solve` and the elements of `solver.space`. Loose islands are pores."""

    def __init__(
        self, solver: CellSolver, a: np.ndarray, beta: np.ndarray | float, labels: np.ndarray | None
    ) -> None:
        mesh = solver._mesh
        self.rule, self._weights, self._points = mesh.rule, mesh.weights, mesh.point_numbers()
        stiffness, damping = (
            solver._table(each if np.ndim(each) else np.full(len(a), each), labels) for each in (a, beta)
        )
        self._a, self._beta, _ = solver._coefficients(stiffness, damping, labels)

    def at(self, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a and β (elements, points), with two more axes for matrices. Both are 0 in pores."""
        a = self._of(self._a, elements)
        return a, self._of(self._beta, elements) if self._beta else np.zeros(a.shape[:2])

    def _of(self, coefficient: Coefficient, elements: np.ndarray) -> np.ndarray:
        rows, points = coefficient.rows, self._points[elements]
        values = rows.at_points(coefficient.plain.values, points)
        if coefficient.excess is None:
            return values
        # It acts on the mean dilatation. Spread evenly, it gives the element the same mean stress.
        excess = np.average(rows.at_points(coefficient.excess, points), 1, self._weights[elements])
        return values + excess[:, None, None, None] * isotropic_units(coefficient.physics)[0]
