"""The method with no shortcut, and a check of the fast route's tensors against it."""

from dataclasses import replace

import numpy as np

from wavehmm.algebra.tensors import relative_to
from wavehmm.micro import homogenize
from wavehmm.problem import Case, Solver, UnitCell
from wavehmm.runtime.parallel import on_root
from wavehmm.simulation import Discretization


def plain(case: Case) -> Case:
    """With UFL cell problems on DOLFINx meshes, no interpolation, FFCx's assembly and stock KSP."""
    stock = {"ksp_type": "cg", "pc_type": "jacobi"}
    problem = replace(case.problem, unit_cell=_plain_cell(case.problem.unit_cell))
    return replace(case, problem=problem, solver=Solver(step=stock, mass=stock, loads="ufl", matrices="ufl"))


def tensor_difference(discretization: Discretization, count: int) -> float:
    """The largest relative difference from the plain route, at `count` quadrature points. Collective.

    For a problem of one material. The points are among rank 0's.
    """
    problem, coefficients = discretization.problem, discretization.coefficients

    def difference() -> float:
        assert problem.material
        points = discretization.quadrature.points.reshape(len(coefficients.index), -1)
        chosen = np.random.default_rng(0).choice(len(points), count, replace=False)
        cell = _plain_cell(problem.unit_cell)
        solved = [
            homogenize(
                problem.material,
                at=points[i].tolist(),
                unit_cell=cell,
                parameters=problem.parameters,
                data=problem.data,
            ).tensor
            for i in chosen
        ]
        return float(
            np.abs(
                relative_to(coefficients.stiffness[coefficients.index[chosen]], np.array(solved)) - 1
            ).max()
        )

    return on_root(discretization.comm, difference)


def _plain_cell(unit_cell: UnitCell) -> UnitCell:
    return replace(unit_cell, assembly="ufl", tolerance=0.0)
