"""The stress at the quadrature points of a unit cell's elements, as its cell problem has it."""

import numpy as np

from wavehmm.micro.cell.cell_mesh import CellMesh
from wavehmm.micro.cell.coefficient import Coefficient
from wavehmm.micro.cell.locking import dilatation, smoothing


class ElementLaws:
    """For the elements of the mesh. Loose islands are pores."""

    def __init__(self, mesh: CellMesh, a: Coefficient, beta: Coefficient | None) -> None:
        self._mesh, self._a, self._beta = mesh, a, beta
        self.rule, self._points = mesh.rule, mesh.point_numbers()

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
