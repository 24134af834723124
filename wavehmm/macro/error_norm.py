"""The distance from a known solution, in the paper's norm."""

import math

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.formulas import Formula, VectorFormula
from wavehmm.macro.given_functions import Derivatives, finite_values
from wavehmm.macro.meshes.geometry import ElementMap, gauss_rule
from wavehmm.runtime.parallel import together


def relative_error(
    exact: VectorFormula | Formula,
    time: float,
    u: fem.Function,
    v: fem.Function,
    degree: int | None,
    comm: MPI.Comm,
    derivatives: Derivatives | None = None,
) -> float:
    """(‖u_H − u‖_H1 + ‖v_H − u_t‖_L2) / (‖u‖_H1 + ‖u_t‖_L2), by a rule of this degree. Collective.

    Where the known solution is zero, it is the numerator alone. A single Formula stands for every
    component. Only callables need `derivatives`.
    """
    space = u.function_space
    mesh = space.mesh
    degree = 2 * space.ufl_element().degree + 4 if degree is None else degree
    reference, reference_weights = gauss_rule(mesh.topology.cell_name(), degree)
    mapping = ElementMap(space, reference)
    derivatives, count = derivatives or Derivatives([], comm), space.dofmap.index_map_bs
    formulas = [
        [derivatives.in_time(each), each, *(derivatives.in_space(each, i) for i in range(mapping.dimension))]
        for each in (exact.components if isinstance(exact, VectorFormula) else [exact] * count)
    ]

    squares = np.zeros((2, 2 + mapping.dimension))  # of the error and of the solution
    with together(comm):
        for piece in mapping.pieces():
            points, jacobians = mapping.points(piece), mapping.jacobians(piece)
            weights, inverses = np.abs(np.linalg.det(jacobians)) * reference_weights, np.linalg.inv(jacobians)
            for c, of_component in enumerate(formulas):
                local_u, local_v = (function.x.array[c::count][mapping.dofs[piece]] for function in (u, v))
                slopes = local_u @ mapping.basis_slopes.transpose(0, 2, 1)
                computed = [local_v @ mapping.basis.T, local_u @ mapping.basis.T]
                computed += [
                    sum(slope * inverses[:, :, r, axis] for r, slope in enumerate(slopes))
                    for axis in range(mapping.dimension)
                ]
                for column, (formula, values) in enumerate(zip(of_component, computed, strict=True)):
                    known = finite_values(formula, points, time)
                    with np.errstate(over="ignore"):
                        squares[:, column] += [
                            np.vdot(weights * each, each) for each in (values - known, known)
                        ]
    derivatives.report_doubts()
    error, size = (math.sqrt(row[0]) + math.sqrt(row[1:].sum()) for row in comm.allreduce(squares))
    return error / size if size else error
